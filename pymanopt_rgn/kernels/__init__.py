"""How a loop is compiled and spread over threads, and the loops that all families share."""

import importlib
from typing import Any

# A block with a pivot below this share of its diagonal counts as singular, and gets
# a ridge. The square root of the rounding error balances bias against noise.
SINGULAR = 1e-8


class OnDemand:
    """A module of kernels that loads on first use: importing Numba outlasts many solves."""

    def __init__(self, module: str) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        vars(self)[name] = found = getattr(importlib.import_module(self._module), name)
        return found
