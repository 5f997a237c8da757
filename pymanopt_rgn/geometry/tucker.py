"""Tangent coordinates and the retraction on tensors of fixed multilinear rank.

At ``X = G ×₁ U₁ ⋯ ×_d U_d``, let the core's k-th unfolding have the SVD ``Pₖ Sₖ Wₖ``. A tangent
vector is a sum of d + 1 orthogonal terms (Koch and Lubich, 2010):

    δG ×₁ U₁ ⋯ ×_d U_d   +   Σₖ (the tensor with core Wₖ, and with aₖ in the place of Uₖ),

where ``aₖ = Uₖ⊥ Dₖ``. Its *coordinates* are the numbers of ``δG`` and the ``Dₖ``. They are
orthonormal, and stay so where the core loses rank. The factor itself moves by ``aₖ Sₖ⁻¹ Pₖᵀ``.
"""

import itertools
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from pymanopt.tools import ndarraySequenceMixin

from .._types import Array, Point
from .complement import Complement
from .fixed_rank import reciprocal
from .multilinear import fold, multiply, truncate, unfold

Arrays = Sequence[Array]


class TuckerVector(ndarraySequenceMixin, tuple):
    """The velocity ``(δG, δU₁, ..., δU_d)``, with ``Uₖᵀ δUₖ = 0``, which adds and scales."""

    def __add__(self, other: Any) -> "TuckerVector":
        return TuckerVector(map(np.add, self, other))

    def __sub__(self, other: Any) -> "TuckerVector":
        return TuckerVector(map(np.subtract, self, other))

    def __mul__(self, number: Any) -> "TuckerVector":
        return TuckerVector(number * part for part in self)

    __rmul__ = __mul__

    def __truediv__(self, number: Any) -> "TuckerVector":
        return self * (1 / number)

    def __neg__(self) -> "TuckerVector":
        return self * -1


class TuckerSpace:
    """Orthonormal coordinates at ``(core, u1, ..., ud)``, whose factors are orthonormal."""

    def __init__(self, point: Point) -> None:
        self.point, self.core, self.factors = point, point[0], list(point[1:])
        self.unfoldings = [unfold(self.core, mode) for mode in range(self.core.ndim)]
        sizes = [self.core.size, *(u.size - u.shape[1] ** 2 for u in self.factors)]
        self._parts = [slice(*ends) for ends in itertools.pairwise(np.cumsum([0, *sizes]))]
        self.dimension = sum(sizes)

    @cached_property
    def svds(self) -> list[tuple[Array, Array, Array]]:
        """``(Pₖ, Sₖ, Wₖ)`` for each mode."""
        return [np.linalg.svd(matrix, full_matrices=False) for matrix in self.unfoldings]

    @cached_property
    def _complements(self) -> list[Complement]:
        return [Complement(u) for u in self.factors]

    def lift(self, coordinates: Array) -> list[Array]:
        """Return ``[δG, a₁, ..., a_d]``."""
        core, *blocks = (coordinates[part] for part in self._parts)
        pairs = zip(self._complements, blocks, strict=True)
        return [core.reshape(self.core.shape), *(c.expand(d.reshape(-1, c.rank)) for c, d in pairs)]

    def reduce(self, pulls: Arrays) -> Array:
        """Apply the adjoint of :meth:`lift`."""
        pairs = zip(self._complements, pulls[1:], strict=True)
        return np.concatenate([pulls[0].ravel(), *(c.reduce(a).ravel() for c, a in pairs)])

    def to_vector(self, coordinates: Array) -> TuckerVector:
        """Return how fast the core and the factors change."""
        core, *sides = self.lift(coordinates)
        pairs = zip(sides, self.svds, strict=True)
        return TuckerVector([core, *(a * reciprocal(s) @ p.T for a, (p, s, _) in pairs)])

    def to_coordinates(self, vector: Arrays) -> Array:
        """Undo :meth:`to_vector`."""
        pairs = zip(vector[1:], self.svds, strict=True)
        return self.reduce([vector[0], *(du @ (p * s) for du, (p, s, _) in pairs)])

    def pull(self, slopes: Arrays) -> Array:
        """Return the Riemannian gradient, given the gradient in the core and the factors."""
        pairs = zip(slopes[1:], self.svds, strict=True)
        return self.reduce([slopes[0], *(g @ (p * reciprocal(s)) for g, (p, s, _) in pairs)])

    def pulls_of(self, contracted: Arrays) -> list[Array]:
        """Return what :meth:`reduce` takes to project ``Z``, from its contractions."""
        core = fold(self.factors[0].T @ contracted[0], 0, self.core.shape)
        return [core, *(z @ w.T for z, (_, _, w) in zip(contracted, self.svds, strict=True))]

    def project(self, core: Array, factors: Arrays | None = None) -> Array:
        """Return the coordinates of the projection of a tensor, dense or in Tucker's form."""
        maps = [u.T for u in self.factors]
        maps = maps if factors is None else list(map(np.matmul, maps, factors))
        modes = range(core.ndim)
        parts = [unfold(multiply(core, [*maps[:k], None, *maps[k + 1 :]]), k) for k in modes]
        return self.reduce(
            self.pulls_of(parts if factors is None else list(map(np.matmul, factors, parts)))
        )

    def as_tucker(self, coordinates: Array) -> tuple[Array, list[Array]]:
        """Return a tangent vector as a core and factors, at twice the rank."""
        (change, *sides), rank = self.lift(coordinates), self.core.shape
        core, first = np.zeros([2 * r for r in rank]), tuple(slice(r) for r in rank)
        core[first] = change
        for k, (_, _, w) in enumerate(self.svds):
            core[(*first[:k], slice(rank[k], None), *first[k + 1 :])] = fold(w, k, rank)
        return core, [np.hstack(pair) for pair in zip(self.factors, sides, strict=True)]

    def retract(self, coordinates: Array) -> Point:
        """Add a tangent vector, and truncate by the HOSVD."""
        core, factors = self.as_tucker(coordinates)
        core[tuple(slice(r) for r in self.core.shape)] += self.core
        return truncate(core, factors, self.core.shape)

    def hessian(self, velocity: Arrays, slopes: Arrays, change: Arrays) -> Array:
        """Apply the Riemannian Hessian, given the ``change`` of the slopes along a velocity.

        A straight line in the arrays bends on the manifold, and leaves the factors not quite
        orthonormal. The first two corrections undo the one, and the last the other.
        """
        gradient, core, sides = self.to_vector(self.pull(slopes)), change[0], []
        for k, (u, g) in enumerate(zip(self.factors, self.unfoldings, strict=True)):
            du, own = velocity[k + 1], gradient[k + 1]
            core = core - fold(du.T @ own @ g, k, self.core.shape)
            unseen = unfold(slopes[0], k) @ g.T - u.T @ slopes[k + 1]
            bent = own @ (g @ unfold(velocity[0], k).T)
            sides.append(change[k + 1] - bent + du @ (unseen + unseen.T) / 2)
        return self.pull([core, *sides])
