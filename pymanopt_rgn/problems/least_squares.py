"""Low-rank least squares with any linear measurement map."""

import contextlib
import copy
import dataclasses
from typing import Any

import numpy as np
from pymanopt.manifolds import FixedRankEmbedded

from .. import _checks
from .._pymanopt import FixedRankPoint
from .._types import Array, Point
from ..geometry.factors import truncated_svd
from ..geometry.retractions import choose_retraction
from ..kernels.threads import single_threaded_blas
from ..models.base import LocalModel
from ..models.losses import ROBUST_LOSSES, Loss, SmoothLoss
from ..models.measured import MeasuredModel, Objective
from ..models.penalized import PenalizedModel, penalty_derivatives
from ..models.regrowth import regrow
from ..models.source import Settings
from ..operators.base import Operator, Sketch
from . import starts
from .base import OwnProblem, too_few, warn_underdetermined
from .maps import as_operator


class LowRankLeastSquares(OwnProblem):
    """Fit a matrix of given rank to linear measurements ``y ≈ operator(X)``.

    Points are ``(u, s, vt)`` on ``FixedRankEmbedded``. The cost is half the sum of squared
    residuals. The keyword arguments after ``shape`` are shared by the subclasses.

    Args:
        operator: An :class:`Operator`; or a matrix, sparse matrix, or SciPy or PyLops
            linear operator that acts on ``X.ravel()``.
        y: The n measurements.
        rank: The rank of the fit.
        shape: The shape of ``X``, if the operator acts on ``X.ravel()``.
        weights: How many times each measurement counts.
        loss: ``"linear"``, or the robust ``"huber"``, ``"soft_l1"`` or ``"cauchy"``, as
            in ``scipy.optimize.least_squares``.
        loss_scale: The residual at which a robust loss sets in: SciPy's ``f_scale``.
        regularization: Adds this much times the sum of singular values to the cost.

    Attributes:
        shape: The shape of the matrix.
        rank: The rank of the fit.
    """

    def __init__(
        self,
        operator: Any,
        y: Any,
        rank: int,
        *,
        shape: tuple[int, int] | None = None,
        weights: Any = None,
        loss: str = "linear",
        loss_scale: float = 1.0,
        regularization: float = 0.0,
    ) -> None:
        operator = as_operator(operator, shape)
        self.shape = operator.shape
        self.rank = _checks.as_rank(rank, min(self.shape))
        if loss not in ("linear", *ROBUST_LOSSES):
            raise ValueError(f"loss must be one of {('linear', *ROBUST_LOSSES)}, got {loss!r}.")
        y = _checks.as_measurements(y, operator.size)
        self._weights = _checks.as_weights(weights, operator.size)
        self._loss = SmoothLoss(
            loss, _checks.as_amount(loss_scale, "loss_scale", positive=True), self._weights
        )
        regularization = _checks.as_amount(regularization, "regularization")
        self._objective = Objective(operator, y, self._loss, regularization)
        self._backprojection: Any = None
        super().__init__(FixedRankEmbedded(*self.shape, self.rank))
        self._check_data()

    def _check_data(self) -> None:
        """Warn if the data cannot determine the answer."""
        if not self._objective.regularization:
            warn_underdetermined(too_few(self._count, self.manifold.dim))

    def _full_loss(self) -> Loss:
        """Return the loss of the cost, which a subclass may build around the user's."""
        return self._loss

    @property
    def _operator(self) -> Operator:
        return self._objective.operator

    @property
    def _count(self) -> int:
        """The number of measurements that have any weight."""
        return self._operator.size if self._weights is None else int((self._weights > 0).sum())

    # What Pymanopt's optimizers call.

    def cost(self, point: Point) -> float:
        """Return the cost at ``(u, s, vt)``."""
        return self._model_at(point).cost

    def riemannian_gradient(self, point: Point) -> Any:
        """Return the exact Riemannian gradient."""
        model = self._model_at(point)
        return model.space.to_vector(model.gradient + self._penalty(point))

    def riemannian_hessian(self, point: Point, tangent_vector: Any) -> Any:
        """Apply the exact Riemannian Hessian."""
        model = self._model_at(point)
        step = model.space.to_coordinates(tangent_vector)
        return model.space.to_vector(model.hessian(step) + self._penalty(point, step))

    def euclidean_gradient(self, point: Point) -> tuple[Array, Array, Array]:
        """Return the derivatives of the cost in ``u``, ``s`` and ``vt``."""
        (u, s, _), model = point, self._model_at(point)
        z_v, zt_u = model.sketch.adjoint(model.slopes)
        return z_v * s, (u * z_v).sum(axis=0) + self._objective.regularization, (zt_u * s).T

    def _penalty(self, point: Point, step: Array | None = None) -> Array | float:
        weight = self._objective.regularization
        return weight * penalty_derivatives(point, step) if weight else 0.0

    def _build_model(self, point: Point) -> MeasuredModel:
        return MeasuredModel(self._objective, FixedRankPoint(*map(np.asarray, point)))

    # Starts.

    def spectral_point(self) -> Point:
        """Return the paper's start: the truncated SVD of ``A*(y)``, scaled to fit ``y``."""
        with self._threads():
            return self._spectral_start()[0]

    def _spectral_start(self) -> tuple[Point, Sketch]:
        """Return the spectral point, and the sketch there, which fitting the scale needs."""
        y, weights = self._objective.y, self._start_weights()
        weighted = y if weights is None else weights * y
        matrix = self._backprojection
        if matrix is None:
            matrix = self._operator.adjoint(weighted)
        u, s, vt = truncated_svd(matrix, self.rank)
        sketch = self._operator._sketch(np.ascontiguousarray(u), np.ascontiguousarray(vt.T))
        fit = sketch.measure(s / (s[0] or 1.0))
        energy = fit @ (fit if weights is None else weights * fit)
        return FixedRankPoint(u, s * (fit @ weighted / energy / s[0] if energy else 0), vt), sketch

    def _start_weights(self) -> Array | None:
        """Return the weights of the start, which under a robust loss discount wild data."""
        if self._loss.kind == "linear":
            return self._weights
        return starts.widened_loss(self._loss, self._objective.y)(self._objective.y).weights

    # What our optimizer calls.

    def _threads(self) -> contextlib.AbstractContextManager[Any]:
        return single_threaded_blas() if self._operator._compiled else contextlib.nullcontext()

    def _first_model(self, initial_point: Point, settings: Settings) -> LocalModel:
        if initial_point is not None:
            return self._model(self._read(initial_point), settings)
        return self._own_start(settings)

    def _model(self, point: Point, settings: Settings, sketch: Sketch | None = None) -> LocalModel:
        """Return the model that the run goes on with, at a point."""
        kind = PenalizedModel if self._objective.regularization else MeasuredModel
        retract = choose_retraction(self.manifold, settings.retraction, settings.adaptive)
        return kind(self._objective, point, retract, sketch)

    def _own_start(self, settings: Settings) -> LocalModel:
        """Return the model at the best start that the problem can find."""
        point, sketch = self._spectral_start()
        if self._loss.kind == "linear":
            return self._model(point, settings, sketch)
        return self._model(starts.tighten_loss(self._objective, point, settings), settings)

    def _second_start(self, model: LocalModel, settings: Settings) -> LocalModel | None:
        plain = isinstance(model, MeasuredModel) and not isinstance(model, PenalizedModel)
        return regrow(model, settings.descend) if plain else None

    # What `select_rank` calls.

    def _hold_out(self, share: float, rng: np.random.Generator) -> Array:
        """Mark a random share of the measurements."""
        held = rng.random(self._operator.size) < share
        return held if self._weights is None else held & (self._weights > 0)

    def _held_out_losses(self, residual: Array, held: Array) -> Array:
        """Return the loss of each marked measurement."""
        return self._loss.terms(residual)[held]

    def _variant(self, rank: int, kept: Array | None = None) -> "LowRankLeastSquares":
        """Return the same problem at another rank, on the measurements marked ``kept``."""
        other = copy.copy(self)
        other.__dict__.update(manifold=FixedRankEmbedded(*self.shape, rank), rank=rank)
        if kept is not None:
            other._weights = kept * (1.0 if self._weights is None else self._weights)
            other._loss = self._loss.reweighted(other._weights)
            other._objective = dataclasses.replace(self._objective, loss=other._full_loss())
            other._backprojection = None
        return other
