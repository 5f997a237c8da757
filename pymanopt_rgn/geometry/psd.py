"""Coordinates and retractions for ``X = Y Y*``, with a real or complex p × r factor ``Y``.

``Y`` and ``Y Q`` are the same point for unitary ``Q``, so Pymanopt's tangent vectors are
the *horizontal* steps ``δ``, those with Hermitian ``Y* δ``. With ``Y = U S W*`` they are

    δ = (U K + U⊥ D) W*,        Kᵢⱼ = Hᵢⱼ √2 sⱼ / √(sᵢ² + sⱼ²),

for any ``D`` and Hermitian ``H``, and ``‖δ‖² = ‖H‖² + ‖D‖²``. The real numbers in ``H`` and
``D`` are the coordinates.
"""

from functools import cached_property

import numpy as np

from .._types import Array
from .complement import Complement, adjoint


class HorizontalSpace:
    """Orthonormal real coordinates at a point of ``PSDFixedRank`` or its complex twin."""

    def __init__(self, point: Array) -> None:
        self.point, self.is_complex = point, point.dtype.kind == "c"
        self._u, self.s, self._turn = np.linalg.svd(point, full_matrices=False)
        s = np.maximum(self.s, np.finfo(float).tiny)
        self._shares = np.sqrt(2) * s / np.hypot(s, s[:, None])
        # A complex H packs into one real square: its real part is symmetric, the other skew.
        rank = len(s)
        self._kept = np.ones((rank, rank), bool) if self.is_complex else np.tri(rank, dtype=bool)
        self._lengths = 1.0 if self.is_complex else np.where(np.eye(rank), 1.0, np.sqrt(2))
        self._core_size = int(self._kept.sum())

    @cached_property
    def _complement(self) -> Complement:
        return Complement(self._u)

    def to_vector(self, coordinates: Array) -> Array:
        """Return the horizontal step ``δ``."""
        square = np.zeros(self._kept.shape)
        square[self._kept] = coordinates[: self._core_size]
        core = self._lengths * (square + square.T) / 2
        if self.is_complex:
            core = core + 0.5j * (square - square.T)
        outer = np.ascontiguousarray(coordinates[self._core_size :]).view(self.point.dtype)
        outer = self._complement.expand(outer.reshape(-1, len(self.s)))
        return (self._u @ (self._shares * core) + outer) @ self._turn

    def to_coordinates(self, vector: Array) -> Array:
        """Return the coordinates of the horizontal part of any p × r array."""
        turned = vector @ adjoint(self._turn)
        core = self._shares * (adjoint(self._u) @ turned)
        core = (core + adjoint(core)) / 2
        square = self._lengths * (core.real + core.imag)
        outer = self._complement.reduce(turned).ravel().view(float)
        return np.concatenate([square[self._kept], outer])

    def project(self, vector: Array) -> Array:
        """Return the horizontal part of any p × r array."""
        own = adjoint(self._u) @ vector @ adjoint(self._turn)
        core = self._shares * own
        return vector + self._u @ ((self._shares * (core + adjoint(core)) / 2 - own) @ self._turn)

    @property
    def stretch(self) -> Array:
        """How much one unit of each coordinate changes ``X``, squared and halved."""
        squares = self.s**2
        core = squares + squares[:, None]
        outer = np.tile(np.repeat(squares, 1 + self.is_complex), len(self.point) - len(squares))
        return np.concatenate([core[self._kept], outer])

    def truncate(self, coordinates: Array) -> Array:
        """Retract as the paper does: keep the r largest eigenvalues of ``X + Y δ* + δ Y*``."""
        rank = len(self.s)
        basis, triangle = np.linalg.qr(np.hstack([self.point, self.to_vector(coordinates)]))
        y, step = triangle[:, :rank], triangle[:, rank:]
        values, vectors = np.linalg.eigh(y @ adjoint(y + step) + step @ adjoint(y))
        factor = vectors[:, -rank:] * np.sqrt(np.maximum(values[-rank:], 0))
        # Of all the factors of that matrix, take the one nearest to Y.
        left, _, right = np.linalg.svd(adjoint(factor) @ y)
        return basis @ (factor @ left @ right)

    def add(self, coordinates: Array) -> Array:
        """Retract as Pymanopt does: ``Y + δ``."""
        return self.point + self.to_vector(coordinates)
