"""The part of a Pymanopt manifold that follows from orthonormal tangent coordinates."""

import abc
from typing import Any

import numpy as np
from pymanopt.manifolds.manifold import Manifold

from .._types import Point


class CoordinateManifold(Manifold):
    """A manifold whose :meth:`space` has ``to_vector`` and ``to_coordinates``."""

    @abc.abstractmethod
    def space(self, point: Point) -> Any:
        """Return orthonormal coordinates of the tangent space."""

    @property
    def typical_dist(self) -> float:
        """The scale of ``TrustRegions``' first radius, as for ``FixedRankEmbedded``."""
        return float(self.dim)

    def norm(self, point: Point, tangent_vector: Any) -> float:
        """Return the Frobenius norm."""
        return float(np.sqrt(abs(self.inner_product(point, tangent_vector, tangent_vector))))

    def random_tangent_vector(self, point: Point) -> Any:
        """Return a uniformly random unit vector."""
        coordinates = np.random.standard_normal(self.dim)  # noqa: NPY002
        return self.space(point).to_vector(coordinates / np.linalg.norm(coordinates))

    def zero_vector(self, point: Point) -> Any:
        """Return the zero tangent vector."""
        return self.space(point).to_vector(np.zeros(self.dim))

    def to_tangent_space(self, point: Point, vector: Any) -> Any:
        """Remove what rounding left outside the tangent space."""
        space = self.space(point)
        return space.to_vector(space.to_coordinates(vector))
