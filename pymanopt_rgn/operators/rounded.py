"""A dense stack rounded to 16-bit integers: a draft of ``A``, a quarter of its size.

It has four to five good digits, which is all that a start needs, and a pass over it
takes half the time.
"""

from typing import Any

import numpy as np

from .. import kernels
from .._types import Array
from ..kernels.threads import spread
from .base import Pair
from .fields import normal_product

# A smaller stack stays in the cache anyway. A larger one is not ours to copy, even in part.
FEWEST_BYTES, MOST_BYTES = 2**25, 2**28


def is_worth_rounding(stack: Any) -> bool:
    """Tell whether a rounded copy of the stack saves more time than it takes."""
    return (
        isinstance(stack, np.ndarray)
        and stack.dtype == np.float64
        and stack.flags.c_contiguous
        and stack.flags.aligned
        and FEWEST_BYTES <= stack.nbytes <= MOST_BYTES
    )


class RoundedStack:
    """A copy of the stack in which each matrix holds multiples of its own unit."""

    def __init__(self, stack: Array) -> None:
        rows = stack.reshape(len(stack), -1)
        rows.flags.writeable = False
        self._rows, self._units = np.empty(rows.shape, np.int16), np.empty(len(rows))
        arrays = rows, rows.view(np.int64), self._rows, self._units
        spread(kernels.dense.round_off, len(rows), rows.size, *arrays)

    def backproject(self, target: Array, matrix: Array) -> Pair:
        """Return the residual ``z = target − A(matrix)`` and ``A*(z)``, from one pass."""
        # The kernel works in single precision, so it gets shares of the largest numbers.
        size, unit = float(abs(matrix).max()) or 1.0, float(self._units.max()) or 1.0
        row, shares = (matrix / size).astype(np.float32).reshape(1, -1), self._units / unit
        terms = np.array([shares**2, shares * target / (size * unit), np.zeros_like(shares)])
        total = normal_product(self._rows, row, terms).reshape(matrix.shape)
        return target - size * self._units * terms[2], total * -(size * unit * unit)
