"""Robust principal component analysis: a low-rank matrix plus sparse outliers."""

import copy
import dataclasses
from typing import Any

import numpy as np
import scipy.sparse

from .. import _checks
from .._types import Array, Point
from ..completion.observations import read_observations
from ..completion.problem import CompletionSource, MatrixCompletion
from ..geometry.factors import from_factors
from ..low_rank.continuation import continue_rank
from ..low_rank.model import Objective, make_objective
from ..low_rank.operator import Sketch
from ..optimizer.linear import LinearSolver
from ..optimizer.model import LocalModel
from ..optimizer.result import Status
from ..optimizer.source import Settings
from .full import FullModel
from .loss import OUTLYING, SettlingLoss, TrimmedLoss
from .repair import bad_lines, repair

# A residual below this share of a typical entry is rounding error, never an outlier.
NEGLIGIBLE = 1e-12
# A repair counts if it leaves at most this share of the cost.
REPAIRED = 0.98
# A fit has converged if the rule's own choice of entries would gain less than this share.
LEFT_TO_GAIN = 1e-4
# Otherwise it gets this many steps to find limits that it agrees with.
RESETTLING_STEPS = 20
# A sample keeps this many entries of a line for each unit of rank, and gets this many steps.
SAMPLE, SAMPLE_STEPS = 30, 8
# It is worth drawing if it is at most this share of the entries; or, if none is missing, this.
SMALL_SHARE, TINY_SHARE = 0.4, 0.2
# While the rank grows, this many medians make an outlier.
STRICT = 3.0
# Data are noisy if the median residual is above this share of an entry.
NOISY = 1e-3
# A start has failed if it leaves residuals above this share of an entry.
GOOD_FIT = 0.1
# No outlier is reported below this share of an entry, which single precision cannot resolve.
VISIBLE = 1e-5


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

    source: "RobustSource"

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
        entries, y, weights = read_observations(data, mask, options.pop("weights", None))
        objective = make_objective(entries, y, weights, **options)
        self.adopt(RobustSource(objective, rank, outlier_fraction))
        self._is_sparse = scipy.sparse.issparse(data)

    def outlier_mask(self, point: Point) -> Any:
        """Return True at the entries that stand out from the fit at a point.

        It is an array, or a sparse array if the data were sparse. The test is always the
        default one, so a generous ``outlier_fraction`` marks no clean entries.
        """
        return self.sparse_part(point) != 0

    def sparse_part(self, point: Point) -> Any:
        """Return data minus fit at the outliers, and zero elsewhere, in the same form."""
        entries, (u, s, vt) = self.source.operator, self.source.read(point)
        excess = self.source.objective.y - entries.forward(u * s, vt.T)
        found = (self.source.median_rule.inliers(excess) == 0) & (
            abs(excess) > VISIBLE * self.source.typical
        )
        positions = entries.by_row.rows[found], entries.by_row.columns[found]
        part = scipy.sparse.csr_array((excess[found], positions), self.shape)
        return part if self._is_sparse else part.toarray()


class RobustSource(CompletionSource):
    """Completion that decides afresh, at each point, which entries to leave out."""

    def __init__(self, objective: Objective, rank: int, fraction: float | None) -> None:
        super().__init__(objective, rank)
        sizes = abs(objective.y[:: self.operator.size // 1000 + 1])
        self.typical = float(np.median(sizes[sizes > 0])) if sizes.any() else 0.0
        self.fraction, self.rounding = fraction, NEGLIGIBLE * self.typical
        self.rule = TrimmedLoss(self.operator, self.loss, fraction, self.rounding)
        if self.rank == min(self.shape):  # Every matrix fits, so nothing can stand out.
            self.rule = TrimmedLoss(self.operator, self.loss, None, np.inf)
        self.median_rule = dataclasses.replace(self.rule, fraction=None)
        self.objective = dataclasses.replace(objective, loss=self.rule)

    def like(self, objective: Objective, rank: int) -> "RobustSource":
        """Keep the user's fraction of outliers."""
        return RobustSource(objective, rank, self.fraction)

    def model(self, point: Point, settings: Settings, sketch: Sketch | None = None) -> LocalModel:
        """Give each run a loss of its own, which remembers whether the cost has settled."""
        run = copy.copy(self)
        run.objective = dataclasses.replace(self.objective, loss=SettlingLoss(self.rule))
        if self._is_full(settings):
            return FullModel(run.objective, point)
        return CompletionSource.model(run, point, settings, sketch)

    def _is_full(self, settings: Settings) -> bool:
        """Tell whether the model of a matrix without gaps applies, and is worth compiling."""
        large = self.operator.is_full and self.operator.by_row.is_compiled
        default = self.fraction is None and self.loss.kind == "linear" and self.weights is None
        guarded = settings.adaptive and settings.retraction == "orthographic"
        return large and default and guarded and not self.objective.regularization

    def escape(self, model: Any, settings: Settings) -> LocalModel | None:
        """Repair bad lines, or go on under the limits of this point if those differ."""
        if repaired := self._repaired(model, settings):
            return repaired
        if not self._is_settled(model, settings):
            return settings.descend(self.model(model.point, settings), RESETTLING_STEPS)
        return model.escape()

    def verdict(self, model: LocalModel, status: Status, settings: Settings) -> Status:
        """Withdraw a claim that holds only under the limits of an earlier point."""
        claims = status in (Status.STATIONARY, Status.MIN_GRADIENT_NORM)
        return Status.UNSETTLED if claims and not self._is_settled(model, settings) else status

    def _is_settled(self, model: Any, settings: Settings) -> bool:
        """Tell whether the entries that the rule keeps at this very point leave little to gain."""
        loss = model.objective.loss
        if loss.was_fixed and loss.settled_at is not model.point:
            fresh = self.model(model.point, settings)
            if LinearSolver("auto").solve(fresh).decrease > LEFT_TO_GAIN * fresh.cost + fresh.noise:
                return False
            loss.settled_at = model.point
        return True

    def _repaired(self, model: Any, settings: Settings) -> LocalModel | None:
        """Solve bad lines again, unless the run has already fallen back from such a repair."""
        if isinstance(model, FullModel) and not any(
            bad_lines(m, self.rounding).any() for m in model.medians
        ):
            return None
        if settings.adaptive and model.cost < REPAIRED * model.objective.loss.cost_before_repair:
            point = repair(self.operator, self.objective.y, model.point, self.rounding)
            repaired: Any = point and self.model(point, settings)
            if repaired and repaired.cost < REPAIRED * model.cost:
                repaired.objective.loss.cost_before_repair = model.cost
                return repaired
        return None

    def second_start(self, model: LocalModel, settings: Settings) -> LocalModel | None:
        """Offer the own start, or else a repair."""
        start = super().second_start(model, settings)
        return start or self._repaired(model, settings) or model.escape()

    def projects(self, settings: Settings) -> bool:
        """Refuse, since the weights change at each step."""
        return False

    def held_out_losses(self, residual: Array, held: Array) -> Array:
        """Cap the residuals, since the held-out entries have outliers too."""
        cap = OUTLYING * np.median(abs(residual[held])) if held.any() else 0.0
        return super().held_out_losses(np.clip(residual, -cap, cap), held)

    def start_weights(self) -> Array | None:
        """Leave out what the rule finds in the data itself."""
        return self.rule(self.objective.y).weights

    def own_start(self, settings: Settings) -> LocalModel:
        """With far more entries than needed, first solve the problem on a sample of them.

        A matrix without gaps has such cheap steps that only a tiny sample beats growing the rank.
        On exact data that can trim away a weak component for good, so it serves only noisy ones.
        """
        entries = self.operator
        if self._is_full(settings) and SAMPLE * self.rank > TINY_SHARE * min(self.shape):
            grown = self._grown(settings)
            if grown and self._fits(grown) and self._is_noisy(grown):
                return self.model(grown.point, settings)
        by_row, by_column = (
            np.float32(SAMPLE * self.rank) / np.maximum(side.counts, 1).astype(np.float32)
            for side in (entries.by_row, entries.by_column)
        )
        if self.objective.regularization or max(map(np.median, (by_row, by_column))) > SMALL_SHARE:
            return super().own_start(settings)
        draws = np.random.default_rng(0).random(entries.size, np.float32)
        kept = draws < entries.by_row.at_entries(by_row)
        kept |= draws < by_column.take(entries.by_row.columns)
        loss = self.loss.reweighted(None if self.weights is None else self.weights[kept])
        sample = RobustSource(
            Objective(entries.subset(kept), self.objective.y[kept], loss), self.rank, None
        )
        end = settings.descend(CompletionSource.own_start(sample, settings), SAMPLE_STEPS)
        model = self.model(end.point, settings)
        return model if self._fits(model) else super().own_start(settings)

    def _grown(self, settings: Settings) -> LocalModel | None:
        """Grow the rank under a strict rule, which lets no line follow its outliers."""
        strict = copy.copy(self)
        strict.rule = dataclasses.replace(self.rule, outlying=STRICT)
        zero = from_factors(
            np.zeros((self.shape[0], self.rank)), np.zeros((self.shape[1], self.rank))
        )
        return continue_rank(strict.model(zero, settings), settings.descend)

    def _is_noisy(self, model: Any) -> bool:
        """Tell noise from a fit that is nearly exact only on the entries that it chose to keep."""
        return min(np.median(medians) for medians in model.medians) > NOISY * self.typical

    def _fits(self, model: LocalModel) -> bool:
        return 2 * model.cost < self.count * (GOOD_FIT * self.typical) ** 2

    def annealed(self, settings: Settings) -> Point:
        """Anneal, and choose the outliers again after each sweep."""
        entries, y, rule = self.operator, self.objective.y, self.median_rule

        def weigh(residual: Array) -> Any:
            return rule.frozen(rule.inliers(residual)).weights

        def reweigh(left: Array, right: Array) -> Array:
            return weigh(entries.forward(left, right) - y)

        return self.anneal(weigh(y), reweigh, settings)
