"""Starts that take a few steps of the optimizer on an easier problem."""

import dataclasses
import math

import numpy as np

from .._types import Array, Point
from ..geometry.retractions import guarded
from ..models.base import LocalModel
from ..models.losses import SmoothLoss
from ..models.measured import MeasuredModel, Objective
from ..models.source import Settings
from ..optimizer.globalization import Adaptive
from ..optimizer.linear import LinearSolver
from ..optimizer.loop import iterate
from ..optimizer.monitor import Monitor
from ..optimizer.result import Iterate
from ..optimizer.stopping import Limits

# A robust loss at this many median residuals still treats clean data as least squares.
WIDE_LOSS = 3.0
# The most stages, and the steps in each, on the way to the scale that the user asked for.
STAGES, STEPS_PER_STAGE = 30, 2


def descend(model: LocalModel, iterations: int, settings: Settings) -> Iterate:
    """Run the default iteration silently, and return where it ends."""
    limits = Limits(math.inf, iterations, None, None, 10 * iterations)
    monitor = Monitor("", {}, limits, 0, 0, lambda _: settings.out_of_time())
    iterate(model, Adaptive(LinearSolver("auto")), monitor)
    assert monitor.state
    return monitor.state


def widened_loss(loss: SmoothLoss, residual: Array) -> SmoothLoss:
    """Return the loss at a scale that most of these residuals lie within."""
    counted = residual if loss.weights is None else residual[loss.weights > 0]
    typical = WIDE_LOSS * float(np.median(abs(counted)))
    return dataclasses.replace(loss, scale=max(loss.scale, typical))


def tighten_loss(objective: Objective, point: Point, settings: Settings) -> Point:
    """Shrink a robust loss with the residuals, since a narrow one has many local minima."""
    loss, previous = objective.loss, math.inf
    assert isinstance(loss, SmoothLoss)
    for _ in range(STAGES):
        residual = objective.operator.forward(point[0] * point[1], point[2].T) - objective.y
        stage = widened_loss(loss, residual)
        if stage.scale == loss.scale or stage.scale > 0.95 * previous or settings.out_of_time():
            break
        model = MeasuredModel(Objective(objective.operator, objective.y, stage), point, guarded)
        point, previous = descend(model, STEPS_PER_STAGE, settings).point, stage.scale
    return point
