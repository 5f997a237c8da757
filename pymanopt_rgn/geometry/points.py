"""Reading a point that a user gave, in whichever form."""

from typing import Any

import numpy as np
import scipy.sparse

from .._checks import as_finite
from .._pymanopt import FixedRankPoint
from .._types import Array, Point
from .factors import from_factors, truncated_svd

# Factors this close to orthonormal are taken as they are.
ORTHONORMAL = 1e-13


def _is_triple(point: Any) -> bool:
    """Tell ``(u, s, vt)`` from a matrix written as a list of three rows."""
    return isinstance(point, tuple | list) and len(point) == 3 and np.ndim(point[0]) == 2


def as_factors(point: Any, shape: tuple[int, int], name: str) -> tuple[Array, Array, Array]:
    """Return checked copies of ``(u, s, vt)``, with a matrix ``s`` folded into ``u``."""
    u, s, vt = (as_finite(part, name) for part in point)
    inner = u.shape[1]
    if u.shape[0] != shape[0] or vt.shape != (inner, shape[1]) or s.shape not in (
        (inner,), (inner, inner),
    ):  # fmt: skip
        raise ValueError(
            f"{name} must be (u, s, vt) with shapes ({shape[0]}, r), (r,) and (r, {shape[1]}), "
            f"but has {u.shape}, {s.shape} and {vt.shape}. Note that vt is transposed, "
            "as in numpy.linalg.svd(X, full_matrices=False)."
        )
    return (u @ s, np.ones(inner), vt) if s.ndim == 2 else (u, s, vt)


def as_fixed_rank_point(
    point: Any, shape: tuple[int, int], rank: int, name: str = "initial_point"
) -> Point:
    """Return the thin SVD, at the given rank, of the matrix that ``point`` stands for."""
    if not _is_triple(point):
        wrong = (
            f"{name} must be (u, s, vt) or a matrix of shape {shape}, but is {{}}. "
            "For factors L and R, pass (L, ones(rank), R.T)."
        )
        if isinstance(point, tuple | list) and any(np.ndim(part) > 1 for part in point):
            raise ValueError(wrong.format(f"{len(point)} arrays"))
        matrix = as_finite(point.toarray() if scipy.sparse.issparse(point) else point, name)
        if matrix.shape != shape:
            raise ValueError(wrong.format(f"an array of shape {matrix.shape}"))
        return truncated_svd(matrix, rank)
    u, s, vt = as_factors(point, shape, name)
    if len(s) > rank:
        raise ValueError(f"{name} has rank {len(s)}, but the problem has rank {rank}. Truncate it.")
    if len(s) == rank and _is_svd(u, s, vt):
        return FixedRankPoint(u, s, vt)
    padding = (0, 0), (0, rank - len(s))
    return from_factors(np.pad(u * s, padding), np.pad(vt.T, padding))


def _is_svd(u: Array, s: Array, vt: Array) -> bool:
    unit = np.eye(len(s))
    skew = max(abs(u.T @ u - unit).max(), abs(vt @ vt.T - unit).max())
    return bool(skew < ORTHONORMAL and s[-1] >= 0 and (np.diff(s) <= 0).all())
