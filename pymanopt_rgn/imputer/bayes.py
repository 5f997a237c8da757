"""Variational Bayes for a low-rank matrix with offsets (Lim and Teh, 2007; Ilin and Raiko, 2010).

    y[i, j] = left[i] @ right[j] + noise,     left[i] = [u, b, 1],     right[j] = [v, 1, c]

Each row and each column has a Gaussian posterior. A sweep updates one side given the other, and
then the other. It also learns each side's prior, and the noise. The prior of a component that the
data do not support shrinks to nothing, which chooses the rank.

Each column has its own level of noise. Where the columns share a unit, as ratings do, so has each
row. Otherwise the rows' offset ``b`` is just one more component. With k components and n entries,
a sweep takes time O(n k² + (p₁ + p₂) k³) and memory O((p₁ + p₂) k²).
"""

from typing import Any

import numpy as np

from .._types import Array
from ..completion.operator import Entries
from ..completion.pattern import Pattern
from ..geometry.factors import from_factors, orthonormalize
from .gaussians import Gaussians, LinePrior, Regression, as_sparse

# The first rank to try. It doubles for as long as the data support every component.
FIRST_RANK = 16
# Sweeps end when the fit changes by this share of the noise, and the noise by this share.
SETTLED, MOST_SWEEPS = 1.5e-2, 300
# The data support a component if they explain this share of its prior variance.
SUPPORTED, SWEEPS_PER_PRUNING = 0.3, 5
# The variance of standardized data's noise at the start, and the least that rounding lets us see.
FIRST_NOISE, LEAST_NOISE = 0.1, 1e-13
POWER_STEPS = 4
# A line's noise is drawn to the common level as by this many observations. One column of a table
# can be far noisier than the next, while one rater or film is only somewhat more erratic.
OWN_POOLING, SHARED_POOLING = 1.0, 20.0
# Rounds in which a new row's level of noise is found.
NOISE_ROUNDS = 2


class Variational:
    """The state of a fit.

    Attributes:
        left: The rows' posteriors.
        right: The columns' posteriors.
        row_noise: Times a column's noise, this is the variance of an entry's noise.
        column_noise: See above.
    """

    def __init__(self, entries: Entries, y: Array, own_units: bool) -> None:
        self.entries, self.own_units, self._y = entries, own_units, entries.both_ways(y)
        (height, width), self._fit = entries.shape, np.zeros(len(y))
        self._pinned = [] if own_units else [-2]
        self._offsets = 1 if own_units else 2
        self.row_noise, self.column_noise = np.ones(height), np.full(width, FIRST_NOISE)
        self.left = _alike(height, [0.0, 1.0][-self._offsets :], [1.0, 0.0][-self._offsets :])
        self.right = _alike(width, [1.0, 0.0][-self._offsets :], [0.0, 0.1][-self._offsets :])

    @property
    def components(self) -> int:
        """The number of columns of the factors that are no offsets."""
        return self.left.means.shape[1] - self._offsets

    def prior(self, lines: Gaussians, pattern: Pattern, pinned: list[int]) -> LinePrior:
        """Learn a side's prior. The number of gaps in a table's line tells nothing of it."""
        return LinePrior.learn(
            lines, np.ones(pattern.height) if self.own_units else pattern.counts, pinned
        )

    def sweep(self) -> float:
        """Update everything once, and return the change as a share of the noise."""
        rows, columns = self.entries.by_row, self.entries.by_column
        fit = Regression(
            rows, self._y[0], self.right.means, self.right.moments(), self.column_noise
        )
        self.left = fit.posterior(self.prior(self.left, rows, [-1]), self.row_noise)
        moments = self.left.moments()
        if not self.own_units:
            squares = fit.squares(self.left.means, moments)
            levels = _row_noise(squares * self.entries.size / (squares.sum() or 1.0), rows.counts)
            self.row_noise = levels / (levels @ rows.counts / self.entries.size)

        fit = Regression(columns, self._y[1], self.left.means, moments, self.row_noise)
        self.right = fit.posterior(self.prior(self.right, columns, self._pinned), self.column_noise)
        noise = self._column_noise(fit.squares(self.right.means, self.right.moments()))

        before, self._fit = self._fit, self.entries.forward(self.left.means, self.right.means)
        change = np.sqrt(np.mean((self._fit - before) ** 2 / noise[rows.columns]))
        cooling, self.column_noise = np.mean(abs(np.log(noise / self.column_noise))), noise
        return float(max(change, cooling))

    def _column_noise(self, squares: Array) -> Array:
        counts = self.entries.by_column.counts
        squares = np.maximum(squares, LEAST_NOISE * counts)
        levels = np.log(squares[counts > 0] / counts[counts > 0])
        common = np.exp(np.average(levels, weights=counts[counts > 0]))
        pooling = OWN_POOLING if self.own_units else SHARED_POOLING
        return (squares + pooling * common) / (counts + pooling)

    def grow(self, count: int, rng: Any) -> None:
        """Add components along the leading singular vectors of the residual."""
        width, size = self.entries.shape[1], self.left.means.shape[1]
        residual = as_sparse(self.entries.by_row, self._y[0] - self._fit, width)
        basis = rng.standard_normal((width, count))
        for _ in range(POWER_STEPS):
            basis = orthonormalize(residual.T @ (residual @ basis))[0]
        _, s, vt = from_factors(residual @ basis, basis)
        scale = np.sqrt(width * np.mean(residual.data**2)) / (np.linalg.norm(s) or 1.0)
        wider = np.eye(size, size + count, count)
        self.left, self.right = self.left.mapped(wider), self.right.mapped(wider)
        self.right.means[:, :count] = vt.T * s * scale
        self.left.covariances[:, range(count), range(count)] = 1.0

    def prune(self, fewest: int) -> None:
        """Turn to uncorrelated components, and drop those that the data do not support."""
        own, size = slice(self.components), self.left.means.shape[1]
        mean = self.left.means.mean(axis=0)
        root = np.linalg.cholesky(self.left.spread_around(mean)[own, own])
        loadings = self.right.means[:, own] @ root / np.sqrt(self.column_noise)[:, None]
        turn = np.linalg.eigh(loadings.T @ loadings)[1][:, ::-1]
        to_left, to_right = np.eye(size), np.eye(size)
        to_left[own, own], to_right[own, own] = np.linalg.solve(root.T, turn), root @ turn
        to_left[-1, own], to_right[own, -1] = -mean[own] @ to_left[own, own], mean[own]
        support = _explained(self.left, to_left[:, own], self.entries.by_row)
        support *= _explained(self.right, to_right[:, own], self.entries.by_column)
        kept = np.ones(size, bool)
        kept[own] = (support > SUPPORTED**2) | (np.arange(len(support)) < fewest)
        self.left = self.left.mapped(to_left[:, kept])
        self.right = self.right.mapped(to_right[:, kept])

    def settle(self, fewest: int) -> None:
        """Sweep until little changes, and no component is dying."""
        calm = False
        for _ in range(MOST_SWEEPS // SWEEPS_PER_PRUNING):
            change, before = min(self.sweep() for _ in range(SWEEPS_PER_PRUNING)), self.components
            self.prune(fewest)
            if change < SETTLED and (calm or self.components == before):
                return
            calm = change < SETTLED

    def penalty(self) -> float:
        """Return the penalty on singular values that acts about as the learned priors do."""
        own = slice(self.components)
        strengths = np.mean(self.left.means[:, own] ** 2 + _variances(self.left)[:, own], axis=0)
        strengths *= np.mean(self.right.means[:, own] ** 2 + _variances(self.right)[:, own], axis=0)
        return float(self.column_noise.mean() / (np.sqrt(strengths.mean()) or 1.0))


def _alike(count: int, mean: list[float], variances: list[float]) -> Gaussians:
    return Gaussians(np.tile(mean, (count, 1)), np.tile(np.diag(variances), (count, 1, 1)))


def _variances(lines: Gaussians) -> Array:
    return lines.covariances.diagonal(axis1=1, axis2=2)


def _explained(lines: Gaussians, directions: Array, pattern: Pattern) -> Array:
    """Return the share of the second moment along each direction that is known."""
    known = pattern.counts @ (lines.means @ directions) ** 2
    doubt = (np.tensordot(pattern.counts, lines.covariances, 1) @ directions * directions).sum(0)
    return known / (known + doubt + np.finfo(float).tiny)


def _row_noise(squares: Array, counts: Array) -> Array:
    return (squares + SHARED_POOLING) / (counts + SHARED_POOLING)


def infer_rows(
    pattern: Pattern, y: Array, right: Gaussians, noise: Array, prior: LinePrior, own_units: bool
) -> tuple[Gaussians, Array]:
    """Return the posterior of any rows under a finished fit, and their levels of noise."""
    fit = Regression(pattern, y, right.means, right.moments(), noise)
    left = fit.posterior(prior, levels := np.ones(pattern.height))
    for _ in range(0 if own_units else NOISE_ROUNDS):
        levels = _row_noise(fit.squares(left.means, left.moments()), pattern.counts)
        left = fit.posterior(prior, levels)
    return left, levels


def learn(
    entries: Entries, y: Array, own_units: bool, rank: int | None, highest_rank: int, rng: Any
) -> Variational:
    """Fit standardized data at a rank or, for ``None``, at the rank that they support."""
    fit = Variational(entries, y, own_units)
    most = min((rank or highest_rank) + own_units, *entries.shape)
    wanted = most if rank else min(FIRST_RANK, most)
    while True:
        fit.grow(wanted - fit.components, rng)
        fit.settle(wanted if rank else 1)
        if wanted == most or fit.components < wanted:
            return fit
        wanted = min(2 * wanted, most)
