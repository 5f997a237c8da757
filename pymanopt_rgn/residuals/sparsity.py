"""Finding a sparse Jacobian from products alone.

*The pattern.* Put the columns in a few random groups, and push two vectors on each group: ones,
and the columns' numbers. In a row that meets one column of the group, the quotient of the two
results is that column's number. Take the entries found away, draw new groups, and repeat.

*The values.* Columns that share no row get the same colour, and one product gives all entries
of a colour (Curtis, Powell and Reid, 1974).
"""

from typing import Any

import numpy as np
import scipy.sparse

from .._types import Array, LinearMap
from ..optimizer import deadline

# The groups of a round. A row with twice as many entries counts as dense.
GROUPS, MOST_ROUNDS = 8, 30
# The search gives up if each of the first groups meets more than this share of the rows.
DENSE, FIRST_GROUPS = 0.97, 3
# A quotient names a column if it is this near a whole number.
WHOLE = 1e-3
# Rows that are left once they are this few, and a round finds nothing more, are dense ones.
FEW_ROWS = 20


def search(push: LinearMap, known: Any, accuracy: float) -> tuple[Any, Array] | None:
    """Add to a sparse matrix the entries that it lacks.

    Args:
        push: The product with the Jacobian, whose columns have like norms.
        known: The entries found so far.
        accuracy: The relative error of a product.

    Returns:
        The matrix and a mask of the rows too dense for it, or ``None`` if most rows are.
    """
    rng, (height, width) = np.random.default_rng(known.nnz), known.shape
    probes = rng.standard_normal((3, width))
    images = np.array([push(probe) for probe in probes])
    noise = accuracy * abs(images).max(axis=0)

    for round_ in range(MOST_ROUNDS):
        unexplained = abs(images - (known @ probes.T).T).max(axis=0) > 100 * noise
        if not unexplained.any():
            break
        found, met = [], []
        for group in np.array_split(rng.permutation(width), GROUPS):
            deadline.check()
            ones, numbers = np.zeros((2, width))
            ones[group] = rng.uniform(1, 2, len(group))
            numbers[group] = ones[group] * np.arange(1, len(group) + 1) / len(group)
            first, second = (push(vector) - known @ vector for vector in (ones, numbers))
            rows = np.flatnonzero(unexplained & (abs(first) > noise))
            quotients = second[rows] / first[rows] * len(group)
            whole = np.rint(quotients)
            slack = np.minimum(WHOLE, len(group) * noise[rows] / abs(first[rows]))
            single = (abs(quotients - whole) <= slack) & (whole >= 1) & (whole <= len(group))
            rows, columns = rows[single], group[whole[single].astype(int) - 1]
            found.append((first[rows] / ones[columns], rows, columns))
            met.append(np.count_nonzero(abs(first) > noise) - len(rows) > DENSE * height)
            if not round_ and len(met) == FIRST_GROUPS and all(met):
                return None
        values, rows, columns = map(np.concatenate, zip(*found, strict=True))
        known = known + scipy.sparse.csr_array((values, (rows, columns)), known.shape)
        if not len(rows) and round_ > 2:
            break
    if unexplained.sum() > max(FEW_ROWS, 1e-3 * height):
        return None
    entries = known.tocoo()
    kept = ~unexplained[entries.row] & (abs(entries.data) > noise[entries.row])
    positions = entries.row[kept], entries.col[kept]
    return scipy.sparse.csr_array((entries.data[kept], positions), known.shape), unexplained


def colour(pattern: Any) -> Array:
    """Give each column the first colour that no column before it has in the same row."""
    ones = (pattern != 0).astype(float)
    neighbours = scipy.sparse.tril(ones.T @ ones, -1, "csr")
    offsets, others = neighbours.indptr.tolist(), neighbours.indices.tolist()
    colours: list[int] = []
    for start, stop in zip(offsets, offsets[1:], strict=False):
        taken = {colours[other] for other in others[start:stop]}
        colours.append(next(each for each in range(len(taken) + 1) if each not in taken))
    return np.array(colours)


class SparsePattern:
    """What one run knows of where its Jacobian has entries.

    Attributes:
        is_dense: Whether the search has given up.
        dense_rows: Which rows are left out of the matrix.
    """

    def __init__(self) -> None:
        self.is_dense = False
        self.dense_rows = np.zeros(0, bool)
        self._pattern: Any = None
        self._colours = np.zeros(0, int)

    def jacobian(self, push: LinearMap, shape: tuple[int, int], accuracy: float) -> Any:
        """Return the Jacobian, or ``None`` if it is dense. The pattern is checked every time."""
        known = scipy.sparse.csr_array(shape) if self._pattern is None else self._fill(push)
        outcome = None if self.is_dense else search(push, known, accuracy)
        if outcome is None:
            self.is_dense = True
            return None
        matrix, self.dense_rows = outcome
        entries = (matrix != 0).astype(float)
        pattern = entries if self._pattern is None else self._pattern + entries
        if self._pattern is None or pattern.nnz > self._pattern.nnz:
            self._pattern, self._colours = pattern, colour(pattern)
        return matrix

    def _fill(self, push: LinearMap) -> Any:
        colours, entries = self._colours, self._pattern.tocoo()
        images = np.array([push(1.0 * (colours == each)) for each in range(colours.max() + 1)])
        values = images[colours[entries.col], entries.row]
        return scipy.sparse.csr_array((values, (entries.row, entries.col)), entries.shape)
