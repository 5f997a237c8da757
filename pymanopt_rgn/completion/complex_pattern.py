"""Complex entries on the real kernels.

A complex row of r numbers is a real row of 2r. The real and imaginary parts of ``l @ v`` are its
real products with the rows ``conj(v)`` and ``i conj(v)``. So each column becomes two real ones.
"""

from functools import cached_property

import numpy as np

from .._types import Array
from .pattern import Blocks, Pattern


def _real(array: Array) -> Array:
    return np.ascontiguousarray(array, complex).view(float)


def _doubled(right: Array) -> Array:
    out = np.empty((len(right), 2, right.shape[1]), complex)
    out[:, 0] = right.conj()
    out[:, 1] = 1j * out[:, 0]
    return out.reshape(2 * len(right), -1).view(float)


class ComplexPattern(Pattern):
    """A pattern whose values are complex. In gradients and Gram blocks, ``right`` is conjugated."""

    @cached_property
    def _twin(self) -> Pattern:
        columns = (2 * self.columns[:, None] + np.arange(2, dtype=np.uint32)).ravel()
        return Pattern(2 * self.offsets, columns, self.panels)

    def sample(self, left: Array, right: Array) -> Array:
        """Return the entries of ``left @ right.T``."""
        return self._twin.sample(_real(left), _doubled(right)).view(complex)

    def multiply(self, values: Array, right: Array) -> Array:
        """Return ``Z @ right`` for the sparse matrix ``Z`` that holds ``values``."""
        if values.dtype.kind == "c":
            return self._twin.multiply(_real(values), _doubled(right.conj())).view(complex)
        if right.dtype.kind == "c":
            return super().multiply(values, _real(right)).view(complex)
        return super().multiply(values, right)

    def misfit(
        self, weights: Array, values: Array, left: Array, right: Array
    ) -> tuple[Array, Array]:
        """Return the least-squares gradient in ``left``, and each row's sum of squares."""
        pull, squares = self._twin.misfit(
            weights.repeat(2), _real(values), _real(left), _doubled(right)
        )
        return pull.view(complex), squares

    def normal(
        self, weights: Array, left: Array, right: Array, left_step: Array, right_step: Array,
        single: bool = False,
    ) -> Array:  # fmt: skip
        """Return the ``left`` half of the Gauss-Newton product."""
        factors = _real(left), _doubled(right), _real(left_step), _doubled(right_step)
        return self._twin.normal(weights.repeat(2), *factors, single).view(complex)

    def gram(self, weights: Array, right: Array) -> Blocks:
        """Return the normal matrix of each row's own least squares."""
        parts = super().gram(weights, _real(right)).array
        real, imaginary = parts[:, ::2, ::2], parts[:, ::2, 1::2]
        real += parts[:, 1::2, 1::2]
        imaginary[:] = parts[:, 1::2, ::2] - imaginary
        parts[:, 1::2, 1::2], parts[:, 1::2, ::2] = real, -imaginary
        return ComplexBlocks(parts.reshape(-1, parts.shape[2]))


class ComplexBlocks(Blocks):
    """Hermitian r × r matrices, held as the real 2r × 2r ones that act alike."""

    def invert(self, shifts: Array | float = 0.0) -> Blocks:
        """Invert, in place, each block plus a real diagonal."""
        return super().invert(np.repeat(shifts, 2, -1) if np.ndim(shifts) else shifts)

    @property
    def diagonals(self) -> Array:
        """The diagonal of each block."""
        return super().diagonals[:, ::2]

    def __matmul__(self, rows: Array) -> Array:
        return super().__matmul__(_real(rows)).view(complex)
