"""Judging a step: is it taken, and has the run converged?

The globalization judges a step by the cost. But near the end a step promises less than the
cost's rounding error, and that means one of two things. If the step is free, the run has
converged. If damping has shrunk it, the run may just as well be stuck.
"""

import math

from .._types import Point
from .globalization import Undamped
from .linear import Step
from .model import ROUNDING, LocalModel
from .result import Status
from .stopping import Limits

# Costs are flat near a minimum, so they resolve a point only to about this share.
RESOLUTION = 1e-7
# Below the noise of the cost, a step counts if it leaves this share of the gradient.
GRADIENT_PROGRESS = 0.9
# A cost may be this much noisier than its model assumes, as long sums are.
NOISE_MARGIN = 1e3

Verdict = tuple[bool, Status | None]


def _is_shorter(model: LocalModel, step: Step, share: float) -> bool:
    return model.length(step.vector) <= share * model.scale


class Judge:
    """Decides on the steps of one run."""

    def __init__(self, strategy: Undamped, limits: Limits) -> None:
        self._strategy = strategy
        self._wants_gradient = limits.min_gradient_norm is not None
        self._relaxed_at: Point = None

    def decide(self, model: LocalModel, step: Step, trial: LocalModel) -> Verdict:
        """Return whether to accept the step, and why to stop, if it is time."""
        if not math.isfinite(step.decrease):
            return False, Status.NOT_FINITE
        if step.decrease <= model.noise or _is_shorter(model, step, ROUNDING):
            return self._endgame(model, step, trial)
        accepted = self._strategy.accept(model, step, trial)
        return accepted, None if accepted or self._strategy.retries else Status.NOT_FINITE

    def _endgame(self, model: LocalModel, step: Step, trial: LocalModel) -> Verdict:
        """Decide on a step that is too small for the cost to judge."""
        decrease, margin = model.decrease_to(trial), NOISE_MARGIN * model.noise
        self._strategy.relax()
        if decrease > margin:
            return True, None
        # The gradient is still accurate, so it can judge in place of the cost.
        accepted = (
            decrease >= (0.0 if self._strategy.monotone else -margin)
            and not _is_shorter(model, step, ROUNDING)
            and trial.gradient_norm < GRADIENT_PROGRESS * model.gradient_norm
        )
        if accepted:
            done = step.free and _is_shorter(model, step, RESOLUTION) and not self._wants_gradient
            return True, Status.STATIONARY if done else None
        if step.free:
            return False, Status.STATIONARY
        if self._relaxed_at is not model.point:  # Try once more, from a free step.
            self._relaxed_at = model.point
            return False, None
        if not math.isfinite(trial.cost):
            return False, Status.NOT_FINITE
        return False, Status.STATIONARY if _is_stationary(model) else Status.STALLED


def _is_stationary(model: LocalModel) -> bool:
    """Tell whether even the best step along the gradient would gain next to nothing."""
    gradient = model.gradient
    slope, bend = float(gradient @ gradient), abs(float(gradient @ model.product(gradient)))
    return slope**2 / 2 <= bend * NOISE_MARGIN * model.noise
