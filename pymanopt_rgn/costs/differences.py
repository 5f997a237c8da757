"""Derivatives by differences, and the usual reason that automatic ones fail."""

import contextlib
from collections.abc import Iterator

import numpy as np

from .._types import Array, LinearMap
from ..optimizer.model import norm

# A difference of gradients over this share of the scale has about eight good digits.
DIFFERENCE_STEP = 1e-7


class Differences:
    """The derivative of a gradient, by forward differences.

    Args:
        gradient: The gradient at the start.
        distance: How far to step. It grows if the gradient's change drowns in rounding,
            as when the point is tiny compared with the data.
    """

    # Growth by a thousand, five times, spans double precision.
    GROWTH, ATTEMPTS = 1e3, 5

    def __init__(self, gradient: Array, distance: float) -> None:
        self._gradient, self._distance = gradient, distance
        self._attempts = self.ATTEMPTS

    def __call__(self, gradient_after: LinearMap, direction: Array) -> Array:
        """Return the derivative along a direction.

        ``gradient_after`` gives the gradient after a step, in the coordinates of the start.
        It is a model's method: kept here, it would hold that model in a reference cycle.
        """
        length = norm(direction)
        if length == 0:
            return np.zeros_like(direction)
        while True:
            share = self._distance / length
            change = gradient_after(share * direction) - self._gradient
            if not (
                self._attempts and norm(change) < 1e-3 * DIFFERENCE_STEP * norm(self._gradient)
            ):
                self._attempts = 0
                return change / share
            self._attempts -= 1
            self._distance *= self.GROWTH


@contextlib.contextmanager
def explaining_autograd(what: str) -> Iterator[None]:
    """Explain the failure to differentiate a function that does evaluate."""
    try:
        yield
    except (TypeError, ValueError, AttributeError, IndexError, RuntimeError) as error:
        raise TypeError(
            f"The {what} evaluates, but its derivative does not ({error}). The usual cause is a "
            "call to plain numpy: write `import autograd.numpy as np`, or use jax.numpy, torch or "
            "tensorflow to match the decorator. Assigning into arrays fails too."
        ) from error
