"""Derivatives of users' functions, from one trace a point. Read ``base`` first."""

import importlib
from collections.abc import Callable
from typing import Any

from .._types import EPSILON
from .base import Arrays, Tracer

AUTOMATIC = "autograd", "jax", "pytorch", "tensorflow"


def make_tracer(backend: str, function: Callable[..., Any]) -> Tracer:
    """Return the tracer of a function written for a backend, which is imported only now."""
    try:
        module = importlib.import_module(f"{__name__}.with_{backend}")
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(f"backend={backend!r} needs {error.name}. Install it.") from error
    return module.tracer(function)


def inner_precision(backend: str, function: Any, arrays: Arrays) -> float:
    """Return the coarsest precision that a call is seen to work in, which only PyTorch shows."""
    if backend != "pytorch":
        return EPSILON
    return importlib.import_module(f"{__name__}.with_pytorch").inner_precision(function, arrays)
