"""When to stop.

The default tests are relative, so that scaling the data changes nothing.
"""

import dataclasses
import math
import numbers
from typing import Any

from .._pymanopt import option
from .model import LocalModel
from .result import Iterate, Status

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
