"""Reading a point that a user gave, in whichever form."""

from typing import Any

import numpy as np
import scipy.sparse
from pymanopt.manifolds import FixedRankEmbedded, Product

from .._checks import as_finite
from .._pymanopt import FixedRankPoint, fixed_rank_sizes
from .._types import Array, Point
from .factors import from_factors, truncated_svd

# Factors this close to orthonormal are taken as they are.
ORTHONORMAL = 1e-13
# A start may lie this far off its manifold, as one in single precision does.
OFF_MANIFOLD = 1e-5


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


def as_manifold_point(point: Any, manifold: Any, name: str = "initial_point") -> Point:
    """Return a checked copy of a point of any manifold."""
    if isinstance(manifold, FixedRankEmbedded):
        return as_fixed_rank_point(point, *fixed_rank_sizes(manifold), name)
    if isinstance(manifold, Product):
        factors = manifold.manifolds
        if not isinstance(point, tuple | list) or len(point) != len(factors):
            raise ValueError(
                f"{name} must be a list of {len(factors)} points, one for each factor."
            )
        return [as_manifold_point(p, m, name) for p, m in zip(point, factors, strict=True)]
    state = np.random.get_state()  # noqa: NPY002  # Only a sample tells the shape and type.
    sample = np.asarray(manifold.random_point())
    np.random.set_state(state)  # noqa: NPY002
    array = as_finite(point, name, allow_complex=sample.dtype.kind == "c")
    if array.shape != sample.shape:
        raise ValueError(f"{name} has shape {array.shape}, but the manifold has {sample.shape}.")
    array = array.astype(np.result_type(sample.dtype, float))
    try:  # A retraction of no step leaves exactly the points of the manifold in place.
        nearest = manifold.retraction(array, manifold.zero_vector(array).astype(array.dtype))
    except np.linalg.LinAlgError as error:
        raise ValueError(f"{name} does not lie on the manifold: {error}.") from error
    if not np.linalg.norm(nearest - array) <= OFF_MANIFOLD * np.linalg.norm(array):
        raise ValueError(f"{name} does not lie on the manifold, {manifold}. Normalise it first.")
    return array
