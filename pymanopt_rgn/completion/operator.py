"""The operator that observes single entries, for completion and robust PCA.

With n entries a Gauss-Newton product costs O(n r), and nothing of size p₁ × p₂ is
formed. The entries are held twice, by rows and by columns, so that every kernel
writes to its own row.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from .._types import Array, LinearMap
from ..low_rank.operator import MeasurementMap, Pair, Sketch
from ..optimizer.model import CALL_WORK
from .pattern import UNWEIGHTED, Pattern, kernels
from .small import SmallPattern
from .sorting import gather


class Entries(MeasurementMap):
    """Observe the entries of a pattern. Measurements are in the order in which it holds them.

    Attributes:
        is_full: Whether it is known to hold every entry just once.
    """

    compiled, may_be_uneven = True, False
    is_local = True  # Whether this process holds the entries.
    _order: Array | None = None  # Where each entry of the pattern by columns is in that by rows.

    def __init__(self, by_row: Pattern, width: int, is_full: bool = False) -> None:
        self.shape, self.size = (by_row.height, width), len(by_row.columns)
        self.by_row, self.is_full = by_row, is_full

    @cached_property
    def by_column(self) -> Pattern:
        """The pattern by columns."""
        pattern, self._order = self.by_row.transpose(self.shape[1])
        return pattern

    def forget_order(self) -> None:
        """Free what :meth:`both_ways` needs, a number for each entry, until it is called again."""
        self._order = None

    def subset(self, kept: Array) -> "Entries":
        """Return the operator that observes only the marked entries."""
        positions = np.flatnonzero(kept)
        rows = self.by_row
        offsets, columns = positions.searchsorted(rows.offsets), rows.columns[positions]
        return Entries(type(rows)(offsets, columns, rows.panels), self.shape[1])

    def linked_blocks(self) -> int:
        """Count the groups of rows and columns that share no entry."""
        pattern, in_use = self.by_row, int(np.count_nonzero(self.by_column.counts))
        if not isinstance(pattern, SmallPattern):
            return kernels.linked_groups(pattern.offsets, pattern.columns, self.shape, in_use)
        neighbours = pattern.multiply(UNWEIGHTED, np.eye(self.shape[1], 1))
        if np.count_nonzero(self.by_column.multiply(UNWEIGHTED, neighbours)) == in_use:
            return 1  # As is usual, every column shares a row with the first.
        return len(np.unique(self.blocks()[1][self.by_column.counts > 0]))

    def blocks(self) -> Pair:
        """Return the number of each row's group, and of each column's."""
        (height, width), pattern = self.shape, self.by_row
        ends = width + pattern.rows, pattern.columns
        links = scipy.sparse.coo_matrix((np.ones(self.size), ends), (height + width,) * 2)
        groups = connected_components(links, directed=False)[1]
        return groups[width:], groups[:width]

    def both_ways(self, values: Array | None) -> Pair:
        """Return values of the entries in row order and in column order."""
        if values is None:
            return UNWEIGHTED, UNWEIGHTED
        width, order = self.by_column.height, self._order
        if order is None:
            self._order = order = self.by_row.transpose(width)[1]
        return values, gather(values, order)

    def forward(self, left: Array, right: Array) -> Array:
        """Return the observed entries of ``left @ right.T``."""
        return self.by_row.sample(left, right)

    def adjoint(self, z: Array) -> "SparseMatrix":
        """Return the sparse matrix that holds ``z`` at the entries."""
        return SparseMatrix((self.by_row, self.by_column), self.both_ways(z))

    def sketch(self, u: Array, v: Array) -> Sketch:
        """Keep only the factors: products run over the entries."""
        return EntrySketch(self, u, v)


class SparseMatrix:
    """A sparse matrix held by rows and by columns, for threaded products both ways."""

    def __init__(self, patterns: tuple[Pattern, Pattern], values: Pair) -> None:
        self._patterns, self._values = patterns, values
        self.shape = patterns[0].height, patterns[1].height

    @property
    def T(self) -> "SparseMatrix":  # noqa: N802
        """The transpose."""
        return SparseMatrix(self._patterns[::-1], self._values[::-1])

    def __matmul__(self, other: Array) -> Array:
        product = self._patterns[0].multiply(self._values[0], other.reshape(len(other), -1))
        return product.reshape(-1, *other.shape[1:])


class EntrySketch(Sketch):
    """Observed entries of a tangent vector: ``a[i] @ V[j] + U[i] @ b[j]``."""

    operator: Entries
    is_uniform = False

    def __init__(self, operator: Entries, u: Array, v: Array) -> None:
        super().__init__(operator, u, v)
        self._weights: tuple[Any, Pair] = None, (UNWEIGHTED, UNWEIGHTED)

    def _both_ways(self, weights: Array | None) -> Pair:
        """Reorder the weights once, though the product and preconditioner both ask."""
        if self._weights[0] is not weights:
            self._weights = weights, self.operator.both_ways(weights)
        return self._weights[1]

    def normal(self, weights: Array | None) -> Callable[[Array, Array], Pair]:
        """Return the normal product, as one pass by rows and one by columns."""
        return self._normal(weights, single=False)

    def low_precision_normal(self, weights: Array | None) -> Callable[[Array, Array], Pair]:
        """Return the same, in single precision if the factors are large."""
        return self._normal(weights, single=True)

    def _normal(self, weights: Array | None, single: bool) -> Callable[[Array, Array], Pair]:
        rows, columns, u, v = self.operator.by_row, self.operator.by_column, self.u, self.v
        by_row, by_column = self._both_ways(weights)
        return lambda a, b: (
            rows.normal(by_row, u, v, a, b, single),
            columns.normal(by_column, v, u, b, a, single),
        )

    def normal_matrix(self, weights: Array | None) -> Array:
        """Form the normal matrix from the Jacobian, which has 2r numbers in a row."""
        jacobian = self._jacobian
        weighted = jacobian if weights is None else scipy.sparse.diags(weights) @ jacobian
        return (jacobian.T @ weighted).toarray()

    @cached_property
    def _jacobian(self) -> Any:
        i, j = self.operator.by_row.rows, self.operator.by_row.columns
        blocks = np.stack([self.v[j], self.u[i]], 1).reshape(2 * len(i), 1, -1)
        positions = np.stack([i, j + len(self.u)], 1).ravel()
        shape = len(i), self.u.size + self.v.size
        return scipy.sparse.bsr_matrix(
            (blocks, positions, 2 * np.arange(len(i) + 1)), shape
        ).tocsr()

    @property
    def work(self) -> tuple[float, float]:
        """Rough multiplication counts of one normal product and of the normal matrix."""
        size, rank = self.operator.size, self.u.shape[1]
        matrix = 20 * CALL_WORK + 200 * size * rank**2 if self.operator.is_local else np.inf
        return CALL_WORK + 40 * size, matrix

    def inverses(self, weights: Array | None, shifts: Array) -> tuple[LinearMap, LinearMap]:
        """Invert the r × r Gram block of each row and of each column."""
        by_row, by_column = self._both_ways(weights)
        rows = self.operator.by_row.gram(by_row, self.v).invert(shifts)
        columns = self.operator.by_column.gram(by_column, self.u).invert(shifts)
        return rows.__matmul__, columns.__matmul__
