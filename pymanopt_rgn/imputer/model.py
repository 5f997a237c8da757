"""What a fitted imputer knows, and the predictions that follow from it."""

import dataclasses
from typing import Any

import numpy as np
import scipy.sparse

from .._types import Array
from ..completion.observations import read_observations
from ..completion.operator import Entries
from ..completion.pattern import Pattern
from .bayes import Variational, infer_rows, learn
from .fitting import Fitter, fit_with_penalty, posteriors
from .gaussians import Gaussians, LinePrior
from .offsets import Prior, solve_rows
from .units import standardized, units

# The components hold the rows' offsets if all but this share of that direction lies in them.
OFFSET_SHARE = 0.05
# Standard deviations are computed for this many entries at a time.
BATCH = 10_000


@dataclasses.dataclass
class FittedModel:
    """An entry is ``left[i] @ right[j] * scales[j] + centres[j]``. This is the stored format.

    The last row and the last column stand for labels that were never seen.

    Attributes:
        row_prior: For new rows: a :class:`LinePrior` or, under a given penalty, a :class:`Prior`.
        covariances: Those of ``left`` and ``right``. Format 1 has none.
        noises: A factor for each row and each column, whose product is the noise's variance.
    """

    centres: Array
    scales: Array
    left: Array
    right: Array
    row_prior: tuple[Array, ...]
    covariances: Any = None
    noises: Any = None
    own_units: bool = True

    @classmethod
    def from_factors(
        cls, centres: Array, scales: Array, left: Array, right: Array, row_prior: tuple[Array, ...]
    ) -> "FittedModel":
        """Return the model of format 1, which has no labels and no spread."""
        left, right = (np.vstack([factor, factor.mean(axis=0)]) for factor in (left, right))
        return cls(np.append(centres, 0.0), np.append(scales, 0.0), left, right, row_prior)

    def predict(self, rows: Array, columns: Array) -> Array:
        """Return the fit at some entries."""
        fit = np.einsum("...k,...k->...", self.left[rows], self.right[columns])
        return fit * self.scales[columns] + self.centres[columns]

    def deviations(self, rows: Array, columns: Array) -> Array:
        """Return the standard deviation of a new observation at each."""
        if self.covariances is None:
            raise ValueError("This imputer was stored without its spreads. Fit it again.")
        variances = np.array(self.noises[0][rows] * self.noises[1][columns]).ravel()
        for first in range(0, rows.size, BATCH):
            i, j = (each.flat[first : first + BATCH] for each in (rows, columns))
            left, right = self.covariances[0][i], Gaussians(self.right[j], self.covariances[1][j])
            doubt = np.einsum("ik,ik->i", left.reshape(len(i), -1), right.moments())
            doubt += np.einsum("ia,iab,ib->i", self.left[i], right.covariances, self.left[i])
            variances[first : first + BATCH] += np.maximum(doubt, 0.0)
        deviations = np.sqrt(variances.reshape(rows.shape))
        return deviations * np.where(np.isinf(deviations), 1.0, self.scales[columns])

    def infer(self, pattern: Pattern, y: Array) -> tuple[Gaussians, Array]:
        """Return the posterior of some rows from their standardized entries, and their noise."""
        right = Gaussians(self.right, self.covariances[1])
        noise = np.where(self.scales > 0, self.noises[1], np.inf)  # A constant says nothing.
        return infer_rows(pattern, y, right, noise, LinePrior(*self.row_prior), self.own_units)

    def fill(self, data: Any, bounds: Array) -> Array:
        """Return a dense copy of the data, with the gaps filled within bounds."""
        if np.isnan(data.data if scipy.sparse.issparse(data) else data).all():
            pattern, values = (
                Pattern(np.zeros(data.shape[0] + 1, int), np.zeros(0, np.uint32)),
                np.zeros(0),
            )
        else:
            entries, values, _ = read_observations(data, None, None)
            pattern = entries.by_row
        y = standardized(values, pattern, self.centres, self.scales)
        if len(self.row_prior) == len(LinePrior._fields):
            left = self.infer(pattern, y)[0].means
        else:
            left = solve_rows(pattern, y, self.right, Prior(*self.row_prior))[1]
        filled = (left @ self.right[:-1].T * self.scales[:-1] + self.centres[:-1]).clip(*bounds)
        # An entry that is stored twice comes back as its mean.
        cells = pattern.rows.astype(np.int64) * data.shape[1] + pattern.columns
        first = np.flatnonzero(np.diff(cells, prepend=-1))
        filled.flat[cells[first]] = np.add.reduceat(values, first) / np.diff(
            first, append=len(cells)
        )
        return filled


def fit_model(
    entries: Entries, values: Array, rank: int | None, highest_rank: int, penalty: float | None,
    standardize: bool | str, rng: Any,
) -> tuple[FittedModel, int, float]:  # fmt: skip
    """Return the model, its rank and its penalty. A rank or penalty of ``None`` is learned."""
    centres, scales, own_units = units(entries, values, standardize)
    y = standardized(values, entries.by_row, centres, scales)
    if rank is None or penalty is None:
        fit = learn(entries, y, own_units, rank, highest_rank, rng)
        rank = rank or min(_rank_beside_offsets(fit, scales), highest_rank)
    if penalty is None:
        left, right, noise = fit.left, fit.right, fit.column_noise
        prior: tuple[Array, ...] = tuple(fit.prior(left, entries.by_row, [-1]))
    else:
        fixed = fit_with_penalty(Fitter(entries, y, own_units), rank, penalty)
        fixed.right[scales == 0] = 0.0  # A constant says nothing of a row.
        fixed.left[:] = solve_rows(entries.by_row, y, fixed.right, fixed.row_prior)[1]
        left, right, level = posteriors(fixed, entries, y)
        noise, prior = np.full(len(scales), level), dataclasses.astuple(fixed.row_prior)

    right, levels = right.with_stranger(), np.ones(len(left.means))
    model = FittedModel(
        np.append(centres, values.mean()), np.append(scales, values.std()), left.means, right.means,
        prior, [None, right.covariances], [None, np.append(noise, noise.mean())], own_units,
    )  # fmt: skip
    if penalty is None:  # Solve the rows once more, exactly as `fill` would.
        left, levels = model.infer(entries.by_row, y)
    left = left.with_stranger()
    model.left, model.covariances[0] = left.means, left.covariances
    if own_units:  # Such a column has no scale of its own, and so could be anything.
        model.noises[1][:-1][entries.by_column.counts < 2] = np.inf
    model.noises[0] = np.append(levels, levels.mean())
    return model, rank, fit.penalty() if penalty is None else penalty


def _rank_beside_offsets(fit: Variational, scales: Array) -> int:
    """Count the components, without one that only moves all columns of a row alike."""
    varying = scales > 0
    if not fit.own_units or fit.components == 1 or varying.sum() <= fit.components:
        return fit.components
    loadings, offset = fit.right.means[varying, : fit.components], 1 / scales[varying]
    outside = offset - loadings @ np.linalg.lstsq(loadings, offset, rcond=None)[0]
    return fit.components - bool(np.linalg.norm(outside) < OFFSET_SHARE * np.linalg.norm(offset))
