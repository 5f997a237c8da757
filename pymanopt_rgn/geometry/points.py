"""Reading a point that a user gave, in whichever form."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse
from pymanopt.manifolds import FixedRankEmbedded, Product

from .._checks import as_finite
from .._pymanopt import FixedRankPoint, fixed_rank_sizes, point_sample
from .._types import EPSILON, Array, Point
from .charts.atlas import FIXED_RANK, arrays_of, make_atlas, shipped_class
from .complex_fixed_rank import ComplexFixedRankEmbedded
from .factors import from_factors, truncated_svd
from .tucker_manifold import TuckerFixedRank

# Factors this close to orthonormal are taken as they are.
ORTHONORMAL = 1e-13
# A start may lie this far off its manifold, as one in single precision does.
OFF_MANIFOLD = 1e-5


def _is_triple(point: Any) -> bool:
    """Tell ``(u, s, vt)`` from a matrix written as a list of three rows."""
    return isinstance(point, tuple | list) and len(point) == 3 and np.ndim(point[0]) == 2


def as_factors(
    point: Any, shape: tuple[int, int], name: str, dtype: type = float
) -> tuple[Array, Array, Array]:
    """Return checked copies of ``(u, s, vt)``, with a matrix ``s`` folded into ``u``."""
    u, s, vt = (as_finite(part, name, dtype is complex) for part in point)
    u, vt = u.astype(dtype, copy=False), vt.astype(dtype, copy=False)
    inner = u.shape[1]
    if u.shape[0] != shape[0] or vt.shape != (inner, shape[1]) or s.shape not in (
        (inner,), (inner, inner),
    ):  # fmt: skip
        raise ValueError(
            f"{name} must be (u, s, vt) with shapes ({shape[0]}, r), (r,) and (r, {shape[1]}), "
            f"but has {u.shape}, {s.shape} and {vt.shape}. Note that vt is transposed, "
            "as in numpy.linalg.svd(X, full_matrices=False)."
        )
    s = np.diag(s) if s.ndim == 1 and s.dtype.kind == "c" else s
    return (u @ s, np.ones(inner), vt) if s.ndim == 2 else (u, s, vt)


def as_fixed_rank_point(
    point: Any, shape: tuple[int, int], rank: int, name: str = "initial_point", dtype: type = float
) -> Point:
    """Return the thin SVD, at the given rank, of the matrix that ``point`` stands for."""
    if not _is_triple(point):
        wrong = (
            f"{name} must be (u, s, vt) or a matrix of shape {shape}, but is {{}}. "
            "For factors L and R, pass (L, ones(rank), R.T)."
        )
        if isinstance(point, tuple | list) and any(np.ndim(part) > 1 for part in point):
            raise ValueError(wrong.format(f"{len(point)} arrays"))
        matrix = point.toarray() if scipy.sparse.issparse(point) else point
        matrix = as_finite(matrix, name, dtype is complex).astype(dtype, copy=False)
        if matrix.shape != shape:
            raise ValueError(wrong.format(f"an array of shape {matrix.shape}"))
        return truncated_svd(matrix, rank)
    u, s, vt = as_factors(point, shape, name, dtype)
    if len(s) > rank:
        raise ValueError(f"{name} has rank {len(s)}, but the problem has rank {rank}. Truncate it.")
    if len(s) == rank and _is_svd(u, s, vt):
        return FixedRankPoint(u, s, vt)
    padding = (0, 0), (0, rank - len(s))
    return from_factors(np.pad(u * s, padding), np.pad(vt.T, padding))


def _is_svd(u: Array, s: Array, vt: Array) -> bool:
    unit = np.eye(len(s))
    skew = max(abs(u.T.conj() @ u - unit).max(), abs(vt @ vt.T.conj() - unit).max())
    return bool(skew < ORTHONORMAL and s[-1] >= 0 and (np.diff(s) <= 0).all())


def as_manifold_point(
    point: Any, manifold: Any, name: str = "initial_point", strict: bool = True
) -> Point:
    """Return a checked copy of a point of any manifold.

    Unless ``strict``, a point far from the manifold is brought onto it, as Pymanopt's own
    optimizers do with their first step.
    """
    if isinstance(manifold, FixedRankEmbedded):
        return as_fixed_rank_point(point, *fixed_rank_sizes(manifold), name)
    if isinstance(manifold, ComplexFixedRankEmbedded):
        return as_fixed_rank_point(point, manifold.shape, manifold.rank, name, complex)
    if isinstance(manifold, TuckerFixedRank):
        return manifold.read(point, name)
    if isinstance(manifold, Product):
        factors = manifold.manifolds
        if not isinstance(point, tuple | list) or len(point) != len(factors):
            raise ValueError(
                f"{name} must be a list of {len(factors)} points, one for each factor."
            )
        return [as_manifold_point(p, m, name, strict) for p, m in zip(point, factors, strict=True)]
    if manifold.point_layout != 1:
        return copy.deepcopy(point)
    sample = np.asarray(point_sample(manifold))
    array = as_finite(point, name, allow_complex=sample.dtype.kind == "c")
    if array.shape != sample.shape:
        raise ValueError(f"{name} has shape {array.shape}, but the manifold has {sample.shape}.")
    array = array.astype(np.result_type(sample.dtype, float))
    if not shipped_class(manifold):
        return array
    try:  # A retraction of no step leaves exactly the points of the manifold in place.
        with np.errstate(all="ignore"):
            chart = make_atlas(manifold, array)(array)
            nearest = chart.retract(np.zeros(chart.size))
    except np.linalg.LinAlgError as error:
        raise ValueError(f"{name} does not lie on the manifold: {error}.") from error
    distance, size = np.linalg.norm(nearest - array), np.linalg.norm(array)
    if not distance <= (OFF_MANIFOLD * size if strict else np.inf):
        raise ValueError(f"{name} does not lie on the manifold, {manifold}. Normalise it first.")
    return array if distance <= ORTHONORMAL * size else nearest


def depends_on_products_only(
    function: Callable[[Any], Array], manifold: Any, point: Point, precision: float = EPSILON
) -> bool:
    """Tell whether a function of a point's arrays ignores how fixed-rank matrices are factored."""
    arrays = arrays_of(manifold, point)
    scrambled = arrays_of(manifold, _scrambled(manifold, point, np.random.default_rng(0)))
    if all(a is b for a, b in zip(arrays, scrambled, strict=True)):
        return True
    here = function(arrays)
    try:
        with np.errstate(all="ignore"):
            change = np.linalg.norm(function(scrambled) - here)
            halved = np.linalg.norm(function([array / 2 for array in arrays]) - here)
    except Exception:  # The user's code may refuse such factors in any way it likes.
        return False
    size = np.linalg.norm(here) + np.nan_to_num(halved, posinf=0)
    return bool(change <= precision ** (2 / 3) * size)


def _scrambled(manifold: Any, point: Point, rng: np.random.Generator) -> Point:
    """Return the point with each SVD factored anew."""
    if isinstance(manifold, Product):
        return [_scrambled(*pair, rng) for pair in zip(manifold.manifolds, point, strict=True)]
    if not isinstance(manifold, FIXED_RANK):
        return point
    u, s, vt = point
    mix = np.linalg.qr(rng.standard_normal((len(s), len(s))))[0]
    middle = rng.uniform(2, 3, len(s)) * (s.max() or 1.0)
    return (u * s) @ mix / (1.5 * middle), middle, 1.5 * mix.T @ vt
