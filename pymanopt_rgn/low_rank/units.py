"""Regression on features whose sizes differ by orders of magnitude.

Rescaling the rows and columns of ``X`` keeps its rank, so the start is sought in units where
those are even. A single feature that still stands out makes a narrow, curved valley, along
which damped steps creep. Full steps leave the valley and come back to it further on, so the
start takes those and keeps the best (the watchdog of Chamberlain, Powell and others, 1982).
"""

import dataclasses
from functools import cached_property

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._types import Array, Point
from ..geometry.factors import from_factors
from ..optimizer.linear import LinearSolver
from ..optimizer.model import LocalModel, images, least_squares_noise, norm
from ..optimizer.source import Settings
from .model import LeastSquaresModel, Objective
from .operator import MeasurementMap, Pair

# Features count as uneven beyond this ratio of sizes.
UNEVEN = 100.0
# Beyond this ratio, a solve in the user's units may overlook the weak features.
HIDDEN = 1e5
# Full steps end after this many, or after this many that bring no new best.
MOST_STEPS, MOST_IDLE = 60, 12
# A change of units rounds the point again, so it may leave this many times the noise to gain.
ROUNDED_AGAIN = 30.0


def spread_of(sizes: Array) -> float:
    """Return the ratio of the largest size to the smallest that is known."""
    known = sizes[sizes > 0]
    return float(known.max() / known.min()) if len(known) else 0.0


def line_units(sizes: Array) -> Pair | None:
    """Return a unit for each row and column of the features' sizes, unless those are even.

    Medians keep a single large feature from setting the unit of its lines. Zeros are unknown.
    """
    if spread_of(sizes) <= UNEVEN:
        return None
    logs = np.ma.log(sizes)
    rows = np.ma.median(logs, axis=1).filled(0.0)
    return np.exp(rows), np.exp(np.ma.median(logs - rows[:, None], axis=0).filled(0.0))


def probed_units(operator: MeasurementMap) -> Pair | None:
    """Return units from the adjoint of noise, if they differ enough to hide a row or column."""
    rng = np.random.default_rng(0)
    matrix = operator.adjoint(
        rng.standard_normal(operator.size) + (0j if operator.is_complex else 0)
    )
    rows, columns = (
        np.linalg.norm(side @ rng.standard_normal((width, 4)), axis=1)
        for side, width in zip((matrix, matrix.T), operator.shape[::-1], strict=True)
    )
    if spread_of(rows) * spread_of(columns) <= HIDDEN:
        return None
    return np.where(rows, rows / rows.max(), 1.0), np.where(columns, columns / columns.max(), 1.0)


class Rescaled(MeasurementMap):
    """An operator that takes ``diag(rows) X diag(columns)`` in place of ``X``."""

    def __init__(self, operator: MeasurementMap, rows: Array, columns: Array) -> None:
        self.operator, self.shape, self.size = operator, operator.shape, operator.size
        self.is_complex = operator.is_complex
        self.rows, self.columns = rows[:, None], columns[:, None]

    def forward(self, left: Array, right: Array) -> Array:
        """Return the measurements of ``left @ right.T``."""
        return self.operator.forward(left / self.rows, right / self.columns)

    def adjoint(self, z: Array) -> LinearOperator:
        """Return the adjoint as an operator."""
        matrix, rows, columns = self.operator.adjoint(z), self.rows, self.columns

        def times(x: Array) -> Array:
            return matrix @ (x.reshape(len(x), -1) / columns) / rows

        def transposed(x: Array) -> Array:
            return (matrix.T @ (x.reshape(len(x), -1).conj() / rows)).conj() / columns

        return LinearOperator(self.shape, times, transposed, times, z.dtype, transposed)


class UnevenModel(LeastSquaresModel):
    """The paper's model, solved from the Jacobian itself: its normal matrix would lose too much."""

    has_low_precision = False
    condition = 1e30

    @cached_property
    def _jacobian(self) -> Array:
        space = self.space
        return images(lambda step: self.sketch.forward(*space.lift(step)), space.dimension).T

    def least_squares(self) -> tuple[Array, Array]:
        """Return the weighted Jacobian and residual."""
        rows = np.ascontiguousarray(self._weigh(self._jacobian.T, 0.5))  # Complex ones count twice.
        return rows.view(float).T, self._weigh(self.residual, 0.5).view(float)

    @property
    def work(self) -> tuple[float, float]:
        """Declare iterating hopeless."""
        return np.inf, 0.0

    def _effect(self, a: Array, b: Array) -> float:
        """Return how much the tangent vector ``a Vᵀ + U bᵀ`` changes the fit."""
        return norm(self._weigh(self.sketch.forward(a, b), 0.5))

    @cached_property
    def _size(self) -> float:
        """The size of the fit, were there no cancellation among the terms of ``U S Vᵀ``."""
        u, s, v = self.space.u, self.space.s, self.space.v
        terms = u * s * np.random.default_rng(0).standard_normal(u.shape)
        return max(self._data_norm, self._effect(terms, 0 * v))

    @property
    def noise(self) -> float:
        """The rounding error of the cost."""
        return least_squares_noise(self.cost, self._size)

    def is_short(self, step: Array, share: float) -> bool:
        """Ask the fit too: a step that is nothing beside the point may meet a large feature."""
        is_short = super().is_short(step, share)
        return is_short and self._effect(*self.space.lift(step)) <= share * self._size


def full_steps(model: LocalModel, settings: Settings) -> Point:
    """Take undamped steps, and return the best point on their way."""
    best, idle = model, 0
    for _ in range(MOST_STEPS):
        step = LinearSolver("auto", exact=True).solve(model)
        if step.decrease <= model.noise or idle >= MOST_IDLE or settings.out_of_time():
            break
        model = model.attempt(step.vector)
        if not np.isfinite(model.cost):
            break
        best, idle = (model, 0) if model.cost < best.cost else (best, idle + 1)
    return best.point


def is_stationary_in(units: Pair, objective: Objective, point: Point) -> bool:
    """Solve once in even units, where no direction can pass for singular by being weak."""
    u, s, vt = point
    even = from_factors(u * s * units[0][:, None], (vt * units[1]).T)
    model = UnevenModel(in_even_units(objective, units), even)
    negligible = ROUNDED_AGAIN * model.noise
    step = LinearSolver("auto").unbounded(model, False, 0.0, np.inf, negligible)
    return step.decrease <= negligible


def in_even_units(objective: Objective, units: Pair) -> Objective:
    """Return the objective of the rescaled matrix."""
    return dataclasses.replace(objective, operator=Rescaled(objective.operator, *units))
