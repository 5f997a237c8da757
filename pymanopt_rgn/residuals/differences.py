"""The Jacobian of a residual that no backend can differentiate, by central differences.

The best step changes the residual far more than rounding does, and bends it little. It has
nothing to do with the number 1, and often not even with the size of the parameter.
"""

import math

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
    share, columns, steps = precision ** (1 / 3), [], steps.copy()
    for index, step in enumerate(steps):
        deadline.check()
        shrunk = False
        for _ in range(ATTEMPTS):
            # A power of two is added to a parameter without error.
            vector = np.eye(1, len(steps), index)[0] * (step := 2.0 ** math.frexp(step)[1] / 2)
            ahead, behind = after(vector), after(-vector)
            column = (ahead - behind) / (2 * step)
            change, bend = norm(ahead - behind), norm(ahead + behind - 2 * residual)
            is_bent = bend > max(TOLERANCE * share * change, 1e3 * precision * data_norm)
            if is_bent or not math.isfinite(change):
                factor, shrunk = max(1 / STRIDE, share * change / bend if is_bent else 0), True
            elif TOLERANCE * change < share * data_norm and not shrunk:
                factor = min(STRIDE, share * data_norm / change if change else STRIDE)
            else:
                steps[index] = step
                break
            step *= factor
        columns.append(column)
    return np.array(columns).T, steps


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
