"""Tensors in Tucker's form, ``(core, u1, ..., ud)``, and the products that they need."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._checks import as_rank
from .._types import Array, Point


def unfold(tensor: Array, mode: int) -> Array:
    """Return the matrix whose rows are the slices along a mode."""
    return np.moveaxis(tensor, mode, 0).reshape(tensor.shape[mode], -1)


def fold(matrix: Array, mode: int, shape: Sequence[int]) -> Array:
    """Undo :func:`unfold`. The length of the mode itself is the matrix's."""
    others = (size for k, size in enumerate(shape) if k != mode)
    return np.moveaxis(matrix.reshape(len(matrix), *others), 0, mode)


def multiply(tensor: Array, matrices: Sequence[Array | None]) -> Array:
    """Apply a matrix along each of the last modes, or nothing for ``None``."""
    for mode, matrix in enumerate(matrices, tensor.ndim - len(matrices)):
        if matrix is not None:
            tensor = np.moveaxis(np.tensordot(tensor, matrix, (mode, 1)), -1, mode)
    return tensor


def leading_vectors(matrix: Array, count: int) -> Array:
    """Return left singular vectors, completed to ``count`` if the matrix is too narrow."""
    triangle = np.asarray(np.linalg.qr(matrix.T, "r"))
    return np.linalg.svd(triangle.T, full_matrices=count > len(triangle))[0][:, :count]


def truncate(core: Array, factors: Sequence[Array], rank: Sequence[int]) -> Point:
    """Return a tensor at a rank, with orthonormal factors, by the truncated HOSVD.

    The factors may be any. A rank above theirs is reached by zeros in the core.
    """
    padded = [
        np.pad(u, [(0, 0), (0, max(r - u.shape[1], 0))]) for u, r in zip(factors, rank, strict=True)
    ]
    bases, triangles = zip(*map(np.linalg.qr, padded), strict=True)
    core = multiply(core, [t[:, : u.shape[1]] for t, u in zip(triangles, factors, strict=True)])
    turned = []
    for mode, basis in enumerate(bases):
        vectors = leading_vectors(unfold(core, mode), rank[mode])
        core = fold(vectors.T @ unfold(core, mode), mode, core.shape)
        turned.append(basis @ vectors)
    return (np.ascontiguousarray(core), *turned)


def distance(first: Point, second: Point) -> float:
    """Return the Frobenius distance of two tensors in Tucker's form, accurate to rounding."""
    pairs = zip(first[1:], second[1:], strict=True)
    triangles = [np.asarray(np.linalg.qr(np.hstack(pair), "r")) for pair in pairs]
    halves = [np.hsplit(t, [size]) for t, size in zip(triangles, first[0].shape, strict=True)]
    ours, theirs = zip(*halves, strict=True)
    return float(np.linalg.norm(multiply(first[0], ours) - multiply(second[0], theirs)))


def is_tucker(point: Any) -> bool:
    """Tell ``(core, u1, ..., ud)``, or TensorLy's ``(core, factors)``, from other things."""
    if hasattr(point, "core") and hasattr(point, "factors"):
        return True
    if not isinstance(point, tuple | list) or len(point) < 2 or not hasattr(point[0], "ndim"):
        return False
    factors = point[1] if len(point) == 2 and isinstance(point[1], tuple | list) else point[1:]
    return point[0].ndim == len(factors) > 2 and all(np.ndim(u) == 2 for u in factors)


def flat_tucker(point: Any) -> Point:
    """Return either of those as the first."""
    core, *rest = point
    return (core, *(rest[0] if len(rest) == 1 else rest))


def as_tucker_rank(rank: Any, shape: Sequence[int]) -> tuple[int, ...]:
    """Return a multilinear rank that a tensor of this shape can have."""
    if np.ndim(rank) == 0:
        return (as_rank(rank, min(shape)),) * len(shape)
    if len(rank) != len(shape):
        raise ValueError(f"rank must be an integer, or one for each of {len(shape)} modes.")
    ranks = tuple(as_rank(rank[k], size, f"rank[{k}]") for k, size in enumerate(shape))
    if max(ranks) ** 2 > math.prod(ranks):
        raise ValueError(
            f"No tensor has rank {ranks}: an unfolding of its core has only "
            f"{math.prod(ranks) // max(ranks)} columns, so cannot have rank {max(ranks)}. "
            "Keep each rank at most the product of the others."
        )
    return ranks
