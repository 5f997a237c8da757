"""The iteration itself: solve on the tangent space, retract, judge, repeat."""

import math
from collections.abc import Callable

import numpy as np

from ..models.base import LocalModel
from .globalization import Adaptive, Undamped
from .linear import LinearSolver
from .monitor import Monitor
from .result import Status
from .stopping import Endgame, Limits, is_invisible

SecondStart = Callable[[LocalModel], LocalModel | None]


def iterate(
    model: LocalModel, strategy: Undamped, monitor: Monitor, second_start: SecondStart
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
            jump = model.escape()
        elif status is None and strategy.asks_for_help():
            jump = second_start(model)
        if jump and jump.cost < model.cost - model.noise:
            if monitor.state and monitor.state.iteration >= monitor.limits.max_iterations:
                return model, Status.MAX_ITERATIONS
            strategy.relax()
            model, status = jump, monitor.record(jump)
    return model, status


def descend(model: LocalModel, iterations: int, out_of_time: Callable[[], bool]) -> LocalModel:
    """Take a few default steps in silence, as starts do on easier problems."""
    if out_of_time():
        return model
    limits = Limits(math.inf, iterations, None, None, 10 * iterations)
    monitor = Monitor("", {}, limits, 0, 0, lambda _: out_of_time())
    return iterate(model, Adaptive(LinearSolver("auto")), monitor, lambda _: None)[0]
