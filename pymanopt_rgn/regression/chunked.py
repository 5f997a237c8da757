"""A dense stack held in a Dask array.

Each pass is one task per chunk, so the chunks stay where Dask keeps them and only
their sketches travel. The tasks are pure, so Dask can repeat them if a worker is lost.
"""

import itertools
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from .._dask import total
from .._types import Array
from ..low_rank.operator import Pair
from .operator import DenseStack, backproject_stack, combine_stack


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
        return total(self._tasks(combine_stack, zip(self._split(z)))).compute()

    def backproject(self, target: Array, matrix: Array) -> Pair:
        """Gather each chunk's residuals, and add their sums."""
        import dask

        arguments = zip(self._split(target), itertools.repeat(dask.delayed(matrix)))
        pairs = self._tasks(backproject_stack, arguments)
        parts, pull = dask.compute([each[0] for each in pairs], total([each[1] for each in pairs]))
        return np.concatenate(parts), pull
