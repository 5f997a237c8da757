"""Charts of fixed-rank matrices."""

from typing import Any

import numpy as np

from ..._types import Array, Point
from ..complement import adjoint
from ..fixed_rank import TangentSpace
from ..retractions import Retraction
from ..svd_derivative import at_full_rank, factor_velocity, from_factor_gradient, separated
from .base import Arrays, Chart

# Tied singular values are moved this far apart: it halves the digits of point and slope.
TIE_GAP = 1e-8


class FixedRankChart(Chart):
    """Fixed-rank matrices, whose arrays are the SVD ``(u, s, vt)``."""

    has_hessian = False

    def __init__(self, point: Point, retract: Retraction) -> None:
        # The SVD has a derivative only where singular values are apart.
        self.point = self._usable(at_full_rank(point))
        self.arrays, self._retract = list(self.point), retract
        self._space = space = TangentSpace(self.point)
        self.size, self.scale = space.dimension, float(np.linalg.norm(space.s))

    def to_vector(self, coordinates: Array) -> Any:
        """Return the tangent vector."""
        return self._space.to_vector(coordinates)

    def to_coordinates(self, vector: Any) -> Array:
        """Return the coordinates of a tangent vector."""
        return self._space.to_coordinates(vector)

    def _usable(self, point: Point) -> Point:
        return separated(point, TIE_GAP)[-1]

    def velocity(self, coordinates: Array) -> Arrays:
        """Return how fast the arrays change along a step."""
        return list(factor_velocity(self._space, coordinates))

    def pull(self, slopes: Arrays) -> Array:
        """Apply the adjoint of :meth:`velocity`."""
        return from_factor_gradient(self._space, slopes)

    def retract(self, coordinates: Array) -> Point:
        """Return the point that a step leads to."""
        return self._retract(self._space, coordinates)

    def carry(self, other: Any, coordinates: Array) -> Array:
        """Project the tangent vector of a nearby chart onto this one."""
        return self._space.project(*other._space.factors(coordinates))


class MatrixChart(FixedRankChart):
    """Fixed-rank matrices, for a function that depends on the product of the arrays alone.

    The factors then need not stay orthonormal, so equal singular values do no harm.
    """

    has_hessian = True

    def _usable(self, point: Point) -> Point:
        return point

    def velocity(self, coordinates: Array) -> Arrays:
        """Return a change of the factors that changes their product as the step does."""
        (a, b), s = self._space.lift(coordinates), self._space.s
        return [a / s, np.zeros_like(s), (b / s).T]

    def pull(self, slopes: Arrays) -> Array:
        """Apply the adjoint of :meth:`velocity`."""
        return self._space.reduce(slopes[0] / self._space.s, slopes[2].T / self._space.s)

    def hessian(self, step: Array, velocity: Arrays, slopes: Arrays, change: Arrays) -> Array:
        """Moving both factors bends the path by ``a S⁻¹ bᵀ``. Take out its tangent part."""
        space, (du, _, dvt) = self._space, velocity
        ut_g = slopes[2] / space.s[:, None]
        ut_g = ut_g - (ut_g @ space.v.conj()) @ space.v.T
        by_row = space.u @ (ut_g @ adjoint(dvt) * space.s)
        by_column = adjoint(adjoint(space.u) @ du * space.s) @ ut_g
        return self.pull([change[0] - by_row, change[1], change[2] - by_column])
