"""A Gaussian for each row of a factor, and the Bayesian regression that gives them."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from .._types import Array
from ..completion.pattern import Blocks, Pattern
from ..completion.small import SmallBlocks, SmallPattern
from ..kernels.threads import spread
from .offsets import PINNED


@dataclasses.dataclass
class Gaussians:
    """Means of shape (count, k), and covariances of shape (count, k, k)."""

    means: Array
    covariances: Array

    def moments(self) -> Array:
        """Return the second moment of each, flattened."""
        moments = np.einsum("ia,ib->iab", self.means, self.means)
        moments += self.covariances
        return moments.reshape(len(moments), -1)

    def spread_around(self, centres: Array) -> Array:
        """Return the covariance of all of them together."""
        offsets = self.means - centres
        return offsets.T @ offsets / len(offsets) + self.covariances.mean(axis=0)

    def mapped(self, matrix: Array) -> "Gaussians":
        """Return the distributions of ``row @ matrix``."""
        return Gaussians(self.means @ matrix, matrix.T @ self.covariances @ matrix)

    def with_stranger(self) -> "Gaussians":
        """Append the distribution of a line of which nothing is known."""
        mean = self.means.mean(axis=0)
        covariances = np.concatenate([self.covariances, self.spread_around(mean)[None]])
        return Gaussians(np.vstack([self.means, mean]), covariances)


class LinePrior(NamedTuple):
    """A Gaussian whose mean moves with the logarithm of a line's number of entries.

    That number tells much about ratings: a film that many have seen is usually liked.
    """

    coefficients: Array
    count_range: Array
    precision: Array

    def centres(self, counts: Array) -> Array:
        """Return the mean for each count."""
        return _features(counts, self.count_range) @ self.coefficients

    @classmethod
    def learn(cls, lines: Gaussians, counts: Array, pinned: list[int]) -> "LinePrior":
        """Return the likeliest prior of these lines, with some coordinates held at one."""
        count_range = np.array([counts[counts > 0].min(), counts.max()])
        features = _features(counts, count_range)
        coefficients = np.linalg.pinv(features.T @ features, 1e-9) @ (features.T @ lines.means)
        coefficients[:, pinned] = [[1.0], [0.0]]
        covariance = lines.spread_around(features @ coefficients)
        covariance[pinned] = covariance[:, pinned] = 0.0
        sizes = np.sqrt(covariance.diagonal() + 1 / PINNED**2)
        correlation = covariance / sizes / sizes[:, None]
        np.fill_diagonal(correlation, 1 + 1e-10)
        return cls(coefficients, count_range, np.linalg.inv(correlation) / sizes / sizes[:, None])


def _features(counts: Array, count_range: Array) -> Array:
    logs = np.log(counts.clip(*count_range) / count_range[0])
    return np.column_stack([np.ones(len(counts)), logs])


def as_sparse(pattern: Pattern, values: Array, width: int) -> Any:
    """Return the matrix that holds the values at the entries."""
    columns, shape = pattern.columns.view(np.int32), (pattern.height, width)
    if pattern.panels > 1:
        return scipy.sparse.csr_array((values, (pattern.rows.view(np.int32), columns)), shape)
    return scipy.sparse.csr_array((values, columns, pattern.offsets), shape)


class Regression:
    """The normal equations of each row's entries, in expectation over the other factor.

    Args:
        pattern: The entries.
        y: Their values.
        other: The other factor's means.
        moments: Its second moments.
        noise: The variance of the noise in each of its lines.
    """

    def __init__(
        self, pattern: Pattern, y: Array, other: Array, moments: Array, noise: Array
    ) -> None:
        self.counts, weights = pattern.counts, 1 / noise[pattern.columns]
        seen, self.grams = (
            as_sparse(pattern, weights, len(other)),
            np.empty((pattern.height, moments.shape[1])),
        )

        def sum_moments(start: int, stop: int) -> None:
            self.grams[start:stop] = seen[start:stop] @ moments

        spread(sum_moments, seen.indptr.astype(int), len(y) * moments.shape[1] // 8)
        self.pulls = as_sparse(pattern, weights * y, len(other)) @ other
        self._blocks = SmallBlocks if isinstance(pattern, SmallPattern) else Blocks
        self._energies = np.bincount(pattern.rows, weights * y**2, pattern.height)

    def posterior(self, prior: LinePrior, noise: Array) -> Gaussians:
        """Solve, with this further factor on each row's noise."""
        centres, ridges = prior.centres(self.counts), prior.precision.diagonal()
        grams = self.grams.reshape(-1, *prior.precision.shape) / noise[:, None, None]
        pulls = self.pulls / noise[:, None] - np.einsum("iab,ib->ia", grams, centres)
        grams += prior.precision - np.diag(ridges)
        covariances = self._blocks(grams.reshape(-1, len(ridges))).invert(ridges)
        return Gaussians(centres + covariances @ pulls, covariances.array)

    def squares(self, means: Array, moments: Array) -> Array:
        """Return the expected sum of squared errors in each row."""
        fitted = np.einsum("ik,ik->i", self.grams, moments) - 2 * (self.pulls * means).sum(axis=1)
        return np.maximum(self._energies + fitted, 0.0)
