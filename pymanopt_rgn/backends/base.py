"""What every backend gives: the derivatives of a function at one point.

A function maps some arrays to a list of arrays; a cost's list holds one number. Complex
arrays count as pairs of real numbers, so ``Jᵀ`` is the adjoint under ``Re Σ conj(a) b``.
"""

import abc
import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from .._types import Array

Arrays = Sequence[Array]
ArrayMap = Callable[[Arrays], Arrays]


class Trace(abc.ABC):
    """One evaluation, which can then be differentiated any number of times.

    Attributes:
        values: What the function returned.
    """

    values: Arrays

    @abc.abstractmethod
    def pull(self, z: Arrays) -> Arrays:
        """Return ``Jᵀ z``."""

    @abc.abstractmethod
    def push(self, velocity: Arrays) -> Arrays:
        """Return ``J @ velocity``."""

    @abc.abstractmethod
    def second(self, z: Arrays) -> tuple[Arrays, ArrayMap]:
        """Return ``Jᵀ z``, and the map from a velocity to its derivative for a fixed ``z``."""

    def squares(self) -> "tuple[Trace, list[Any]] | None":
        """If the function is ``Σ weights |r|²`` plus a constant, return ``r`` and the weights."""
        return None


Tracer = Callable[[Arrays], Trace]


def as_list(output: Any) -> list[Any]:
    """Flatten what a function returned: an array, or lists of arrays to any depth."""
    if isinstance(output, list | tuple):
        return [leaf for part in output for leaf in as_list(part)]
    return [output]


@contextlib.contextmanager
def explaining_autograd(what: str, remedy: str = "") -> Iterator[None]:
    """Explain the failure to differentiate a function that does evaluate."""
    try:
        yield
    except (TypeError, ValueError, AttributeError, IndexError, RuntimeError, KeyError) as error:
        raise TypeError(
            f"The {what} evaluates, but its derivative does not ({error}). The usual cause is a "
            "call to plain numpy or scipy: write `import autograd.numpy as np`, or use jax.numpy, "
            f"torch or tensorflow to match the backend. Assigning into arrays fails too.{remedy}"
        ) from error
