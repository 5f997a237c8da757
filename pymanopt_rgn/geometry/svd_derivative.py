"""How the factors ``(u, s, vt)`` change along a tangent vector, and the adjoint of that.

With ``M`` the core of the tangent vector, ``s`` changes by the diagonal of ``M``, and the
singular vectors turn among themselves by skew matrices ``Ω_u`` and ``Ω_v``:

    Ω_u + Ω_v = (M + Mᵀ) / (sⱼ − sᵢ),        Ω_u − Ω_v = (M − Mᵀ) / (sⱼ + sᵢ).

The first is singular at equal singular values, so those are moved a little apart.
"""

from collections.abc import Sequence

import numpy as np

from .._pymanopt import FixedRankPoint
from .._types import Array, Point
from .complement import adjoint
from .fixed_rank import TangentSpace

# Singular values keep this relative gap: the cube root of the rounding error balances
# the rounding in a quotient against the bias of a central difference.
MIN_GAP = 1e-5
# Within this share, rounding swamps the quotient by a gap.
TIED = 1e-9
# Gradients in (u, s, vt) divide by s, so s stays above this share of its largest value.
SMALLEST = 1e-13


def at_full_rank(point: Point) -> Point:
    """Lift singular values that have all but vanished."""
    u, s, vt = point
    return FixedRankPoint(u, np.maximum(s, SMALLEST * (s.max() or 1.0)), vt)


def separated(point: Point, gap: float = MIN_GAP) -> list[Point]:
    """Return the point or, if singular values are tied, two points either side of it."""
    u, s, vt = point
    tied = s[1:] > (1 - gap / 2) * s[:-1]
    if not tied.any():
        return [point]
    shift = gap * s * np.concatenate([[0], np.cumsum(tied)])
    return [FixedRankPoint(u, s + sign * shift, vt) for sign in (1, -1)]


def _quotients(s: Array) -> tuple[Array, Array]:
    gaps = s - s[:, None]
    return np.divide(1, gaps, out=np.zeros_like(gaps), where=gaps != 0), 1 / (s + s[:, None])


def factor_velocity(space: TangentSpace, step: Array) -> tuple[Array, Array, Array]:
    """Return the derivative of ``(u, s, vt)`` along tangent coordinates."""
    up, core, vp = space.to_vector(step)
    by_gap, by_sum = _quotients(space.s)
    both, apart = (core + adjoint(core)) * by_gap / 2, (core - adjoint(core)) * by_sum / 2
    du = space.u @ (both + apart) + up / space.s
    dv = space.v @ (both - apart).conj() + vp / space.s
    return du, core.diagonal().real, dv.T


def _core(left: Array, right: Array, by_gap: Array, by_sum: Array) -> Array:
    """Apply the adjoint of the map from the core to the two turns."""
    both, apart = (left + right) * by_gap / 2, (left - right) * by_sum / 2
    return both + adjoint(both) + apart - adjoint(apart)


def _turns(u: Array, v: Array, du: Array, dvt: Array) -> tuple[Array, Array]:
    return adjoint(u) @ du, adjoint(dvt @ v.conj())


def from_factor_gradient(space: TangentSpace, slopes: Sequence[Array]) -> Array:
    """Return the Riemannian gradient, given the gradient in ``(u, s, vt)``.

    Between equal singular values it holds only for a function of the product.
    """
    (du, ds, dvt), s = slopes, space.s
    left, right = _turns(space.u, space.v, du, dvt)
    core = _core(left, right, *_quotients(s)) + np.diag(ds.real)
    tied = (abs(s - s[:, None]) < TIED * s) & ~np.eye(len(s), dtype=bool)
    return space.to_coordinates((du / s, np.where(tied, left / s, core), dvt.T / s))


def from_factor_hessian(
    space: TangentSpace, velocity: Sequence[Array], slopes: Sequence[Array], change: Sequence[Array]
) -> Array:
    """Return the Riemannian Hessian's product: the tangent part of that gradient's derivative.

    ``change`` is the derivative of the ``slopes`` along ``velocity``, from :func:`factor_velocity`.
    """
    u, s, v = space.u, space.s, space.v
    (du, ds, dvt), (gu, _, gvt), (hu, hs, hvt) = velocity, slopes, change
    up, core, vp = space.to_vector(from_factor_gradient(space, slopes))
    (by_gap, by_sum), (turn_u, turn_v) = _quotients(s), _turns(u, v, du, dvt)
    left, right = _turns(u, v, gu, gvt)
    d_left, d_right = np.add(_turns(du, dvt.T, gu, gvt), _turns(u, v, hu, hvt))
    d_quotients = -(by_gap**2) * (ds - ds[:, None]), -(by_sum**2) * (ds + ds[:, None])
    d_core = _core(d_left, d_right, by_gap, by_sum) + _core(left, right, *d_quotients)
    d_core += np.diag(hs.real) + turn_u @ core + core @ adjoint(turn_v)
    d_core -= adjoint(du) @ up + vp.T @ adjoint(dvt)
    d_up = (hu - du @ left - up * ds) / s + du @ core + up @ adjoint(turn_v)
    d_vp = (hvt.T - dvt.T @ right.conj() - vp * ds) / s + dvt.T @ core.T + vp @ turn_u.T
    return space.to_coordinates((d_up, d_core, d_vp))
