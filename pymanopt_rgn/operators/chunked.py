"""A dense stack held in a Dask array.

Each pass is one task per chunk, so the chunks stay where Dask keeps them and only
their sketches travel. The tasks are pure, so Dask can repeat them if a worker is lost.
"""

import itertools
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from .._types import Array
from .dense import DenseStack, combine_stack

# How many partial sums of p₁ × p₂ numbers one task adds up.
FAN_IN = 8


def is_dask_array(value: Any) -> bool:
    """Recognise a Dask array without importing Dask."""
    return hasattr(value, "__dask_graph__") and hasattr(value, "to_delayed")


class ChunkedStack(DenseStack):
    """Inner products with the matrices of a Dask array of shape (n, p₁, p₂)."""

    stack: Any
    _compiled = False

    def __init__(self, stack: Any) -> None:
        super().__init__(stack.rechunk({1: -1, 2: -1}))

    def _tasks(self, function: Callable[..., Array], arguments: Iterable[Any]) -> list[Any]:
        import dask

        chunks = self.stack.to_delayed().ravel()
        task = dask.delayed(function)
        return [task(chunk, *each) for chunk, each in zip(chunks, arguments, strict=False)]

    def _over_stack(self, function: Callable[..., Array], *arrays: Array) -> Array:
        """Apply the function to each chunk on its worker, and gather the results."""
        import dask

        shared = [dask.delayed(array) for array in arrays]
        return np.concatenate(dask.compute(*self._tasks(function, itertools.repeat(shared))))

    def adjoint(self, z: Array) -> Array:
        """Sum each chunk on its worker, and add the sums in a tree."""
        import dask

        cuts = np.cumsum(self.stack.chunks[0])[:-1]
        sums = self._tasks(combine_stack, ((part,) for part in np.split(z, cuts)))
        while len(sums) > 1:
            sums = [dask.delayed(sum)(sums[i : i + FAN_IN]) for i in range(0, len(sums), FAN_IN)]
        return sums[0].compute()
