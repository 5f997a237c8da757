"""The method itself: Algorithm 1 of Luo, Huang, Li and Zhang.

Each iteration solves least squares on the tangent space, retracts to the manifold, and judges
the new point. The paper takes every step, which is ``globalization="none"``.
"""

from collections.abc import Iterator

from . import deadline
from .globalization import Undamped
from .judge import Judge
from .model import LocalModel
from .monitor import Monitor
from .result import Status


def iterate(
    model: LocalModel, strategy: Undamped, monitor: Monitor
) -> Iterator[tuple[LocalModel, Status | None]]:
    """Try one step after another. After each, yield the model and any reason to stop."""
    judge = Judge(strategy, monitor.limits, monitor.tolerance)
    while not (status := monitor.budget_spent()):
        with deadline.enforced(monitor.is_late):
            step = strategy.propose(model)  # 1. Solve on the tangent space.
            trial = model.attempt(step.vector)  # 2. Retract.
            accepted, status = judge.decide(model, step, trial)  # 3. Judge.

            monitor.evaluations += 1
            if accepted:
                model, status = trial, monitor.record(trial, model.length(step.vector), status)
        yield model, status
    yield model, status
