"""Matrix completion."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from .. import _checks, _frames
from .._dask import is_dask_array
from .._types import Array, Point
from ..low_rank.model import make_objective
from ..low_rank.problem import LowRankLeastSquares
from ..low_rank.source import LowRankSource, tighten_loss, widened_loss
from ..optimizer.linear import MAX_AUTO_DIRECT
from ..optimizer.model import LocalModel
from ..optimizer.source import Settings
from ..problem import warn_if_wild, warn_underdetermined
from .band import Band, BandModel
from .growth import grow
from .model import ProjectedModel, RidgeModel
from .observations import as_entries, read_observations, what_is_undetermined
from .operator import Entries
from .restarts import best_of_restarts, can_afford_restarts, is_structured
from .start import Reweigh, anneal
from .uncertainty import standard_errors
from .variable_projection import OrientedData

# So many of the longest rows of each factor are searched for the largest entry.
LONGEST = 300
# A band is long if neighbouring rows meet less than this share of the columns.
NARROW = 0.35


class MatrixCompletion(LowRankLeastSquares):
    """Fit a matrix of given rank to the entries that were observed.

    Sparse input never becomes a dense array. The data may be complex.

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

    source: "CompletionSource"

    def __init__(
        self, data: Any, rank: int, *, mask: Any = None, weights: Any = None, **options: Any
    ) -> None:
        if not scipy.sparse.issparse(data) and mask is None and hasattr(data, "shape"):
            _frames.warn_if_listed(data)
        entries, y, weights = read_observations(data, mask, weights, allow_complex=True)
        self.adopt(CompletionSource(make_objective(entries, y, weights, **options), rank))

    @classmethod
    def from_entries(
        cls, rows: Any, columns: Any, values: Any, rank: int, shape: Any = None, **options: Any
    ) -> "MatrixCompletion":
        """Return the problem of a list of entries. One that is listed twice counts twice.

        The lists may be Dask arrays, which then stay on their workers.

        Args:
            rows: The position of each entry's row, from zero.
            columns: That of its column.
            values: Its value.
            rank: The rank of the fit.
            shape: The shape of the matrix. By default it ends at the last positions.
            **options: Those of the class, with ``weights`` in the order of the entries.
        """
        if cls is MatrixCompletion and any(map(is_dask_array, (rows, columns, values))):
            from .distributed import read_objective

            problem = cls.__new__(cls)
            problem.adopt(
                CompletionSource(read_objective(rows, columns, values, shape, **options), rank)
            )
            return problem
        return cls(as_entries(rows, columns, values, shape), rank, **options)

    def predict(self, point: Point, rows: Any, columns: Any, return_std: bool = False) -> Any:
        """Return the entries ``X[rows, columns]`` of a point, without forming ``X``.

        With ``return_std``, return also the standard error of each, at a fitted point. It holds if
        the matrix has this rank, and the noise is independent with variance ``σ² / weight``.
        """
        u, s, vt = point
        rows, columns = _checks.as_positions(rows, columns, self.shape)
        values = np.einsum("...k,...k->...", (u * s)[rows], vt.T[columns])
        if not return_std:
            return values
        flat = (
            each.ravel() % np.int64(size)
            for each, size in zip((rows, columns), self.shape, strict=True)
        )
        with self.source.threads():
            errors = self.source.standard_errors(self.source.read(point), *flat)
        return values, errors.reshape(values.shape)


class CompletionSource(LowRankSource):
    """The annealed start, and then variable projection wherever it applies."""

    operator: Entries

    def check_data(self) -> None:
        """Warn of what the pattern leaves open."""
        regularized = self.objective.regularization > 0
        warn_underdetermined(what_is_undetermined(self.operator, self.rank, regularized))

    def review(self, point: Point, cost: float) -> None:
        """Warn of a wild fit. Its largest entry is sought among the longest rows of its factors."""
        if (
            self.count * (1 + self.is_complex) < self.manifold.dim
            and not self.objective.regularization
        ):
            return  # The problem has said so already.
        u, s, vt = point
        left, right = u * np.sqrt(s), vt.T * np.sqrt(s)
        rows, columns = (
            np.argsort(-(abs(each) ** 2).sum(axis=1))[:LONGEST] for each in (left, right)
        )
        largest = float(abs(left[rows] @ right[columns].T).max())
        warn_if_wild(largest, self.objective.y, cost, "LowRankImputer chooses both for you")

    def standard_errors(self, point: Point, rows: Array, columns: Array) -> Array:
        """Return the standard errors of some entries of a fit."""
        if self.is_complex:
            raise TypeError("return_std needs real data, but these are complex.")
        self._need_entries("return_std")
        return standard_errors(self.textbook_model(point), self.operator, rows, columns)

    def _need_entries(self, what: str) -> None:
        if not self.operator.is_local:
            raise ValueError(f"{what} needs the entries in this process. Compute them first.")

    def check_direct(self) -> None:
        """Refuse also to gather the entries from a cluster."""
        self._need_entries('linear_solver="direct"')
        super().check_direct()

    def hold_out(self, share: float, rng: np.random.Generator) -> Array:
        """Mark a random share of the entries."""
        self._need_entries("select_rank")
        return super().hold_out(share, rng)

    def projects(self, settings: Settings) -> bool:
        """Tell whether the run uses variable projection, which needs real least squares."""
        plain = self.loss.kind == "linear" and not self.is_complex
        return plain and settings.adaptive and settings.retraction == "orthographic"

    def _projected(self, point: Point) -> ProjectedModel | RidgeModel:
        data = OrientedData(self.operator, self.objective.y, self.weights)
        if self.objective.regularization:
            return RidgeModel.at(self.objective, data, point)
        self.operator.forget_order()
        return ProjectedModel(data, np.ascontiguousarray(data.turn(point)[2].T))

    def first_model(self, initial_point: Point, settings: Settings) -> LocalModel:
        """Return the model at the given point, or at the own start."""
        if initial_point is None or not self.projects(settings):
            return super().first_model(initial_point, settings)
        point = self.read(initial_point)
        return self._projected(point).standing_at(self.model(point, settings))

    def own_start(self, settings: Settings) -> LocalModel:
        """Anneal and, if the gaps are structured, restart a few times."""
        if self.projects(settings) and (grown := self._along_band(settings)):
            return grown
        point = self.annealed(settings)
        if not self.projects(settings):
            return self.model(point, settings)
        model = self._projected(point)
        is_small = can_afford_restarts(self.operator, self.rank)
        if isinstance(model, ProjectedModel) and is_small and self._is_structured:
            return best_of_restarts(model, settings)
        return model

    @cached_property
    def _is_structured(self) -> bool:
        return is_structured(self.operator)

    def _along_band(self, settings: Settings) -> LocalModel | None:
        """Grow the fit, if the entries lie in a long band and the direct solver can take it."""
        entries = self.operator
        if (
            self.objective.regularization
            or min(self.shape) * self.rank > MAX_AUTO_DIRECT
            or not entries.is_local
        ):
            return None
        if entries.size > NARROW * math.prod(self.shape) or not self._is_structured:
            return None
        band = Band(OrientedData(entries, self.objective.y, self.weights))
        v = grow(band.data, self.rank, settings) if band.width < NARROW * min(self.shape) else None
        return None if v is None else BandModel(band, v)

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
