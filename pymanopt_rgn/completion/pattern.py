"""The positions of observed entries, grouped by row, with the kernels that use them."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from .._types import Array
from ..kernels import OnDemand
from ..kernels.threads import convert, lanes_for, spread
from .sorting import gather, panel_keys, sort_keys

kernels = OnDemand("pymanopt_rgn.completion.kernels")
blocks_kernels = OnDemand("pymanopt_rgn.kernels.blocks")

UNWEIGHTED = np.empty(0)  # What the kernels take for "all weights are one".
# Two larger factors outgrow the cache, and single precision then doubles a product's speed.
LOW_PRECISION_BYTES = 4_000_000
# A panel has about this many columns, unless that leaves a row fewer than this many entries in it.
PANEL_WIDTH, SHORTEST_CUT = 85_000, 32
# A row takes about as long as this many entries, besides its own.
ROW_WORK = 6
# A thread with its own sums by columns needs this many entries in each, to pay for them.
ENTRIES_PER_SUM = 32


def panels_for(count: int, shape: tuple[int, int]) -> int:
    """Return into how many panels to cut the columns of a matrix with so many entries."""
    return max(min(round(shape[1] / PANEL_WIDTH), count // (shape[0] * SHORTEST_CUT)), 1)


def _dense(*arrays: Array) -> list[Array]:
    """Give arrays the one layout that the kernels are compiled for."""
    return [
        each if each.flags.carray and each.dtype == float else np.array(each, float, order="C")
        for each in arrays
    ]


def _join(first: Array, second: Array, scales: tuple[float, float], dtype: type) -> Array:
    """Return two factors side by side, each times its scale."""
    out: Array = np.empty((len(first), 2 * first.shape[1]), dtype)
    spread(kernels.join, len(out), 2 * out.size, *_dense(first, second), *scales, out)
    return out


class Pattern:
    """A sparsity pattern in compressed rows. See ``kernels`` for the formulas.

    Each entry reads the row of a factor that belongs to its column. So that these rows stay in the
    cache, a very wide matrix is cut into *panels* of columns, which are stored one after another.
    A *cut* is the part of a row in one panel. With a single panel, the cuts are the rows.

    Args:
        offsets: Cut ``c = panel * height + row`` owns the entries ``offsets[c]:offsets[c + 1]``.
        columns: The column of each entry, as ``uint32``.
        panels: The number of panels.
    """

    is_compiled = True  # Whether the kernels run on it as it is, in this process.

    def __init__(self, offsets: Array, columns: Array, panels: int = 1) -> None:
        self.offsets, self.columns, self.panels = offsets, columns, panels
        self.counts = self._lengths.sum(axis=0)
        self.height = len(self.counts)

    @classmethod
    def grouping(
        cls, rows: Array, columns: Array, shape: tuple[int, int]
    ) -> tuple["Pattern", Array]:
        """Return the pattern of a list of entries, and where each of its entries is in the list."""
        panels = panels_for(len(rows), shape)
        order, offsets = sort_keys(panel_keys(rows, columns, shape, panels), panels * shape[0])
        return cls(offsets, gather(columns, order), panels), order

    def transpose(self, width: int) -> tuple["Pattern", Array]:
        """Return the pattern by columns, and where each of its entries is in this one."""
        return self.grouping(self.columns, self.rows, (width, self.height))

    @property
    def _lengths(self) -> Array:
        """The length of each cut, by panel and row."""
        return (self.offsets[1:] - self.offsets[:-1]).reshape(self.panels, -1)

    def at_entries(self, values: Array) -> Array:
        """Repeat a value of each row for each of its entries."""
        return np.concatenate([values] * self.panels).repeat(self._lengths.ravel())

    @property
    def rows(self) -> Array:
        """The row of each entry."""
        return self.at_entries(np.arange(self.height, dtype=np.uint32))

    def in_rows(self, start: int, stop: int) -> Array:
        """Return where the entries of the rows ``start:stop`` are."""
        return np.concatenate([np.arange(part[start], part[stop]) for part, _ in self._layout])

    def of_rows(self, marked: Array) -> tuple["Pattern", Array]:
        """Return the pattern of the marked rows alone, and which entries it keeps."""
        kept, offsets = self.at_entries(marked), np.append(0, self._lengths[:, marked].cumsum())
        return Pattern(offsets, self.columns[kept], self.panels), kept

    @cached_property
    def _layout(self) -> list[tuple[Array, Array]]:
        """Each panel's offsets, and the work before each row, by which threads share the rows."""
        firsts = range(0, self.panels * self.height, self.height)
        parts = [self.offsets[first : first + self.height + 1] for first in firsts]
        return [(part, part - part[0] + ROW_WORK * np.arange(len(part))) for part in parts]

    def _run(self, kernel: Callable[..., Any], lanes: Any, passes: int, *arrays: Array) -> None:
        """Run a kernel on one panel after another."""
        work = len(self.columns) * len(lanes) * passes // self.panels
        for offsets, load in self._layout:
            spread(kernel, load, work, offsets, self.columns, lanes, *arrays)

    def sample(self, left: Array, right: Array) -> Array:
        """Return the entries of ``left @ right.T``."""
        (left, right), out = _dense(left, right), np.empty(len(self.columns))
        self._run(kernels.sample, lanes_for(right.shape[1]), 1, left, right, out)
        return out

    def multiply(self, values: Array, right: Array) -> Array:
        """Return ``Z @ right`` for the sparse matrix ``Z`` that holds ``values``."""
        (values, right), out = _dense(values, right), np.zeros((self.height, right.shape[1]))
        self._run(kernels.multiply, lanes_for(right.shape[1]), 1, values, right, out)
        return out

    def misfit(
        self, weights: Array, values: Array, left: Array, right: Array
    ) -> tuple[Array, Array]:
        """Return the least-squares gradient in ``left``, and each row's sum of squares."""
        arrays = _dense(weights, values, left, right)
        out, squares = np.zeros(left.shape), np.zeros(self.height)
        self._run(kernels.misfit, lanes_for(right.shape[1]), 2, *arrays, out, squares)
        return out, squares

    def normal(
        self, weights: Array, left: Array, right: Array, left_step: Array, right_step: Array,
        single: bool = False,
    ) -> Array:  # fmt: skip
        """Return the ``left`` half of the Gauss-Newton product; if allowed, in single precision."""
        if single and right.nbytes >= LOW_PRECISION_BYTES:
            return self._single_normal(weights, left, right, left_step, right_step)
        return Pattern.hessian(self, weights, UNWEIGHTED, left, right, left_step, right_step)

    def _single_normal(
        self, weights: Array, left: Array, right: Array, left_step: Array, right_step: Array
    ) -> Array:
        a, b = (float(np.linalg.norm(factor)) or 1.0 for factor in (left, right))
        step = float(np.linalg.norm(left_step) / a + np.linalg.norm(right_step) / b) or 1.0
        own = convert(left, 1 / a, np.float32), convert(left_step, 1 / (a * step), np.float32)
        both = _join(right, right_step, (1 / b, 1 / (b * step)), np.float32)
        arrays, out = (*_dense(weights, UNWEIGHTED), *own, both), np.zeros(left.shape, np.float32)
        self._run(kernels.normal, lanes_for(left.shape[1], 4), 1, *arrays, out)
        return convert(out, a * b * b * step, np.float64)

    def hessian(self, weights: Array, residual: Array, *factors: Array) -> Array:
        """Return :meth:`normal` of the four factors, plus the term that the residual adds."""
        left, right, left_step, right_step = factors
        both, out = _join(right, right_step, (1.0, 1.0), float), np.zeros(left.shape)
        arrays = *_dense(weights, residual, left, left_step), both
        self._run(kernels.normal, lanes_for(left.shape[1]), 2, *arrays, out)
        return out

    def schur(self, weights: Array, residual: Array, inverses: "Blocks", *factors: Array) -> Array:
        """Return the change of the gradient in ``right`` under a step, once the rows have followed.

        ``factors`` are ``left``, ``right`` and the step. An empty ``residual`` adds no curvature.
        The pattern must be a single panel.
        """
        rank, arrays = inverses.rank, _dense(weights, residual, inverses.stack, *factors)
        work, layout = 4 * rank * len(self.columns), (self.offsets, self.columns, lanes_for(rank))
        parts = 2 * min(max(len(self.columns) // (2 * ENTRIES_PER_SUM * len(factors[1])), 1), 32)
        sums = spread(kernels.schur, self._layout[0][1], work, *layout, *arrays, parts=parts)
        return sum(sums[1:], sums[0])[:, :rank]

    def gram(self, weights: Array, right: Array) -> "Blocks":
        """Return the r × r normal matrix of each row's own least squares."""
        (weights, right), rank = _dense(weights, right), right.shape[1]
        out = np.zeros((self.height * rank, rank))
        self._run(kernels.gram, lanes_for(rank), rank, weights, right, out)
        return Blocks(out)


class Blocks:
    """One symmetric r × r matrix for each row of a factor."""

    def __init__(self, stack: Array) -> None:
        self.stack = stack
        self.rank = stack.shape[1]
        self.count = len(stack) // self.rank
        self.array = stack.reshape(self.count, self.rank, self.rank)

    def invert(self, shifts: Array | float = 0.0) -> "Blocks":
        """Invert, in place, each block plus a diagonal: one for all, or one for each."""
        arguments = lanes_for(self.rank), self.stack, shifts + np.zeros((1, self.rank))
        spread(blocks_kernels.invert, self.count, 2 * self.stack.size * self.rank, *arguments)
        return self

    @property
    def diagonals(self) -> Array:
        """The diagonal of each block."""
        return self.array.diagonal(axis1=1, axis2=2)

    def __matmul__(self, rows: Array) -> Array:
        out = np.empty(rows.shape)
        arguments = lanes_for(self.rank), self.stack, *_dense(rows), out
        spread(blocks_kernels.multiply, self.count, 2 * self.stack.size, *arguments)
        return out
