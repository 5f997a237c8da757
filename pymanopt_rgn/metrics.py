"""How good a point is."""

from typing import Any

import numpy as np
from pymanopt import manifolds

from .geometry import multilinear
from .geometry.charts.atlas import FIXED_RANK
from .geometry.complement import adjoint
from .geometry.factors import distance
from .geometry.tucker_manifold import TuckerFixedRank

# On these, ``Y`` and ``Y Q`` are the same point.
UP_TO_ROTATION = (
    manifolds.PSDFixedRank,
    manifolds.PSDFixedRankComplex,
    manifolds.Elliptope,
    manifolds.Grassmann,
    manifolds.ComplexGrassmann,
)


def cost_and_gradient_norm(problem: Any, point: Any) -> tuple[float, float]:
    """Return what a Pymanopt problem says of a point."""
    gradient = problem.riemannian_gradient(point)
    return float(problem.cost(point)), float(problem.manifold.norm(point, gradient))


def relative_error(point: Any, truth: Any) -> float:
    """Return the distance of a point from the truth, divided by the truth's norm.

    For ``(u, s, vt)`` it is the Frobenius distance of the matrices, and ``truth`` may be
    such a triple or a dense matrix. The same holds for ``(core, u1, ..., ud)`` and tensors.
    For a ``(p, rank)`` array or a vector, as in phase
    retrieval, it ignores the global sign, phase or rotation, which no data can tell.
    """
    if multilinear.is_tucker(point):
        difference, size = _between_tensors(point, truth)
        return difference / (size or 1.0)
    is_triple = isinstance(point, tuple | list) and np.ndim(point[0]) == 2
    difference, size = (_between_matrices if is_triple else _up_to_rotation)(point, truth)
    return difference / (size or 1.0)


def error_on(manifold: Any, point: Any, truth: Any) -> float:
    """Return the relative error on any manifold, ignoring only what that manifold ignores."""
    difference, size = _distance_and_size(manifold, point, truth)
    return difference / (size or 1.0)


def _distance_and_size(manifold: Any, point: Any, truth: Any) -> tuple[float, float]:
    if isinstance(manifold, manifolds.Product):
        _check_shapes((len(point),), (len(truth),))
        parts = list(map(_distance_and_size, manifold.manifolds, point, truth))
        difference, size = np.linalg.norm(parts, axis=0)
        return difference, size
    if isinstance(manifold, TuckerFixedRank):
        return _between_tensors(point, truth)
    if isinstance(manifold, FIXED_RANK):
        return _between_matrices(point, truth)
    if isinstance(manifold, UP_TO_ROTATION) and np.ndim(point) == 2:
        return _up_to_rotation(point, truth)
    _check_shapes(np.shape(point), np.shape(truth))
    return float(np.linalg.norm(point - truth)), float(np.linalg.norm(truth))


def _between_matrices(point: Any, truth: Any) -> tuple[float, float]:
    if isinstance(truth, tuple | list) and np.ndim(truth[0]) == 2:
        _check_shapes(*((len(each[0]), each[2].shape[1]) for each in (point, truth)))
        return distance(point, truth), distance((point[0], 0 * point[1], point[2]), truth)
    matrix = (point[0] * point[1]) @ point[2]
    _check_shapes(matrix.shape, np.shape(truth))
    return float(np.linalg.norm(matrix - truth)), float(np.linalg.norm(truth))


def _between_tensors(point: Any, truth: Any) -> tuple[float, float]:
    core, *factors = point = multilinear.flat_tucker(point)
    if multilinear.is_tucker(truth):
        truth = multilinear.flat_tucker(truth)
        _check_shapes(*(tuple(map(len, each[1:])) for each in (point, truth)))
        return multilinear.distance(point, truth), multilinear.distance((0 * core, *factors), truth)
    _check_shapes(tuple(map(len, factors)), np.shape(truth))
    difference = multilinear.multiply(core, factors) - truth
    return float(np.linalg.norm(difference)), float(np.linalg.norm(truth))


def _up_to_rotation(point: Any, truth: Any) -> tuple[float, float]:
    point, truth = (np.reshape(each, (len(each), -1)) for each in (point, truth))
    _check_shapes(point.shape[:1], truth.shape[:1])
    width = max(point.shape[1], truth.shape[1])
    point, truth = (np.pad(each, ((0, 0), (0, width - each.shape[1]))) for each in (point, truth))
    left, _, right = np.linalg.svd(adjoint(point) @ truth)
    return float(np.linalg.norm(point @ (left @ right) - truth)), float(np.linalg.norm(truth))


def _check_shapes(found: tuple[int, ...], expected: tuple[int, ...]) -> None:
    if found != expected:
        raise ValueError(f"The point has shape {found}, but truth has shape {expected}.")
