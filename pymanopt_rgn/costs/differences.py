"""Derivatives by differences."""

import numpy as np

from .._types import EPSILON, Array, LinearMap
from ..optimizer.model import norm

# A difference of gradients over this share of the scale has about eight good digits.
DIFFERENCE_STEP = 1e-7


class Differences:
    """The derivative of a gradient, by forward differences.

    Args:
        gradient: The gradient at the start.
        distance: How far to step. It grows if the gradient's change drowns in rounding,
            as when the point is tiny compared with the data.
        precision: The relative error of the gradient.
    """

    # Growth by a thousand, five times, spans double precision.
    GROWTH, ATTEMPTS = 1e3, 5

    def __init__(self, gradient: Array, distance: float, precision: float = EPSILON) -> None:
        self._gradient, self._distance = gradient, distance
        self._attempts, self._drowned = self.ATTEMPTS, precision ** (2 / 3) * norm(gradient)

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
            if not (self._attempts and norm(change) < self._drowned):
                self._attempts = 0
                return change / share
            self._attempts -= 1
            self._distance *= self.GROWTH
