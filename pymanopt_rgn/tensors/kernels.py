"""Loops over the observed entries of a tensor, one slice at a time.

Slice ``i`` of a mode owns the entries ``offsets[i]:offsets[i + 1]``. Entry ``k`` meets the row
``places[k, -1]`` of the ``last`` of the other factors. It meets those in the ``middle``, which are
stacked, at the rows ``places[k, :-1]``. Call the Kronecker product of all these rows ``c``.

A slice's own numbers are a block of ``len(c) / r`` rows of r, where r is the rank of ``last``.
Only slice ``i`` writes to its block, so threads need no locks. An entry costs O(len(c)).
"""

import numpy as np

from .._types import Array
from ..kernels.compiler import kernel
from ..kernels.simd import load, load_whole, store, store_whole, total, zeros

Lanes = tuple[int, ...]


@kernel
def _kronecker(middle: Array, ranks: Array, places: Array, k: int, out: Array) -> None:
    """Write the Kronecker product of entry k's rows in two or more middle factors."""
    size = ranks[0]
    for mode in range(1, len(ranks)):
        rank = ranks[mode]
        for a in range(size - 1, -1, -1):  # From the end, so as to overwrite nothing unread.
            value = out[a] if mode > 1 else middle[places[k, 0], a]
            for b in range(rank):
                out[a * rank + b] = value * middle[places[k, mode], b]
        size *= rank


@kernel
def sample(
    start: int, stop: int, offsets: Array, places: Array, lanes: Lanes,
    middle: Array, ranks: Array, last: Array, blocks: Array, out: Array,
) -> None:  # fmt: skip
    """Compute the product of each entry's ``c`` with its slice's block."""
    room = np.empty(len(blocks) // (len(offsets) - 1))
    for i in range(start, stop):
        for k in range(np.uint64(offsets[i]), np.uint64(offsets[i + 1])):
            if len(ranks) > 1:
                _kronecker(middle, ranks, places, k, room)
            j = places[k, 0]
            row = zeros(last, lanes)
            for a in range(np.uint64(len(room))):
                weight = room[a] if len(ranks) > 1 else middle[j, a]
                row += weight * load(blocks, i * len(room) + np.int64(a), 0, lanes)
            out[k] = total(row * load(last, places[k, len(ranks)], 0, lanes))


@kernel
def contract(
    start: int, stop: int, offsets: Array, places: Array, lanes: Lanes,
    middle: Array, ranks: Array, last: Array, values: Array, out: Array,
) -> None:  # fmt: skip
    """Sum ``values[k] * c`` over each slice's entries, into its block."""
    room = np.empty(len(out) // (len(offsets) - 1))
    sums = np.empty((len(room), len(lanes)))
    for i in range(start, stop):
        for a in range(len(room)):
            store_whole(sums, a, 0, zeros(last, lanes))
        for k in range(np.uint64(offsets[i]), np.uint64(offsets[i + 1])):
            if len(ranks) > 1:
                _kronecker(middle, ranks, places, k, room)
            j = places[k, 0]
            row = values[k] * load(last, places[k, len(ranks)], 0, lanes)
            for a in range(np.uint64(len(room))):
                weight = room[a] if len(ranks) > 1 else middle[j, a]
                store_whole(sums, a, 0, load_whole(sums, a, 0, lanes) + weight * row)
        for a in range(len(room)):
            store(out, i * len(room) + a, 0, load_whole(sums, a, 0, lanes))
