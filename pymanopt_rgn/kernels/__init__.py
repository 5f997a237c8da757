"""Compiled loops over arrays.

Importing Numba takes longer than many solves, so each module of kernels loads on
first use: write ``kernels.entries.sample(...)`` after ``import kernels``.
"""

import importlib
from types import ModuleType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from . import blocks, dense, entries, ordering, sketch  # noqa: F401


def __getattr__(name: str) -> ModuleType:
    if name in ("blocks", "dense", "entries", "ordering", "sketch"):
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(name)
