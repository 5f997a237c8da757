"""The measurements of phase retrieval: intensities, and coded diffraction patterns."""

from typing import Any

import numpy as np
import scipy
from scipy.sparse.linalg import LinearOperator

from .. import _checks
from .._types import Array
from ..geometry.complement import adjoint
from ..kernels.matrix_map import MatrixMap
from ..kernels.threads import blas_threads


class CodedDiffraction(LinearOperator):
    """The map from a flattened signal ``x`` to ``fftn(masks[k] * x)`` for every k.

    Pass it as ``A`` to :class:`PhaseRetrieval`. The transform is not normalised, as in
    ``numpy.fft``. A product costs O(n log n), in the precision of its argument.

    Args:
        masks: Of shape ``(patterns, length)`` or ``(patterns, height, width)``.
    """

    keeps_precision = True

    def __init__(self, masks: Any) -> None:
        masks = _checks.as_finite(masks, "masks", allow_complex=True).astype(complex)
        if masks.ndim < 2 or masks.size == 0:
            raise ValueError(
                "masks must have shape (patterns, length) or (patterns, height, width), "
                f"but has {masks.shape}."
            )
        self._masks = {masks.dtype: masks, np.dtype(np.complex64): masks.astype(np.complex64)}
        self._axes = tuple(range(1, masks.ndim))
        super().__init__(complex, (masks.size, masks[0].size))

    def _masks_for(self, x: Array) -> Array:
        return self._masks.get(x.dtype, self._masks[np.dtype(complex)])

    def _matvec(self, x: Array) -> Array:
        masks = self._masks_for(x)
        coded = masks * x.reshape(masks.shape[1:])
        return scipy.fft.fftn(
            coded, axes=self._axes, overwrite_x=True, workers=blas_threads()
        ).ravel()

    def _rmatvec(self, z: Array) -> Array:
        masks = self._masks_for(z)
        # conj(mask) * ifft(z) is the conjugate of mask * fft(conj(z)), which needs no second mask.
        flipped = z.reshape(masks.shape).astype(masks.dtype, copy=False).conj()
        back = scipy.fft.fftn(flipped, axes=self._axes, overwrite_x=True, workers=blas_threads())
        back *= masks
        return back.sum(axis=0).conj().ravel()


def intensity(field: Array) -> Array:
    """Return the squared norm of each row."""
    parts = np.ascontiguousarray(field).view(field.real.dtype)
    return np.einsum("ik,ik->i", parts, parts)


def leading_vectors(
    matrix: MatrixMap, weights: Array, rank: int, steps: int
) -> tuple[Array, Array]:
    """Return the largest eigenvalues and their vectors of ``A* diag(weights) A``.

    This is a fixed number of block Lanczos steps: near the sampling limit the gap is too
    small for a solver that insists on convergence, and a rough vector serves as well.
    """
    size, rng = matrix.shape[1], np.random.default_rng(0)
    width = min(size, rank * steps)
    basis = np.zeros((width, size), matrix.dtype).T
    projected = np.zeros((width, width), matrix.dtype)
    block, apply = rng.standard_normal((size, rank)), matrix.weighted(weights)
    for start in range(0, width, rank):
        known, stop = basis[:, :start], min(start + rank, width)
        block = block[:, : stop - start] / (np.linalg.norm(block) or 1.0)
        block = block + 1e-10 * rng.standard_normal(block.shape) / size  # Never an empty block.
        for _ in range(2):
            block = block - known @ adjoint(adjoint(block) @ known)
            block = np.linalg.qr(block)[0]
        basis[:, start:stop] = block
        block = apply(block)
        projected[start:stop, :stop] = adjoint(block) @ basis[:, :stop]
    values, vectors = np.linalg.eigh(projected)
    return values[::-1][:rank], basis @ vectors[:, ::-1][:, :rank]
