"""Order statistics and limits, in the rows of a pattern or of a whole matrix."""

from typing import Any

import numpy as np

from .._types import Array
from ..kernels.compiler import kernel

# A search first tries the values within this factor of a guess.
WINDOW = 1.12


@kernel
def _select(pool: Array, below: Array, above: Array, size: Any, rank: Any) -> float:
    """Find the ``rank``-th smallest of ``pool[:size]``, counted from zero, by quickselect.

    It writes to both sides and advances one, to avoid branches. All three arrays are used up.
    """
    pivot = 0.0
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
    return pivot


@kernel
def ranked_magnitude(
    start: int, stop: int, offsets: Array, longest: int, values: Array, ranks: Array, out: Array
) -> None:
    """Find the ``ranks[i]``-th smallest magnitude in each row, counted from zero."""
    pool, below, above = np.empty(longest), np.empty(longest), np.empty(longest)
    for i in range(start, stop):
        size = np.int64(0)
        for cut in range(i, len(offsets) - 1, len(out)):
            for k in range(offsets[cut + 1] - offsets[cut]):
                pool[size + k] = abs(values[offsets[cut] + k])
            size += offsets[cut + 1] - offsets[cut]
        out[i] = _select(pool, below, above, size, ranks[i])


@kernel
def within(
    start: int, stop: int, offsets: Array, columns: Array, values: Array,
    row_limits: Array, column_limits: Array, out: Array,
) -> None:  # fmt: skip
    """Mark the entries whose magnitude is within the limit of their row or their column."""
    for cut in range(start, stop):
        limit = row_limits[cut % len(row_limits)]
        for k in range(np.uint64(offsets[cut]), np.uint64(offsets[cut + 1])):
            out[k] = not abs(values[k]) > max(limit, column_limits[columns[k]])


# A matrix without gaps. The fit is `left @ right`, and `right` has a row for each component.


@kernel
def _residual(data: Array, left: Array, right: Array, i: int, out: Array) -> None:
    for j in range(len(out)):
        out[j] = -data[i, j]
    for a in range(len(right)):
        for j in range(len(out)):
            out[j] += left[i, a] * right[a, j]


@kernel
def medians(start: int, stop: int, data: Array, left: Array, right: Array, out: Array) -> None:
    """Find the lower median of each row's absolute residuals. ``out`` holds guesses of them."""
    width = data.shape[1]
    row, pool, spare, rank = np.empty(width), np.empty(width), np.empty(width), (width - 1) // 2
    for i in range(start, stop):
        _residual(data, left, right, i, row)
        low, high, lower, inside = out[i] / WINDOW, out[i] * WINDOW, 0, 0
        for j in range(width):
            row[j] = abs(row[j])
            lower += row[j] < low
            inside += (row[j] >= low) & (row[j] < high)
        if rank < lower:
            low, high, lower = 0.0, low, 0
        elif rank >= lower + inside:
            low, high, lower = high, np.inf, lower + inside
        size = np.uint64(0)
        for j in range(width):
            pool[size] = row[j]
            size += np.uint64((row[j] >= low) & (row[j] < high))
        out[i] = _select(pool, row, spare, np.int64(size), rank - lower)


@kernel
def trim(
    start: int, stop: int, data: Array, left: Array, right: Array,
    row_limits: Array, column_limits: Array, out: Array, outliers: Array,
) -> tuple[float, float]:  # fmt: skip
    """Return the sum of squares within the limits, and that of the limits that were passed.

    Unless ``out`` is empty, write the residual there, with zeros at the marked ``outliers``.
    """
    row, kept, capped = np.empty(data.shape[1]), 0.0, 0.0
    for i in range(start, stop):
        _residual(data, left, right, i, row)
        for j in range(len(row)):
            limit = max(row_limits[i], column_limits[j])
            kept += 0.0 if abs(row[j]) > limit else row[j] ** 2
            capped += limit**2 if abs(row[j]) > limit else 0.0
        for j in range(len(row) if len(out) else 0):
            outliers[i, j] = is_outlier = abs(row[j]) > max(row_limits[i], column_limits[j])
            out[i, j] = 0.0 if is_outlier else row[j]
    return kept, capped


@kernel
def both_products(
    start: int, stop: int, matrix: Array, left: Array, right: Array, out: Array
) -> Array:
    """Write ``matrix @ right.T`` to ``out``, and return ``left.T @ matrix``, from one pass."""
    sums = np.zeros(right.shape)
    for i in range(start, stop):
        for a in range(len(right)):
            total, weight = 0.0, left[i, a]
            for j in range(matrix.shape[1]):
                total += matrix[i, j] * right[a, j]
                sums[a, j] += weight * matrix[i, j]
            out[i, a] = total
    return sums
