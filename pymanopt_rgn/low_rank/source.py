"""The model and the starts of a low-rank problem. The families refine these choices."""

import contextlib
import dataclasses
import functools
import math
from typing import Any

import numpy as np
from pymanopt.manifolds import FixedRankEmbedded

from .. import _checks
from .._pymanopt import FixedRankPoint
from .._types import Array, Point
from ..geometry.complex_fixed_rank import ComplexFixedRankEmbedded
from ..geometry.factors import from_factors, truncated_svd
from ..geometry.retractions import choose_retraction, guarded
from ..kernels.threads import single_threaded_blas
from ..optimizer.model import LocalModel
from ..optimizer.result import Status
from ..optimizer.source import Settings
from ..problem import OwnSource, too_few, warn_underdetermined
from .continuation import continue_rank
from .losses import SmoothLoss
from .model import LeastSquaresModel, Objective
from .operator import Pair, Sketch
from .penalty import PenalizedModel
from .units import (
    UnevenModel,
    full_steps,
    in_even_units,
    is_stationary_in,
    line_units,
    probed_units,
)

# A robust loss at this many median residuals still treats clean data as least squares.
WIDE_LOSS = 3.0
# The most stages, and the steps in each, on the way to the scale that the user asked for.
STAGES, STEPS_PER_STAGE = 30, 2


class LowRankSource(OwnSource):
    """The source for any measurement map: the paper's model, from the spectral start.

    Attributes:
        objective: The cost.
        loss: The loss that the user asked for, around which a subclass may build its own.
        backprojection: ``A*(y)``, if a check has already computed it.
    """

    backprojection: Any = None

    def __init__(self, objective: Objective, rank: int) -> None:
        assert isinstance(objective.loss, SmoothLoss)
        self.objective, self.loss, self.weights = objective, objective.loss, objective.loss.weights
        self.operator, self.shape = objective.operator, objective.operator.shape
        self.rank = _checks.as_rank(rank, min(self.shape))
        self.is_complex = objective.y.dtype.kind == "c"
        kind = ComplexFixedRankEmbedded if self.is_complex else FixedRankEmbedded
        self.manifold = kind(*self.shape, self.rank)

    def check_data(self) -> None:
        """Warn if the data cannot determine the answer."""
        if not self.objective.regularization:
            warn_underdetermined(too_few(self.count, self.manifold.dim // (1 + self.is_complex)))

    @property
    def count(self) -> int:
        """The number of measurements that have any weight."""
        return self.operator.size if self.weights is None else int((self.weights > 0).sum())

    @functools.cached_property
    def units(self) -> Pair | None:
        """A unit for each row and column, if the features are uneven and no penalty ties them."""
        sizes = None if self.objective.regularization else self.operator.feature_sizes()
        return None if sizes is None else line_units(sizes)

    def textbook_model(self, point: Point) -> LeastSquaresModel:
        """Return the paper's model."""
        return LeastSquaresModel(self.objective, FixedRankPoint(*map(np.asarray, point)))

    def spectral_start(self) -> tuple[Point, Sketch]:
        """Return the spectral point, and the sketch there, which fitting the scale needs."""
        y, weights = self.objective.y, self.start_weights()
        weighted = y if weights is None else weights * y
        matrix = self.backprojection
        if matrix is None:
            matrix = self.operator.adjoint(weighted)
        u, s, vt = truncated_svd(matrix, self.rank)
        sketch = self.operator.sketch(np.ascontiguousarray(u), np.ascontiguousarray(vt.T))
        fit = sketch.measure(s / (s[0] or 1.0))
        energy = np.vdot(fit, fit if weights is None else weights * fit).real
        scale = np.vdot(fit, weighted).real / energy / s[0] if energy else 0
        return FixedRankPoint(u, s * scale, vt), sketch

    def start_weights(self) -> Array | None:
        """Return the weights of the start, which under a robust loss discount wild data."""
        if self.loss.kind == "linear":
            return self.weights
        return widened_loss(self.loss, self.objective.y)(self.objective.y).weights

    def threads(self) -> contextlib.AbstractContextManager[Any]:
        """Hold BLAS to one thread beside our kernels."""
        return single_threaded_blas() if self.operator.compiled else contextlib.nullcontext()

    def first_model(self, initial_point: Point, settings: Settings) -> LocalModel:
        """Return the model at the given point, or at the own start."""
        if initial_point is not None:
            return self.model(self.read(initial_point), settings)
        if self.units and settings.adaptive:
            return self.even_start(self.units, settings)
        return self.own_start(settings)

    def even_start(self, units: Pair, settings: Settings) -> LocalModel:
        """Solve in units that make the features even, and return the model at that answer."""
        even = LowRankSource(in_even_units(self.objective, units), self.rank)
        first = UnevenModel(even.objective, even.own_start(settings).point, guarded)
        u, s, vt = full_steps(first, settings)
        point = from_factors(u * s / units[0][:, None], (vt / units[1]).T)
        return self.model(point, settings)

    def model(self, point: Point, settings: Settings, sketch: Sketch | None = None) -> LocalModel:
        """Return the model that the run goes on with, at a point."""
        kind = UnevenModel if self.units else LeastSquaresModel
        kind = PenalizedModel if self.objective.regularization else kind
        retract = choose_retraction(self.manifold, settings.retraction, settings.adaptive)
        return kind(self.objective, point, retract, sketch)

    def own_start(self, settings: Settings) -> LocalModel:
        """Return the model at the best start that the problem can find."""
        point, sketch = self.spectral_start()
        if self.loss.kind == "linear":
            return self.model(point, settings, sketch)
        return self.model(tighten_loss(self.objective, point, settings), settings)

    def second_start(self, model: LocalModel, settings: Settings) -> LocalModel | None:
        """Grow the rank from zero."""
        if self.units and settings.given_start:
            return self.even_start(self.units, settings)
        plain = isinstance(model, LeastSquaresModel) and not isinstance(model, PenalizedModel)
        return continue_rank(model, settings.descend) if plain else None

    def verdict(self, model: LocalModel, status: Status, settings: Settings) -> Status:
        """Withdraw a claim that holds only in the user's units."""
        operator, objective = self.operator, self.objective
        if (
            status is not Status.STATIONARY
            or objective.regularization
            or not operator.may_be_uneven
        ):
            return status
        units = probed_units(operator) if operator.feature_sizes() is None else self.units
        holds = units is None or is_stationary_in(units, objective, model.point)
        return status if holds else Status.UNCONFIRMED

    # What `select_rank` calls.

    def hold_out(self, share: float, rng: np.random.Generator) -> Array:
        """Mark a random share of the measurements."""
        held = rng.random(self.operator.size) < share
        return held if self.weights is None else held & (self.weights > 0)

    def held_out_losses(self, residual: Array, held: Array) -> Array:
        """Return the loss of each marked measurement."""
        return self.loss.terms(residual)[held]

    def variant(self, rank: int, kept: Array | None = None) -> "LowRankSource":
        """Return the same problem at another rank, on the measurements marked ``kept``."""
        weights = (
            self.weights if kept is None else kept * (1.0 if self.weights is None else self.weights)
        )
        return self.like(
            dataclasses.replace(self.objective, loss=self.loss.reweighted(weights)), rank
        )

    def like(self, objective: Objective, rank: int) -> "LowRankSource":
        """Return a source of the same kind for another objective."""
        return type(self)(objective, rank)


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
        model = LeastSquaresModel(Objective(objective.operator, objective.y, stage), point, guarded)
        point, previous = settings.descend(model, STEPS_PER_STAGE).point, stage.scale
    return point
