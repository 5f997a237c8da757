"""How good a point is."""

from typing import Any

import numpy as np

from .geometry.complement import adjoint
from .geometry.factors import distance


def cost_and_gradient_norm(problem: Any, point: Any) -> tuple[float, float]:
    """Return what a Pymanopt problem says of a point."""
    gradient = problem.riemannian_gradient(point)
    return float(problem.cost(point)), float(problem.manifold.norm(point, gradient))


def relative_error(point: Any, truth: Any) -> float:
    """Return the distance of a point from the truth, divided by the truth's norm.

    For ``(u, s, vt)`` it is the Frobenius distance of the matrices, and ``truth`` may be
    such a triple or a dense matrix. For a ``(p, rank)`` array or a vector, as in phase
    retrieval, it ignores the global sign, phase or rotation, which no data can tell.
    """
    if isinstance(point, tuple | list):
        if isinstance(truth, tuple | list) and np.ndim(truth[0]) == 2:
            difference = distance(point, truth)
            size = distance((point[0], 0 * point[1], point[2]), truth)
        else:
            matrix = (point[0] * point[1]) @ point[2]
            _check_shapes(matrix.shape, np.shape(truth))
            difference, size = float(np.linalg.norm(matrix - truth)), float(np.linalg.norm(truth))
    else:
        point, truth = (np.reshape(each, (len(each), -1)) for each in (point, truth))
        _check_shapes(point.shape[:1], truth.shape[:1])
        width = max(point.shape[1], truth.shape[1])
        point, truth = (
            np.pad(each, ((0, 0), (0, width - each.shape[1]))) for each in (point, truth)
        )
        left, _, right = np.linalg.svd(adjoint(point) @ truth)
        difference = float(np.linalg.norm(point @ (left @ right) - truth))
        size = float(np.linalg.norm(truth))
    return difference / (size or 1.0)


def _check_shapes(found: tuple[int, ...], expected: tuple[int, ...]) -> None:
    if found != expected:
        raise ValueError(f"The point has shape {found}, but truth has shape {expected}.")
