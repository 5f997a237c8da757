"""Charts of positive definite matrices, positive numbers and the Poincaré ball."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._types import Array
from ..complement import adjoint
from .array import ArrayChart
from .groups import turned


class PositiveDefiniteChart(ArrayChart):
    """The affine-invariant metric: with ``X = L L*``, the vector ``L Z L*`` has norm ``‖Z‖``."""

    def __init__(self, manifold: Any, point: Array) -> None:
        super().__init__(manifold, point)
        self._root, self.scale = np.linalg.cholesky(point), 1.0
        self._root_adjoint = adjoint(self._root)

    def to_vector(self, coordinates: Array) -> Array:
        """Return ``L Z L*`` for the Hermitian part ``Z``."""
        return self._root @ super().to_vector(coordinates) @ self._root_adjoint

    def to_coordinates(self, vector: Array) -> Array:
        """Return ``Z``."""
        half = np.linalg.solve(self._root, vector)
        return self._flatten(np.linalg.solve(self._root, adjoint(half)))

    def pull(self, slopes: Sequence[Array]) -> Array:
        """Apply the adjoint of :meth:`velocity`."""
        return super().pull([self._root_adjoint @ slopes[0] @ self._root])

    def carry(self, other: Any, coordinates: Array) -> Array:
        """Transport in parallel, which only turns ``Z``."""
        between = np.linalg.solve(self._root, other._root)
        return self._flatten(turned(self._unflatten(coordinates), between))


class DiagonalChart(ArrayChart):
    """A metric that only rescales each entry, as on positive numbers and the Poincaré ball."""

    def __init__(self, manifold: Any, point: Array) -> None:
        super().__init__(manifold, point)
        self._units = np.sqrt(manifold.euclidean_to_riemannian_gradient(point, np.ones_like(point)))
        self.scale = float(np.linalg.norm(point / self._units))

    def to_vector(self, coordinates: Array) -> Array:
        """Return the tangent vector."""
        return self._units * self._unflatten(coordinates)

    def to_coordinates(self, vector: Array) -> Array:
        """Return the coordinates of a tangent vector."""
        return self._flatten(vector / self._units)

    def pull(self, slopes: Sequence[Array]) -> Array:
        """Apply the adjoint of :meth:`velocity`."""
        return self._flatten(self._units * slopes[0])

    def carry(self, other: Any, coordinates: Array) -> Array:
        """Keep the coordinates: on positive numbers, that is parallel transport."""
        return coordinates
