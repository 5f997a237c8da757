"""Running each optimizer, and noting where it went.

During a run only the time and the point are kept. Costs, gradients and errors are worked
out afterwards, so nobody pays for being watched.
"""

import contextlib
import copy
import time
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pymanopt
from pymanopt.optimizers import ConjugateGradient, SteepestDescent, TrustRegions
from pymanopt.optimizers.optimizer import Optimizer

from .._pymanopt import with_options
from .._types import Point
from ..gauss_newton import RiemannianGaussNewton
from ..geometry.points import as_manifold_point
from ..metrics import cost_and_gradient_norm, error_on
from ..problem import OwnProblem
from .report import Comparison, Trace

DEFAULTS = RiemannianGaussNewton, SteepestDescent, ConjugateGradient, TrustRegions
# The seconds that each optimizer gets, unless the caller built it.
DEFAULT_TIME = 20.0


def compare(
    problem: pymanopt.Problem,
    optimizers: Iterable[Any] | Mapping[str, Any] | None = None,
    *,
    initial_point: Point = None,
    truth: Any = None,
) -> Comparison:
    """Run several optimizers on one problem, from one start.

    Each first takes one untimed step, so that none is charged for compiling. The
    optimizers themselves are not changed, and they print nothing.

    Args:
        problem: One of this package's problems, or any other ``pymanopt.Problem``.
        optimizers: A list of optimizers, or a dictionary of them by name. The default is
            ours, ``SteepestDescent``, ``ConjugateGradient`` and ``TrustRegions``, with
            their own stopping rules and at most 20 seconds each.
        initial_point: The default is ``problem.spectral_point()`` if there is such a
            method, and else a random point.
        truth: The right answer, if known, to measure the relative error against.
    """
    if not isinstance(problem, pymanopt.Problem):
        raise TypeError(f"problem must be a pymanopt.Problem, got {type(problem).__name__}.")
    named = _by_name(DEFAULTS if optimizers is None else optimizers)
    if initial_point is None:
        start = getattr(problem, "spectral_point", problem.manifold.random_point)()
    elif isinstance(problem, OwnProblem):
        start = problem.source.read(initial_point)
    else:
        start = as_manifold_point(initial_point, problem.manifold)
    if truth is not None:
        error_on(problem.manifold, start, truth)  # A wrong shape is refused before any work.
    return Comparison({name: _trace(each, problem, start, truth) for name, each in named.items()})


def _by_name(optimizers: Any) -> dict[str, Optimizer]:
    if isinstance(optimizers, Optimizer | type):
        optimizers = [optimizers]
    pairs = optimizers.items() if isinstance(optimizers, Mapping) else ((0, o) for o in optimizers)
    named: dict[str, Optimizer] = {}
    for name, optimizer in pairs:
        if isinstance(optimizer, type) and issubclass(optimizer, Optimizer):
            optimizer = optimizer(max_time=DEFAULT_TIME)
        if not isinstance(optimizer, Optimizer):
            raise TypeError(f"optimizers must hold Pymanopt optimizers, but holds {optimizer!r}.")
        name = unique = str(name if isinstance(optimizers, Mapping) else optimizer)
        for count in range(2, len(named) + 2):
            unique = f"{name} ({count})" if unique in named else unique
        named[unique] = optimizer
    if not named:
        raise ValueError("optimizers is empty: there is nothing to compare.")
    return named


class _Observer:
    """Sees the iterates of an optimizer that keeps no log: it asks for the gradient there."""

    def __init__(self, optimizer: Optimizer) -> None:
        self.seen: list[tuple[int, float, Point]] = []
        self._costs = 0
        # TrustRegions tries one point in each iteration, and may reject it.
        self._counts_costs = isinstance(optimizer, TrustRegions)

    def watching(self, problem: pymanopt.Problem) -> pymanopt.Problem:
        """Return the same problem, of the same class, reporting to this observer."""

        def cost(_: Any, point: Point) -> Any:
            self._costs += 1
            return problem.cost(point)

        def gradient(_: Any, point: Point) -> Any:
            if not self.seen or point is not self.seen[-1][2]:
                iteration = max(self._costs - 1, 0) if self._counts_costs else len(self.seen)
                self.seen.append((iteration, time.time(), point))
            return problem.riemannian_gradient(point)

        methods = {"cost": cost, "riemannian_gradient": gradient}
        if isinstance(problem, OwnProblem):  # So that all three share its latest model.
            methods["riemannian_hessian"] = staticmethod(problem.riemannian_hessian)
        twin: Any = object.__new__(type(type(problem).__name__, (type(problem),), methods))
        vars(twin).update({key: v for key, v in vars(problem).items() if key not in methods})
        return twin


def _trace(optimizer: Optimizer, problem: pymanopt.Problem, start: Point, truth: Any) -> Trace:
    """Run one optimizer. If it fails, keep what it had done by then."""
    with contextlib.suppress(Exception), np.errstate(all="ignore"):
        rehearsal = with_options(optimizer, verbosity=0, max_iterations=1, callback=None)
        rehearsal.run(problem, initial_point=copy.deepcopy(start))
    observer, ours = _Observer(optimizer), type(optimizer).__module__.startswith("pymanopt_rgn.")
    ours = ours or isinstance(optimizer, RiemannianGaussNewton)
    subject, point = problem if ours else observer.watching(problem), copy.deepcopy(start)
    logging = with_options(optimizer, verbosity=0, log_verbosity=1)
    result, failure, began = None, None, time.time()
    try:
        result = logging.run(subject, initial_point=point)
    except Exception as error:
        failure = f"{type(error).__name__}: {error}".strip(": ")
    ended = time.time()

    if ours and result:  # These log their iterates, with the cost and the gradient norm.
        log = result.log["iterations"]
        visits = list(zip(log["iteration"], log["time"], log["point"], strict=True))
        values = list(zip(log["cost"], log["gradient_norm"], strict=True))
    else:
        visits = observer.seen or [(0, began, start)]
        if result and (result.point is not visits[-1][2]):
            visits.append((result.iterations, ended, result.point))
        values = [_values(problem, point) for _, _, point in visits]
    iterations, moments, points = zip(*visits, strict=True)
    costs, gradient_norms = np.array(values, float).T
    if failure is None and not np.isfinite(costs[-1]):
        failure = "The cost became NaN or infinite."
    errors = (
        None if truth is None else np.array([_error(problem, point, truth) for point in points])
    )
    times = np.maximum(np.array(moments) - began, 0)
    return Trace(np.array(iterations), times, costs, gradient_norms, errors, result, failure)


def _values(problem: pymanopt.Problem, point: Point) -> tuple[float, float]:
    try:
        with np.errstate(all="ignore"):
            return cost_and_gradient_norm(problem, point)
    except Exception:  # The run's own failure already says what is wrong here.
        try:
            return float(problem.cost(point)), np.nan
        except Exception:
            return np.nan, np.nan


def _error(problem: pymanopt.Problem, point: Point, truth: Any) -> float:
    try:
        return error_on(problem.manifold, point, truth)
    except np.linalg.LinAlgError:
        return np.nan
