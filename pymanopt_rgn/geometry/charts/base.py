"""What every chart has."""

import abc
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._types import Array, Point

Arrays = Sequence[Array]


class Chart(abc.ABC):
    """Flat coordinates of the tangent space at one point.

    Attributes:
        point: The point.
        arrays: The arguments that a cost gets there.
        size: The number of coordinates.
        scale: The length of a step that changes the point thoroughly.
        has_hessian: Whether :meth:`hessian` is known.
        is_uniform: Whether all coordinates surely have the same physical unit.
    """

    point: Point
    arrays: Arrays
    size: int
    scale: float
    has_hessian = is_uniform = True

    @abc.abstractmethod
    def to_vector(self, coordinates: Array) -> Any:
        """Return the tangent vector, in the manifold's own form."""

    @abc.abstractmethod
    def to_coordinates(self, vector: Any) -> Array:
        """Return the coordinates of a tangent vector."""

    @abc.abstractmethod
    def velocity(self, coordinates: Array) -> Arrays:
        """Return how fast the arrays change along a step."""

    @abc.abstractmethod
    def pull(self, slopes: Arrays) -> Array:
        """Apply the adjoint of :meth:`velocity`: from a Euclidean to a Riemannian gradient."""

    @abc.abstractmethod
    def retract(self, coordinates: Array) -> Point:
        """Return the point that a step leads to."""

    @abc.abstractmethod
    def carry(self, other: Any, coordinates: Array) -> Array:
        """Express the coordinates of a nearby chart in this one."""

    def hessian(self, step: Array, velocity: Arrays, slopes: Arrays, change: Arrays) -> Array:
        """Apply the Riemannian Hessian, given the Euclidean gradient and its change."""
        raise NotImplementedError

    def share_units(self, values: Array) -> Array:
        """Average values over each set of coordinates that have the same physical unit."""
        return np.full(self.size, values.sum() / max(self.size, 1))

    @property
    def magnitudes(self) -> Array:
        """The part of :attr:`scale` that belongs to each coordinate."""
        return np.full(self.size, self.scale / max(self.size, 1) ** 0.5)

    def away_from_boundary(self, slopes: Arrays) -> Array | None:
        """Return a step downhill that the metric may be hiding, if it can hide any."""
        return None


class ArrayChart(Chart):
    """A manifold of single arrays, with the Euclidean metric on its tangent vectors.

    A subclass gives the projection, the retraction, and the term that bending adds to a Hessian.
    """

    def __init__(self, manifold: Any, point: Array) -> None:
        self.manifold, self.point, self.arrays = manifold, point, [point]
        self.is_complex = point.dtype.kind == "c"
        self.size = point.size * (1 + self.is_complex)
        self.scale = float(np.vdot(point, point).real) ** 0.5

    def unflatten(self, coordinates: Array) -> Array:
        """Return the coordinates in the shape and type of the point."""
        return np.ascontiguousarray(coordinates).view(self.point.dtype).reshape(self.point.shape)

    def flatten(self, array: Array) -> Array:
        """Undo :meth:`unflatten`."""
        array = array if self.is_complex else array.real
        return np.array(array, self.point.dtype, order="C").ravel().view(float)

    def project(self, array: Array) -> Array:
        """Project orthogonally onto the tangent space."""
        return array

    def bend(self, velocity: Array, slope: Array) -> Array | float:
        """Return what to add to the Euclidean Hessian's product, before projecting it."""
        return 0.0

    def to_vector(self, coordinates: Array) -> Any:
        """Return the tangent vector."""
        return self.project(self.unflatten(coordinates))

    def to_coordinates(self, vector: Any) -> Array:
        """Return the coordinates of a tangent vector."""
        return self.flatten(vector)

    def velocity(self, coordinates: Array) -> Arrays:
        """Return the tangent vector, as the only array."""
        return [self.to_vector(coordinates)]

    def pull(self, slopes: Arrays) -> Array:
        """Project the Euclidean gradient."""
        return self.flatten(self.project(slopes[0]))

    def hessian(self, step: Array, velocity: Arrays, slopes: Arrays, change: Arrays) -> Array:
        """Add the bending, and project."""
        return self.pull([change[0] + self.bend(velocity[0], slopes[0])])

    def retract(self, coordinates: Array) -> Point:
        """Retract as the manifold does."""
        return self.manifold.retraction(self.point, self.to_vector(coordinates))

    def carry(self, other: Any, coordinates: Array) -> Array:
        """Project the other tangent vector."""
        return self.flatten(self.project(other.to_vector(coordinates)))
