"""Coordinates on fixed-rank matrices that stay regular where the rank drops.

Write ``X = L Rᵀ`` with the balanced factors ``L = U √S`` and ``R = V √S``, and move the
factors. The sum of singular values is then ``(‖L‖² + ‖R‖²) / 2``, which is smooth even
where a singular value reaches zero, while on the manifold it has a kink there.

Of all steps ``(δL, δR)`` that change ``X`` alike, we keep the shortest. That leaves the
(p₁ + p₂ − r) r coordinates of :class:`TangentSpace`, each in its own unit.
"""

from typing import Any

import numpy as np

from .._types import Array, LinearMap, Point
from .factors import from_factors
from .fixed_rank import TangentSpace

# Roots of singular values are kept above this, so that we may divide by them.
TINY_ROOT = 1e-75


class BalancedSpace(TangentSpace):
    """Coordinates whose norm is that of the step ``(δL, δR)``, which ``split`` gives."""

    def __init__(self, point: Point) -> None:
        super().__init__(point)
        self.roots = np.maximum(np.sqrt(self.s), TINY_ROOT)
        self.left, self.right = self.u * self.roots, self.v * self.roots
        self._core_units = np.hypot(self.roots, self.roots[:, None])
        self._shares = self.roots / self._core_units, self.roots[:, None] / self._core_units

    @property
    def units(self) -> Array:
        """The change of ``X`` that one unit of each coordinate makes."""
        outer = np.broadcast_to(self.roots, (len(self.u) + len(self.v) - 2 * self.rank, self.rank))
        return np.repeat(np.concatenate([self._core_units, outer]), self.parts)

    def lift(self, coordinates: Array) -> tuple[Array, Array]:
        """Return ``(a, b)`` such that ``X`` changes by ``a @ V.T + U @ b.T``."""
        left_step, right_step = self.split(coordinates)
        return left_step * self.roots, right_step * self.roots

    def reduce(self, z_v: Array, zt_u: Array) -> Array:
        """Apply the adjoint of :meth:`lift`."""
        return self.merge(z_v * self.roots, zt_u * self.roots)

    def retract(self, coordinates: Array, method: str = "") -> Point:
        """Add the step to the factors, which is the one retraction here."""
        left_step, right_step = self.split(coordinates)
        return from_factors(self.left + left_step, self.right + right_step)

    def curvature(self, coordinates: Array, gradient: Any) -> Array:
        """Return the term of the Hessian that the product ``δL δRᵀ`` adds."""
        left_step, right_step = self.split(coordinates)
        return self.merge(gradient @ right_step.conj(), gradient.T @ left_step.conj())

    def precondition(self, coordinates: Array, rows: LinearMap, columns: LinearMap) -> Array:
        """Apply approximate inverses that act on ``a`` and on ``b`` alone."""
        by_row, by_column = self.split(coordinates)
        roots = self.roots
        return self.merge(rows(by_row / roots) / roots, columns(by_column / roots) / roots)
