"""Charts of manifold classes that users wrote, built from the methods of those classes."""

from typing import Any

import numpy as np
from pymanopt.manifolds.manifold import Manifold, RiemannianSubmanifold

from ..._types import Array, Point
from .base import ArrayChart, Arrays, Chart

# A vector adds to a basis if this share of it lies outside.
NEW_DIRECTION = 1e-10


def has_euclidean_metric(manifold: Any, point: Point) -> bool:
    """Test whether a manifold of real arrays has the ambient metric, and projects orthogonally."""
    if not isinstance(point, np.ndarray) or point.dtype.kind != "f":
        return False
    first, second = np.random.default_rng(0).standard_normal((2, *point.shape))
    a, b = manifold.projection(point, first), manifold.projection(point, second)
    if not isinstance(a, np.ndarray) or a.shape != point.shape:
        return False
    embedded = manifold.embedding(point, a)
    products = manifold.inner_product(point, a, b), np.vdot(first, b), np.vdot(embedded, b)
    return bool(np.allclose(products, np.vdot(a, b), 0, 1e-12 * point.size))


def _converts(manifold: Any, what: str) -> bool:
    name = f"euclidean_to_riemannian_{what}"
    if getattr(type(manifold), name) is RiemannianSubmanifold.euclidean_to_riemannian_hessian:
        return type(manifold).weingarten is not RiemannianSubmanifold.weingarten
    return getattr(type(manifold), name) is not getattr(Manifold, name)


class SubmanifoldChart(ArrayChart):
    """A manifold with the ambient metric."""

    def __init__(self, manifold: Any, point: Array) -> None:
        super().__init__(manifold, point)
        self.has_hessian, self.scale = _converts(manifold, "hessian"), self.scale or 1.0

    def project(self, array: Array) -> Array:
        """Project as the manifold does."""
        return self.manifold.projection(self.point, array)

    def hessian(self, step: Array, velocity: Arrays, slopes: Arrays, change: Arrays) -> Array:
        """Convert as the manifold does."""
        convert = self.manifold.euclidean_to_riemannian_hessian
        return self.pull([convert(self.point, slopes[0], change[0], velocity[0])])


class GrowingChart(Chart):
    """Any manifold: an orthonormal basis, which grows by each vector that is met.

    A solve with k products meets k vectors, and so takes O(k²) inner products in any dimension.
    """

    def __init__(self, manifold: Any, point: Point) -> None:
        self.manifold, self.point, self.size = manifold, point, int(manifold.dim)
        self._single = manifold.point_layout == 1
        self.arrays = [point] if self._single else list(point)
        self.has_hessian, self.scale = _converts(manifold, "hessian"), 1.0
        self._basis: list[Any] = []

    def _inner(self, first: Any, second: Any) -> float:
        return float(np.real(self.manifold.inner_product(self.point, first, second)))

    def _ambient(self, arrays: Arrays) -> Any:
        return arrays[0] if self._single else tuple(arrays)

    def _outside(self, vector: Any, coordinates: Array) -> Any:
        for index, axis in enumerate(self._basis):
            coordinates[index] += (share := self._inner(axis, vector))
            vector = vector - share * axis
        return vector

    def to_coordinates(self, vector: Any) -> Array:
        """Orthogonalise by Gram and Schmidt, and keep what is left as a new axis."""
        coordinates = np.zeros(self.size)
        vector = self._outside(vector, coordinates)
        if len(self._basis) < self.size:
            if isinstance(vector, np.ndarray) and self._is_projected(vector):
                vector = self.manifold.projection(self.point, vector)  # Rounding left the space.
            vector = self._outside(vector, coordinates)
            length = abs(self._inner(vector, vector)) ** 0.5
            if not length <= NEW_DIRECTION * np.linalg.norm(coordinates):
                coordinates[len(self._basis)] = length
                self._basis.append(vector * (1 / length))
        return coordinates

    def _is_projected(self, vector: Array) -> bool:
        """Tell whether tangent vectors are written as the ambient ones that they stand for."""
        return self.manifold.embedding(self.point, vector) is vector

    def to_vector(self, coordinates: Array) -> Any:
        """Combine the axes, and draw more of them if the coordinates reach that far."""
        for _ in range(2 * self.size):
            if not coordinates[len(self._basis) :].any():
                break
            self.to_coordinates(self.manifold.random_tangent_vector(self.point))
        vector = self.manifold.zero_vector(self.point)
        for share, axis in zip(coordinates.tolist(), self._basis, strict=False):
            vector = vector + share * axis
        return vector

    def velocity(self, coordinates: Array) -> Arrays:
        """Embed the tangent vector."""
        ambient = self.manifold.embedding(self.point, self.to_vector(coordinates))
        return [ambient] if self._single else list(ambient)

    def pull(self, slopes: Arrays) -> Array:
        """Convert the gradient as the manifold does."""
        convert = self.manifold.euclidean_to_riemannian_gradient
        return self.to_coordinates(convert(self.point, self._ambient(slopes)))

    def hessian(self, step: Array, velocity: Arrays, slopes: Arrays, change: Arrays) -> Array:
        """Convert the Hessian as the manifold does."""
        ambient = self._ambient(slopes), self._ambient(change), self.to_vector(step)
        return self.to_coordinates(
            self.manifold.euclidean_to_riemannian_hessian(self.point, *ambient)
        )

    def retract(self, coordinates: Array) -> Point:
        """Retract as the manifold does."""
        return self.manifold.retraction(self.point, self.to_vector(coordinates))

    def carry(self, other: Any, coordinates: Array) -> Array:
        """Transport as the manifold does, or else project."""
        vector = other.to_vector(coordinates)
        try:
            return self.to_coordinates(self.manifold.transport(other.point, self.point, vector))
        except NotImplementedError:
            ambient = self.manifold.embedding(other.point, vector)
            return self.to_coordinates(self.manifold.projection(self.point, ambient))


class BasisChart(GrowingChart):
    """The same with a whole basis, for a Jacobian. It needs no conversion of gradients."""

    def __init__(self, manifold: Any, point: Point) -> None:
        super().__init__(manifold, point)
        self._velocities = [self.velocity(unit) for unit in np.eye(self.size)[::-1]][::-1]

    def pull(self, slopes: Arrays) -> Array:
        """Apply the adjoint of :meth:`velocity`."""
        return np.array([sum(map(np.vdot, each, slopes)) for each in self._velocities]).real
