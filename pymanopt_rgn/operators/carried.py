"""A sketch carried over a tiny step, in place of a new pass over the operator.

After a step of length t, the new point lies within ``t² / s[-1]`` of the old tangent space.
If that is below rounding error, the old sketch measures the new point to rounding too.
"""

from .._types import Array
from .base import Pair, Sketch


class CarriedSketch(Sketch):
    """The sketch at ``u`` and ``v``, from the one at a point nearby.

    Its measurement of the new point is exact to rounding. Its products err by about t.

    Args:
        old: The sketch at that point.
        s: The singular values there.
        values: The measurements there.
        u: The new left singular vectors.
        v: The new right ones.
    """

    def __init__(self, old: Sketch, s: Array, values: Array, u: Array, v: Array) -> None:
        super().__init__(old.operator, u, v)
        self._old, self._origin, self._values = old, old.u * s @ old.v.T, values
        self._turns = old.v.T @ v, old.u.T @ u  # Singular vectors may turn within their span.

    def measure(self, s: Array) -> Array:
        """Return the old measurements, plus those of the change."""
        old, change = self._old, self.u * s @ self.v.T - self._origin
        a = change @ old.v
        return self._values + old.forward(a, (change - a @ old.v.T).T @ old.u)

    def forward(self, a: Array, b: Array) -> Array:
        """Return the measurements of ``a Vᵀ + U bᵀ``."""
        return self._old.forward(a @ self._turns[0].T, b @ self._turns[1].T)

    def adjoint(self, z: Array) -> Pair:
        """Return ``Z V`` and ``Zᵀ U``."""
        z_v, zt_u = self._old.adjoint(z)
        return z_v @ self._turns[0], zt_u @ self._turns[1]
