"""The operator ``X -> (<A_i, X>)`` for a dense stack ``A`` of shape (n, p₁, p₂).

``A`` is usually far larger than everything else, so it is read once per iteration, in
place. That pass gives the sketch, ``A_i V`` and ``A_iᵀ U``, of n (p₁ + p₂) r
numbers. The residual, the gradient and all Gauss-Newton products follow from it.
"""

from collections.abc import Callable, Iterator

import numpy as np

from .._types import Array
from ..kernels import OnDemand
from ..kernels.matrix_map import MatrixMap, normal_product
from ..kernels.threads import lanes_for, spread
from ..low_rank.adapters import MatrixStack, StoredSketch
from ..low_rank.operator import Pair, Sketch

kernels = OnDemand("pymanopt_rgn.regression.kernels")
dense_kernels = OnDemand("pymanopt_rgn.kernels.dense")

# An array that the kernels cannot read as it is gets converted this many numbers at
# a time, so that the copy stays in the cache.
PIECE_SIZE = 1_000_000
# The sketch reads a row in chunks of so many numbers, so shorter rows are copied and padded.
NARROWEST = len(lanes_for(1))


def _pieces(stack: Array) -> Iterator[tuple[slice, Array]]:
    """Yield runs of the stack as read-only, C-ordered, native floats."""
    readable = stack.dtype in (np.float32, np.float64) and stack.flags.c_contiguous
    readable = readable and stack.flags.aligned and stack.shape[2] >= NARROWEST
    length = len(stack) if readable else PIECE_SIZE // max(1, stack[:1].size) + 1
    for start in range(0, len(stack), max(1, length)):
        part = slice(start, start + length)
        piece = np.asarray(stack[part]) if readable else np.array(stack[part], float, order="C")
        piece.flags.writeable = False
        yield part, piece


def sketch_stack(stack: Array, u: Array, v: Array) -> Array:
    """Return the rows ``vstack([A_i @ v, A_i.T @ u]).ravel()``, in one pass."""
    out, factors = np.empty((len(stack), u.size + v.size)), kernels.arrange(u, v, float)
    for part, piece in _pieces(stack):
        rows = piece.reshape(-1, len(v))
        if len(v) < NARROWEST:
            rows = np.pad(rows, [(0, 0), (NARROWEST - len(v), 0)])
        spread(kernels.sketch, len(piece), piece.size * u.shape[1], rows, factors, out[part])
    return out


def measure_stack(stack: Array, matrix: Array) -> Array:
    """Return ``sum(stack[i] * matrix)`` for each i, in one pass."""
    out, flat = np.empty(len(stack)), np.array(matrix, float, order="C").ravel()
    for part, piece in _pieces(stack):
        rows = piece.reshape(len(piece), -1)
        spread(dense_kernels.measure, len(piece), piece.size, rows, flat, out[part])
    return out


def combine_stack(stack: Array, z: Array) -> Array:
    """Return ``sum(z[i] * stack[i])``, in one pass."""
    total = np.zeros(stack.shape[1:])
    for part, piece in _pieces(stack):
        rows, weights = piece.reshape(len(piece), -1), np.array(z[part], float)
        for share in spread(dense_kernels.combine, len(piece), piece.size, rows, weights):
            total += share.reshape(total.shape)
    return total


def backproject_stack(stack: Array, target: Array, matrix: Array) -> Pair:
    """Return ``z = target − measure_stack(stack, matrix)`` and ``combine_stack(stack, z)``.

    Both come from one pass.
    """
    z, total = np.array(target, float), np.zeros(matrix.size)
    row = np.array(matrix, float, order="C").reshape(1, -1)
    for part, piece in _pieces(stack):
        terms = np.ones((3, len(piece)))
        terms[1] = target[part]
        total -= normal_product(piece.reshape(len(piece), -1), row, terms)
        z[part] -= terms[2]
    return z, total.reshape(matrix.shape)


class DenseStack(MatrixStack):
    """Inner products with the matrices of an array or memory map."""

    compiled = True

    def pieces(self) -> Iterator[tuple[slice, Array]]:
        """Yield runs of the stack in a form that the kernels can read."""
        return _pieces(self.stack)

    def forward(self, left: Array, right: Array) -> Array:
        """Return ``<A_i, left @ right.T>`` for each i."""
        return self._over_stack(measure_stack, left @ right.T)

    def adjoint(self, z: Array) -> Array:
        """Return ``sum(z[i] * A[i])``."""
        return combine_stack(self.stack, z)

    def backproject(self, target: Array, matrix: Array) -> Pair:
        """Return the residual ``z = target − A(matrix)`` and ``A*(z)``, from one pass."""
        return backproject_stack(self.stack, target, matrix)

    def _over_stack(self, function: Callable[..., Array], *arrays: Array) -> Array:
        """Apply a function that gives one result for each ``A_i``."""
        return function(self.stack, *arrays)

    def sketch(self, u: Array, v: Array) -> Sketch:
        """Store ``A_i V`` and ``A_iᵀ U``, from one pass."""
        return StoredSketch(self, u, v, MatrixMap(self._over_stack(sketch_stack, u, v)))
