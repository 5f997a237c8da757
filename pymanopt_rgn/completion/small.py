"""The formulas of the kernels in plain NumPy, for matrices too small to be worth compiling for.

Each puts the entries in a dense array with zeros in the gaps, and takes a matrix product.
"""

from functools import cached_property

import numpy as np

from .._types import Array
from ..kernels import SINGULAR
from .pattern import Blocks, Pattern

# A matrix of at most this many cells is small.
MOST_CELLS = 20_000


class SmallPattern(Pattern):
    """A pattern that needs no compiled code."""

    is_compiled = False

    def __init__(self, offsets: Array, columns: Array, panels: int = 1) -> None:
        super().__init__(offsets, columns, panels)
        self._width = int(columns.max(initial=0)) + 1  # Any later columns are empty.
        self._cells = self.at_entries(self._width * np.arange(self.height)) + columns

    def _dense(self, values: Array) -> Array:
        if not len(values):
            return self._ones
        if self._is_full:
            return values.reshape(self.height, -1)
        return np.bincount(self._cells, values, self.height * self._width).reshape(self.height, -1)

    @cached_property
    def _is_full(self) -> bool:
        return np.array_equal(self._cells, np.arange(self.height * self._width))

    @cached_property
    def _ones(self) -> Array:
        counts = np.bincount(self._cells, minlength=self.height * self._width)
        return counts.reshape(self.height, self._width) * 1.0

    def sample(self, left: Array, right: Array) -> Array:
        """Return the entries of ``left @ right.T``."""
        product = left @ right[: self._width].T
        return product.ravel() if self._is_full else product.take(self._cells)

    def multiply(self, values: Array, right: Array) -> Array:
        """Return ``Z @ right`` for the sparse matrix ``Z`` that holds ``values``."""
        return self._dense(values) @ right[: self._width]

    def misfit(
        self, weights: Array, values: Array, left: Array, right: Array
    ) -> tuple[Array, Array]:
        """Return the least-squares gradient in ``left``, and each row's sum of squares."""
        residual = self.sample(left, right) - values
        weighted = weights * residual if len(weights) else residual
        return self.multiply(weighted, right), self._dense(weighted * residual).sum(axis=1)

    def normal(
        self, weights: Array, left: Array, right: Array, left_step: Array, right_step: Array,
        single: bool = False,
    ) -> Array:  # fmt: skip
        """Return the ``left`` half of the Gauss-Newton product."""
        right, right_step = right[: self._width], right_step[: self._width]
        change = np.concatenate([left_step, left], 1) @ np.concatenate([right.T, right_step.T])
        change *= self._dense(weights)
        return change @ right

    def hessian(self, weights: Array, residual: Array, *factors: Array) -> Array:
        """Return :meth:`normal` of the four factors, plus the term that the residual adds."""
        return self.normal(weights, *factors) + self.multiply(residual, factors[3])  # type: ignore[arg-type]

    def gram(self, weights: Array, right: Array) -> Blocks:
        """Return the r × r normal matrix of each row's own least squares."""
        products = (right[:, :, None] * right[:, None]).reshape(len(right), -1)
        return SmallBlocks(self.multiply(weights, products).reshape(-1, right.shape[1]))


class SmallBlocks(Blocks):
    """Blocks that need no compiled code."""

    def invert(self, shifts: Array | float = 0.0) -> Blocks:
        """Invert, in place, each block plus a diagonal. A singular one gets a small ridge."""
        diagonals = self.stack.reshape(self.count, -1)[:, :: self.rank + 1]
        traces = np.einsum("ka->k", diagonals)
        diagonals[:] = own = diagonals + shifts
        inverses = _inverted(self.array, own)
        # A pivot is one over the diagonal of the inverse, and at most the block's own diagonal.
        least = SINGULAR * np.maximum(own, traces[:, None])
        weak = (own <= least) | (least * abs(np.einsum("kaa->ka", inverses)) >= 1)
        if weak.any():
            singular = weak.any(axis=1)
            diagonals[singular] += SINGULAR * traces[singular, None]
            inverses[singular] = _inverted(self.array[singular], diagonals[singular])
        self.array[:] = inverses
        return self

    def __matmul__(self, rows: Array) -> Array:
        return (self.array @ rows[:, :, None])[:, :, 0]


def _inverted(blocks: Array, diagonals: Array) -> Array:
    """Invert at a unit diagonal, with a nudge that keeps LAPACK from meeting a zero."""
    scales = 1 / np.sqrt(np.where(diagonals > 0, diagonals, np.inf))
    scales = np.einsum("ka,kb->kab", scales, scales)
    unit = blocks * scales
    unit.reshape(len(unit), -1)[:, :: unit.shape[1] + 1] = 1 + 2e-15
    return np.linalg.inv(unit) * scales
