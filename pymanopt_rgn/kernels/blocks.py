"""Many small symmetric r × r matrices, stacked in an array of shape (count * r, r)."""

import numpy as np

from .._types import Array
from . import SINGULAR
from .compiler import kernel
from .simd import load, load_whole, store, store_whole, zeros


@kernel
def invert(start: int, stop: int, lanes: tuple[int, ...], blocks: Array, shifts: Array) -> None:
    """Invert each ``block + diag(shifts[i])`` in place, by Gauss-Jordan elimination.

    A singular block gets a small ridge, so that its inverse picks the solution of
    least norm; a zero block gives zero.
    """
    rank = blocks.shape[1]
    work = np.zeros((rank, len(lanes)))
    unit = np.zeros((rank, len(lanes)))
    scale = np.zeros((1, len(lanes)))
    for a in range(rank):
        unit[a, a] = 1.0
    for i in range(start, stop):
        shift = shifts[min(i, len(shifts) - 1)]
        trace = 0.0
        for a in range(rank):
            trace += blocks[i * rank + a, a]
        for ridge in (0.0, SINGULAR * trace):
            # Scale to a unit diagonal, so that pivots can be judged against one.
            for a in range(rank):
                diagonal = blocks[i * rank + a, a] + shift[a] + ridge
                scale[0, a] = 1.0 / np.sqrt(diagonal) if diagonal > 0.0 else 0.0
            scales = load_whole(scale, 0, 0, lanes)
            regular = True
            for a in range(rank):
                row = load(blocks, i * rank + a, 0, lanes)
                row += (shift[a] + ridge) * load_whole(unit, a, 0, lanes)
                store_whole(work, a, 0, scale[0, a] * (scales * row))
            for a in range(rank):
                regular &= work[a, a] > SINGULAR * max(1.0, trace * scale[0, a] ** 2)
                reciprocal = 1.0 / work[a, a] if work[a, a] > 0.0 else 0.0
                # Adding the unit vector makes column a collect the inverse in place.
                axis = load_whole(unit, a, 0, lanes)
                pivot_row = reciprocal * (load_whole(work, a, 0, lanes) + axis)
                for b in range(rank):
                    row = load_whole(work, b, 0, lanes) - work[b, a] * pivot_row
                    store_whole(work, b, 0, row)
                store_whole(work, a, 0, pivot_row - axis)
            if regular:
                break
        for a in range(rank):
            row = scale[0, a] * (scales * load_whole(work, a, 0, lanes))
            store(blocks, i * rank + a, 0, row)


@kernel
def multiply(
    start: int, stop: int, lanes: tuple[int, ...], blocks: Array, rows: Array, out: Array
) -> None:
    """Multiply each row of ``rows`` by its own block."""
    rank = rows.shape[1]
    for i in range(start, stop):
        row = zeros(out, lanes)
        for a in range(rank):
            row += rows[i, a] * load(blocks, i * rank + a, 0, lanes)
        store(out, i, 0, row)
