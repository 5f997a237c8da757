"""Order statistics and limits in the rows of a pattern."""

import numpy as np

from .._types import Array
from ..kernels.compiler import kernel


@kernel
def ranked_magnitude(
    start: int, stop: int, offsets: Array, values: Array, ranks: Array, out: Array
) -> None:
    """Find the ``ranks[i]``-th smallest magnitude in each row, counted from zero."""
    longest = 0
    for i in range(start, stop):
        longest = max(longest, offsets[i + 1] - offsets[i])
    pool, below, above = np.empty(longest), np.empty(longest), np.empty(longest)
    for i in range(start, stop):
        size, rank, pivot = offsets[i + 1] - offsets[i], ranks[i], 0.0
        for k in range(size):
            pool[k] = abs(values[offsets[i] + k])
        # Quickselect. It writes to both sides and advances one, to avoid branches.
        while size:
            a, b, c = pool[0], pool[size // 2], pool[size - 1]
            pivot = max(min(a, b), min(max(a, b), c))
            smaller = larger = np.uint64(0)
            for k in range(size):
                below[smaller] = above[larger] = value = pool[k]
                smaller += np.uint64(value < pivot)
                larger += np.uint64(value > pivot)
            if rank < np.int64(smaller):
                pool, below, size = below, pool, np.int64(smaller)
            elif rank >= size - np.int64(larger):
                rank -= size - np.int64(larger)
                pool, above, size = above, pool, np.int64(larger)
            else:
                break
        out[i] = pivot


@kernel
def within(
    start: int, stop: int, offsets: Array, columns: Array, values: Array,
    row_limits: Array, column_limits: Array, out: Array,
) -> None:  # fmt: skip
    """Mark the entries whose magnitude is within the limit of their row or their column."""
    for i in range(start, stop):
        for k in range(np.uint64(offsets[i]), np.uint64(offsets[i + 1])):
            out[k] = not abs(values[k]) > max(row_limits[i], column_limits[columns[k]])
