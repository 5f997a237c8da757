"""The chart of tensors of fixed multilinear rank."""

from typing import Any

import numpy as np

from ..._types import Array, Point
from ..tucker import TuckerSpace
from .base import Arrays, Chart


class TuckerChart(Chart):
    """The coordinates of :class:`TuckerSpace`, whose tangent vectors are velocities already."""

    def __init__(self, point: Point) -> None:
        self.point, self.arrays, self._space = point, list(point), TuckerSpace(point)
        self.size, self.scale = self._space.dimension, float(np.linalg.norm(point[0]))

    def to_vector(self, coordinates: Array) -> Any:
        """Return the tangent vector."""
        return self._space.to_vector(coordinates)

    velocity = to_vector

    def to_coordinates(self, vector: Any) -> Array:
        """Return the coordinates of a tangent vector."""
        return self._space.to_coordinates(vector)

    def pull(self, slopes: Arrays) -> Array:
        """Return the Riemannian gradient."""
        return self._space.pull(slopes)

    def hessian(self, step: Array, velocity: Arrays, slopes: Arrays, change: Arrays) -> Array:
        """Apply the Riemannian Hessian."""
        return self._space.hessian(velocity, slopes, change)

    def retract(self, coordinates: Array) -> Point:
        """Truncate by the HOSVD."""
        return self._space.retract(coordinates)

    def carry(self, other: Any, coordinates: Array) -> Array:
        """Project the tangent vector of a nearby chart onto this one."""
        return self._space.project(*other._space.as_tucker(coordinates))
