"""What the baselines share, so that each is only its own iteration.

A baseline is a generator of points. The cost and gradient that a log shows are worked out
after the clock has stopped, so a method pays only for what it needs itself.
"""

import abc
import dataclasses
import itertools
import math
import time
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np
from pymanopt.optimizers.optimizer import Optimizer, OptimizerResult

from .._pymanopt import option
from .._types import Array, Point
from ..geometry.factors import distance
from ..low_rank.losses import SmoothLoss
from ..low_rank.model import Objective
from ..low_rank.problem import LowRankLeastSquares
from ..metrics import cost_and_gradient_norm
from ..optimizer.stopping import Limits

# A step below this share of the point is rounding error.
STILL = 1e-14
# A step size that raises the cost shrinks by this factor.
SHRINK = 0.8

State = TypeVar("State")


class Baseline(Optimizer):
    """A method that needs nothing but its iteration. The options are those of Pymanopt."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**({"min_gradient_norm": None, "min_step_size": None} | options))
        Limits.of(self)  # This checks them.

    @abc.abstractmethod
    def _data(self, problem: Any) -> Any:
        """Return what the iteration needs of a problem, or refuse the problem."""

    @abc.abstractmethod
    def _iterates(self, data: Any, start: Point) -> Iterator[Point]:
        """Yield the points that follow the start."""

    def run(self, problem: Any, initial_point: Point = None) -> OptimizerResult:
        """Iterate from ``initial_point``, or else from ``problem.spectral_point()``."""
        data, limits, began = self._data(problem), Limits.of(self), time.time()
        point = (
            problem.spectral_point()
            if initial_point is None
            else problem.source.read(initial_point)
        )
        history, iteration, step = [(time.time(), point)], 0, math.nan
        with problem.source.threads(), np.errstate(all="ignore"):
            iterates = self._iterates(data, point)
            while not (reason := _reason(limits, problem, point, iteration, step, began)):
                try:
                    following = next(iterates)
                    step = float(np.asarray_chkfinite(_distance(following, point)))
                except StopIteration:
                    reason = "no step lowers the cost"
                    break
                except ValueError:  # From that check, or from a factorisation of NaN.
                    reason = "the iteration diverged"
                    break
                point, iteration = following, iteration + 1
                if option(self, "log_verbosity") >= 1:
                    history.append((time.time(), point))
                if option(self, "verbosity") >= 2:
                    print(f"{iteration:5d}    cost {problem.cost(point):+.16e}")
            seconds = time.time() - began
            cost, gradient_norm = cost_and_gradient_norm(problem, point)
            log = self._full_log(problem, limits, history)
        reason = f"Terminated after {iteration} iterations, {seconds:.2f} seconds: {reason}."
        if option(self, "verbosity") >= 1:
            print(reason, end="\n\n")
        return OptimizerResult(
            point, cost, iteration, reason, seconds, iteration + 1, step, gradient_norm, log
        )

    def _full_log(self, problem: Any, limits: Limits, history: list[Any]) -> dict[str, Any]:
        iterations = None
        if option(self, "log_verbosity") >= 1:
            rows = [
                (moment, count, point, *cost_and_gradient_norm(problem, point))
                for count, (moment, point) in enumerate(history)
            ]
            keys = "time", "iteration", "point", "cost", "gradient_norm"
            iterations = dict(zip(keys, map(list, zip(*rows, strict=True)), strict=True))
        return {
            "optimizer": str(self),
            "stopping_criteria": dataclasses.asdict(limits),
            "optimizer_parameters": None,
            "iterations": iterations,
        }


def _reason(
    limits: Limits, problem: Any, point: Point, iteration: int, step: float, began: float
) -> str | None:
    """Return why to stop here, if it is time."""
    least_gradient, size = limits.min_gradient_norm, point[1] if isinstance(point, tuple) else point
    reasons = {
        "min_gradient_norm was reached": least_gradient
        and cost_and_gradient_norm(problem, point)[1] < least_gradient,
        "min_step_size was reached": step < (limits.min_step_size or 0),
        "the point no longer moves": step <= STILL * np.linalg.norm(size),
        "max_iterations was reached": iteration >= limits.max_iterations,
        "max_cost_evaluations was reached": iteration + 1 >= limits.max_cost_evaluations,
        "max_time was reached": time.time() - began >= limits.max_time,
    }
    return next(itertools.compress(reasons, reasons.values()), None)


def _distance(first: Point, second: Point) -> float:
    if isinstance(first, tuple):
        return distance(first, second)
    return float(np.linalg.norm(first - second))


def fixed_steps(
    state: State,
    step_size: float,
    evaluate: Callable[[State], tuple[float, Callable[[float], State]]],
) -> Iterator[State]:
    """Take steps of a fixed size, which shrinks for good whenever it would raise the cost.

    Args:
        state: Where to start.
        step_size: The first size to try.
        evaluate: Gives the cost of a state, and the function from a size to the next state.
    """
    cost, move = evaluate(state)
    smallest = STILL**0.5 * step_size
    while step_size > smallest:
        trial = move(step_size)
        trial_cost, trial_move = evaluate(trial)
        if trial_cost < cost:
            cost, move = trial_cost, trial_move
            yield trial
        else:
            step_size *= SHRINK if trial_cost < 2 * cost else SHRINK**3


class LowRankBaseline(Baseline):
    """A method for ``‖A(X) − y‖² / 2``, with or without weights."""

    _takes_a_penalty = False

    def _data(self, problem: Any) -> Objective:
        if not isinstance(problem, LowRankLeastSquares):
            raise TypeError(
                f"{self} needs the measurements of a LowRankLeastSquares, such as "
                f"TraceRegression or MatrixCompletion, but got {type(problem).__name__}."
            )
        data = problem.source.objective
        if problem.source.is_complex:
            raise TypeError(f"{self} takes only real data, but these are complex.")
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
