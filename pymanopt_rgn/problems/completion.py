"""Matrix completion."""

from typing import Any

import numpy as np

from .. import _checks
from .._types import Array, Point
from ..models.base import LocalModel
from ..models.eliminated import EliminatedModel, RidgeModel
from ..models.schur import TallCompletion
from ..models.source import Settings
from ..operators.entries import Entries
from . import restarts, starts
from .annealing import anneal
from .base import warn_underdetermined
from .least_squares import LowRankLeastSquares
from .observations import read_observations, what_is_undetermined


class MatrixCompletion(LowRankLeastSquares):
    """Fit a matrix of given rank to the entries that were observed.

    Sparse input never becomes a dense array.

    Args:
        data: An array with NaN where entries are missing, a masked array, a DataFrame,
            or a SciPy sparse matrix whose stored entries are the observed ones. An
            entry that is stored twice counts as two observations.
        rank: The rank of the fit.
        mask: True or 1 where an entry is observed. Values elsewhere are ignored.
        weights: A matrix that broadcasts to the data, or one value for each observation:
            in row-major order, or in that of ``data.tocoo()`` for sparse data.
        **options: ``loss``, ``loss_scale`` and ``regularization``, as in
            :class:`LowRankLeastSquares`.
    """

    _operator: Entries

    def __init__(
        self, data: Any, rank: int, *, mask: Any = None, weights: Any = None, **options: Any
    ) -> None:
        entries, y, weights = read_observations(data, mask, weights)
        super().__init__(entries, y, rank, weights=weights, **options)

    def predict(self, point: Point, rows: Any, columns: Any) -> Array:
        """Return the entries ``X[rows, columns]`` of a point, without forming ``X``."""
        u, s, vt = point
        rows, columns = _checks.as_positions(rows, columns, self.shape)
        return np.einsum("...k,...k->...", (u * s)[rows], vt.T[columns])

    def _check_data(self) -> None:
        regularized = self._objective.regularization > 0
        warn_underdetermined(what_is_undetermined(self._operator, self.rank, regularized))

    def _eliminates(self, settings: Settings) -> bool:
        """Tell whether the run uses variable projection, which needs plain least squares."""
        plain = self._loss.kind == "linear"
        return plain and settings.adaptive and settings.retraction == "orthographic"

    def _eliminated(self, point: Point) -> EliminatedModel | RidgeModel:
        data = TallCompletion(self._operator, self._objective.y, self._weights)
        if self._objective.regularization:
            return RidgeModel.at(self._objective, data, point)
        return EliminatedModel(data, np.ascontiguousarray(data.turn(point)[2].T))

    def _first_model(self, initial_point: Point, settings: Settings) -> LocalModel:
        if initial_point is None or not self._eliminates(settings):
            return super()._first_model(initial_point, settings)
        point = self._read(initial_point)
        return self._eliminated(point).standing_at(self._model(point, settings))

    def _own_start(self, settings: Settings) -> LocalModel:
        point = self._annealed(settings)
        if not self._eliminates(settings):
            return self._model(point, settings)
        model = self._eliminated(point)
        if isinstance(model, EliminatedModel) and restarts.needs_restarts(
            self._operator, self.rank
        ):
            return restarts.best_of_restarts(model, settings)
        return model

    def _second_start(self, model: LocalModel, settings: Settings) -> LocalModel | None:
        return self._own_start(settings) if settings.given_start else None

    def _annealed(self, settings: Settings) -> Point:
        entries, y, robust = self._operator, self._objective.y, self._loss.kind != "linear"

        def reweigh(left: Array, right: Array) -> Any:
            residual = entries.forward(left, right) - y
            return starts.widened_loss(self._loss, residual)(residual).weights

        weights, stop = self._start_weights(), settings.out_of_time
        point = anneal(
            entries,
            y,
            weights,
            self.rank,
            stop,
            reweigh if robust else None,
            self._objective.regularization,
        )
        return starts.tighten_loss(self._objective, point, settings) if robust else point
