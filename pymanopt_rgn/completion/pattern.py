"""The positions of observed entries, grouped by row, with the kernels that use them."""

import itertools
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from .._types import Array
from ..kernels import OnDemand
from ..kernels.threads import convert, lanes_for, spread

kernels = OnDemand("pymanopt_rgn.completion.kernels")
blocks_kernels = OnDemand("pymanopt_rgn.kernels.blocks")

UNWEIGHTED = np.empty(0)  # What the kernels take for "all weights are one".
# Two larger factors outgrow the cache, and single precision then doubles a product's speed.
LOW_PRECISION_BYTES = 4_000_000
# Larger factors are read in panels of this size, while a row keeps this many entries in each.
PANEL_BYTES, SHORTEST_CUT = 7_000_000, 32
# A row takes about as long as this many entries, besides its own.
ROW_WORK = 6
# A thread with its own sums by columns needs this many entries in each, to pay for them.
ENTRIES_PER_SUM = 32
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
    tally = kernels.count
    counts = dict(spread(lambda a, b: (a, tally(a, b, keys, count)), len(keys), 4 * len(keys)))
    offsets = np.append(0, np.cumsum(sum(counts.values())))
    # Each thread places its own run of the keys, behind those of the runs before it.
    begins = np.cumsum([offsets[:-1], *counts.values()], axis=0)
    runs = list(zip(counts, [*list(counts)[1:], len(keys)], begins, strict=False))
    order = np.empty(len(keys), np.uint32 if len(keys) < 2**32 else np.int64)

    def place(first: int, last: int) -> None:
        for start, stop, cursors in runs[first:last]:
            kernels.place(start, stop, keys, cursors, order)

    spread(place, len(runs), 4 * len(keys))
    return order, offsets


def gather(values: Array, order: Array) -> Array:
    """Return ``values[order]``, in threads if there are many."""
    if len(order) <= FEW_VALUES:
        return values.take(order, mode="clip")
    out = np.empty(len(order), values.dtype)
    spread(kernels.gather, len(order), 4 * len(order), np.ascontiguousarray(values), order, out)
    return out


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

    Args:
        offsets: Row ``i`` owns the entries ``offsets[i]:offsets[i + 1]``.
        columns: The column of each entry, as ``uint32``.
    """

    is_compiled = True  # Whether the kernels run on it as it is, in this process.

    def __init__(self, offsets: Array, columns: Array) -> None:
        self.offsets, self.columns = offsets, columns
        self.counts = np.diff(offsets)
        self.height = len(self.counts)
        self._cuts: dict[int, list[Array]] = {}

    @property
    def rows(self) -> Array:
        """The row of each entry."""
        return np.repeat(np.arange(self.height, dtype=np.uint32), self.counts)

    @cached_property
    def _load(self) -> Array:
        """The work before each row, in entries, by which threads share the rows."""
        return self.offsets + ROW_WORK * np.arange(self.height + 1)

    def transpose(self, width: int) -> tuple["Pattern", Array]:
        """Return the pattern by columns, and where each of its entries is in this one."""
        order, offsets = sort_keys(self.columns, width)
        return type(self)(offsets, gather(self.rows, order)), order

    def _panels(self, met: Array) -> list[Array]:
        """Cut the rows, so that each pass meets no more of an array than the cache holds."""
        longest = len(self.columns) // (self.height * SHORTEST_CUT or 1)
        count = max(min(round(met.nbytes / PANEL_BYTES), longest), 1)
        if count not in self._cuts:
            cuts = [np.empty(self.height, np.int64) for _ in range(1, count)]
            for panel, out in enumerate(cuts, 1):
                kernels.first_from(self.offsets, self.columns, len(met) * panel // count, out)
            self._cuts[count] = [self.offsets[:-1], *cuts, self.offsets[1:]]
        return self._cuts[count]

    def _run(
        self, kernel: Callable[..., Any], rank: int, met: Array, passes: int, *arrays: Array
    ) -> None:
        """Run a kernel. It reads the rows of ``met`` in the order of the columns."""
        lanes = lanes_for(rank, met.itemsize)
        work = len(self.columns) * len(lanes) * passes
        for begins, ends in itertools.pairwise(self._panels(met)):
            spread(kernel, self._load, work, begins, ends, self.columns, lanes, *arrays)

    def sample(self, left: Array, right: Array) -> Array:
        """Return the entries of ``left @ right.T``."""
        (left, right), out = _dense(left, right), np.empty(len(self.columns))
        self._run(kernels.sample, right.shape[1], right, 1, left, right, out)
        return out

    def multiply(self, values: Array, right: Array) -> Array:
        """Return ``Z @ right`` for the sparse matrix ``Z`` that holds ``values``."""
        (values, right), out = _dense(values, right), np.zeros((self.height, right.shape[1]))
        self._run(kernels.multiply, right.shape[1], right, 1, values, right, out)
        return out

    def misfit(
        self, weights: Array, values: Array, left: Array, right: Array
    ) -> tuple[Array, Array]:
        """Return the least-squares gradient in ``left``, and each row's sum of squares."""
        arrays = _dense(weights, values, left, right)
        out, squares = np.zeros(left.shape), np.zeros(self.height)
        self._run(kernels.misfit, right.shape[1], arrays[3], 2, *arrays, out, squares)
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
        self._run(kernels.normal, left.shape[1], both, 1, *arrays, out)
        return convert(out, a * b * b * step, np.float64)

    def hessian(self, weights: Array, residual: Array, *factors: Array) -> Array:
        """Return :meth:`normal` of the four factors, plus the term that the residual adds."""
        left, right, left_step, right_step = factors
        both, out = _join(right, right_step, (1.0, 1.0), float), np.zeros(left.shape)
        arrays = *_dense(weights, residual, left, left_step), both
        self._run(kernels.normal, left.shape[1], both, 2, *arrays, out)
        return out

    def schur(self, weights: Array, residual: Array, inverses: "Blocks", *factors: Array) -> Array:
        """Return the change of the gradient in ``right`` under a step, once the rows have followed.

        ``factors`` are ``left``, ``right`` and the step. An empty ``residual`` adds no curvature.
        """
        rank, arrays = inverses.rank, _dense(weights, residual, inverses.stack, *factors)
        work, layout = 4 * rank * len(self.columns), (self.offsets, self.columns, lanes_for(rank))
        parts = 2 * min(max(len(self.columns) // (2 * ENTRIES_PER_SUM * len(factors[1])), 1), 32)
        sums = spread(kernels.schur, self._load, work, *layout, *arrays, parts=parts)
        return sum(sums[1:], sums[0])[:, :rank]

    def gram(self, weights: Array, right: Array) -> "Blocks":
        """Return the r × r normal matrix of each row's own least squares."""
        (weights, right), rank = _dense(weights, right), right.shape[1]
        out = np.zeros((self.height * rank, rank))
        self._run(kernels.gram, rank, right, rank, weights, right, out)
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
