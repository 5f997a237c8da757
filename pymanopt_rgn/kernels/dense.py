"""Loops that read a large dense array once and use each number twice.

They are limited by the speed of memory, so one pass in place of two halves their
time. Four rows go through the registers together, one from each quarter of the array:
the processor fetches four distant streams faster than one. The few columns that fill no
vector are done one by one. Loops set arrays to zero, since ``np.zeros`` is slow to compile.
"""

import numpy as np

from .._types import Array
from .compiler import kernel
from .simd import load_like, load_whole, store_whole, total, zeros


@kernel
def _row(index: int, stop: int) -> tuple[int, bool]:
    """Return a row and its weight: past the end, the last row again with weight zero."""
    return min(index, stop - 1), index < stop


@kernel
def normal(
    start: int, stop: int, lanes: tuple[int, ...], matrix: Array, x: Array, terms: Array
) -> Array:
    """Return ``M.T @ (weights * (M @ x) - shifts)`` for the rows ``start:stop`` of ``M``.

    ``x`` has shape ``(1, columns)``, and sets the precision. The three rows of ``terms``
    are the weights, the shifts, and room to which ``M @ x`` is written.
    """
    width, step = matrix.shape[1], len(lanes)
    whole, out = width - width % step, np.empty((1, width), x.dtype)
    for j in range(width):
        out[0, j] = 0.0
    gap, zero = (stop - start + 3) // 4, zeros(x, lanes)
    for a in range(start, start + gap):
        b, in_b = _row(a + gap, stop)
        c, in_c = _row(a + 2 * gap, stop)
        d, in_d = _row(a + 3 * gap, stop)
        sum_a = sum_b = sum_c = sum_d = zero
        for j in range(0, whole, step):
            part = load_whole(x, 0, j, lanes)
            sum_a += load_like(matrix, a, j, zero) * part
            sum_b += load_like(matrix, b, j, zero) * part
            sum_c += load_like(matrix, c, j, zero) * part
            sum_d += load_like(matrix, d, j, zero) * part
        z_a, z_b, z_c, z_d = total(sum_a), total(sum_b), total(sum_c), total(sum_d)
        for j in range(whole, width):
            z_a, z_b = z_a + matrix[a, j] * x[0, j], z_b + matrix[b, j] * x[0, j]
            z_c, z_d = z_c + matrix[c, j] * x[0, j], z_d + matrix[d, j] * x[0, j]
        terms[2, a], terms[2, b], terms[2, c], terms[2, d] = z_a, z_b, z_c, z_d
        w_a, w_b = z_a * terms[0, a] - terms[1, a], (z_b * terms[0, b] - terms[1, b]) * in_b
        w_c = (z_c * terms[0, c] - terms[1, c]) * in_c
        w_d = (z_d * terms[0, d] - terms[1, d]) * in_d
        for j in range(0, whole, step):
            part = load_whole(out, 0, j, lanes)
            part += w_a * load_like(matrix, a, j, zero) + w_b * load_like(matrix, b, j, zero)
            part += w_c * load_like(matrix, c, j, zero) + w_d * load_like(matrix, d, j, zero)
            store_whole(out, 0, j, part)
        for j in range(whole, width):
            out[0, j] += w_a * matrix[a, j] + w_b * matrix[b, j]
            out[0, j] += w_c * matrix[c, j] + w_d * matrix[d, j]
    return out[0]


@kernel
def combine(start: int, stop: int, matrix: Array, z: Array) -> Array:
    """Return ``z @ M`` for the rows ``start:stop``, summed in the precision of ``z``.

    Unlike BLAS it skips no row for a zero in ``z``, so a NaN in ``M`` always shows.
    """
    out = np.empty(matrix.shape[1], z.dtype)
    for j in range(len(out)):
        out[j] = 0.0
    gap = (stop - start + 3) // 4
    for a in range(start, start + gap):
        b, in_b = _row(a + gap, stop)
        c, in_c = _row(a + 2 * gap, stop)
        d, in_d = _row(a + 3 * gap, stop)
        z_a, z_b, z_c, z_d = z[a], z[b] * in_b, z[c] * in_c, z[d] * in_d
        for j in range(matrix.shape[1]):
            out[j] += (
                z_a * matrix[a, j] + z_b * matrix[b, j] + z_c * matrix[c, j] + z_d * matrix[d, j]
            )
    return out


@kernel
def measure(start: int, stop: int, matrix: Array, x: Array, out: Array) -> None:
    """Write ``M @ x`` for the rows ``start:stop``, summed in double precision."""
    gap, last = (stop - start + 3) // 4, stop - 1
    for a in range(start, start + gap):
        b, c, d = min(a + gap, last), min(a + 2 * gap, last), min(a + 3 * gap, last)
        sum_a = sum_b = sum_c = sum_d = 0.0
        for j in range(matrix.shape[1]):
            sum_a, sum_b = sum_a + matrix[a, j] * x[j], sum_b + matrix[b, j] * x[j]
            sum_c, sum_d = sum_c + matrix[c, j] * x[j], sum_d + matrix[d, j] * x[j]
        out[a], out[b], out[c], out[d] = sum_a, sum_b, sum_c, sum_d
