"""Sorting entries into rows, order statistics in a row, and linked rows."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .compiler import kernel

Array = NDArray[Any]


@kernel
def count(start: int, stop: int, keys: Array, limit: int) -> Array:
    """Count how often each integer below ``limit`` is among ``keys[start:stop]``."""
    counts = np.zeros(limit, np.int64)
    for key in keys[start:stop]:
        counts[key] += 1
    return counts


@kernel
def place(start: int, stop: int, keys: Array, cursors: Array, order: Array) -> None:
    """Write the positions ``start:stop`` to ``order``, each where its key's cursor stands."""
    for k in range(np.uint64(start), np.uint64(stop)):
        order[np.uint64(cursors[keys[k]])] = k
        cursors[keys[k]] += 1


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
def linked_groups(offsets: Array, columns: Array, width: int, groups: int) -> int:
    """Count the groups of columns that rows link, from ``groups`` columns in use.

    This is union-find. It stops once all are linked, which is usually early.
    """
    parent = np.arange(width)
    for i in range(len(offsets) - 1):
        first = np.int64(-1)
        for k in range(offsets[i], offsets[i + 1]):
            root = np.int64(columns[k])
            while parent[root] != root:
                parent[root] = parent[parent[root]]
                root = parent[root]
            if first < 0:
                first = root
            elif root != first:
                parent[root] = first
                groups -= 1
        if groups == 1:
            break
    return groups


@kernel
def is_row_major(rows: Array, columns: Array) -> bool:
    """Tell whether entries are sorted by row, and by column within a row."""
    for k in range(1, len(rows)):  # noqa: SIM110  # Numba compiles no generators.
        if (rows[k], columns[k]) < (rows[k - 1], columns[k - 1]):
            return False
    return True


@kernel
def within(
    start: int, stop: int, offsets: Array, columns: Array, values: Array,
    row_limits: Array, column_limits: Array, out: Array,
) -> None:  # fmt: skip
    """Mark the entries whose magnitude is within the limit of their row or their column."""
    for i in range(start, stop):
        for k in range(np.uint64(offsets[i]), np.uint64(offsets[i + 1])):
            out[k] = not abs(values[k]) > max(row_limits[i], column_limits[columns[k]])
