"""A matrix or linear operator ``A`` on columns: that of phase retrieval, or a dense sketch.

Products with ``A`` are limited by the speed of memory. An inner solve needs only a few
digits, so a large ``A`` also has a twin in single precision, twice as fast.
"""

from functools import cached_property
from typing import Any

import numpy as np

from .._types import Array, LinearMap
from . import OnDemand
from .threads import convert, lanes_for, spread

dense_kernels = OnDemand("pymanopt_rgn.kernels.dense")

# Below this many numbers, an array fits in the cache and single precision gains nothing.
LOW_PRECISION_SIZE = 500_000
# Numbers within this factor of one need no scaling to multiply in single precision.
SAFE_SIZE = 1e6


def normal_product(matrix: Array, row: Array, terms: Array) -> Array:
    """Run :func:`dense_kernels.normal` on all rows."""
    arguments = lanes_for(1, row.itemsize), matrix, row, terms
    parts = spread(dense_kernels.normal, len(matrix), matrix.nbytes // 8, *arguments)
    return sum(parts[1:], parts[0])


class MatrixMap:
    """An array, sparse matrix or ``LinearOperator`` of shape (n, p), applied to columns."""

    def __init__(self, matrix: Any, scale: float = 1.0, dtype: Any = None) -> None:
        self.matrix, self.shape, self._scale = matrix, matrix.shape, scale
        self.is_complex = np.dtype(matrix.dtype).kind == "c"
        self.dtype = np.dtype(complex if self.is_complex else float)
        self._working = np.dtype(dtype or self.dtype)
        # Only a real array has a kernel for `weighted`.
        self.compiled = isinstance(matrix, np.ndarray) and not self.is_complex

    def _apply(self, columns: Array, backward: bool) -> Array:
        """Multiply, with the numbers brought near one if the precision is single."""
        if self.compiled and columns.shape[1] == 1 and self._working == self.dtype:
            return self._scale * self._in_threads(np.array(columns[:, 0], float), backward)[:, None]
        size = 1.0 if self._working == self.dtype else float(np.linalg.norm(columns)) or 1.0
        columns = np.multiply(columns, 1 / size, out=np.empty(columns.shape, self._working))
        if not backward:
            product = self.matrix @ columns
        elif hasattr(self.matrix, "rmatmat"):
            product = self.matrix.H @ columns
        else:
            product = (self.matrix.T @ columns.conj()).conj()
        return np.multiply(product, size * self._scale, dtype=self.dtype)

    def _in_threads(self, vector: Array, backward: bool) -> Array:
        """Multiply by our own kernels, since BLAS is held to one thread beside them."""
        rows, work = len(self.matrix), self.matrix.size
        if backward:
            return np.sum(spread(dense_kernels.combine, rows, work, self.matrix, vector), axis=0)
        spread(dense_kernels.measure, rows, work, self.matrix, vector, out := np.empty(rows))
        return out

    def as_array(self) -> Array:
        """Return ``A`` in double precision, if it is an array."""
        if self.matrix.dtype == self.dtype and self._scale == 1:
            return self.matrix
        return np.multiply(self.matrix, self._scale, dtype=self.dtype)

    def forward(self, columns: Array) -> Array:
        """Return ``A @ columns``."""
        return self._apply(columns, backward=False)

    def adjoint(self, field: Array) -> Array:
        """Return ``A* @ field``."""
        return self._apply(field, backward=True)

    def weighted(self, weights: Array) -> LinearMap:
        """Return the map ``A* @ diag(weights) @ A``, which takes one pass where possible."""
        heaviest = float(abs(weights).max()) or 1.0
        terms = np.zeros((3, len(weights)))
        terms[0] = weights / heaviest

        def apply(columns: Array) -> Array:
            if not (self.compiled and columns.shape[1] == 1):
                return self.adjoint(weights[:, None] * self.forward(columns))
            size = float(abs(columns).max()) or 1.0
            row = np.array(columns.T / size, self._working, order="C")
            product = normal_product(self.matrix, row, terms)
            return np.multiply(product[:, None], size * heaviest * self._scale**2, dtype=float)

        return apply

    @property
    def low_precision(self) -> "MatrixMap":
        """The same map in single precision, where that is faster."""
        return self._twin or self  # Caching `self` would keep the array alive in a cycle.

    @cached_property
    def _twin(self) -> "MatrixMap | None":
        single = np.complex64 if self.is_complex else np.float32
        if self._working == single:
            return None
        if self.compiled and self.matrix.dtype == single:
            return MatrixMap(self.matrix, self._scale, single)
        if getattr(self.matrix, "keeps_precision", False) and self.shape[0] > LOW_PRECISION_SIZE:
            return MatrixMap(self.matrix, dtype=single)
        if not isinstance(self.matrix, np.ndarray) or self.matrix.size < LOW_PRECISION_SIZE:
            return None
        scale = float(abs(self.matrix[:: len(self.matrix) // 64 + 1]).max()) or 1.0
        scale = 1.0 if 1 / SAFE_SIZE < scale < SAFE_SIZE else scale
        return MatrixMap(convert(self.matrix, 1 / scale, single), scale, single)
