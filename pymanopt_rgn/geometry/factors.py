"""Low-rank matrices held as factors: their SVD, and distances between them.

Everything here costs O((p₁ + p₂) r²) and forms no p₁ × p₂ array, unless given one.
"""

from typing import Any

import numpy as np
import scipy.linalg
from scipy.sparse.linalg import LinearOperator, svds

from .._pymanopt import FixedRankPoint
from .._types import Array, Point
from .complement import adjoint

# Gram-Schmidt by Cholesky loses the square of the condition number: about one digit, here.
MOST_INFLATION = 5.0
# Sums of squares below this have lost digits.
UNDERFLOW = 1e-280
# Up to this size a full SVD is quicker than Lanczos iterations.
SMALL_SIDE = 150
# Eigenvectors of the Gram matrix are quicker still, and accurate within this range.
GRAM_RANGE = 1e-6


def orthonormalize(factor: Array) -> tuple[Array, Array]:
    """Return ``(q, t)`` with ``q @ t == factor`` and orthonormal ``q``, at any rank."""
    if len(factor) < factor.shape[1] or not factor.size:
        return np.linalg.qr(factor)
    return _by_cholesky(factor) or _by_reflections(factor)


def _by_cholesky(factor: Array) -> tuple[Array, Array] | None:
    """Orthonormalize columns that are far from dependent, or return ``None``.

    This is the quicker way. It also mixes no rows, so one in small units keeps all its digits.
    """
    gram = adjoint(factor) @ factor
    decompose, invert = scipy.linalg.get_lapack_funcs(("potrf", "trtri"), (gram,))
    triangle, failed = decompose(gram)
    squares = gram.diagonal().real
    if failed or squares.min() < UNDERFLOW:
        return None
    inverse = invert(triangle)[0]
    inflation = (squares @ abs(inverse) ** 2).sum()  # Orthogonal columns give one each.
    return (factor @ inverse, triangle) if inflation < 2 * len(gram) + MOST_INFLATION else None


def _by_reflections(factor: Array) -> tuple[Array, Array]:
    # On a small factor, NumPy's wrapper takes five times as long as LAPACK itself.
    reflect, assemble = scipy.linalg.get_lapack_funcs(("geqrf", "orgqr"), (factor,))
    packed, scales = reflect(factor)[:2]
    order = np.arange(len(scales))
    triangle = np.where(order[:, None] <= order, packed[: len(order)], 0)
    return np.ascontiguousarray(assemble(packed, scales)[0]), triangle


def from_factors(left: Array, right: Array, rank: int | None = None) -> Point:
    """Return the thin SVD ``(u, s, vt)`` of ``left @ right.T``, truncated to ``rank``."""
    (q_left, t_left), (q_right, t_right) = orthonormalize(left), orthonormalize(right)
    return from_core(q_left, t_left @ t_right.T, q_right, rank)


def from_core(left: Array, core: Array, right: Array, rank: int | None = None) -> Point:
    """Return the thin SVD of ``left @ core @ right.T``, for orthonormal outer factors."""
    u, s, vt = np.linalg.svd(core, full_matrices=False)
    return FixedRankPoint(left @ u[:, :rank], s[:rank], (right @ vt[:rank].T).T)


def symmetric_part(point: Point) -> Point:
    """Return the nearest symmetric matrix to a square ``(u, s, vt)``, at the same rank."""
    u, s, vt = point
    return from_factors(np.hstack([u * s, vt.T * s]) / 2, np.hstack([vt.T, u]), len(s))


def truncated_svd(matrix: Any, rank: int) -> Point:
    """Return the best approximation of given rank, the same on every call.

    Args:
        matrix: An array, or anything with a ``shape``, ``@`` and ``.T``.
        rank: How many singular triplets to keep.
    """
    height, width = matrix.shape
    if height < width:
        u, s, vt = truncated_svd(matrix.T, rank)
        return FixedRankPoint(vt.T, s, u.T)
    if width <= 2 * rank + 1 or (height <= SMALL_SIDE and isinstance(matrix, np.ndarray)):
        matrix = matrix @ np.eye(width)
        unit = matrix / (abs(matrix).max() or 1.0)
        squares, v = scipy.linalg.eigh(
            adjoint(unit) @ unit, subset_by_index=(width - rank, width - 1)
        )
        if len(squares) == rank and squares[0] > GRAM_RANGE * squares[-1]:
            return from_factors(matrix @ v, v.conj())
        u, s, vt = np.linalg.svd(matrix, full_matrices=False)
        return FixedRankPoint(u[:, :rank].copy(), s[:rank], vt[:rank])
    start = np.random.default_rng(0).standard_normal(width)
    image = matrix @ start
    size, dtype = float(np.linalg.norm(image)), np.result_type(image, float)
    if size == 0:
        u, vt = np.eye(height, rank, dtype=dtype), np.eye(rank, width, dtype=dtype)
        return FixedRankPoint(u, np.zeros(rank), vt)
    transposed = matrix.T
    scaled = LinearOperator(
        matrix.shape,
        matvec=lambda x: matrix @ x.reshape(-1, 1) / size,
        rmatvec=lambda x: (transposed @ x.reshape(-1, 1).conj()).conj() / size,
        dtype=dtype,
    )
    u, s, vt = svds(scaled, rank, v0=start.astype(dtype))
    return from_factors(u * (s * size), vt.T)


def distance(first: Point, second: Point) -> float:
    """Return the Frobenius distance between two ``(u, s, vt)``, accurate to rounding."""
    left = np.hstack([first[0] * first[1], second[0] * -second[1]])
    right = np.hstack([first[2].T, second[2].T])
    t_left, t_right = (np.asarray(np.linalg.qr(factor, "r")) for factor in (left, right))
    return float(np.linalg.norm(t_left @ t_right.T))
