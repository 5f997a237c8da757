"""Running the loop to its end, and restarting it from points that no step can reach."""

import math
from collections.abc import Callable

from .globalization import Undamped, choose_strategy
from .linear import LinearSolver
from .loop import iterate
from .model import LocalModel
from .monitor import Monitor
from .result import Iterate, Status
from .stopping import Limits

Jump = Callable[[LocalModel], LocalModel | None]


def _none(model: LocalModel) -> None:
    return None


def minimize(
    model: LocalModel,
    strategy: Undamped,
    monitor: Monitor,
    escape: Jump,
    second_start: Jump,
    shortcut: Jump | None = None,
) -> tuple[LocalModel, Status]:
    """Iterate until there is a reason to stop, and return the last model and that reason.

    ``shortcut`` is tried first, ``escape`` at a stationary point, and ``second_start`` when the
    run struggles or has run off. Each is taken only if it lowers the cost.
    """
    status, steps = monitor.record(model), iterate(model, strategy, monitor)
    jump = shortcut(model) if shortcut and not status else None
    while True:
        if jump and jump.cost < model.cost - model.noise:
            if monitor.state and monitor.state.iteration >= monitor.limits.max_iterations:
                return model, Status.MAX_ITERATIONS
            strategy.relax()
            model, status, steps = jump, monitor.record(jump), iterate(jump, strategy, monitor)
        if status:
            doubtful = status in (Status.STATIONARY, Status.TOLERANCE) and model.is_on_plateau
            return model, Status.PLATEAU if doubtful else status
        (model, status), jump = next(steps), None
        if status is Status.STATIONARY:
            jump = escape(model) or (second_start(model) if model.is_on_plateau else None)
        elif status is None and strategy.asks_for_help():
            jump = second_start(model)


def descend(
    model: LocalModel,
    iterations: int,
    second_start: Jump = _none,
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
    strategy = choose_strategy("auto", model, LinearSolver(solver))
    return minimize(model, strategy, monitor, lambda end: end.escape(), second_start)[0]
