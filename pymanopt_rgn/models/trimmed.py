"""The loss of robust PCA: least squares without the outliers.

An entry is an outlier if its residual stands out in both its row and its column. Each
iteration decides afresh which entries those are, and takes a Gauss-Newton step on the
rest. The cost is half the sum of the remaining squares.
"""

import dataclasses

import numpy as np

from .._types import Array
from ..operators.entries import Entries
from .losses import Fit, SmoothLoss

# An outlier exceeds the median residual this many times: 4 deviations of normal noise.
OUTLYING = 6.0
# So many times the median is an outlier even if the user's fraction is used up.
GROSS = 1000.0


@dataclasses.dataclass(frozen=True)
class TrimmedLoss:
    """A smooth loss on the entries that are not outliers.

    Attributes:
        entries: The observed positions.
        inner: The loss on the others.
        fraction: The paper's γ: an outlier is among this largest share of its row and of
            its column. For ``None``, it is far above the medians of both.
        rounding: A residual this small is never an outlier.
    """

    entries: Entries
    inner: SmoothLoss
    fraction: float | None
    rounding: float

    def inliers(self, residual: Array) -> Array:
        """Return 1.0 for the entries to keep, and 0.0 for the outliers."""
        patterns, limits = (self.entries.by_row, self.entries.by_column), []
        for pattern, values in zip(patterns, self.entries.both_ways(residual), strict=True):
            median = pattern.quantile(values, 0.5)
            if self.fraction is None:
                limits.append(np.maximum(OUTLYING * median, self.rounding))
            else:
                gross = np.maximum(GROSS * median, self.rounding)
                limits.append(np.minimum(pattern.quantile(values, 1 - self.fraction), gross))
        return self.entries.by_row.within(residual, *limits)

    def frozen(self, inliers: Array) -> SmoothLoss:
        """Return the smooth loss on a fixed choice of entries."""
        weights = self.inner.weights
        return self.inner.reweighted(inliers if weights is None else inliers * weights)

    def __call__(self, residual: Array) -> Fit:
        """Evaluate the loss."""
        frozen = self.frozen(self.inliers(residual))
        return frozen(residual)._replace(frozen=frozen)

    def reweighted(self, weights: Array) -> "TrimmedLoss":
        """Return the same loss with other weights on the observations."""
        return dataclasses.replace(self, inner=self.inner.reweighted(weights))
