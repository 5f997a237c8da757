"""The end of trace regression's start: Gauss-Newton steps on the rounded draft of ``A``.

Far from the answer, such a step gains as much as one on ``A`` itself, in half the time.
"""

import math
from collections.abc import Callable

from .._types import Point
from ..models.base import norm
from ..models.measured import MeasuredModel
from ..optimizer.linear import LinearSolver

MOST_STEPS = 6
# A step that leaves more than this share of the cost shows noise, or a need for damping.
PROGRESS = 0.25
# Near this relative error, the rounding of the draft begins to show.
DRAFT_LIMIT = 2e-4


def rehearse(model: MeasuredModel, out_of_time: Callable[[], bool]) -> Point:
    """Take full steps while they work, until the draft that the model reads has no more to tell."""
    solver = LinearSolver("auto")
    for _ in range(MOST_STEPS):
        if out_of_time():
            break
        point = model.retract(model.space, solver.solve(model).vector)
        if math.sqrt(2 * model.cost) * model.nonlinearity < DRAFT_LIMIT * norm(model.objective.y):
            return point  # So small a step needs no check.
        trial = model.at(point)
        if not trial.cost < PROGRESS * model.cost:
            return point if trial.cost < model.cost else model.point
        model = trial
    return model.point
