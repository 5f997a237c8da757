"""The Pymanopt manifold of complex matrices of fixed rank."""

from typing import Any

import numpy as np

from .. import _checks
from .._pymanopt import FixedRankPoint
from .._types import Array, Point
from .coordinates import CoordinateManifold
from .fixed_rank import TangentSpace
from .svd_derivative import at_full_rank, factor_velocity, from_factor_gradient, from_factor_hessian


class ComplexFixedRankEmbedded(CoordinateManifold):
    """The complex m × n matrices of rank k, with the real part of the Frobenius product.

    A point is the thin SVD ``(u, s, vh)``, and a cost takes those three arguments. A tangent
    vector ``(Up, M, Vp)`` stands for ``u @ M @ vh + Up @ vh + u @ Vp.T``. The Hessian of a plain
    cost needs distinct singular values.

    Attributes:
        shape: ``(m, n)``.
        rank: ``k``.
    """

    def __init__(self, m: int, n: int, k: int) -> None:
        self.shape = _checks.as_shape((m, n))
        self.rank = _checks.as_rank(k, min(self.shape), "k")
        name = f"Embedded manifold of complex {m}x{n} matrices of rank {k}"
        super().__init__(name, 2 * (sum(self.shape) - self.rank) * self.rank, point_layout=3)

    def space(self, point: Point) -> TangentSpace:
        """Return orthonormal coordinates of the tangent space."""
        return TangentSpace(
            (np.asarray(point[0], complex), point[1], np.asarray(point[2], complex))
        )

    def inner_product(self, point: Point, tangent_vector_a: Any, tangent_vector_b: Any) -> float:
        """Return the real part of the Frobenius product."""
        return float(sum(map(np.vdot, tangent_vector_a, tangent_vector_b)).real)

    def random_point(self) -> Point:
        """Return random singular vectors, and singular values between 0 and 1."""
        normal, uniform = np.random.standard_normal, np.random.uniform  # noqa: NPY002
        u, v = (np.linalg.qr(normal((side, 2 * self.rank)).view(complex))[0] for side in self.shape)
        return FixedRankPoint(u, np.sort(uniform(size=self.rank))[::-1], v.T)

    def projection(self, point: Point, vector: Any) -> Any:
        """Project a matrix, or factors ``(u, s, vh)`` of any rank, onto the tangent space."""
        space = self.space(point)
        if isinstance(vector, tuple | list):
            return space.to_vector(space.project(vector[0] * vector[1], vector[2].T))
        return space.to_vector(space.reduce(vector @ space.v.conj(), vector.T @ space.u.conj()))

    def embedding(self, point: Point, tangent_vector: Any) -> tuple[Array, Array, Array]:
        """Return how fast ``(u, s, vh)`` change, which is what a Euclidean Hessian takes."""
        space = self.space(at_full_rank(point))
        return factor_velocity(space, space.to_coordinates(tangent_vector))

    def retraction(self, point: Point, tangent_vector: Any) -> Point:
        """Return the nearest matrix of rank k to the sum."""
        space = self.space(point)
        return space.retract(space.to_coordinates(tangent_vector), "svd")

    def transport(self, point_a: Point, point_b: Point, tangent_vector_a: Any) -> Any:
        """Project a tangent vector at one point onto the tangent space at another."""
        here, there = self.space(point_a), self.space(point_b)
        return there.to_vector(there.project(*here.factors(here.to_coordinates(tangent_vector_a))))

    def euclidean_to_riemannian_gradient(self, point: Point, euclidean_gradient: Any) -> Any:
        """Convert the gradient in ``(u, s, vh)``."""
        space = self.space(at_full_rank(point))
        return space.to_vector(from_factor_gradient(space, euclidean_gradient))

    def euclidean_to_riemannian_hessian(
        self, point: Point, euclidean_gradient: Any, euclidean_hessian: Any, tangent_vector: Any
    ) -> Any:
        """Convert the Hessian's product with :meth:`embedding`."""
        space, velocity = self.space(at_full_rank(point)), self.embedding(point, tangent_vector)
        return space.to_vector(
            from_factor_hessian(space, velocity, euclidean_gradient, euclidean_hessian)
        )
