"""Loops that read a large dense array once and use each number twice.

They are limited by the speed of memory, so one pass in place of two halves their
time. Four rows go through the registers together.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .compiler import kernel
from .simd import load, load_whole, prefetch, store, store_whole, total, widen, zeros

Array = NDArray[Any]

LANES = (0,) * 8


@kernel
def sketch(start: int, stop: int, stack: Array, ut: Array, vt: Array, out: Array) -> None:
    """Write ``A_i @ V`` and then ``A_i.T @ U``, both flattened, to ``out[i]``.

    Args:
        start: The first measurement.
        stop: One past the last.
        stack: The matrices ``A_i`` on top of each other, of shape ``(n * p1, p2)``.
        ut: ``U.T``, of shape ``(r, p1)``.
        vt: ``V.T``, of shape ``(r, p2)``.
        out: Of shape ``(n, (p1 + p2) * r)``.
    """
    (rank, p1), p2 = ut.shape, vt.shape[1]
    ut_a = np.zeros((rank, p2 + len(LANES)))
    for i in range(start, stop):
        ut_a[:] = 0.0
        for top in range(0, p1, 4):
            # Past the last row, repeat it with a weight of zero.
            a, b, c, d = top, min(top + 1, p1 - 1), min(top + 2, p1 - 1), min(top + 3, p1 - 1)
            for k in range(rank):
                u_a, u_b = ut[k, a], ut[k, b] * (b > a)
                u_c, u_d = ut[k, c] * (c > b), ut[k, d] * (d > c)
                sum_a = sum_b = sum_c = sum_d = zeros(vt, LANES)
                for j in range(0, p2, len(LANES)):
                    prefetch(stack, i * p1 + top + 8 + k % 4, j)
                    row_a = widen(load(stack, i * p1 + a, j, LANES))
                    row_b = widen(load(stack, i * p1 + b, j, LANES))
                    row_c = widen(load(stack, i * p1 + c, j, LANES))
                    row_d = widen(load(stack, i * p1 + d, j, LANES))
                    v = load(vt, k, j, LANES)
                    sum_a += row_a * v
                    sum_b += row_b * v
                    sum_c += row_c * v
                    sum_d += row_d * v
                    mixed = u_a * row_a + u_b * row_b + u_c * row_c + u_d * row_d
                    store_whole(ut_a, k, j, load_whole(ut_a, k, j, LANES) + mixed)
                out[i, a * rank + k] = total(sum_a)
                out[i, b * rank + k] = total(sum_b)
                out[i, c * rank + k] = total(sum_c)
                out[i, d * rank + k] = total(sum_d)
        for j in range(p2):
            for k in range(rank):
                out[i, (p1 + j) * rank + k] = ut_a[k, j]


@kernel
def normal(
    start: int, stop: int, lanes: tuple[int, ...], matrix: Array, weights: Array, x: Array
) -> Array:
    """Return ``M.T @ (weights * (M @ x))`` for the rows ``start:stop`` of ``M``.

    ``x`` has shape ``(1, columns)`` and the precision of the matrix.
    """
    width, step = matrix.shape[1], len(lanes)
    out = np.zeros((1, width + step), matrix.dtype)
    for a in range(start, stop, 4):
        b, c, d = min(a + 1, stop - 1), min(a + 2, stop - 1), min(a + 3, stop - 1)
        sum_a = sum_b = sum_c = sum_d = zeros(matrix, lanes)
        for j in range(0, width, step):
            part = load(x, 0, j, lanes)
            sum_a += load(matrix, a, j, lanes) * part
            sum_b += load(matrix, b, j, lanes) * part
            sum_c += load(matrix, c, j, lanes) * part
            sum_d += load(matrix, d, j, lanes) * part
        z_a, z_b = weights[a] * total(sum_a), weights[b] * total(sum_b) * (b > a)
        z_c, z_d = weights[c] * total(sum_c) * (c > b), weights[d] * total(sum_d) * (d > c)
        for j in range(0, width, step):
            for ahead in range(4, 8):
                prefetch(matrix, a + ahead, j)
            part = load_whole(out, 0, j, lanes)
            part += z_a * load(matrix, a, j, lanes) + z_b * load(matrix, b, j, lanes)
            part += z_c * load(matrix, c, j, lanes) + z_d * load(matrix, d, j, lanes)
            store_whole(out, 0, j, part)
    return out[0, :width]


@kernel
def combine(start: int, stop: int, matrix: Array, z: Array) -> Array:
    """Return ``z @ M`` for the rows ``start:stop``, summed in double precision.

    Unlike BLAS it skips no row for a zero in ``z``, so a NaN in ``M`` always shows.
    """
    out = np.zeros((1, matrix.shape[1]))
    for a in range(start, stop, 2):
        b = min(a + 1, stop - 1)
        z_a, z_b = z[a], z[b] * (b > a)
        for j in range(0, matrix.shape[1], len(LANES)):
            part = z_a * widen(load(matrix, a, j, LANES)) + z_b * widen(load(matrix, b, j, LANES))
            store(out, 0, j, load(out, 0, j, LANES) + part)
    return out[0]
