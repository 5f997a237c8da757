"""Judging a step: is it taken, and has the run converged?

The globalization judges a step by the cost. But near the end a step promises less than the
cost's rounding error, and that means one of two things. If the step is free, the run has
converged. If damping has shrunk it, the run may just as well be stuck. So convergence
always rests on a solve that was undamped, complete and in double precision.
"""

import math

from .._types import Point
from .globalization import Undamped
from .linear import LinearSolver
from .model import ROUNDING, LocalModel
from .result import Status
from .step import Step
from .stopping import Limits

# Costs are flat near a minimum, so they resolve a point only to about this share.
RESOLUTION = 1e-7
# Polishing ends at such a step, or at one that promises this share of the noise.
POLISHED = 1e-5
# Below the noise of the cost, a step counts if it leaves this share of the gradient.
GRADIENT_PROGRESS = 0.9

Verdict = tuple[bool, Status | None]


def _is_rounding(model: LocalModel, step: Step, share: float) -> bool:
    """Tell whether a step changes only the last digits, both of the point and of the fit.

    The first alone would not do: a tiny entry of the point may meet a huge feature.
    """
    is_slight = model.floor <= 0 or step.decrease <= model.margin**2 * model.floor
    return is_slight and model.is_short(step.vector, share)


class Judge:
    """Decides on the steps of one run."""

    def __init__(self, strategy: Undamped, limits: Limits, tolerance: float) -> None:
        self._strategy, self._tolerance = strategy, tolerance
        self._wants_gradient = limits.min_gradient_norm is not None
        self._relaxed_at: Point = None

    def decide(self, model: LocalModel, step: Step, trial: LocalModel) -> Verdict:
        """Return whether to accept the step, and why to stop, if it is time."""
        if not math.isfinite(step.decrease):
            return False, Status.NOT_FINITE
        if step.decrease <= model.noise or _is_rounding(model, step, ROUNDING):
            return self._endgame(model, step, trial)
        accepted = self._strategy.accept(model, step, trial)
        if accepted and step.free and self._tolerance and self._is_enough(model, step, trial):
            return True, Status.TOLERANCE
        return accepted, None if accepted or self._strategy.retries else Status.NOT_FINITE

    def _is_enough(self, model: LocalModel, step: Step, trial: LocalModel) -> bool:
        """Test the user's tolerance, on what the step promised and on what it gained."""
        gain = max(step.decrease, model.decrease_to(trial))
        return gain <= self._tolerance * abs(model.cost) or model.is_short(
            step.vector, self._tolerance
        )

    def _endgame(self, model: LocalModel, step: Step, trial: LocalModel) -> Verdict:
        """Decide on a step that is too small for the cost to judge."""
        decrease, margin = model.decrease_to(trial), model.margin * model.noise
        self._strategy.relax()
        is_nothing = _is_rounding(model, step, ROUNDING)
        if decrease > margin:
            return True, None
        # The gradient is still accurate, so it can judge in place of the cost.
        accepted = (
            decrease >= (0.0 if self._strategy.monotone else -margin)
            and not is_nothing
            and trial.slope < GRADIENT_PROGRESS * model.slope
        )
        if accepted:
            polished = step.decrease <= POLISHED * model.noise
            done = step.free and (polished or model.is_short(step.vector, RESOLUTION))
            return True, Status.STATIONARY if done and not self._wants_gradient else None
        if step.free:
            return False, Status.STATIONARY
        if self._relaxed_at is not model.point:  # Try once more, from a free step.
            self._relaxed_at = model.point
            return False, None
        if not math.isfinite(trial.cost):
            return False, Status.NOT_FINITE
        return False, self._last_word(model, margin)

    def _last_word(self, model: LocalModel, margin: float) -> Status:
        """No step works. That is convergence only if an undamped solve promises next to nothing.

        Gauss-Newton alone may promise much at a minimum where the Jacobian is singular.
        """
        status, solver = Status.STALLED, LinearSolver(self._strategy.solver.method)
        for newton in (False,) if model.is_newton else (False, True):
            step = solver.unbounded(model, newton, 0.0, math.inf, margin)
            if step.decrease <= margin or _is_rounding(model, step, model.margin * ROUNDING):
                if step.free:
                    return Status.STATIONARY
                status = Status.UNCONFIRMED
        return status
