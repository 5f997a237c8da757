"""The iteration itself: solve on the tangent space, retract, judge, repeat."""

import math
from collections.abc import Callable

import numpy as np

from ..models.base import LocalModel
from .globalization import Adaptive, Undamped
from .linear import LinearSolver
from .monitor import Monitor
from .result import Iterate, Status
from .stopping import Endgame, Limits, is_invisible

Jump = Callable[[LocalModel], LocalModel | None]


def iterate(
    model: LocalModel, strategy: Undamped, monitor: Monitor, escape: Jump, second_start: Jump
) -> tuple[LocalModel, Status]:
    """Improve a model's point until there is a reason to stop, and return both."""
    endgame = Endgame(strategy, monitor.limits)
    status = monitor.record(model)
    while not (status := status or monitor.budget_spent()):
        step = strategy.propose(model)  # Sketch, and solve least squares.
        try:
            trial = model.move(step.vector)  # Retract.
        except np.linalg.LinAlgError:  # The step overflowed.
            return model, Status.NOT_FINITE
        monitor.evaluations += 1

        if is_invisible(model, step):
            accepted, status = endgame.judge(model, step, trial)
        else:
            accepted = strategy.accept(model, step, trial)
            status = None if accepted or strategy.retries else Status.NOT_FINITE
        if accepted:
            model, status = trial, monitor.record(trial, model.length(step.vector), status)

        # Two jumps that no step can make. Either is taken only if it lowers the cost.
        jump = None
        if status is Status.STATIONARY:
            jump = escape(model)
        elif status is None and strategy.asks_for_help():
            jump = second_start(model)
        if jump and jump.cost < model.cost - model.noise:
            if monitor.state and monitor.state.iteration >= monitor.limits.max_iterations:
                return model, Status.MAX_ITERATIONS
            strategy.relax()
            model, status = jump, monitor.record(jump)
    return model, status


def descend(
    model: LocalModel,
    iterations: int,
    out_of_time: Callable[[], bool] = lambda: False,
    tolerance: float = 0.0,
    solver: str = "auto",
) -> LocalModel:
    """Take a few default steps in silence, as starts do on easier problems.

    A step that lowers the cost by less than the share ``tolerance`` is the last.
    """
    costs = [model.cost]

    def enough(state: Iterate) -> bool:
        costs.append(state.cost)
        return abs(costs[-2] - costs[-1]) < tolerance * abs(costs[-2]) or out_of_time()

    if out_of_time():
        return model
    monitor = Monitor(
        "", {}, Limits(math.inf, iterations, None, None, 10 * iterations), 0, 0, enough
    )
    strategy = Adaptive(LinearSolver(solver))
    return iterate(model, strategy, monitor, lambda end: end.escape(), lambda _: None)[0]
