"""The optimizer that users call: its options, and one run from start to result."""

import functools
from collections.abc import Callable, Collection
from typing import Any

import numpy as np
import pymanopt
from pymanopt import Problem
from pymanopt.manifolds import FixedRankEmbedded
from pymanopt.optimizers.optimizer import Optimizer

from ._types import Point
from .costs.fixed_rank import PlainSource
from .optimizer.globalization import STRATEGIES
from .optimizer.linear import LinearSolver, check_memory
from .optimizer.monitor import Monitor
from .optimizer.restarts import descend, minimize
from .optimizer.result import Iterate, Result, Status
from .optimizer.source import ModelSource, Settings
from .optimizer.stopping import Limits
from .problem import OwnProblem


class RiemannianGaussNewton(Optimizer):
    """Riemannian Gauss-Newton: least squares on the tangent space, then a retraction.

    It solves the problem classes of this package, and any ``pymanopt.Problem`` on
    ``FixedRankEmbedded``. The method is RISRO, of Luo, Huang, Li and Zhang.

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
        verbosity: int = 2,
        log_verbosity: int = 0,
    ) -> None:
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
        self.last_result: Result | None = None

    def run(self, problem: Problem, initial_point: Point = None) -> Result:
        """Minimise the problem's cost.

        Args:
            problem: One of this package's problems, or a plain one.
            initial_point: Where to start. Without it, this package's problems find
                their own start, and plain ones take ``manifold.random_point()``.
        """
        globalization, linear_solver, retraction = self._options.values()
        source = model_source(problem)
        if linear_solver == "direct":
            check_memory(problem.manifold.dim)
        solver = LinearSolver(linear_solver, exact=globalization == "none")
        monitor = Monitor.of(self, dict(self._options), self._callback)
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
            with source.threads(), np.errstate(over="ignore", invalid="ignore", divide="ignore"):
                _, status = minimize(
                    source.first_model(initial_point, settings),
                    STRATEGIES[globalization](solver),
                    monitor,
                    functools.partial(source.escape, settings=settings),
                    functools.partial(source.second_start, settings=settings),
                )
        except KeyboardInterrupt:
            if monitor.best:
                self.last_result = monitor.result(Status.INTERRUPTED, monitor.best)
            raise
        finally:
            monitor.close()
        assert monitor.state
        self.last_result = result = monitor.result(status, monitor.state)
        return result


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
    if not isinstance(problem.manifold, FixedRankEmbedded):
        raise TypeError(
            f"A plain cost on {type(problem.manifold).__name__} has no Gauss-Newton model; only "
            "FixedRankEmbedded has. If the cost is a sum of squares, give the residuals:\n\n"
            "    def residual(x):  # The cost's arguments, written with autograd.numpy.\n"
            "        return model(x) - data\n\n"
            "    problem = pymanopt_rgn.NonlinearLeastSquares(manifold, residual)\n\n"
            "For any other cost, use Pymanopt's TrustRegions."
        )
    return PlainSource(problem)
