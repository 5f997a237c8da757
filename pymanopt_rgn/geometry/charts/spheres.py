"""Charts of spheres, and of arrays whose rows, columns or entries have length one."""

from typing import Any

import numpy as np

from ..._pymanopt import subspace_projector
from ..._types import Array, Point
from .base import ArrayChart


class SphereChart(ArrayChart):
    """Arrays of length one. A subclass says which parts have that length."""

    def inner(self, first: Array, second: Array) -> Any:
        """Return the inner product of each such part."""
        return np.vdot(first, second)

    def project(self, array: Array) -> Array:
        """Remove the radial part."""
        return array - self.inner(self.point, array) * self.point

    def bend(self, velocity: Array, slope: Array) -> Array:
        """Return the radial slope times the step, negated."""
        return -self.inner(self.point, slope) * velocity

    def retract(self, coordinates: Array) -> Point:
        """Add the step, and normalise."""
        return self.normalized(self.point + self.to_vector(coordinates))

    def normalized(self, array: Array) -> Array:
        """Return the nearest point."""
        return array / np.sqrt(self.inner(array, array))


class CutSphereChart(SphereChart):
    """The part of a sphere that lies in a subspace."""

    def project(self, array: Array) -> Array:
        """Project onto the subspace too."""
        return super().project(subspace_projector(self.manifold) @ array)

    def normalized(self, array: Array) -> Array:
        """Return to the subspace too, which rounding errors leave."""
        return super().normalized(subspace_projector(self.manifold) @ array)


class ObliqueChart(SphereChart):
    """Columns of length one."""

    def inner(self, first: Array, second: Array) -> Array:
        """Sum down the columns."""
        return np.einsum("ij,ij->j", first, second)


class ElliptopeChart(SphereChart):
    """Rows of length one. Pymanopt's projection here is not an orthogonal one."""

    def inner(self, first: Array, second: Array) -> Array:
        """Sum along the rows."""
        return np.einsum("ij,ij->i", first, second)[:, None]


class CircleChart(SphereChart):
    """Complex entries of modulus one."""

    def inner(self, first: Array, second: Array) -> Array:
        """Treat each entry as a vector in the plane."""
        return (first.conj() * second).real
