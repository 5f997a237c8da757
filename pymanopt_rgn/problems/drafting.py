"""The start of trace regression on a rounded copy of ``A``, until the rounding shows."""

from .._types import Point
from ..models.measured import MeasuredModel
from ..models.source import Settings
from ..operators.rounded import RoundedStack
from ..optimizer.linear import LinearSolver
from .debiasing import PROGRESS

# The draft has given what it can within this factor of the cost that its rounding leaves.
NEAR = 4.0


def exhaust_draft(model: MeasuredModel, draft: RoundedStack, settings: Settings) -> Point:
    """Take full Gauss-Newton steps from a model on the draft, while they work well."""
    solver = LinearSolver("cg")
    while model.cost > (goal := NEAR * draft.rounding_cost(model.scale)):
        if settings.out_of_time():
            break
        point = model.retract(model.space, solver.solve(model).vector)
        if model.cost * model.nonlinearity**2 < goal:  # No pass need confirm such a step.
            return point
        trial = model.at(point)
        if not trial.cost < PROGRESS * model.cost:
            return min(model, trial, key=lambda each: each.cost).point
        model = trial
    return model.point
