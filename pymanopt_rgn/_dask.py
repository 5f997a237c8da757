"""What the problems on Dask arrays share. Dask itself is imported only on use."""

from typing import Any

import numpy as np

from ._types import Array

# How many partial sums one task adds up.
FAN_IN = 8


def is_dask_array(value: Any) -> bool:
    """Recognise a Dask array without importing Dask."""
    return hasattr(value, "__dask_graph__") and hasattr(value, "to_delayed")


def checked_dask_array(array: Any, name: str) -> Any:
    """Refuse unknown chunk sizes, and turn masked values into NaN, as for a NumPy array."""
    if np.isnan(array.shape).any():
        raise ValueError(f"{name} has chunks of unknown size. Call {name}.compute_chunk_sizes().")
    return array.map_blocks(_filled, dtype=array.dtype)


def _filled(chunk: Array) -> Array:
    return np.ma.filled(chunk.astype(float), np.nan) if np.ma.isMaskedArray(chunk) else chunk


def total(sums: list[Any]) -> Any:
    """Return a task that adds the results of these, in a tree."""
    import dask

    while len(sums) > 1:
        sums = [dask.delayed(sum)(sums[i : i + FAN_IN]) for i in range(0, len(sums), FAN_IN)]
    return sums[0]
