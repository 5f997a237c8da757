"""Sorting entries into rows, in linear time and in threads."""

import numpy as np

from .._types import Array
from ..kernels import OnDemand
from ..kernels.threads import spread, thread_count

kernels = OnDemand("pymanopt_rgn.completion.kernels")

# NumPy sorts this many keys about as fast as a kernel does, and has nothing to compile.
FEW_KEYS = 2**15
# The same holds for gathering this many values, which one thread's cache can hold.
FEW_VALUES = 2**18


def sort_keys(keys: Array, count: int) -> tuple[Array, Array]:
    """Sort integers below ``count`` in linear time.

    Returns:
        The stable sorting order, and the offset at which each key then begins.
    """
    if len(keys) <= FEW_KEYS:
        counted = np.bincount(keys, minlength=count)
        short = keys.astype(np.min_scalar_type(count))  # Up to 16 bits, NumPy sorts by radix.
        return np.argsort(short, kind="stable"), np.append(0, np.cumsum(counted))
    tally, work, parts = kernels.count, 4 * len(keys), thread_count()
    counts = dict(spread(lambda a, b: (a, tally(a, b, keys, count)), len(keys), work, parts=parts))
    offsets = np.append(0, np.cumsum(sum(counts.values())))
    # Each thread places its own run of the keys, behind those of the runs before it.
    begins = np.cumsum([offsets[:-1], *counts.values()], axis=0)
    runs = list(zip(counts, [*list(counts)[1:], len(keys)], begins, strict=False))
    order = np.empty(len(keys), np.uint32 if len(keys) < 2**32 else np.int64)

    def place(first: int, last: int) -> None:
        for start, stop, cursors in runs[first:last]:
            kernels.place(start, stop, keys, cursors, order)

    spread(place, len(runs), work)
    return order, offsets


def gather(values: Array, order: Array) -> Array:
    """Return ``values[order]``, in threads if there are many."""
    if len(order) <= FEW_VALUES:
        return values.take(order, mode="clip")
    out = np.empty(len(order), values.dtype)
    spread(kernels.gather, len(order), 4 * len(order), np.ascontiguousarray(values), order, out)
    return out


def panel_keys(rows: Array, columns: Array, shape: tuple[int, int], panels: int) -> Array:
    """Return ``panel * height + row`` for each entry, with the columns cut into equal panels."""
    if panels == 1:
        return rows
    keys = np.empty(len(rows), np.uint32)

    def write(start: int, stop: int) -> None:
        part = np.floor_divide(columns[start:stop], -(-shape[1] // panels), out=keys[start:stop])
        part *= shape[0]
        part += rows[start:stop]

    spread(write, len(keys), 3 * len(keys))
    return keys
