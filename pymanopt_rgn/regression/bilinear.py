"""Measurement maps that act on the two factors apart, and then combine them.

They have the form ``A(L Rᵀ) = finish(sum(first(L) * second(R), axis=1))`` with linear
``first``, ``second`` and ``finish``. A sketch keeps ``first(U)`` and ``second(V)``, so a
Gauss-Newton product applies each of them once, forward and back, to r columns.
"""

import abc
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._types import Array
from ..low_rank.adapters import SAMPLE
from ..low_rank.operator import MeasurementMap, Pair, Sketch
from ..low_rank.units import UNEVEN, spread_of


class Bilinear(MeasurementMap):
    """The form above, built on two n × p₁ and n × p₂ matrices or linear operators."""

    def __init__(self, first: Any, second: Any) -> None:
        self.maps = first, second
        self.size, self.shape = first.shape[0], (first.shape[1], second.shape[1])
        self.is_complex = "c" in (first.dtype.kind, second.dtype.kind)

    @abc.abstractmethod
    def transform(self, columns: Array) -> Array:
        """Go from n measurements to the domain in which the factors multiply."""

    @abc.abstractmethod
    def restore(self, columns: Array) -> Array:
        """Undo :meth:`transform`."""

    def encode(self, side: int, factor: Array) -> Array:
        """Take the left (0) or right (1) factor to where the factors multiply."""
        return self.transform(self.maps[side] @ factor)

    def pull(self, side: int, z: Array, other: Array) -> Array:
        """Return the adjoint in one factor, from the transformed ``z`` and other factor."""
        return (self.maps[side].T @ self.restore(z[:, None] * other.conj()).conj()).conj()

    def forward(self, left: Array, right: Array) -> Array:
        """Return the measurements of ``left @ right.T``."""
        return self.restore(np.einsum("ik,ik->i", self.encode(0, left), self.encode(1, right)))

    def adjoint(self, z: Array) -> LinearOperator:
        """Return the adjoint as an operator: it is never formed."""
        dtype, z = z.dtype, self.transform(z)

        def times(x: Array) -> Array:
            return self.pull(0, z, self.encode(1, x.reshape(len(x), -1).conj()))

        def transposed(x: Array) -> Array:
            return self.pull(1, z, self.encode(0, x.reshape(len(x), -1))).conj()

        return LinearOperator(self.shape, times, transposed, times, dtype, transposed)

    def sketch(self, u: Array, v: Array) -> Sketch:
        """Encode the factors once."""
        return BilinearSketch(self, u, v)


class RankOne(Bilinear):
    """``y[i] = left[i] @ X @ right[i]``, in O(n (p₁ + p₂)) memory."""

    def transform(self, columns: Array) -> Array:
        """Return the columns: the factors multiply as they are."""
        return columns

    restore = transform

    def feature_sizes(self) -> Array | None:
        """Return the products of the columns' largest magnitudes, if they are uneven arrays."""
        if not all(isinstance(side, np.ndarray) for side in self.maps):
            return None
        left, right = (abs(side[:SAMPLE]).max(axis=0) for side in self.maps)
        return np.outer(left, right) if spread_of(left) * spread_of(right) > UNEVEN else None


class BilinearSketch(Sketch):
    """A sketch that keeps the encoded ``U`` and ``V``."""

    operator: Bilinear

    def __init__(self, operator: Bilinear, u: Array, v: Array) -> None:
        super().__init__(operator, u, v)
        self._u, self._v = operator.encode(0, u), operator.encode(1, v)

    def measure(self, s: Array) -> Array:
        """Return the measurements of ``U diag(s) Vᵀ``."""
        return self.operator.restore((self._u * self._v) @ s)

    def forward(self, a: Array, b: Array) -> Array:
        """Return the measurements of ``a Vᵀ + U bᵀ``."""
        terms = self.operator.encode(0, a) * self._v + self._u * self.operator.encode(1, b)
        return self.operator.restore(terms.sum(axis=1))

    def adjoint(self, z: Array) -> Pair:
        """Return ``Z V`` and ``Zᵀ U``."""
        z = self.operator.transform(z)
        return self.operator.pull(0, z, self._v), self.operator.pull(1, z, self._u)
