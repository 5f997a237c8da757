"""Robust principal component analysis: a low-rank matrix plus sparse outliers."""

import copy
import dataclasses
from typing import Any

import numpy as np
import scipy.sparse

from .. import _checks
from .._types import Array, Point
from ..models.base import LocalModel
from ..models.measured import Objective
from ..models.source import Settings
from ..models.trimmed import OUTLYING, SettlingLoss, TrimmedLoss
from ..operators.base import Sketch
from .annealing import anneal
from .completion import MatrixCompletion
from .repair import repair

# A residual below this share of a typical entry is rounding error, never an outlier.
ROUNDING = 1e-12
# Nor is one reported below this share, which data in single precision cannot resolve.
VISIBLE = 1e-5
# A repair counts if it leaves at most this share of the cost.
REPAIRED = 0.98
# A sample keeps this many entries of a line for each unit of rank, and gets this many steps.
SAMPLE, SAMPLE_STEPS = 30, 8
# It is worth drawing if it is at most this share of the entries.
SMALL_SHARE = 0.4
# It was too small for the outliers if it leaves residuals above this share of an entry.
GOOD_FIT = 0.1


class RobustPCA(MatrixCompletion):
    """Fit a matrix of given rank to data in which some entries are grossly wrong.

    The cost is half the sum of squared residuals over the entries that are not outliers
    at the point. More than half of each row and each column must be clean.

    Args:
        data: As in :class:`MatrixCompletion`; entries may be missing.
        rank: The rank of the fit.
        mask: True or 1 where an entry is observed.
        outlier_fraction: The paper's γ: leave out the entries whose residual is among
            this largest share of both their row and their column. By default, leave out
            those that are six times the median of both.
        **options: ``weights``, ``loss``, ``loss_scale`` and ``regularization``.
    """

    def __init__(
        self,
        data: Any,
        rank: int,
        *,
        mask: Any = None,
        outlier_fraction: float | None = None,
        **options: Any,
    ) -> None:
        if outlier_fraction is not None:
            outlier_fraction = _checks.as_amount(outlier_fraction, "outlier_fraction")
            if outlier_fraction >= 1:
                raise ValueError(f"outlier_fraction must be below 1, got {outlier_fraction}.")
        super().__init__(data, rank, mask=mask, **options)
        self._is_sparse = scipy.sparse.issparse(data)
        sizes = abs(self._objective.y[:: self._operator.size // 1000 + 1])
        self._typical = float(np.median(sizes[sizes > 0])) if sizes.any() else 0.0
        self._fraction, self._rounding = outlier_fraction, ROUNDING * self._typical
        self._objective = dataclasses.replace(self._objective, loss=self._full_loss())

    def _full_loss(self) -> TrimmedLoss:
        if self.rank == min(self.shape):  # Every matrix fits, so nothing can stand out.
            return TrimmedLoss(self._operator, self._loss, None, np.inf)
        return TrimmedLoss(self._operator, self._loss, self._fraction, self._rounding)

    def outlier_mask(self, point: Point) -> Any:
        """Return True at the entries that stand out from the fit at a point.

        It is an array, or a sparse array if the data were sparse. The test is always the
        default one, so a generous ``outlier_fraction`` marks no clean entries.
        """
        return self.sparse_part(point) != 0

    def sparse_part(self, point: Point) -> Any:
        """Return data minus fit at the outliers, and zero elsewhere, in the same form."""
        entries, (u, s, vt) = self._operator, self._read(point)
        excess = self._objective.y - entries.forward(u * s, vt.T)
        found = (self._median_rule.inliers(excess) == 0) & (abs(excess) > VISIBLE * self._typical)
        positions = entries.by_row.rows[found], entries.by_row.columns[found]
        part = scipy.sparse.csr_array((excess[found], positions), self.shape)
        return part if self._is_sparse else part.toarray()

    @property
    def _median_rule(self) -> TrimmedLoss:
        return dataclasses.replace(self._full_loss(), fraction=None)

    def _model(self, point: Point, settings: Settings, sketch: Sketch | None = None) -> LocalModel:
        run = copy.copy(self)
        run._objective = dataclasses.replace(self._objective, loss=SettlingLoss(self._full_loss()))
        return MatrixCompletion._model(run, point, settings, sketch)

    def _escape(self, model: Any, settings: Settings) -> LocalModel | None:
        """Repair bad lines, unless the run has already fallen back from such a repair."""
        if settings.adaptive and model.cost < REPAIRED * model.objective.loss.cost_before_repair:
            point = repair(self._operator, self._objective.y, model.point, self._rounding)
            repaired: Any = point and self._model(point, settings)
            if repaired and repaired.cost < REPAIRED * model.cost:
                repaired.objective.loss.cost_before_repair = model.cost
                return repaired
        return model.escape()

    def _second_start(self, model: LocalModel, settings: Settings) -> LocalModel | None:
        return super()._second_start(model, settings) or self._escape(model, settings)

    def _eliminates(self, settings: Settings) -> bool:
        return False

    def _held_out_losses(self, residual: Array, held: Array) -> Array:
        """Cap the residuals, since the held-out entries have outliers too."""
        cap = OUTLYING * np.median(abs(residual[held])) if held.any() else 0.0
        return super()._held_out_losses(np.clip(residual, -cap, cap), held)

    def _start_weights(self) -> Array | None:
        """Leave out what the rule finds in the data itself."""
        return self._full_loss()(self._objective.y).weights

    def _own_start(self, settings: Settings) -> LocalModel:
        """With far more entries than needed, first solve the problem on a sample of them."""
        entries = self._operator
        by_row, by_column = (
            np.float32(SAMPLE * self.rank) / np.maximum(side.counts, 1).astype(np.float32)
            for side in (entries.by_row, entries.by_column)
        )
        if self._objective.regularization or max(map(np.median, (by_row, by_column))) > SMALL_SHARE:
            return super()._own_start(settings)
        draws = np.random.default_rng(0).random(entries.size, np.float32)
        kept = draws < np.repeat(by_row, entries.by_row.counts)
        kept |= draws < by_column.take(entries.by_row.columns)
        sample = copy.copy(self)
        sample._weights = None if self._weights is None else self._weights[kept]
        sample._loss, sample._fraction = self._loss.reweighted(sample._weights), None
        sample._objective = Objective(entries.subset(kept), self._objective.y[kept], sample._loss)
        sample._objective = dataclasses.replace(sample._objective, loss=sample._full_loss())
        end = settings.descend(MatrixCompletion._own_start(sample, settings), SAMPLE_STEPS)
        model = self._model(end.point, settings)
        fits = 2 * model.cost < self._count * (GOOD_FIT * self._typical) ** 2
        return model if fits else super()._own_start(settings)

    def _annealed(self, settings: Settings) -> Point:
        entries, y, rule = self._operator, self._objective.y, self._median_rule

        def weigh(residual: Array) -> Any:
            return rule.frozen(rule.inliers(residual)).weights

        def reweigh(left: Array, right: Array) -> Array:
            return weigh(entries.forward(left, right) - y)

        return anneal(
            entries,
            y,
            weigh(y),
            self.rank,
            settings.out_of_time,
            reweigh,
            self._objective.regularization,
        )
