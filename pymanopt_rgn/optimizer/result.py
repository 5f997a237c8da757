"""What a run returns, and what a callback sees."""

import dataclasses
import enum

import numpy as np
from pymanopt.optimizers.optimizer import OptimizerResult

from .._types import Point


class Status(enum.Enum):
    """Why a run ended. Each member's ``message`` also says what to try next."""

    EXACT_FIT = "The data are fitted to rounding error."
    STATIONARY = "Further steps no longer change the fit."
    MIN_GRADIENT_NORM = "The gradient norm is below min_gradient_norm."
    TOLERANCE = "A full step changed the cost or the point by less than the share tolerance."
    MIN_STEP_SIZE = (
        "The last step was shorter than min_step_size, perhaps far from a solution. "
        "Leave that option unset to stop by the default, relative tests."
    )
    MAX_ITERATIONS = (
        "max_iterations was reached. Raise it, or go on from result.point. If the cost "
        "only creeps down, try a lower rank or some regularization."
    )
    MAX_TIME = "max_time was reached. Raise it, or go on from result.point."
    MAX_COST_EVALUATIONS = "max_cost_evaluations was reached. Raise it, or go on from result.point."
    STALLED = (
        "No step lowers the cost, though the gradient is not small. Check that the "
        "gradient is right and that the cost is smooth, or try a lower rank."
    )
    UNCONFIRMED = (
        "No step lowers the cost, but the equation is too ill-conditioned to confirm a "
        'minimum. Try linear_solver="direct", or some regularization.'
    )
    PLATEAU = (
        "The derivative in some parameter vanishes, but this may be no minimum. Start nearer "
        "to the answer, add regularization, or check that the derivative reaches that parameter."
    )
    UNSETTLED = (
        "Some residuals lie right at the limit for outliers, and go in and out for ever. This is "
        'the best fit under one such choice. For a smooth cost, use loss="cauchy" in completion.'
    )
    NOT_FINITE = (
        "The cost or its gradient was NaN or infinite; this is the last good point. Check "
        "the cost for logarithms, roots and divisions, or try another globalization."
    )
    CALLBACK = "The callback stopped the run."
    INTERRUPTED = "The run was interrupted. Go on from result.point."

    @property
    def message(self) -> str:
        """The reason in words."""
        return self.value

    @property
    def converged(self) -> bool:
        """Whether the point is stationary. It may still be only a local minimum."""
        return self in (
            Status.EXACT_FIT,
            Status.STATIONARY,
            Status.MIN_GRADIENT_NORM,
            Status.TOLERANCE,
        )


@dataclasses.dataclass(repr=False)
class Result(OptimizerResult):
    """Pymanopt's ``OptimizerResult``, with a :class:`Status`."""

    status: Status = dataclasses.field(kw_only=True)

    @property
    def converged(self) -> bool:
        """Whether the run reached a stationary point."""
        return self.status.converged

    def __repr__(self) -> str:
        return (
            f"Result(converged={self.converged}, status={self.status.name}, cost={self.cost:.6g},\n"
            f"       iterations={self.iterations}, time={self.time:.3g} s,\n"
            f"       point={_outline(self.point)})\n{self.status.message}"
        )


def _outline(point: Point) -> str:
    """Show a few numbers, and only the shape of more."""
    if isinstance(point, tuple | list):
        return f"({', '.join(map(_outline, point))})"
    return str(np.ravel(point)) if np.size(point) <= 6 else f"<array of shape {np.shape(point)}>"


@dataclasses.dataclass(frozen=True)
class Iterate:
    """The state of a run after an iteration, as passed to ``callback``.

    Attributes:
        iteration: The number of steps taken so far.
        point: The current point. Do not change its arrays.
        cost: The cost there.
        gradient_norm: The norm of the Riemannian gradient there.
        step_size: The length of the last step.
        time: The seconds since the run began.
    """

    iteration: int
    point: Point
    cost: float
    gradient_norm: float
    step_size: float
    time: float
