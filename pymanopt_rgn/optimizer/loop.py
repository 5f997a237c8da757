"""The iteration itself: solve on the tangent space, retract, judge, repeat."""

import numpy as np

from ..models.base import LocalModel
from .globalization import Undamped
from .monitor import Monitor
from .result import Status
from .stopping import Endgame, is_invisible


def iterate(model: LocalModel, strategy: Undamped, monitor: Monitor) -> Status:
    """Improve the model's point until there is a reason to stop, and return the reason.

    Each point that is accepted goes to the monitor.
    """
    endgame = Endgame(strategy, monitor.limits)
    status = monitor.record(model)
    while not (status := status or monitor.budget_spent()):
        step = strategy.propose(model)  # Sketch, and solve least squares.
        try:
            trial = model.move(step.vector)  # Retract.
        except np.linalg.LinAlgError:  # The step overflowed.
            return Status.NOT_FINITE
        monitor.evaluations += 1

        if is_invisible(model, step):
            accepted, status = endgame.judge(model, step, trial)
        else:
            accepted = strategy.accept(model, step, trial)
            status = None if accepted or strategy.retries else Status.NOT_FINITE

        if accepted:
            limit = monitor.record(trial, model.length(step.vector))
            model, status = trial, limit if limit and limit.converged else status or limit
        if status is Status.STATIONARY and (better := model.escape()):
            model, status = better, monitor.record(better)
    return status
