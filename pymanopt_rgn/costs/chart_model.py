"""What the models of users' functions share: steps and tests that do not depend on units.

One parameter may be 1e-17 and the next 5000. So each coordinate of the chart is measured in
the unit that changes the cost alike (Moré, 1978), and the optimizer sees only those.
"""

import abc
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from .._types import EPSILON, Array, Point
from ..geometry.charts.base import Chart
from ..optimizer.model import LocalModel, norm

SINGLE = float(np.finfo(np.float32).eps)
# The failure of a step below this share of the point may be the fault of rounding.
SHORT = 1e-3
# Rounding is measured at this many points, which lie this many last digits away.
SAMPLES, JITTER = 6, 64


def precision_of(values: Array, nearby: Callable[[], Any]) -> float:
    """Return the precision of a function, from its values and a way to get some more.

    Values that were cast back to double precision still end in zeros.
    """
    with np.errstate(all="ignore"):
        if values.dtype in (np.float32, np.complex64):
            return SINGLE
        if np.all(values.real.astype(np.float32) == values.real):
            others = np.real(nearby())
            if np.all(np.float32(others) == others) and np.any(
                (others != values.real) & (others != 0)
            ):
                return SINGLE
    return EPSILON


class ChartModel(LocalModel):
    """A model whose step ``v`` is ``units * v`` in the coordinates of a chart.

    Attributes:
        precision: The relative error of one operation in the user's function.
        last_units: Those of the model before, if any.
    """

    # A coordinate that loses its effect keeps its unit, lest it run away, up to this factor.
    MEMORY = 1e3

    precision = EPSILON
    last_units: Array | None = None
    margin = 30.0  # The noise is measured where it matters.
    _measured_noise, _has_measured = 0.0, False

    def __init__(self, chart: Chart) -> None:
        self.chart, self.point, self.scale = chart, chart.point, chart.scale

    @abc.abstractmethod
    def at(self, point: Point) -> Any:
        """Return the same kind of model at another point."""

    @property
    @abc.abstractmethod
    def chart_gradient(self) -> Array:
        """The Riemannian gradient, in the coordinates of the chart."""

    @property
    @abc.abstractmethod
    def units(self) -> Array:
        """The unit of each coordinate."""

    @property
    @abc.abstractmethod
    def expected_noise(self) -> float:
        """The rounding error of the cost, if the function has no hidden cancellation."""

    def units_from(self, curvatures: Array) -> Array:
        """Return the units in which the diagonal of the operator is about one."""
        curvatures = self.chart.share_units(np.where(np.isfinite(curvatures), curvatures, 0))
        known = curvatures > np.finfo(float).tiny
        units = np.where(known, curvatures, curvatures.max() if known.any() else 1.0) ** -0.5
        if self.last_units is None:
            return units
        return np.where(known, self.last_units.clip(units / self.MEMORY, units), self.last_units)

    @cached_property
    def gradient(self) -> Array:
        """The gradient in our units."""
        return self.units * self.chart_gradient

    @cached_property
    def gradient_norm(self) -> float:
        """The norm in the manifold's metric, as Pymanopt reports it."""
        return norm(self.chart_gradient)

    @cached_property
    def slope(self) -> float:
        """The norm in our units."""
        return norm(self.gradient)

    @cached_property
    def reach(self) -> float:
        """The size of the point in our units."""
        return norm(self.chart.magnitudes / self.units)

    def length(self, step: Array) -> float:
        """Return the length in the manifold's metric."""
        return norm(self.units * step)

    def is_short(self, step: Array, share: float) -> bool:
        """Compare each coordinate with its own size, so that a large one hides no other."""
        sizes = np.maximum(self.chart.magnitudes / self.units, EPSILON * self.reach)
        return bool((abs(step) <= share * sizes).all())

    @property
    def noise(self) -> float:
        """The rounding error of the cost."""
        return max(self.expected_noise, self._measured_noise)

    def move(self, step: Array) -> "ChartModel":
        """Retract. If a short step fails, find out whether the cost is noisier than expected."""
        trial = self.at(self.chart.retract(self.units * step))
        promise = -float(self.gradient @ step) / 2
        failed = trial.cost >= self.cost and promise > self.noise
        if failed and norm(step) <= SHORT * self.reach and not self._has_measured:
            self._measured_noise, self._has_measured = self._measure_noise(), True
        trial.last_units = self.units
        if trial.cost == self.cost and promise > self.noise and trial.slope < self.slope / 2:
            self._measured_noise = 2 * promise  # The gradient sees a change that the cost cannot.
        if self.cost - trial.cost < self.margin * self._measured_noise:
            trial._measured_noise = self._measured_noise
        return trial

    @property
    def is_on_plateau(self) -> bool:
        """Whether the cost falls along coordinates whose derivative is exactly zero."""
        sizes = np.where(self.chart.magnitudes, self.chart.magnitudes, 1.0) * (
            self.chart_gradient == 0
        )
        if not sizes.any():
            return False
        step = SHORT * sizes * np.random.default_rng(0).uniform(0.5, 1, len(sizes)) / self.units
        margin = max(self.margin * self.noise, SINGLE * abs(self.cost))
        return any(self.attempt(sign * step).cost < self.cost - margin for sign in (1, -1))

    def _measure_noise(self) -> float:
        """Return how the cost jumps when the last digits change, or else the last few."""
        signs = np.random.default_rng(0).uniform(-1, 1, (SAMPLES, self.chart.size))
        for share in (JITTER * self.precision, SINGLE, JITTER * SINGLE):
            steps = share * self.chart.magnitudes * signs
            changes = np.array([self.at(self.chart.retract(s)).cost - self.cost for s in steps])
            if changes.any():
                return float(
                    np.nan_to_num(abs(changes - steps @ self.chart_gradient).max(), posinf=0)
                )
        return 0.0
