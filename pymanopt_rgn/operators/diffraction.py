"""Coded diffraction patterns: Fourier transforms of a signal behind random masks."""

from typing import Any

import numpy as np
import scipy
from scipy.sparse.linalg import LinearOperator

from .. import _checks
from .._types import Array
from ..kernels.threads import blas_threads


class CodedDiffraction(LinearOperator):
    """The map from a flattened signal ``x`` to ``fftn(masks[k] * x)`` for every k.

    Pass it as ``A`` to :class:`PhaseRetrieval`. The transform is not normalised, as in
    ``numpy.fft``. A product costs O(n log n), in the precision of its argument.

    Args:
        masks: Of shape ``(patterns, length)`` or ``(patterns, height, width)``.
    """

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
