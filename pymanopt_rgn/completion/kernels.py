"""Loops over the observed entries of a matrix, one row at a time.

A call visits the entries ``offsets[i]:offsets[i + 1]`` of row ``i``, and adds to ``out[i]``. Entry
``k`` lies in column ``columns[k]``. ``left`` has a row for each row of the matrix, and ``right``
one for each column. Only row ``i`` writes to ``out[i]``, so threads need no locks;
sums down the columns are the same loops on the transposed pattern.

An empty ``weights`` array stands for all ones. With n entries and rank r, every
kernel takes O(n r) time, except ``gram`` with O(n r²).
"""

import numpy as np

from .._types import Array
from ..kernels.compiler import kernel
from ..kernels.simd import load, load_whole, prefetch, store, store_whole, total, zeros

Lanes = tuple[int, ...]

# A large factor lies outside the cache, so its rows are asked for this many entries early.
AHEAD = 24
# What belongs to a row is asked for this many rows early.
ROWS_AHEAD = 4


@kernel
def _expect_row(factor: Array, i: int) -> None:
    prefetch(factor, i, 0)
    prefetch(factor, i, factor.shape[1] - 1)


@kernel
def _expect_block(stack: Array, i: int) -> None:
    rank = stack.shape[1]
    for k in range(0, rank * rank, 8):
        prefetch(stack, i * rank, k)


@kernel
def _expect(factor: Array, columns: Array, k: int) -> None:
    """Ask for the row of a factor that a later entry needs."""
    _expect_row(factor, columns[min(k + np.uint64(AHEAD), np.uint64(len(columns) - 1))])


@kernel
def sample(
    start: int, stop: int, offsets: Array, columns: Array, lanes: Lanes,
    left: Array, right: Array, out: Array,
) -> None:  # fmt: skip
    """Compute the entries of ``left @ right.T``."""
    for i in range(start, stop):
        own = load(left, i, 0, lanes)
        for k in range(np.uint64(offsets[i]), np.uint64(offsets[i + 1])):
            _expect(right, columns, k)
            out[k] = total(own * load(right, columns[k], 0, lanes))


@kernel
def multiply(
    start: int, stop: int, offsets: Array, columns: Array, lanes: Lanes,
    values: Array, right: Array, out: Array,
) -> None:  # fmt: skip
    """Compute ``Z @ right``, where the sparse matrix ``Z`` holds ``values``."""
    for i in range(start, stop):
        _expect_row(out, i + ROWS_AHEAD)
        row = load(out, i, 0, lanes)
        for k in range(np.uint64(offsets[i]), np.uint64(offsets[i + 1])):
            _expect(right, columns, k)
            value = values[k] if len(values) else 1.0
            row += value * load(right, columns[k], 0, lanes)
        store(out, i, 0, row)


@kernel
def misfit(
    start: int, stop: int, offsets: Array, columns: Array, lanes: Lanes,
    weights: Array, values: Array, left: Array, right: Array, out: Array, squares: Array,
) -> None:  # fmt: skip
    """Compute ``(W * R) @ right`` and the row sums of ``W * R**2``.

    ``R`` is ``left @ right.T - values`` on the entries, and is never stored.
    """
    for i in range(start, stop):
        _expect_row(left, i + ROWS_AHEAD)
        _expect_row(out, i + ROWS_AHEAD)
        own = load(left, i, 0, lanes)
        row, square = load(out, i, 0, lanes), 0.0
        for k in range(np.uint64(offsets[i]), np.uint64(offsets[i + 1])):
            _expect(right, columns, k)
            other = load(right, columns[k], 0, lanes)
            residual = total(own * other) - values[k]
            weighted = weights[k] * residual if len(weights) else residual
            row += weighted * other
            square += weighted * residual
        store(out, i, 0, row)
        squares[i] += square


@kernel
def join(
    start: int, stop: int, first: Array, second: Array, a: float, b: float, out: Array
) -> None:
    """Write ``a * first`` and ``b * second`` side by side."""
    rank = np.uint64(first.shape[1])
    for i in range(np.uint64(start), np.uint64(stop)):
        for k in range(rank):
            out[i, k], out[i, rank + k] = a * first[i, k], b * second[i, k]


@kernel
def normal(
    start: int, stop: int, offsets: Array, columns: Array, lanes: Lanes,
    weights: Array, values: Array, left: Array, left_step: Array, both: Array, out: Array,
) -> None:  # fmt: skip
    """Compute ``(W * (left_step @ right.T + left @ right_step.T)) @ right + Z @ right_step``.

    The sparse matrix ``Z`` holds ``values``, and is zero if they are empty. ``both`` holds
    ``right`` and ``right_step`` side by side, so that an entry reads from one place.
    """
    rank = left.shape[1]
    for i in range(start, stop):
        _expect_row(left, i + ROWS_AHEAD)
        _expect_row(left_step, i + ROWS_AHEAD)
        _expect_row(out, i + ROWS_AHEAD)
        own, own_step = load(left, i, 0, lanes), load(left_step, i, 0, lanes)
        row = load(out, i, 0, lanes)
        for k in range(np.uint64(offsets[i]), np.uint64(offsets[i + 1])):
            _expect(both, columns, k)
            # Spare lanes of ``other`` hold part of the step. They meet zeros, and are not stored.
            other, step = load(both, columns[k], 0, lanes), load(both, columns[k], rank, lanes)
            change = total(own_step * other + own * step)
            row += (weights[k] * change if len(weights) else change) * other
            if len(values):
                row += values[k] * step
        store(out, i, 0, row)


@kernel
def schur(
    start: int, stop: int, offsets: Array, columns: Array, lanes: Lanes, weights: Array,
    values: Array, inverses: Array, left: Array, right: Array, right_step: Array,
) -> Array:  # fmt: skip
    """Do :func:`normal` by rows and then by columns, with ``left_step`` solved for in between.

    Each row is finished while it is at hand, so the sums by columns need an array for each call.
    It has a column for each lane.
    """
    rank, width = left.shape[1], len(lanes)
    pull, out = np.empty((1, width)), np.empty((len(right), width))
    both = np.empty((len(right), 2 * width))  # Whole, aligned chunks load faster.
    for j in range(len(right)):
        store_whole(out, j, 0, zeros(out, lanes))
        store_whole(both, j, 0, load(right, j, 0, lanes))
        store_whole(both, j, width, load(right_step, j, 0, lanes))
    for i in range(start, stop):
        _expect_block(inverses, i + ROWS_AHEAD)
        entries = range(np.uint64(offsets[i]), np.uint64(offsets[i + 1]))
        own = load(left, i, 0, lanes)
        row = own_step = zeros(out, lanes)
        for k in entries:
            column = columns[k]
            other, step = load_whole(both, column, 0, lanes), load_whole(both, column, width, lanes)
            change = total(own * step)
            row += (weights[k] * change if len(weights) else change) * other
            if len(values):
                row += values[k] * step
        store_whole(pull, 0, 0, row)
        for a in range(rank):
            own_step -= pull[0, a] * load(inverses, i * rank + a, 0, lanes)
        for k in entries:
            column = columns[k]
            other, step = load_whole(both, column, 0, lanes), load_whole(both, column, width, lanes)
            change = total(own_step * other + own * step)
            row = load_whole(out, column, 0, lanes)
            row += (weights[k] * change if len(weights) else change) * own
            if len(values):
                row += values[k] * own_step
            store_whole(out, column, 0, row)
    return out


@kernel
def gram(
    start: int, stop: int, offsets: Array, columns: Array, lanes: Lanes,
    weights: Array, right: Array, out: Array,
) -> None:  # fmt: skip
    """Sum ``weight * outer(right[j], right[j])`` over the entries of each row.

    The r × r blocks are stacked in ``out``, of shape ``(rows * r, r)``.
    """
    rank = right.shape[1]
    for i in range(start, stop):
        _expect_block(out, i + ROWS_AHEAD)
        # Four rows of the block at a time fit in registers.
        for a in range(0, rank, 4):
            b, c, d = min(a + 1, rank - 1), min(a + 2, rank - 1), min(a + 3, rank - 1)
            row_a, row_b = load(out, i * rank + a, 0, lanes), load(out, i * rank + b, 0, lanes)
            row_c, row_d = load(out, i * rank + c, 0, lanes), load(out, i * rank + d, 0, lanes)
            for k in range(np.uint64(offsets[i]), np.uint64(offsets[i + 1])):
                if a == 0:
                    _expect(right, columns, k)
                j = columns[k]
                other = load(right, j, 0, lanes)
                if len(weights):
                    other = weights[k] * other
                row_a += right[j, np.uint64(a)] * other
                row_b += right[j, np.uint64(b)] * other
                row_c += right[j, np.uint64(c)] * other
                row_d += right[j, np.uint64(d)] * other
            store(out, i * rank + a, 0, row_a)
            store(out, i * rank + b, 0, row_b)
            store(out, i * rank + c, 0, row_c)
            store(out, i * rank + d, 0, row_d)


# Sorting entries into rows, and checking their pattern.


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
    for k in range(start, stop):
        prefetch(cursors, keys[min(k + 2 * AHEAD, stop - 1)], 0)
        prefetch(order, cursors[keys[min(k + AHEAD, stop - 1)]], 0)
        order[np.uint64(cursors[keys[k]])] = k
        cursors[keys[k]] += 1


@kernel
def gather(start: int, stop: int, values: Array, order: Array, out: Array) -> None:
    """Write ``values[order]``, and ask for each value early."""
    for k in range(start, stop):
        prefetch(values, order[min(k + 2 * AHEAD, stop - 1)], 0)
        out[k] = values[order[k]]


@kernel
def linked_groups(offsets: Array, columns: Array, shape: tuple[int, int], groups: int) -> int:
    """Count the groups of columns that rows link, from ``groups`` columns in use.

    This is union-find. It stops once all are linked, which is usually early.
    """
    height, width = shape
    parent = np.arange(width)
    for i in range(height):
        first = np.int64(-1)
        for cut in range(i, len(offsets) - 1, height):
            for column in columns[offsets[cut] : offsets[cut + 1]]:
                root = np.int64(column)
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
