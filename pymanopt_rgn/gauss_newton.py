"""The optimizer that users call: its options, and one run from start to result."""

import functools
import inspect
from collections.abc import Callable, Collection
from typing import Any

import numpy as np
import pymanopt
from pymanopt import Problem
from pymanopt.optimizers import (
    ConjugateGradient,
    NelderMead,
    ParticleSwarm,
    SteepestDescent,
    TrustRegions,
)
from pymanopt.optimizers.optimizer import Optimizer

from . import _checks, _compiling
from ._types import Point
from .costs.source import PlainSource
from .optimizer.globalization import STRATEGIES, choose_strategy
from .optimizer.linear import LinearSolver
from .optimizer.monitor import Monitor
from .optimizer.restarts import descend, minimize
from .optimizer.result import Iterate, Result, Status
from .optimizer.source import ModelSource, Settings
from .optimizer.step import Bounds
from .optimizer.stopping import Limits
from .problem import OwnProblem


class RiemannianGaussNewton(Optimizer):
    """Riemannian Gauss-Newton: least squares on the tangent space, then a retraction.

    It solves the problem classes of this package, and any ``pymanopt.Problem``. The method is
    RISRO, of Luo, Huang, Li and Zhang. A cost that is no sum of squares gets Newton's model.

    Args:
        globalization: ``"auto"`` damps steps that fail, turns to Newton's method where
            Gauss-Newton is slow, and lets the problem use its best local model.
            ``"none"`` is the paper's iteration. ``"armijo"`` and ``"trust-region"``
            are the textbook methods, which never raise the cost.
        linear_solver: ``"direct"``, ``"cg"``, or ``"auto"`` for the cheaper one.
        retraction: ``"orthographic"``, or ``"manifold"`` for the manifold's own.
        callback: Called with an :class:`Iterate` after each iteration. It stops the
            run by returning ``True`` or raising ``StopIteration``.
        max_time: The most seconds to run, the search for a start included.
        max_iterations: The most steps to take.
        min_gradient_norm: Stop at a gradient norm below this. By default the run stops
            by relative tests, so that the scale of the data does not matter.
        min_step_size: Stop after a step shorter than this.
        max_cost_evaluations: The most points to try.
        tolerance: Stop early, once a full step changes the cost or the point by less than this
            share. On noisy data, 1e-6 saves the digits below the noise.
        verbosity: 0 is silent, 1 prints why the run ended, 2 prints each iteration.
        log_verbosity: 1 keeps each iterate in ``result.log["iterations"]``.

    Attributes:
        last_result: The result of the latest run. After Ctrl-C it holds the best point
            so far, or ``None`` if there was none yet.
    """

    def __init__(
        self,
        globalization: str = "auto",
        linear_solver: str = "auto",
        retraction: str = "orthographic",
        callback: Callable[[Iterate], Any] | None = None,
        *,
        max_time: float = 1000,
        max_iterations: int = 1000,
        min_gradient_norm: float | None = None,
        min_step_size: float | None = None,
        max_cost_evaluations: int = 5000,
        tolerance: float | None = None,
        verbosity: int = 2,
        log_verbosity: int = 0,
        **others: Any,
    ) -> None:
        for name in others:
            raise TypeError(_unknown_option(name))
        limits = Limits(
            max_time, max_iterations, min_gradient_norm, min_step_size, max_cost_evaluations
        )
        super().__init__(**vars(limits), verbosity=verbosity, log_verbosity=log_verbosity)
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be a function, got {callback!r}")
        self._options = {
            "globalization": _choose("globalization", globalization, STRATEGIES),
            "linear_solver": _choose("linear_solver", linear_solver, ("auto", "direct", "cg")),
            "retraction": _choose("retraction", retraction, ("orthographic", "manifold")),
        }
        self._callback = callback
        self._tolerance = (
            tolerance if tolerance is None else _checks.as_amount(tolerance, "tolerance")
        )
        self.last_result: Result | None = None

    def run(
        self,
        problem: Problem,
        initial_point: Point = None,
        *,
        Delta_bar: float | None = None,
        Delta0: float | None = None,
        maxinner: int | None = None,
        mininner: int | None = None,
        reuse_line_searcher: bool = False,
    ) -> Result:
        """Minimise the problem's cost.

        Args:
            problem: One of this package's problems, or a plain one.
            initial_point: Where to start. Without it, this package's problems find
                their own start, and plain ones take ``manifold.random_point()``.
            Delta_bar: The longest step, in the manifold's metric.
            Delta0: The longest first step. This bound doubles with each step.
            maxinner: The most products in a solve, except in one that confirms convergence.
            mininner: The fewest.
            reuse_line_searcher: Accepted and ignored: there is no line searcher.
        """
        globalization, linear_solver, retraction = self._options.values()
        source = model_source(problem)
        if linear_solver == "direct":
            source.check_direct()
        bounds = Bounds(Delta_bar, Delta0, maxinner, mininner)
        solver = LinearSolver(linear_solver, globalization == "none", bounds)
        monitor = Monitor.of(self, self._options | {"tolerance": self._tolerance}, self._callback)
        settings = Settings(
            adaptive=globalization == "auto",
            retraction=retraction,
            given_start=initial_point is not None,
            descend=functools.partial(descend, out_of_time=monitor.out_of_time),
            out_of_time=monitor.out_of_time,
        )
        self.last_result = None
        try:
            # A wild trial step may overflow. The loop sees that in the cost.
            quiet = np.errstate(over="ignore", invalid="ignore", divide="ignore")
            with source.threads(), quiet, _compiling.clock.announcing(monitor.verbosity >= 1):
                first = [source.first_model(initial_point, settings)]  # Popped, to be freed.
                strategy = choose_strategy(globalization, first[0], solver)
                escape, second_start, shortcut = (
                    functools.partial(jump, settings=settings)
                    for jump in (source.escape, source.second_start, source.shortcut)
                )
                last, status = minimize(
                    first.pop(), strategy, monitor, escape, second_start,
                    None if Delta_bar or Delta0 else shortcut,
                )  # fmt: skip
                status = source.verdict(last, status, settings)
        except KeyboardInterrupt:
            if monitor.best:
                self.last_result = monitor.result(Status.INTERRUPTED, monitor.best)
            raise
        finally:
            monitor.close()
        assert monitor.state
        self.last_result = result = monitor.result(status, monitor.state)
        source.review(result.point, result.cost)
        return result


def _unknown_option(name: str) -> str:
    owners = [
        each.__name__
        for each in (ConjugateGradient, SteepestDescent, TrustRegions, NelderMead, ParticleSwarm)
        if name in inspect.signature(each).parameters
    ]
    if not owners:
        return f"RiemannianGaussNewton got an unexpected keyword argument {name!r}."
    return f"{name} is an option of {owners[0]}, and has no meaning here. Drop it."


def _choose(name: str, value: str, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}")
    return value


def model_source(problem: Any) -> ModelSource:
    """Return what builds the models of a problem, or explain why nothing can."""
    if isinstance(problem, OwnProblem):
        return problem.source
    if not isinstance(problem, pymanopt.Problem):
        raise TypeError(f"problem must be a pymanopt.Problem, got {type(problem).__name__}")
    return PlainSource(problem)
