"""The loss of robust PCA: least squares without the outliers.

An entry is an outlier if its residual stands out in both its row and its column. Each
iteration decides afresh which entries those are, and takes a Gauss-Newton step on the
rest. The cost is half the sum of the remaining squares.
"""

import dataclasses
import math

import numpy as np

from .._types import Array, Point
from ..completion.operator import Entries
from ..completion.pattern import Pattern
from ..kernels import OnDemand
from ..kernels.threads import spread
from ..low_rank.losses import Fit, SmoothLoss

kernels = OnDemand("pymanopt_rgn.robust_pca.kernels")

# An outlier exceeds the median residual this many times: 4 deviations of normal noise.
OUTLYING = 6.0
# So many times the median is an outlier even if the user's fraction is used up.
GROSS = 1000.0
# The limits are fixed after this many costs in a row that miss a new low by the share SETTLED,
# or after this many that lie within that share of the lowest.
SETTLING_STEPS, STEADY_STEPS, SETTLED = 8, 3, 1e-3
# They move again if the cost then falls to this share.
UNSETTLED = 0.5


def quantile(pattern: Pattern, values: Array, level: float) -> Array:
    """Return the magnitude at ``level`` in each row, rounded down to an entry."""
    out, ranks = np.empty(pattern.height), np.floor(level * (pattern.counts - 1)).astype(np.int64)
    arguments = pattern.offsets, pattern.counts.max(), values, ranks, out
    spread(
        kernels.ranked_magnitude,
        np.append(0, pattern.counts.cumsum()),
        16 * len(values),
        *arguments,
    )
    return out


@dataclasses.dataclass(frozen=True)
class TrimmedLoss:
    """A smooth loss on the entries that are not outliers.

    Attributes:
        entries: The observed positions.
        inner: The loss on the others.
        fraction: The paper's γ: an outlier is among this largest share of its row and of
            its column. For ``None``, it is far above the medians of both.
        rounding: A residual this small is never an outlier.
        outlying: How many medians count as far.
    """

    entries: Entries
    inner: SmoothLoss
    fraction: float | None
    rounding: float
    outlying: float = OUTLYING

    def limits(self, residual: Array) -> list[Array]:
        """Return the size beyond which a residual stands out, for each row and each column."""
        patterns, limits = (self.entries.by_row, self.entries.by_column), []
        for pattern, values in zip(patterns, self.entries.both_ways(residual), strict=True):
            median = quantile(pattern, values, 0.5)
            if self.fraction is None:
                limits.append(np.maximum(self.outlying * median, self.rounding))
            else:
                gross = np.maximum(GROSS * median, self.rounding)
                limits.append(np.minimum(quantile(pattern, values, 1 - self.fraction), gross))
        return limits

    def inliers(self, residual: Array, limits: list[Array] | None = None) -> Array:
        """Return 1.0 for the entries to keep, and 0.0 for the outliers."""
        rows, out = self.entries.by_row, np.empty(len(residual))
        arguments = rows.offsets, rows.columns, residual, *(limits or self.limits(residual)), out
        spread(kernels.within, rows.offsets, 4 * len(residual), *arguments)
        return out

    def frozen(self, inliers: Array) -> SmoothLoss:
        """Return the smooth loss on a fixed choice of entries."""
        weights = self.inner.weights
        return self.inner.reweighted(inliers if weights is None else inliers * weights)

    def __call__(self, residual: Array, limits: list[Array] | None = None) -> Fit:
        """Evaluate the loss."""
        frozen = self.frozen(self.inliers(residual, limits))
        return frozen(residual)._replace(frozen=frozen)


class SettlingLoss:
    """A trimmed loss for one run, which stops moving its limits once the cost has settled.

    On noisy data some entries lie right at their limit. They would go in and out for ever,
    as the medians move. Under fixed limits each step lowers one bounded sum, so the run ends.

    Attributes:
        cost_before_repair: Where the run stood when it was last restarted from a repair.
        was_fixed: Whether the limits were ever held.
        settled_at: The last point at which the rule's own choice was found to change nothing.
    """

    def __init__(self, rule: TrimmedLoss) -> None:
        self.rule, self.cost_before_repair = rule, math.inf
        self._lowest = self._cost_when_fixed = math.inf
        self._calm = self._steady = 0
        self.fixed: list[Array] | None = None
        self.was_fixed = False
        self.settled_at: Point = None

    def note(self, limits: list[Array], cost: float) -> None:
        """Take note of the rule's limits and cost at a new point."""
        self._calm = 0 if cost < (1 - SETTLED) * self._lowest else self._calm + 1
        self._steady = self._steady + 1 if self._calm and cost < (1 + SETTLED) * self._lowest else 0
        self._lowest = min(self._lowest, cost)
        if self.fixed and cost < UNSETTLED * self._cost_when_fixed:
            self.fixed = None
        elif not self.fixed and (self._calm >= SETTLING_STEPS or self._steady >= STEADY_STEPS):
            self.fixed, self._cost_when_fixed, self.was_fixed = limits, cost, True

    def __call__(self, residual: Array) -> Fit:
        """Evaluate the loss. The cost is always that of the rule itself."""
        limits, fixed = self.rule.limits(residual), self.fixed
        fit = self.rule(residual, limits)
        self.note(limits, fit.cost)
        return self.rule(residual, fixed)._replace(cost=fit.cost) if fixed else fit
