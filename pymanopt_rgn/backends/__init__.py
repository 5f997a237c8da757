"""Derivatives of users' functions, from one trace a point. Read ``base`` first."""

import importlib
from collections.abc import Callable
from typing import Any

from .base import Tracer

AUTOMATIC = "autograd", "jax", "pytorch", "tensorflow"


def make_tracer(backend: str, function: Callable[..., Any]) -> Tracer:
    """Return the tracer of a function written for a backend, which is imported only now."""
    try:
        module = importlib.import_module(f"{__name__}.with_{backend}")
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(f"backend={backend!r} needs {error.name}. Install it.") from error
    return module.tracer(function)
