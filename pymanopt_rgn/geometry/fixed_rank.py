"""Tangent coordinates and retractions on the p₁ × p₂ matrices of rank r.

At ``X = U S Vᵀ`` a tangent vector is

    [U U⊥] [ M   D₂ᵀ ] [V V⊥]ᵀ  =  a Vᵀ + U bᵀ,     a = U M + U⊥ D₁,   b = V⊥ D₂.
           [ D₁   0  ]

Its *coordinates* are the (p₁ + p₂ − r) r numbers of ``M``, ``D₁`` and ``D₂`` in one flat
array, whose Euclidean norm is the Frobenius norm of the tangent vector. Every method
costs O((p₁ + p₂) r²).

Complex matrices take the same formulas with plain transposes, ``V = vt.T``. Only projections
conjugate, and each complex number is two coordinates.
"""

from functools import cached_property
from typing import Any

import numpy as np

from .._pymanopt import FixedRankVector
from .._types import EPSILON, Array, LinearMap, Point
from .complement import Complement, adjoint
from .factors import from_core, from_factors, orthonormalize


class TangentSpace:
    """Orthonormal coordinates of the tangent space at a point of ``FixedRankEmbedded``.

    Args:
        point: ``(u, s, vt)``, with orthonormal ``u`` and ``vt``.

    Attributes:
        dimension: The number of coordinates, (p₁ + p₂ − r) r.
    """

    def __init__(self, point: Point) -> None:
        self.point = point
        self.u, self.s = np.ascontiguousarray(point[0]), point[1]
        self.v = np.ascontiguousarray(point[2].T)
        self.rank = len(self.s)
        self.parts = 2 if self.u.dtype.kind == "c" else 1  # The coordinates in one number.
        self.dimension = self.parts * (self.u.size + self.v.size - self.rank**2)

    @cached_property
    def _complements(self) -> tuple[Complement, Complement]:
        return Complement(self.u), Complement(self.v)

    def blocks(self, coordinates: Array) -> tuple[Array, Array, Array]:
        """Return ``M``, ``D₁`` and ``D₂`` as views of the coordinates."""
        numbers = (
            coordinates if self.parts == 1 else np.ascontiguousarray(coordinates).view(complex)
        )
        rows = numbers.reshape(-1, self.rank)
        return rows[: self.rank], rows[self.rank : len(self.u)], rows[len(self.u) :]

    def at_lower_rank(self, coordinates: Array, dropped: Array) -> Array:
        """Keep the part that is tangent at the lower rank, without ``s[dropped]``."""
        core, d1, d2 = self.blocks(kept := coordinates.copy())
        core[np.ix_(dropped, dropped)] = d1[:, dropped] = d2[:, dropped] = 0
        return kept

    def to_vector(self, coordinates: Array) -> Any:
        """Return the tangent vector in Pymanopt's form ``(Up, M, Vp)``."""
        core, d1, d2 = self.blocks(coordinates)
        left, right = self._complements
        return FixedRankVector(left.expand(d1), core, right.expand(d2))

    def to_coordinates(self, vector: Any) -> Array:
        """Return the coordinates of ``(Up, M, Vp)``. Leading axes are batch axes."""
        up, core, vp = vector
        left, right = self._complements
        rows = np.concatenate([core, left.reduce(up), right.reduce(vp)], -2)
        flat = rows.reshape(*rows.shape[:-2], -1)
        return flat if self.parts == 1 else flat.view(float)

    def lift(self, coordinates: Array) -> tuple[Array, Array]:
        """Return ``(a, b)`` such that the tangent vector is ``a @ V.T + U @ b.T``."""
        up, core, vp = self.to_vector(coordinates)
        return self.u @ core + up, vp

    def reduce(self, z_v: Array, zt_u: Array) -> Array:
        """Return the coordinates of the projection of ``Z``, from ``Z V`` and ``Zᵀ U``.

        This is the adjoint of :meth:`lift`. Leading axes are batch axes.
        """
        return self.to_coordinates((z_v, adjoint(self.u) @ z_v, zt_u))

    def factors(self, coordinates: Array) -> tuple[Array, Array]:
        """Return ``(left, right)`` such that the tangent vector is ``left @ right.T``."""
        a, b = self.lift(coordinates)
        return np.hstack([a, self.u]), np.hstack([self.v, b])

    def project(self, left: Array, right: Array) -> Array:
        """Return the coordinates of the projection of ``left @ right.T``."""
        return self.reduce(left @ (right.T @ self.v.conj()), right @ (left.T @ self.u.conj()))

    def retract(self, coordinates: Array, method: str = "orthographic") -> Point:
        """Return to the manifold from the point plus a tangent vector.

        With ``B = S + M``, the sum is ``[[B, D₂ᵀ], [D₁, 0]]`` and has rank up to 2r.

        Args:
            coordinates: The tangent vector.
            method: ``"orthographic"`` replaces the zero block by ``D₁ B⁺ D₂ᵀ``, as the
                paper does. ``"svd"`` takes the nearest matrix of rank r.
        """
        up, core, vp = self.to_vector(coordinates)
        core = core + np.diag(self.s)
        if method == "svd":
            left, right = np.hstack([self.u @ core + up, self.u]), np.hstack([self.v, vp])
            return from_factors(left, right, self.rank)
        if method != "orthographic":
            raise ValueError(f"method must be 'orthographic' or 'svd', got {method!r}")
        # In the singular vectors of B, its inverse only scales columns, exactly.
        p, values, qt = np.linalg.svd(core)
        q_left, t_left = orthonormalize(self.u @ (p * values) + up @ adjoint(qt))
        q_right, t_right = orthonormalize(self.v @ (qt.T * values) + vp @ p.conj())
        return from_core(q_left, (t_left * reciprocal(values)) @ t_right.T, q_right)

    def curvature(self, coordinates: Array, gradient: Any) -> Array:
        """Return the term of the Riemannian Hessian that the manifold's bending adds.

        Args:
            coordinates: The tangent vector that the Hessian is applied to.
            gradient: The Euclidean gradient, as anything with ``@`` and ``.T``.
        """
        up, core, vp = self.to_vector(coordinates)
        inverse = reciprocal(self.s)
        up, vp = up.conj() * inverse, vp.conj() * inverse
        bent = gradient @ vp, np.zeros_like(core), gradient.T @ up
        return self.to_coordinates(bent)

    # A preconditioner treats rows and columns apart, and the core belongs to both.

    _shares: tuple[Any, Any] = (0.5**0.5, 0.5**0.5)

    def split(self, coordinates: Array) -> tuple[Array, Array]:
        """Map coordinates isometrically to a p₁ × r and a p₂ × r array."""
        up, core, vp = TangentSpace.to_vector(self, coordinates)
        left, right = self._shares
        return self.u @ (left * core) + up, self.v @ (right * core).T + vp

    def merge(self, by_row: Array, by_column: Array) -> Array:
        """Apply the adjoint of :meth:`split`."""
        left, right = self._shares
        core = left * (adjoint(self.u) @ by_row)
        core = core + right * (by_column.swapaxes(-1, -2) @ self.v.conj())
        return TangentSpace.to_coordinates(self, (by_row, core, by_column))

    def precondition(self, coordinates: Array, rows: LinearMap, columns: LinearMap) -> Array:
        """Apply approximate inverses that act on ``a`` and on ``b`` alone."""
        by_row, by_column = self.split(coordinates)
        return self.merge(rows(by_row), columns(by_column))


def reciprocal(singular_values: Array) -> Array:
    """Invert singular values as a pseudo-inverse does: rounding noise gives zero."""
    keep = singular_values > len(singular_values) * EPSILON * singular_values.max()
    return np.divide(1.0, singular_values, out=np.zeros(len(keep)), where=keep)
