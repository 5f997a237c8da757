"""The start under a robust loss: a few steps at each of a falling series of scales."""

import dataclasses
import math

import numpy as np

from .._types import Array, Point
from ..geometry.retractions import guarded
from ..models.losses import SmoothLoss
from ..models.measured import MeasuredModel, Objective
from ..models.source import Settings

# A robust loss at this many median residuals still treats clean data as least squares.
WIDE_LOSS = 3.0
# The most stages, and the steps in each, on the way to the scale that the user asked for.
STAGES, STEPS_PER_STAGE = 30, 2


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
        point, previous = settings.descend(model, STEPS_PER_STAGE).point, stage.scale
    return point
