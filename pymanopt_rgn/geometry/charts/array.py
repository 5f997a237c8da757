"""Charts of manifolds whose points are single arrays."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._types import Array, Point


class ArrayChart:
    """A manifold of single arrays, with the Euclidean metric on its tangent vectors."""

    def __init__(self, manifold: Any, point: Array) -> None:
        self.manifold, self.point, self.arrays = manifold, point, [point]
        self.size = point.size * (2 if point.dtype.kind == "c" else 1)
        self.scale = float(np.linalg.norm(point))

    def _unflatten(self, coordinates: Array) -> Array:
        return np.ascontiguousarray(coordinates).view(self.point.dtype).reshape(self.point.shape)

    def _flatten(self, array: Array) -> Array:
        array = array if self.point.dtype.kind == "c" else np.real(array)
        return np.array(array, self.point.dtype, order="C").ravel().view(float)

    def _project(self, array: Array) -> Array:
        return self.manifold.to_tangent_space(self.point, array)

    def to_vector(self, coordinates: Array) -> Any:
        """Return the tangent vector, in the manifold's own form."""
        return self._project(self._unflatten(coordinates))

    def to_coordinates(self, vector: Any) -> Array:
        """Return the coordinates of a tangent vector."""
        return self._flatten(vector)

    def velocity(self, coordinates: Array) -> list[Array]:
        """Return how fast the arrays change along a step."""
        return [self.to_vector(coordinates)]

    def pull(self, slopes: Sequence[Array]) -> Array:
        """Apply the adjoint of :meth:`velocity`: from a Euclidean to a Riemannian gradient."""
        return self._flatten(self._project(slopes[0]))

    def retract(self, coordinates: Array) -> Point:
        """Return the point that a step leads to."""
        return self.manifold.retraction(self.point, self.to_vector(coordinates))

    def carry(self, other: Any, coordinates: Array) -> Array:
        """Express the coordinates of a nearby chart in this one."""
        vector = self.manifold.transport(other.point, self.point, other.to_vector(coordinates))
        return self.to_coordinates(vector)


class ElliptopeChart(ArrayChart):
    """Rows of unit length. Pymanopt's projection here is not an orthogonal one."""

    def _project(self, array: Array) -> Array:
        return self.manifold.euclidean_to_riemannian_gradient(self.point, array)


class BasisChart(ArrayChart):
    """Any other manifold: an explicit orthonormal basis, from O(d²) inner products."""

    def __init__(self, manifold: Any, point: Array) -> None:
        super().__init__(manifold, point)
        spanning = [manifold.projection(point, self._unflatten(unit)) for unit in np.eye(self.size)]
        gram = [[np.real(manifold.inner_product(point, a, b)) for a in spanning] for b in spanning]
        values, vectors = np.linalg.eigh(gram)
        self.size = int(manifold.dim)
        mixes = vectors[:, len(values) - self.size :] / np.sqrt(values[len(values) - self.size :])
        self._basis = np.tensordot(mixes.T, spanning, 1)
        embed = getattr(manifold, "embedding", lambda _, vector: vector)
        self._velocities = np.array([self._flatten(embed(point, each)) for each in self._basis])
        self.scale /= float(np.linalg.norm(self._velocities, 2))

    def to_vector(self, coordinates: Array) -> Array:
        """Return the tangent vector."""
        return np.tensordot(coordinates, self._basis, 1)

    def to_coordinates(self, vector: Array) -> Array:
        """Return the coordinates of a tangent vector."""
        return np.real([self.manifold.inner_product(self.point, b, vector) for b in self._basis])

    def velocity(self, coordinates: Array) -> list[Array]:
        """Return how fast the array changes along a step."""
        return [self._unflatten(coordinates @ self._velocities)]

    def pull(self, slopes: Sequence[Array]) -> Array:
        """Apply the adjoint of :meth:`velocity`."""
        return self._velocities @ self._flatten(slopes[0])
