"""When to stop.

The default tests are relative, so that scaling the data changes nothing. A run has
converged when the data are fitted to rounding error, or when the Gauss-Newton step
promises less than the rounding error of the cost.
"""

import dataclasses
import math
import numbers
from typing import Any

from .._pymanopt import option
from .._types import Point
from ..models.base import ROUNDING, LocalModel
from .globalization import Undamped
from .linear import Step
from .result import Iterate, Status

# Costs are flat near a minimum, so they resolve a point only to about this share.
RESOLUTION = 1e-7
# Below the noise of the cost, a step counts if it leaves this share of the gradient.
GRADIENT_PROGRESS = 0.9
# A cost may be this much noisier than its model assumes, as long sums are.
NOISE_MARGIN = 1e3
# No relative test can hold on the way to zero, so this share of the start counts as zero.
VANISHED = 1e-50


@dataclasses.dataclass(frozen=True)
class Limits:
    """Pymanopt's stopping options. A tolerance of ``None`` is not tested."""

    max_time: float
    max_iterations: int
    min_gradient_norm: float | None
    min_step_size: float | None
    max_cost_evaluations: int

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value is None and name.startswith("min_"):
                continue
            if not isinstance(value, numbers.Real) or not float(value) >= 0:
                raise ValueError(f"{name} must be a number of at least 0, got {value!r}")

    @classmethod
    def of(cls, optimizer: Any) -> "Limits":
        """Return the options of a Pymanopt optimizer."""
        return cls(*(option(optimizer, field.name) for field in dataclasses.fields(cls)))

    def check(self, model: LocalModel, state: Iterate, first_scale: float) -> Status | None:
        """Return why the run should end at this point, if it should."""
        if not (math.isfinite(state.cost) and math.isfinite(state.gradient_norm)):
            return Status.NOT_FINITE
        if state.gradient_norm < (self.min_gradient_norm or 0):
            return Status.MIN_GRADIENT_NORM
        if state.cost <= model.floor:
            return Status.EXACT_FIT
        if state.gradient_norm <= model.gradient_floor and model.gradient_floor:
            return Status.STATIONARY
        if model.floor <= 0 and model.scale < VANISHED * first_scale:
            return Status.STATIONARY
        if state.iteration >= self.max_iterations:
            return Status.MAX_ITERATIONS
        if state.step_size < (self.min_step_size or 0):
            return Status.MIN_STEP_SIZE
        return None


def is_invisible(model: LocalModel, step: Step) -> bool:
    """Tell whether a step is too small for the cost to judge it."""
    return step.decrease <= model.noise or _is_shorter(model, step, ROUNDING)


def _is_shorter(model: LocalModel, step: Step, share: float) -> bool:
    return model.length(step.vector) <= share * model.scale


class Endgame:
    """Judges the steps that are too small for the cost to judge.

    Such a step means one of two things. If it is free, the run has converged. If
    damping has shrunk it, the run may just as well be stuck.
    """

    def __init__(self, strategy: Undamped, limits: Limits) -> None:
        self._strategy = strategy
        self._wants_gradient = limits.min_gradient_norm is not None
        self._relaxed_at: Point = None

    def judge(self, model: LocalModel, step: Step, trial: LocalModel) -> tuple[bool, Status | None]:
        """Return whether to accept the step, and why to stop, if it is time."""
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
