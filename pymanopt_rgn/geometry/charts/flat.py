"""Charts of linear spaces, and of the factors of positive semidefinite matrices."""

from functools import cached_property

import numpy as np

from ..._types import EPSILON, Array, Point
from ..complement import adjoint
from .base import ArrayChart


class FlatChart(ArrayChart):
    """All arrays of a shape. Each entry may have a physical unit of its own."""

    is_uniform = False

    def share_units(self, values: Array) -> Array:
        """Return the values, since no unit is shared."""
        return values

    @property
    def magnitudes(self) -> Array:
        """The size of each entry."""
        return abs(self.flatten(self.point))

    def retract(self, coordinates: Array) -> Point:
        """Add the step."""
        return self.project(self.point + self.unflatten(coordinates))


class SymmetricChart(FlatChart):
    """Symmetric matrices."""

    def project(self, array: Array) -> Array:
        """Return the symmetric part."""
        return (array + array.swapaxes(-1, -2)) / 2


class SkewChart(FlatChart):
    """Skew-symmetric matrices."""

    def project(self, array: Array) -> Array:
        """Return the skew part."""
        return (array - array.swapaxes(-1, -2)) / 2


class FactorChart(ArrayChart):
    """``Y`` stands for ``Y Y*``, so a step ``Y Ω`` with skew ``Ω`` changes nothing."""

    @cached_property
    def _spectrum(self) -> tuple[Array, Array, Array]:
        values, vectors = np.linalg.eigh(adjoint(self.point) @ self.point)
        sums = np.maximum(values + values[:, None], EPSILON * values[-1] or 1.0)
        return self.point @ vectors, vectors, sums

    def project(self, array: Array) -> Array:
        """Remove that part: ``Ω`` solves a Lyapunov equation, which eigenvectors make diagonal."""
        turned, vectors, sums = self._spectrum
        core = adjoint(turned) @ array @ vectors
        return array - turned @ ((core - adjoint(core)) / sums @ adjoint(vectors))
