"""How a loop is compiled and spread over threads, and the loops that all families share."""

import importlib
from typing import Any


class OnDemand:
    """A module of kernels that loads on first use: importing Numba outlasts many solves."""

    def __init__(self, module: str) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        return getattr(importlib.import_module(self._module), name)
