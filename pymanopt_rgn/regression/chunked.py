"""A dense stack held in a Dask array.

Each pass is one task per chunk, so the chunks stay where Dask keeps them and only
their sketches travel. The tasks are pure, so Dask can repeat them if a worker is lost.
"""

import itertools
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from .._types import Array
from ..low_rank.operator import Pair
from .operator import DenseStack, backproject_stack, combine_stack

# How many partial sums of p₁ × p₂ numbers one task adds up.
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


class ChunkedStack(DenseStack):
    """Inner products with the matrices of a Dask array of shape (n, p₁, p₂)."""

    stack: Any
    compiled = False

    def __init__(self, stack: Any) -> None:
        super().__init__(stack.rechunk({1: -1, 2: -1}))

    def feature_sizes(self) -> None:  # type: ignore[override]
        """Decline, since even a sample would compute a chunk."""

    def _tasks(self, function: Callable[..., Any], arguments: Iterable[Any]) -> list[Any]:
        import dask

        chunks = self.stack.to_delayed().ravel()
        task = dask.delayed(function)
        return [task(chunk, *each) for chunk, each in zip(chunks, arguments, strict=False)]

    def _over_stack(self, function: Callable[..., Array], *arrays: Array) -> Array:
        """Apply the function to each chunk on its worker, and gather the results."""
        import dask

        shared = [dask.delayed(array) for array in arrays]
        return np.concatenate(dask.compute(*self._tasks(function, itertools.repeat(shared))))

    def _split(self, values: Array) -> list[Array]:
        """Cut one value for each measurement as the stack is cut."""
        return np.split(values, np.cumsum(self.stack.chunks[0])[:-1])

    def adjoint(self, z: Array) -> Array:
        """Sum each chunk on its worker, and add the sums."""
        return _total(self._tasks(combine_stack, zip(self._split(z)))).compute()

    def backproject(self, target: Array, matrix: Array) -> Pair:
        """Gather each chunk's residuals, and add their sums."""
        import dask

        arguments = zip(self._split(target), itertools.repeat(dask.delayed(matrix)))
        pairs = self._tasks(backproject_stack, arguments)
        parts, total = dask.compute(
            [each[0] for each in pairs], _total([each[1] for each in pairs])
        )
        return np.concatenate(parts), total


def _total(sums: list[Any]) -> Any:
    """Return a task that adds the results of these, in a tree."""
    import dask

    while len(sums) > 1:
        sums = [dask.delayed(sum)(sums[i : i + FAN_IN]) for i in range(0, len(sums), FAN_IN)]
    return sums[0]
