"""Charts of open sets: positive definite matrices, positive numbers and the Poincaré ball.

Their metrics put the boundary infinitely far away. So near it a Riemannian gradient is tiny
whatever the cost does, and a geodesic step is either far too short or far too long.
"""

from typing import Any

import numpy as np

from ..._types import Array, Point
from ..complement import adjoint
from .base import ArrayChart, Arrays
from .groups import hermitian, turned

# A step on the Poincaré ball goes at most this share of the way to the boundary.
TOWARD_BOUNDARY = 0.9


def growth(z: Array) -> Array:
    """Return a positive factor that is ``exp(z)`` to second order, but ``2 z`` for a large z."""
    return np.exp(np.arcsinh(z))


def _require(inside: Any, what: str) -> None:
    if not np.all(inside):
        raise np.linalg.LinAlgError(what)


class PositiveDefiniteChart(ArrayChart):
    """The affine-invariant metric: with ``X = L L*``, the vector ``L Z L*`` has norm ``‖Z‖``."""

    def __init__(self, manifold: Any, point: Array) -> None:
        super().__init__(manifold, point)
        self._root, self.scale = np.linalg.cholesky(point), (point.size / point.shape[-1]) ** 0.5
        self._root_adjoint = adjoint(self._root)

    def project(self, array: Array) -> Array:
        """Return the Hermitian part."""
        return hermitian(array)

    def to_vector(self, coordinates: Array) -> Array:
        """Return ``L Z L*``."""
        return self._root @ super().to_vector(coordinates) @ self._root_adjoint

    def to_coordinates(self, vector: Array) -> Array:
        """Return ``Z``."""
        half = np.linalg.solve(self._root, vector)
        return self.flatten(self.project(np.linalg.solve(self._root, adjoint(half))))

    def _whitened(self, slope: Array) -> Array:
        return hermitian(self._root_adjoint @ slope @ self._root)

    def pull(self, slopes: Arrays) -> Array:
        """Apply the adjoint of :meth:`velocity`."""
        return super().pull([self._whitened(slopes[0])])

    def hessian(self, step: Array, velocity: Arrays, slopes: Arrays, change: Arrays) -> Array:
        """Add what the acceleration of a geodesic, ``L Z² L*``, does to the cost."""
        bent = super().to_vector(step) @ self._whitened(slopes[0])
        return super().pull([self._whitened(change[0]) + bent])

    def _factors(self, z: Array) -> Array:
        return growth(z)

    def retract(self, coordinates: Array) -> Point:
        """Return ``L growth(Z) L*``."""
        values, vectors = np.linalg.eigh(super().to_vector(coordinates))
        root = self._root @ (vectors * np.sqrt(self._factors(values))[..., None, :])
        return hermitian(root @ adjoint(root))

    def carry(self, other: Any, coordinates: Array) -> Array:
        """Transport in parallel, which only turns ``Z``."""
        between = np.linalg.solve(self._root, other._root)
        return self.flatten(turned(self.unflatten(coordinates), between))

    def away_from_boundary(self, slopes: Arrays) -> Array | None:
        """Return the part of the Euclidean descent that makes the matrix larger."""
        values, vectors = np.linalg.eigh(hermitian(slopes[0]))
        rise = vectors * np.maximum(-values, 0)[..., None, :] @ adjoint(vectors)
        return self.to_coordinates(rise)


class UnitDeterminantChart(PositiveDefiniteChart):
    """The same with determinant one, where ``Z`` has no trace."""

    def project(self, array: Array) -> Array:
        """Remove the trace too."""
        side = array.shape[-1]
        mean = np.trace(array, axis1=-2, axis2=-1).real / side
        return hermitian(array) - mean[..., None, None] * np.eye(side)

    def _factors(self, z: Array) -> Array:
        diagonal = self._root.diagonal(axis1=-2, axis2=-1).real
        return growth(z) / np.exp((np.arcsinh(z) + 2 * np.log(diagonal)).mean(-1, keepdims=True))

    def away_from_boundary(self, slopes: Arrays) -> None:
        """Return nothing, since the matrix cannot just grow."""


class _DiagonalChart(ArrayChart):
    """A metric that only rescales each entry: a unit step changes it by ``_units``."""

    _units: Array

    def to_vector(self, coordinates: Array) -> Array:
        """Return the tangent vector."""
        return self._units * self.unflatten(coordinates)

    def to_coordinates(self, vector: Array) -> Array:
        """Return the coordinates of a tangent vector."""
        return self.flatten(vector / self._units)

    def pull(self, slopes: Arrays) -> Array:
        """Apply the adjoint of :meth:`velocity`."""
        return self.flatten(self._units * slopes[0])


class PositiveChart(_DiagonalChart):
    """Positive numbers, whose steps are relative ones."""

    is_uniform = False

    def __init__(self, manifold: Any, point: Array) -> None:
        super().__init__(manifold, point)
        _require(point > 0, "an entry is not positive")
        self._units, self.scale = point, self.size**0.5

    def bend(self, velocity: Array, slope: Array) -> Array:
        """Return what the acceleration of a geodesic, ``v² / x``, does to the cost."""
        return velocity * slope / self.point

    def retract(self, coordinates: Array) -> Point:
        """Multiply each entry by its :func:`growth`."""
        return self.point * growth(self.unflatten(coordinates))

    def carry(self, other: Any, coordinates: Array) -> Array:
        """Keep the coordinates, which is parallel transport."""
        return coordinates

    def share_units(self, values: Array) -> Array:
        """Return the values, since no unit is shared."""
        return values

    def away_from_boundary(self, slopes: Arrays) -> Array:
        """Return the part of the Euclidean descent that makes entries larger."""
        return self.to_coordinates(np.maximum(-slopes[0], 0))


class BallChart(_DiagonalChart):
    """The Poincaré ball, in which our steps are straight and the Hessian is the Euclidean one."""

    is_uniform = False

    def __init__(self, manifold: Any, point: Array) -> None:
        super().__init__(manifold, point)
        self._room = 1 - (point**2).sum(axis=-1, keepdims=True)
        _require(self._room > 0, "a point is not inside the ball")
        self._units = np.broadcast_to(self._room / 2, point.shape)
        self.scale = float(np.linalg.norm(self.magnitudes))

    @property
    def magnitudes(self) -> Array:
        """The step that changes each entry by a half."""
        return self.flatten(0.5 / self._units)

    def share_units(self, values: Array) -> Array:
        """Average over each point of a stack, since the metric scales them apart."""
        means = self.unflatten(values).mean(axis=-1, keepdims=True)
        return self.flatten(np.broadcast_to(means, self.point.shape))

    def retract(self, coordinates: Array) -> Point:
        """Add the step, but stop short of the boundary."""
        step = self.to_vector(coordinates)
        outward, squared = ((a * step).sum(axis=-1, keepdims=True) for a in (self.point, step))
        over = (outward + np.sqrt(outward**2 + squared * self._room)) / self._room
        return self.point + step / np.maximum(over / TOWARD_BOUNDARY, 1)

    def carry(self, other: Any, coordinates: Array) -> Array:
        """Keep the covector, as a gradient in straight lines needs."""
        return self.flatten(self.unflatten(coordinates) * self._units / other._units)
