"""Where the first model of a run comes from."""

import contextlib
import dataclasses
from collections.abc import Callable
from typing import Any

import pymanopt
from pymanopt.manifolds import FixedRankEmbedded

from .._pymanopt import fixed_rank_sizes
from .._types import Point
from ..geometry.points import as_fixed_rank_point
from ..geometry.retractions import choose_retraction
from .base import LocalModel
from .plain import plain_model
from .regrowth import regrow
from .widened import WidenedModel


@dataclasses.dataclass(frozen=True)
class Settings:
    """What a problem may know about the run.

    Attributes:
        adaptive: Whether it may use its best model, and not just the paper's.
        retraction: ``"orthographic"`` or ``"manifold"``.
        given_start: Whether the user gave the first point.
        descend: Takes at most so many silent default steps from a model, for starts.
        out_of_time: A search for a start must ask this often, and end when it says so.
    """

    adaptive: bool
    retraction: str
    given_start: bool
    descend: Callable[[LocalModel, int], LocalModel]
    out_of_time: Callable[[], bool]


class ModelSource:
    """A problem that builds its own local models."""

    def _first_model(self, initial_point: Point, settings: Settings) -> LocalModel:
        """Return the model at the given point or, for ``None``, at a start of one's own."""
        raise NotImplementedError

    def _second_start(self, model: LocalModel, settings: Settings) -> LocalModel | None:
        """Return a fresh start for a run that struggles at this model, if there is one."""
        return None

    def _escape(self, model: LocalModel, settings: Settings) -> LocalModel | None:
        """Return a better point that no step can reach from a stationary one, if there is one."""
        return model.escape()

    def _threads(self) -> contextlib.AbstractContextManager[Any]:
        """Return the thread limits under which the models run best."""
        return contextlib.nullcontext()


class _PlainSource(ModelSource):
    """A problem that has only a cost and its derivatives."""

    def __init__(self, problem: pymanopt.Problem) -> None:
        self.problem = problem

    def _first_model(self, initial_point: Point, settings: Settings) -> LocalModel:
        manifold = self.problem.manifold
        if initial_point is None:
            initial_point = manifold.random_point()
        point = as_fixed_rank_point(initial_point, *fixed_rank_sizes(manifold))
        retract = choose_retraction(manifold, settings.retraction, settings.adaptive)
        return plain_model(self.problem, point, retract)

    def _second_start(self, model: LocalModel, settings: Settings) -> LocalModel | None:
        if not isinstance(model, WidenedModel):
            return None
        try:
            return regrow(model, settings.descend)
        except (ValueError, ArithmeticError, RuntimeError):  # The cost is not defined at zero.
            return None


def model_source(problem: Any) -> ModelSource:
    """Return what builds the models of a problem, or explain why nothing can."""
    if isinstance(problem, ModelSource):
        return problem
    if not isinstance(problem, pymanopt.Problem):
        raise TypeError(f"problem must be a pymanopt.Problem, got {type(problem).__name__}")
    if not isinstance(problem.manifold, FixedRankEmbedded):
        raise TypeError(
            f"A plain cost on {type(problem.manifold).__name__} has no Gauss-Newton model; only "
            "FixedRankEmbedded has. If the cost is a sum of squares, give the residuals:\n\n"
            "    def residual(x):  # The cost's arguments, written with autograd.numpy.\n"
            "        return model(x) - data\n\n"
            "    problem = pymanopt_rgn.NonlinearLeastSquares(manifold, residual)\n\n"
            "For any other cost, use Pymanopt's TrustRegions."
        )
    return _PlainSource(problem)
