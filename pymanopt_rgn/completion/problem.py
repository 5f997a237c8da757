"""Matrix completion."""

from typing import Any

import numpy as np

from .. import _checks
from .._types import Array, Point
from ..low_rank.model import make_objective
from ..low_rank.problem import LowRankLeastSquares
from ..low_rank.source import LowRankSource, tighten_loss, widened_loss
from ..optimizer.model import LocalModel
from ..optimizer.source import Settings
from ..problem import warn_underdetermined
from .model import ProjectedModel, RidgeModel
from .observations import read_observations, what_is_undetermined
from .operator import Entries
from .restarts import best_of_restarts, needs_restarts
from .start import Reweigh, anneal
from .variable_projection import OrientedData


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

    def __init__(
        self, data: Any, rank: int, *, mask: Any = None, weights: Any = None, **options: Any
    ) -> None:
        entries, y, weights = read_observations(data, mask, weights)
        self.adopt(CompletionSource(make_objective(entries, y, weights, **options), rank))

    def predict(self, point: Point, rows: Any, columns: Any) -> Array:
        """Return the entries ``X[rows, columns]`` of a point, without forming ``X``."""
        u, s, vt = point
        rows, columns = _checks.as_positions(rows, columns, self.shape)
        return np.einsum("...k,...k->...", (u * s)[rows], vt.T[columns])


class CompletionSource(LowRankSource):
    """The annealed start, and then variable projection wherever it applies."""

    operator: Entries

    def check_data(self) -> None:
        """Warn of what the pattern leaves open."""
        regularized = self.objective.regularization > 0
        warn_underdetermined(what_is_undetermined(self.operator, self.rank, regularized))

    def projects(self, settings: Settings) -> bool:
        """Tell whether the run uses variable projection, which needs plain least squares."""
        plain = self.loss.kind == "linear"
        return plain and settings.adaptive and settings.retraction == "orthographic"

    def _projected(self, point: Point) -> ProjectedModel | RidgeModel:
        data = OrientedData(self.operator, self.objective.y, self.weights)
        if self.objective.regularization:
            return RidgeModel.at(self.objective, data, point)
        return ProjectedModel(data, np.ascontiguousarray(data.turn(point)[2].T))

    def first_model(self, initial_point: Point, settings: Settings) -> LocalModel:
        """Return the model at the given point, or at the own start."""
        if initial_point is None or not self.projects(settings):
            return super().first_model(initial_point, settings)
        point = self.read(initial_point)
        return self._projected(point).standing_at(self.model(point, settings))

    def own_start(self, settings: Settings) -> LocalModel:
        """Anneal and, if the gaps are structured, restart a few times."""
        point = self.annealed(settings)
        if not self.projects(settings):
            return self.model(point, settings)
        model = self._projected(point)
        if isinstance(model, ProjectedModel) and needs_restarts(self.operator, self.rank):
            return best_of_restarts(model, settings)
        return model

    def second_start(self, model: LocalModel, settings: Settings) -> LocalModel | None:
        """Offer the own start in place of the user's."""
        return self.own_start(settings) if settings.given_start else None

    def annealed(self, settings: Settings) -> Point:
        """Return the annealed start, which under a robust loss discounts wild entries."""
        entries, y, robust = self.operator, self.objective.y, self.loss.kind != "linear"

        def reweigh(left: Array, right: Array) -> Any:
            residual = entries.forward(left, right) - y
            return widened_loss(self.loss, residual)(residual).weights

        point = self.anneal(self.start_weights(), reweigh if robust else None, settings)
        return tighten_loss(self.objective, point, settings) if robust else point

    def anneal(self, weights: Array | None, reweigh: Reweigh | None, settings: Settings) -> Point:
        """Run the annealing under these weights."""
        y, penalty = self.objective.y, self.objective.regularization
        return anneal(self.operator, y, weights, self.rank, settings.out_of_time, reweigh, penalty)
