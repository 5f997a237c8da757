"""Gradient descent on the matrix, and on its factors."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from .. import _checks
from .._types import Array, Point
from ..geometry.factors import from_factors, truncated_svd
from ..low_rank.model import Objective
from .base import LowRankBaseline, fixed_steps, natural_step, weigh


class _FixedStep(LowRankBaseline):
    def __init__(self, step_size: float | None = None, **options: Any) -> None:
        super().__init__(**options)
        given = step_size is not None
        self._step_size = _checks.as_amount(step_size, "step_size", True) if given else None


class SingularValueProjection(_FixedStep):
    """Step along the Euclidean gradient, and truncate the SVD to the rank again.

    Args:
        step_size: It shrinks whenever it would raise the cost. The default is one over
            the typical curvature, which is 1/n for n standard normal measurements.
        **options: Those of a Pymanopt optimizer.
    """

    def _iterates(self, data: Objective, start: Point) -> Iterator[Point]:
        def evaluate(point: Point) -> tuple[float, Any]:
            u, s, vt = point
            residual = data.operator.forward(u * s, vt.T) - data.y
            gradient = functools.cache(lambda: data.operator.adjoint(weigh(data, residual)))

            def move(size: float) -> Point:
                if isinstance(gradient(), np.ndarray):
                    return truncated_svd((u * s) @ vt - size * gradient(), len(s))
                return truncated_svd(_Stepped(u * s, vt.T, size, gradient()), len(s))

            return data.loss(residual).cost, move

        return fixed_steps(start, self._step_size or natural_step(data), evaluate)


class _Stepped:
    """``left @ right.T - size * gradient``, for a gradient that is too large to form."""

    def __init__(self, left: Array, right: Array, size: float, gradient: Any) -> None:
        self.left, self.right, self.size, self.gradient = left, right, size, gradient
        self.shape = gradient.shape

    @property
    def T(self) -> "_Stepped":
        return _Stepped(self.right, self.left, self.size, self.gradient.T)

    def __matmul__(self, other: Array) -> Array:
        return self.left @ (self.right.T @ other) - self.size * (self.gradient @ other)


class FactoredGradientDescent(_FixedStep):
    """Gradient descent on ``L`` and ``R`` in ``X = L Rᵀ``, from balanced factors.

    Args:
        step_size: As in :class:`SingularValueProjection`. It is divided by the start's
            largest singular value, so weak components move slowly.
        **options: Those of a Pymanopt optimizer.
    """

    def _iterates(self, data: Objective, start: Point) -> Iterator[Point]:
        def evaluate(factors: tuple[Array, Array]) -> tuple[float, Any]:
            left, right = factors
            sketch = data.operator.sketch(left, right)
            residual = sketch.measure(np.ones(left.shape[1])) - data.y
            by_left, by_right = sketch.adjoint(weigh(data, residual))
            return data.loss(residual).cost, lambda t: (left - t * by_left, right - t * by_right)

        u, s, vt = start
        size = (self._step_size or natural_step(data)) / (s[0] or 1.0)
        for left, right in fixed_steps((u * np.sqrt(s), vt.T * np.sqrt(s)), size, evaluate):
            yield from_factors(left, right)
