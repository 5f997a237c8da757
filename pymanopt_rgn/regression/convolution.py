"""The operator of blind deconvolution, through FFTs.

Real images and blurs have spectra that span many orders of magnitude, so the Gauss-Newton
equation needs a preconditioner. A small subspace, such as a blur's window, gets its own block
of the equation inverted. A large one gets an estimate of that block's diagonal.
"""

from typing import Any

import numpy as np
import scipy

from .._types import Array, LinearMap
from ..low_rank.operator import Sketch
from .bilinear import Bilinear, BilinearSketch

# A subspace is small up to this dimension, and this many numbers in its basis.
SMALL_DIMENSION, SMALL_BASIS = 256, 10_000_000
# Random residuals that estimate a diagonal, to about a third.
PROBES = 16


class Convolution(Bilinear):
    """``y`` is the circular convolution of ``B h`` and ``C m``, on a grid, for ``X = h mᵀ``."""

    def __init__(
        self, first: Any, second: Any, grid: tuple[int, ...] | None = None, is_complex: bool = False
    ) -> None:
        super().__init__(first, second)
        self.is_complex |= is_complex
        self._grid = grid or (self.size,)
        self._axes = tuple(range(len(self._grid)))

    def transform(self, columns: Array) -> Array:
        """Go to the Fourier domain, where a convolution is a product."""
        rest = columns.shape[1:]
        fft = scipy.fft.fftn if self.is_complex else scipy.fft.rfftn
        spectrum = fft(columns.reshape(self._grid + rest), axes=self._axes)
        return spectrum.reshape(-1, *rest)

    def restore(self, columns: Array) -> Array:
        """Return from the Fourier domain."""
        rest = columns.shape[1:]
        spectrum = columns.reshape(*self._grid[:-1], -1, *rest)
        inverse = scipy.fft.ifftn if self.is_complex else scipy.fft.irfftn
        return inverse(spectrum, self._grid, self._axes).reshape(-1, *rest)

    def sketch(self, u: Array, v: Array) -> Sketch:
        """Transform the factors once."""
        return ConvolutionSketch(self, u, v)


class ConvolutionSketch(BilinearSketch):
    """The sketch at rank one, with its preconditioner."""

    is_uniform = False

    def inverses(self, weights: Array | None, shifts: Array) -> tuple[LinearMap, LinearMap]:
        """Roughly invert the equation for each signal with the other held still."""
        roots = np.ones((self.operator.size, 1)) if weights is None else np.sqrt(weights)[:, None]
        return self._inverse(0, self._v, roots, shifts), self._inverse(1, self._u, roots, shifts)

    def _inverse(self, side: int, other: Array, roots: Array, shifts: Array) -> LinearMap:
        operator, size = self.operator, self.operator.shape[side]
        if size <= SMALL_DIMENSION and size * operator.size <= SMALL_BASIS:
            jacobian = roots * operator.restore(operator.encode(side, np.eye(size)) * other)
            values, vectors = np.linalg.eigh(jacobian.T.conj() @ jacobian)
            scaled = vectors / _positive(values + shifts)
            return lambda x: scaled @ (vectors.T.conj() @ x)
        probes = roots * np.random.default_rng(0).choice([-1.0, 1.0], (operator.size, PROBES))
        pulls = operator.pull(side, other[:, 0].conj(), operator.transform(probes).conj())
        diagonal = _positive((abs(pulls) ** 2).mean(axis=1, keepdims=True) + shifts)
        return lambda x: x / diagonal


def _positive(values: Array) -> Array:
    """Lift values that are rounding error, so that they may be divided by."""
    return np.maximum(values, 1e-10 * values.max() or 1.0)
