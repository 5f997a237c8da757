"""The problems that the low-rank baselines accept, as plain linear least squares."""

from typing import Any

import numpy as np

from .._types import Array
from ..models.losses import SmoothLoss
from ..models.measured import Objective
from ..problems.least_squares import LowRankLeastSquares
from .base import Baseline


class LowRankBaseline(Baseline):
    """A method for ``‖A(X) − y‖² / 2``, with or without weights."""

    _takes_a_penalty = False

    def _data(self, problem: Any) -> Objective:
        if not isinstance(problem, LowRankLeastSquares):
            raise TypeError(
                f"{self} needs the measurements of a LowRankLeastSquares, such as "
                f"TraceRegression or MatrixCompletion, but got {type(problem).__name__}."
            )
        data = problem._objective
        if not isinstance(data.loss, SmoothLoss) or data.loss.kind != "linear":
            raise ValueError(f"{self} solves plain least squares, and not a robust loss.")
        if data.regularization and not self._takes_a_penalty:
            raise ValueError(f"{self} solves plain least squares. Leave out regularization=.")
        return data


def weigh(data: Objective, residual: Array) -> Array:
    """Return the derivative of the cost in each residual."""
    weights = data.loss(residual).weights
    return residual if weights is None else weights * residual


def natural_step(data: Objective) -> float:
    """Return one over the cost's curvature in a random direction: 1/n for Gaussian ``A``."""
    rng = np.random.default_rng(0)
    left, right = (rng.choice([-1.0, 1.0], (side, 1)) for side in data.operator.shape)
    return left.size * right.size / (2 * data.loss(data.operator.forward(left, right)).cost or 1.0)
