"""Standard errors of fitted entries, from the Gauss-Newton matrix ``H = Jᵀ W J``.

An entry with gradient ``g`` in the factors has variance ``σ² gᵀ H⁺ g``. Keeping only the r × r
blocks of ``H`` for its row and its column gives the formula of Chen, Fan, Ma and Yan (PNAS, 2019),
which is right for large matrices with ample entries at random. Elsewhere the coupling of rows and
columns adds to it. So we refit a few samples of pure noise, once with all of ``H`` and once with
its blocks, and scale the formula by the ratio of the two spreads. Their errors mostly cancel.

A penalty counts as a prior: it adds to the diagonal of ``H``, and brings its own noise.
"""

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, cg

from .._types import Array
from ..low_rank.model import LeastSquaresModel
from .operator import Entries

# Up to this many numbers in the factors, H is inverted outright.
MOST_DENSE = 1500
# The samples of noise, and how closely and patiently each is refitted.
SAMPLES, TOLERANCE, MOST_PRODUCTS = 48, 1e-3, 500
# Entries are handled this many at a time.
BATCH = 20_000


class _Linearized:
    """The fit in balanced factors, with the inverse block of each row and column."""

    def __init__(self, model: LeastSquaresModel, entries: Entries) -> None:
        self.entries, self.ridge, roots = (
            entries,
            model.objective.regularization,
            model.space.s**0.5,
        )
        self.left, self.right = model.space.u * roots, model.space.v * roots
        self.weights, self.sketch = model.fit.weights, entries.sketch(self.left, self.right)
        by_row, by_column = entries.both_ways(self.weights)
        self.rows = entries.by_row.gram(by_row, self.right).invert(self.ridge)
        self.columns = entries.by_column.gram(by_column, self.left).invert(self.ridge)

    def freedom(self) -> float:
        """Return the number of parameters that the data, and not the penalty, determine."""
        rank, blocks = self.left.shape[1], (self.rows, self.columns)
        priors = sum(float(np.einsum("iaa->", side.array)) for side in blocks)
        return max(self.left.size + self.right.size - self.ridge * priors - rank**2, 0.0)

    def exact(self, rows: Array, columns: Array) -> Array:
        """Return ``gᵀ H⁺ g``, from the whole inverse."""
        matrix, (height, rank) = self.sketch.normal_matrix(self.weights), self.left.shape
        matrix[np.diag_indices_from(matrix)] += self.ridge
        sizes = np.sqrt(matrix.diagonal()) + np.finfo(float).tiny ** 0.25
        inverse = np.linalg.pinv(matrix / sizes / sizes[:, None], 1e-12, hermitian=True)
        blocks = (inverse / sizes / sizes[:, None]).reshape(len(sizes) // rank, rank, -1, rank)
        blocks, ends = (
            blocks.swapaxes(1, 2),
            ((self.right, columns, rows), (self.left, rows, columns + height)),
        )
        lines = len(blocks)
        return sum(  # type: ignore[return-value]
            _form(a, i, blocks.reshape(-1, rank, rank), first * lines + second, b, j)
            for a, i, first in ends
            for b, j, second in ends
        )

    def sampled(self, rows: Array, columns: Array) -> Array:
        """Return the same, from the blocks and samples of noise."""
        by_row = _form(self.right, columns, self.rows.array, rows, self.right, columns)
        by_column = _form(self.left, rows, self.columns.array, columns, self.left, rows)
        pattern, rng = self.entries.by_row, np.random.default_rng(0)
        weights = np.ones(self.entries.size) if self.weights is None else self.weights
        seen = scipy.sparse.coo_matrix(
            (weights, (pattern.rows, pattern.columns)), self.entries.shape
        )
        own = np.asarray(seen.tocsr()[rows, columns]).ravel()  # Its noise moves both of its lines.
        normal, unstack = self.sketch.normal(self.weights), self.sketch.unstack

        def product(flat: Array) -> Array:
            return np.vstack(normal(*unstack(flat))).ravel() + self.ridge * flat

        def by_blocks(flat: Array) -> Array:
            a, b = unstack(flat)
            return np.vstack([self.rows @ a, self.columns @ b]).ravel()

        def change(flat: Array) -> Array:
            a, b = unstack(flat)
            return np.einsum("ik,ik->i", a[rows], right) + np.einsum("ik,ik->i", left, b[columns])

        size, left, right = self.left.size + self.right.size, self.left[rows], self.right[columns]
        matrix, blocks = (
            LinearOperator((size, size), f, dtype=float) for f in (product, by_blocks)
        )
        whole, apart = np.zeros((2, len(rows)))
        for _ in range(SAMPLES):
            noise = np.sqrt(weights) * rng.standard_normal(len(weights))
            pull = np.vstack(self.sketch.adjoint(noise)).ravel()
            pull += np.sqrt(self.ridge) * rng.standard_normal(size)
            whole += (
                change(cg(matrix, pull, rtol=TOLERANCE, maxiter=MOST_PRODUCTS, M=blocks)[0]) ** 2
            )
            apart += change(by_blocks(pull)) ** 2
        formula = by_row + by_column + 2 * own * by_row * by_column
        return formula * whole / np.where(apart > 0, apart, 1.0)


def _form(left: Array, i: Array, blocks: Array, k: Array, right: Array, j: Array) -> Array:
    """Return each ``left[i] @ blocks[k] @ right[j]``."""
    parts = (slice(first, first + BATCH) for first in range(0, len(i), BATCH))
    return np.concatenate(
        [np.einsum("na,nab,nb->n", left[i[p]], blocks[k[p]], right[j[p]]) for p in parts]
    )


def standard_errors(
    model: LeastSquaresModel, entries: Entries, rows: Array, columns: Array
) -> Array:
    """Return the standard error of each entry. It is infinite where the data cannot tell."""
    if not len(rows):
        return np.zeros(0)
    fit = _Linearized(model, entries)
    is_small = fit.left.size + fit.right.size <= MOST_DENSE
    variances = (fit.exact if is_small else fit.sampled)(rows, columns)
    spare = (entries.size if fit.weights is None else np.count_nonzero(fit.weights)) - fit.freedom()
    if spare <= 0:
        return np.full(len(rows), np.inf)
    errors = np.sqrt(np.maximum(variances, 0.0) * (model.slopes @ model.residual) / spare)
    if not fit.ridge:
        pattern, rank = entries.by_row, model.space.rank
        thin = (pattern.counts[rows] < rank) | (entries.by_column.counts[columns] < rank)
        if thin.any():
            seen = np.ravel_multi_index((pattern.rows, pattern.columns), entries.shape)
            unseen = ~np.isin(np.ravel_multi_index((rows, columns), entries.shape), seen)
            errors[thin & unseen] = np.inf
        of_rows, of_columns = entries.blocks()
        errors[of_rows[rows] != of_columns[columns]] = np.inf
    return errors
