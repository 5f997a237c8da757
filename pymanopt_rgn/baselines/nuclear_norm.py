"""The convex relaxation: minimise ``‖A(X) − y‖² / 2 + λ Σσ`` over all matrices."""

from collections.abc import Iterator

import numpy as np

from .._pymanopt import FixedRankPoint
from .._types import Array, Point
from ..low_rank.model import Objective
from .base import SHRINK, LowRankBaseline, natural_step, weigh

# λ falls by this factor, each time the gradient is within this share of it of optimal.
COOLING, SETTLED = 0.7, 0.3


class NuclearNormMinimization(LowRankBaseline):
    """Accelerated proximal gradient, with restarts and a falling penalty λ.

    λ falls to the problem's ``regularization``, which by default is zero. The iterates are
    dense matrices of any rank. The points that it reports are their leading parts, at the
    problem's rank.
    """

    _takes_a_penalty = True

    def _iterates(self, data: Objective, start: Point) -> Iterator[Point]:
        operator, (u, s, vt), rank = data.operator, start, len(start[1])
        x, residual = (u * s) @ vt, operator.forward(u * s, vt.T) - data.y
        ahead, ahead_residual, age = x, residual, 0
        size, penalty = natural_step(data), COOLING * np.linalg.norm(_gradient(data, residual), 2)
        while True:
            gradient, penalty = _gradient(data, ahead_residual), max(penalty, data.regularization)
            while True:  # Shrink the step until the cost curves no more than it assumes.
                u, s, vt = np.linalg.svd(ahead - size * gradient, full_matrices=False)
                s = np.maximum(s - size * penalty, 0)
                new, new_residual = (u * s) @ vt, operator.forward(u * s, vt.T) - data.y
                moved = float(np.linalg.norm(new - ahead))
                bend = 2 * data.loss(new_residual - ahead_residual).cost
                if size * bend <= moved**2 + (1e-15 * s[0]) ** 2:
                    break
                size *= SHRINK
            age = 0 if np.vdot(ahead - new, new - x) > 0 else age + 1  # Restart if it overshot.
            momentum = age / (age + 3)
            ahead = new + momentum * (new - x)
            ahead_residual = new_residual + momentum * (new_residual - residual)
            x, residual, size = new, new_residual, size / SHRINK**0.25
            if moved < SETTLED * size * penalty:
                penalty *= COOLING
            yield FixedRankPoint(u[:, :rank].copy(), s[:rank], vt[:rank].copy())


def _gradient(data: Objective, residual: Array) -> Array:
    gradient = data.operator.adjoint(weigh(data, residual))
    return gradient if isinstance(gradient, np.ndarray) else gradient @ np.eye(gradient.shape[1])
