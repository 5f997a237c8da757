"""A dense stack rounded to 16-bit integers: a draft of ``A``, a quarter of its size.

It has four to five good digits, which is all that the first iterations need, and a pass
over it takes a third of the time.
"""

from typing import Any

import numpy as np

from .. import kernels
from .._types import Array
from ..geometry.factors import from_factors
from ..kernels.threads import lanes_for, spread
from .base import Operator, Sketch
from .dense import DenseSketch
from .fields import FieldMap

# A smaller stack stays in the cache anyway. A larger one is not ours to copy, even in part.
FEWEST_BYTES, MOST_BYTES = 2**25, 2**28
# The passes take most of the time if the stack is this many times its sketch.
PASSES_DOMINATE = 8


def is_worth_rounding(stack: Any, rank: int) -> bool:
    """Tell whether a rounded copy of the stack saves more time than it takes."""
    return (
        isinstance(stack, np.ndarray)
        and stack.dtype == np.float64
        and stack.flags.c_contiguous
        and stack.flags.aligned
        and FEWEST_BYTES <= stack.nbytes <= MOST_BYTES
        and stack[0].size >= PASSES_DOMINATE * rank * sum(stack.shape[1:])
    )


class RoundedStack(Operator):
    """Inner products with a copy in which each matrix holds multiples of its own unit."""

    _compiled = True

    def __init__(self, stack: Array) -> None:
        self.size, self.shape = stack.shape[0], (stack.shape[1], stack.shape[2])
        self._width = len(lanes_for(self.shape[1], 4))  # Zeros pad the rows to whole vectors.
        self._stack = np.empty((self.size, self.shape[0], self._width), np.int16)
        self._units = np.empty(self.size)
        stack = stack.view()
        stack.flags.writeable = False
        arrays = stack, stack.reshape(self.size, -1).view(np.int64), self._stack, self._units
        spread(kernels.dense.round_off, self.size, stack.size, *arrays)

    def rounding_cost(self, norm: float) -> float:
        """Return the cost that rounding leaves at the true matrix, if it has this norm."""
        return float(np.sum((norm * self._units) ** 2)) / 24

    def forward(self, left: Array, right: Array) -> Array:
        """Return ``<A_i, left @ right.T>`` for each i."""
        u, s, vt = from_factors(left, right)
        return self._sketch(u, vt.T).measure(s)

    def adjoint(self, z: Array) -> Array:
        """Return ``sum(z[i] * A[i])``."""
        shares, largest = _in_single(z * self._units)
        rows = self._stack.reshape(self.size, -1)
        total = np.sum(spread(kernels.dense.combine, self.size, rows.size, rows, shares), axis=0)
        return largest * total.reshape(-1, self._width)[:, : self.shape[1]].astype(float)

    def _sketch(self, u: Array, v: Array) -> Sketch:
        ut, vt = (
            np.array(u.T, np.float32, order="C"),
            np.zeros((v.shape[1], self._width), np.float32),
        )
        vt[:, : len(v)] = v.T
        out = np.empty((self.size, u.size + v.size), np.float32)
        shares, largest = _in_single(self._units)
        rows = self._stack.reshape(-1, self._width)

        def sketch(start: int, stop: int) -> None:
            kernels.dense.sketch(start, stop, lanes_for(1, 4), rows, ut, vt, out)
            out[start:stop] *= shares[start:stop, None]

        spread(sketch, self.size, rows.size * len(ut) // 2)
        return DenseSketch(self, u, v, FieldMap(out, largest, np.float32))


def _in_single(values: Array) -> tuple[Array, float]:
    """Return shares of the largest value, which fit single precision, and that value."""
    largest = float(abs(values).max()) or 1.0
    return (values / largest).astype(np.float32), largest
