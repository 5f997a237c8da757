"""The Jacobian of a residual that no backend can differentiate, by central differences.

The best step changes the residual far more than rounding does, and bends it little. It has
nothing to do with the number 1, and often not even with the size of the parameter.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from .._types import Array, LinearMap
from ..optimizer import deadline
from ..optimizer.model import norm

# Trials of a step for one column, and the most that one changes it by.
ATTEMPTS, STRIDE = 12, 1e4
# A step within this factor of the ideal one will do.
TOLERANCE = 30.0


def dense_jacobian(
    after: LinearMap, residual: Array, steps: Array, precision: float, data_norm: float
) -> tuple[Array, Array]:
    """Return the Jacobian, and the step that suited each column.

    Args:
        after: Gives the residual after a step.
        residual: The residual before.
        steps: A first guess for each column.
        precision: The relative error of one operation.
        data_norm: The size of the terms in the residual, as far as it is known.
    """

    def along(index: int, distance: float) -> Array:
        return after(distance * np.eye(1, len(steps), index)[0])

    found = []
    for index, step in enumerate(steps):
        deadline.check()
        found.append(_column(partial(along, index), residual, step, precision, data_norm))
    columns, suited = zip(*found, strict=True)
    return np.array(columns).T, np.array(suited)


def _column(
    after: Callable[[float], Array],
    residual: Array,
    first: float,
    precision: float,
    data_norm: float,
) -> tuple[Array, float]:
    """Return the derivative along one coordinate, and the step that gave it."""

    def probe(step: float) -> tuple[Array, float, float, float]:
        step = 2.0 ** math.frexp(step)[1] / 2  # A power of two is added without error.
        ahead, behind = after(step), after(-step)
        return (
            (ahead - behind) / (2 * step),
            step,
            norm(ahead - behind),
            norm(ahead + behind - 2 * residual),
        )

    share, step, shrunk = precision ** (1 / 3), first, False
    for _ in range(ATTEMPTS):
        column, step, change, bend = probe(step)
        is_bent = bend > max(TOLERANCE * share * change, 1e3 * precision * data_norm)
        if shrunk and not change:
            # What looked like bending was coarse rounding inside the residual, so go the other way.
            probes = (probe(first * 10.0**power) for power in range(-1, 4))
            return min(probes, key=lambda p: p[3] / p[2] if 0 < p[2] < math.inf else math.inf)[:2]
        if is_bent or not math.isfinite(change):
            step, shrunk = step * max(1 / STRIDE, share * change / bend if is_bent else 0), True
        elif TOLERANCE * change < share * data_norm and not shrunk:
            step *= min(STRIDE, share * data_norm / change if change else STRIDE)
        else:
            return column, step
    return column, first


def joint_differences(
    after: LinearMap, residual: Array, steps: Array, precision: float
) -> tuple[LinearMap, Array, float]:
    """Return the product with ``J diag(steps)`` for many columns at once.

    The steps are rescaled together, and returned next. Last comes the product's relative error.
    """
    first, second = np.random.default_rng(0).standard_normal((2, len(steps)))
    trial = steps * first
    _, factor = dense_jacobian(lambda t: after(t * trial), residual, np.ones(1), precision, 0.0)
    steps = factor * steps

    def push(v: Array) -> Array:
        return (after(steps * v) - after(-steps * v)) / 2

    whole = push(first + second)
    return push, steps, 10 * norm(whole - push(first) - push(second)) / (norm(whole) or 1.0)
