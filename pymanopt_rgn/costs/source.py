"""Choosing the local model of a plain ``pymanopt.Problem``."""

import copy
from typing import Any

import numpy as np
import pymanopt
from pymanopt.manifolds import FixedRankEmbedded

from .._types import EPSILON, Point
from ..geometry.points import as_manifold_point
from ..geometry.retractions import choose_retraction
from ..low_rank.continuation import continue_rank
from ..optimizer.model import LocalModel
from ..optimizer.source import ModelSource, Settings
from .cost import Cost, check_gradient, check_value
from .entrywise import solve_as_completion
from .fixed_rank import fixed_rank_model
from .newton import CostModel, TracedModel
from .widened import WidenedModel

# The steps that a run in fresh units gets to show that the last ones hid something.
FRESH_STEPS = 10


class PlainSource(ModelSource):
    """A problem that has only a cost and its derivatives."""

    def __init__(self, problem: pymanopt.Problem) -> None:
        self.problem, self.manifold = problem, problem.manifold

    def first_model(self, initial_point: Point, settings: Settings) -> LocalModel:
        """Return the best model that is valid for the cost."""
        if initial_point is None:
            point = self.manifold.random_point()
        else:
            point = as_manifold_point(initial_point, self.manifold, strict=False)
        point = _sorted(point, self.manifold) if initial_point is None else point
        precision = check_value(self.problem, point)
        if isinstance(self.manifold, FixedRankEmbedded) and precision == EPSILON:
            retract = choose_retraction(self.manifold, settings.retraction, settings.adaptive)
            return fixed_rank_model(self.problem, point, retract)
        return _general_model(Cost(self.problem, point, precision, settings), point)

    def shortcut(self, model: LocalModel, settings: Settings) -> LocalModel | None:
        """Solve a cost that looks like completion on the kernels."""
        if settings.adaptive and isinstance(model, WidenedModel):
            return solve_as_completion(model, settings)
        return None

    def second_start(self, model: LocalModel, settings: Settings) -> LocalModel | None:
        """Grow the rank from zero."""
        if not isinstance(model, WidenedModel):
            return None
        try:
            return continue_rank(model, settings.descend)
        except (ValueError, ArithmeticError, RuntimeError):  # The cost is not defined at zero.
            return None

    def escape(self, model: LocalModel, settings: Settings) -> LocalModel | None:
        """Look again in fresh units, if those of the start have become far off."""
        if isinstance(model, CostModel) and (fresh := model.in_fresh_units()):
            end = settings.descend(fresh, FRESH_STEPS)
            if end.cost < model.cost - model.noise:
                return end
        return model.escape()


def _sorted(point: Point, manifold: Any) -> Point:
    """Return a random point in our form, which matters to fixed-rank factors alone."""
    factors = getattr(manifold, "manifolds", [manifold])
    if any(isinstance(factor, FixedRankEmbedded) for factor in factors):
        return as_manifold_point(point, manifold)
    return point


def _general_model(cost: Cost, point: Point) -> CostModel:
    """Trace the cost if its backend can differentiate it twice, and else ask the problem."""
    if cost.tracer:
        try:
            model = TracedModel(cost, point)
            model.chart_product(model.chart_gradient)
            return model
        except np.linalg.LinAlgError:
            raise
        except Exception:  # The gradient alone may still work, or else explains itself below.
            cost = copy.copy(cost)
            cost.tracer = None
    if cost.has_slopes:
        check_gradient(cost.problem, point)
    return CostModel(cost, point)
