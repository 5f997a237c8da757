"""The Pymanopt manifold of tensors of fixed multilinear rank."""

import math
from typing import Any

import numpy as np

from .. import _checks
from .._types import Array, Point
from .coordinates import CoordinateManifold
from .multilinear import as_tucker_rank, distance, flat_tucker, is_tucker, truncate, unfold
from .tucker import TuckerSpace


class TuckerFixedRank(CoordinateManifold):
    """The real tensors of a given multilinear rank, with the Frobenius product.

    A point is ``(core, u1, ..., ud)`` with orthonormal factors, and a cost takes those arguments.
    A tangent vector holds their velocities, each factor's orthogonal to it.

    Args:
        shape: Three or more lengths.
        rank: One for each mode, or one integer for all.
    """

    def __init__(self, shape: Any, rank: Any) -> None:
        self.shape = _checks.as_tensor_shape(shape)
        self.rank = as_tucker_rank(rank, self.shape)
        sides = sum((p - r) * r for p, r in zip(self.shape, self.rank, strict=True))
        name = f"Manifold of tensors of shape {self.shape} and multilinear rank {self.rank}"
        super().__init__(name, math.prod(self.rank) + sides, point_layout=len(self.shape) + 1)

    def space(self, point: Point) -> TuckerSpace:
        """Return orthonormal coordinates of the tangent space."""
        return TuckerSpace(point)

    def read(self, point: Any, name: str) -> Point:
        """Return the point that a dense tensor, or any core with factors, stands for."""
        wrong = (
            f"{name} must be (core, u1, ..., ud) or an array, for a tensor of shape {self.shape}"
        )
        if not is_tucker(point):
            if isinstance(point, tuple | list) and len(set(map(np.shape, point))) > 1:
                raise ValueError(f"{wrong}, but holds shapes {list(map(np.shape, point))}.")
            if (tensor := _checks.as_finite(point, name)).shape != self.shape:
                raise ValueError(f"{wrong}, but has shape {tensor.shape}.")
            return truncate(tensor, [np.eye(size) for size in self.shape], self.rank)
        core, *factors = (_checks.as_finite(part, name) for part in flat_tucker(point))
        if [u.shape for u in factors] != list(zip(self.shape, core.shape, strict=False)):
            raise ValueError(f"{wrong}, but holds shapes {[a.shape for a in (core, *factors)]}.")
        if np.greater(core.shape, self.rank).any():
            raise ValueError(
                f"{name} has rank {core.shape}, but the problem {self.rank}. Truncate it."
            )
        skew = max(abs(u.T @ u - np.eye(u.shape[1])).max() for u in factors)
        is_point = core.shape == self.rank and skew < 1e-13
        return (core, *factors) if is_point else truncate(core, factors, self.rank)

    def inner_product(self, point: Point, tangent_vector_a: Any, tangent_vector_b: Any) -> float:
        """Return the Frobenius product of the tensors that two tangent vectors stand for."""
        total = np.vdot(tangent_vector_a[0], tangent_vector_b[0])
        for k in range(1, len(point)):
            g = unfold(point[0], k - 1)
            total += np.vdot(tangent_vector_a[k] @ (g @ g.T), tangent_vector_b[k])
        return float(total)

    def dist(self, point_a: Point, point_b: Point) -> float:
        """Return the Frobenius distance, which is the manifold's own for near points."""
        return distance(point_a, point_b)

    def random_point(self) -> Point:
        """Return random orthonormal factors, and a normal core of norm about one."""
        normal = np.random.standard_normal  # noqa: NPY002
        factors = (
            np.linalg.qr(normal(size))[0] for size in zip(self.shape, self.rank, strict=True)
        )
        return (normal(self.rank) / math.prod(self.rank) ** 0.5, *factors)

    def projection(self, point: Point, vector: Any) -> Any:
        """Project a tensor, dense or as ``(core, u1, ..., ud)``, onto the tangent space."""
        space = self.space(point)
        if is_tucker(vector):
            core, *factors = flat_tucker(vector)
            return space.to_vector(space.project(core, factors))
        return space.to_vector(space.project(np.asarray(vector)))

    def retraction(self, point: Point, tangent_vector: Any) -> Point:
        """Add the tangent vector, and truncate by the HOSVD."""
        space = self.space(point)
        return space.retract(space.to_coordinates(tangent_vector))

    def transport(self, point_a: Point, point_b: Point, tangent_vector_a: Any) -> Any:
        """Project a tangent vector at one point onto the tangent space at another."""
        here, there = self.space(point_a), self.space(point_b)
        return there.to_vector(
            there.project(*here.as_tucker(here.to_coordinates(tangent_vector_a)))
        )

    def euclidean_to_riemannian_gradient(
        self, point: Point, euclidean_gradient: list[Array]
    ) -> Any:
        """Convert the gradient in the core and the factors."""
        space = self.space(point)
        return space.to_vector(space.pull(euclidean_gradient))

    def euclidean_to_riemannian_hessian(
        self, point: Point, euclidean_gradient: Any, euclidean_hessian: Any, tangent_vector: Any
    ) -> Any:
        """Convert the Hessian's product with a tangent vector."""
        space = self.space(point)
        return space.to_vector(space.hessian(tangent_vector, euclidean_gradient, euclidean_hessian))
