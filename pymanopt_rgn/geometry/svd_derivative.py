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
from .fixed_rank import TangentSpace

# Singular values keep this relative gap: the cube root of the rounding error balances
# the rounding in a quotient against the bias of a central difference.
MIN_GAP = 1e-5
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
    both, apart = (core + core.T) * by_gap / 2, (core - core.T) * by_sum / 2
    du, dv = space.u @ (both + apart) + up / space.s, space.v @ (both - apart) + vp / space.s
    return du, core.diagonal(), dv.T


def from_factor_gradient(space: TangentSpace, slopes: Sequence[Array]) -> Array:
    """Return the Riemannian gradient, given the gradient in ``(u, s, vt)``."""
    du, ds, dvt = slopes
    by_gap, by_sum = _quotients(space.s)
    left, right = space.u.T @ du, (dvt @ space.v).T
    both, apart = (left + right) * by_gap / 2, (left - right) * by_sum / 2
    core = both + both.T + apart - apart.T + np.diag(ds)
    return space.to_coordinates((du / space.s, core, dvt.T / space.s))
