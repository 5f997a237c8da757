"""The sketch of a dense stack: ``A_i V`` and ``A_iᵀ U`` for every matrix, from one pass.

Each number of ``A`` meets 2r others, so arithmetic limits this loop as much as memory does.
A chunk of a row is therefore loaded once for a whole *block* of up to four components, and
the factors are laid out beforehand in the order in which the loop reads them.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from .._types import Array
from ..kernels.compiler import kernel
from ..kernels.simd import CHUNK_BYTES, load_tiled, load_whole, prefetch, store_whole, totals, zeros

# The sums of more components than this do not fit in sixteen registers.
LARGEST_BLOCK = 4
# Rows are fetched about this far ahead, which covers the delay of memory.
AHEAD_BYTES = 2**12


class Factors(NamedTuple):
    """``U`` and ``V`` in the order of :func:`sketch`.

    Attributes:
        lanes: One chunk for each component of a block.
        u: Each number of ``U`` repeated to fill a chunk, and a last row of zeros.
        v: For each block and each chunk of rows of ``V``, the block's columns.
        places: Where each number of ``V`` stands in ``v.ravel()``.
    """

    lanes: tuple[int, ...]
    u: Array
    v: Array
    places: Array


@functools.lru_cache(8)
def _layout(p2: int, rank: int, chunk: int) -> tuple[int, int, Array]:
    """Return the number of blocks, their size, and the places of the numbers of ``V``.

    The last chunk of a row steps back to end with the row, so it reads some columns again.
    ``V`` gets zeros there. The caller pads a row shorter than a chunk, with zeros in front.
    """
    blocks = -(-rank // LARGEST_BLOCK)
    size, spare = -(-rank // blocks), -p2 % chunk
    row, (block, column) = np.arange(p2)[:, None], np.divmod(np.arange(rank), size)
    which, lane = np.divmod(np.where(row < p2 - p2 % chunk, row, row + spare), chunk)
    places = (block * (p2 + spare) * size + (which * size + column) * chunk + lane).ravel()
    return blocks, size, places.astype(np.uint64)


def arrange(u: Array, v: Array, dtype: Any) -> Factors:
    """Lay the factors out for arithmetic in ``dtype``."""
    (p2, rank), chunk = v.shape, CHUNK_BYTES // np.dtype(dtype).itemsize
    blocks, size, places = _layout(p2, rank, chunk)
    new_u = np.zeros((len(u) + 1, blocks * size * chunk), dtype)
    new_v = np.zeros((blocks, (p2 + -p2 % chunk) * size), dtype)
    new_u[:-1, : rank * chunk], new_v.ravel()[places] = u.repeat(chunk, axis=1), v.ravel()
    return Factors((0,) * (size * chunk), new_u, new_v, places)


@kernel
def _sketch_one(rows: Array, top: int, factors: Factors, at_u: Array, out: Array) -> None:
    """Write the sketch of the matrix that begins at ``rows[top]``. ``at_u`` is room to work."""
    lanes, u, v, places = factors
    p1, p2, zero, flat = len(u) - 1, rows.shape[1], zeros(v, lanes), at_u.reshape(-1)
    size, rank, half = len(totals(zero)), (len(out) - len(places)) // p1, (p1 + 1) // 2
    chunk, ahead = len(lanes) // size, min(half, 1 + AHEAD_BYTES // (p2 * rows.itemsize))
    for j in range(len(flat)):
        flat[j] = 0.0
    for a in range(half):  # One row from each half, since two streams are fetched faster.
        b = min(a + half, p1 - 1)
        lead = top + ahead + (0 if a + ahead < half else p1 - half)  # On to the next matrix.
        for block in range(len(v)):
            u_a = load_whole(u, a, block * len(lanes), lanes)
            u_b = load_whole(u, a + half, block * len(lanes), lanes)
            sum_a = sum_b = zero
            for step in range(v.shape[1] // len(lanes)):
                column, j = min(step * chunk, p2 - chunk), step * len(lanes)
                prefetch(rows, lead + a, column)
                prefetch(rows, lead + b, column)
                row_a = load_tiled(rows, top + a, column, zero)
                row_b = load_tiled(rows, top + b, column, zero)
                part = load_whole(v, block, j, lanes)
                sum_a, sum_b = sum_a + row_a * part, sum_b + row_b * part
                part = load_whole(at_u, block, j, lanes)
                store_whole(at_u, block, j, part + u_a * row_a + u_b * row_b)
            totals_a, totals_b = totals(sum_a), totals(sum_b)
            for k in range(size):
                if block * size + k < rank:
                    out[np.uint64(a * rank + block * size + k)] = totals_a[k]
                    out[np.uint64(b * rank + block * size + k)] = totals_b[k]
    for j in range(len(places)):
        out[np.uint64(p1 * rank + j)] = flat[places[j]]


@kernel
def sketch(start: int, stop: int, rows: Array, factors: Factors, out: Array) -> None:
    """Write ``A_i @ V`` and then ``A_i.T @ U``, both flattened, to ``out[i]``.

    ``rows`` holds the matrices ``A_i`` on top of each other.
    """
    room = np.empty_like(factors.v)
    for i in range(start, stop):
        _sketch_one(rows, i * (len(factors.u) - 1), factors, room, out[i])


@kernel
def linearize(
    start: int, stop: int, rows: Array, units: Array, factors: Factors,
    x: Array, residual: Array, out: Array,
) -> Array:  # fmt: skip
    """Use each row ``J[i]`` of the sketch while it is at hand, before ``out`` rounds it.

    Here ``A_i`` is ``units[i]`` times its ``rows``. The kernel adds ``J[i, :len(x)] @ x``
    to ``residual[i]``, and returns ``residual @ J`` for its range.
    """
    room, row = np.empty_like(factors.v), np.empty(out.shape[1], factors.v.dtype)
    gradient = np.empty(len(row))
    for j in range(len(row)):
        gradient[j] = 0.0
    for i in range(start, stop):
        _sketch_one(rows, i * (len(factors.u) - 1), factors, room, row)
        unit, value = units[i], 0.0
        for j in range(len(x)):
            value += row[j] * x[j]
        residual[i] += unit * value
        weight = unit * residual[i]
        for j in range(len(row)):
            gradient[j] += weight * row[j]
            out[i, j] = unit * row[j]
    return gradient


@kernel
def round_off(
    start: int, stop: int, matrix: Array, bits: Array, z: Array, out: Array, units: Array
) -> Array:
    """Write each ``matrix[i]`` to ``out[i]`` as 16-bit multiples of its own ``units[i]``.

    The same pass gives what :func:`combine` returns. A row tries the unit of the row before,
    and is read again only if that does not suit it. ``bits`` is ``matrix`` viewed as
    integers: without their signs, floats sort as their bits do, and that search vectorises.
    """
    unit, combined = 0.0, np.empty(matrix.shape[1])
    for j in range(len(combined)):
        combined[j] = 0.0
    for i in range(start, stop):
        for weight in (z[i], 0.0):
            factor, highest = 1 / unit if unit > 1e-300 else 0.0, 0
            for j in range(np.uint64(matrix.shape[1])):
                highest = max(highest, bits[i, j] & (2**63 - 1))
                out[i, j] = np.int32(np.rint(matrix[i, j] * factor))
                combined[j] += weight * matrix[i, j]
            largest = np.int64(highest).view(np.float64)
            if 2**14 * unit <= largest <= (2**15 - 1) * unit:
                break
            unit = largest / 25_000  # In the middle of that range.
        units[i] = unit
    return combined
