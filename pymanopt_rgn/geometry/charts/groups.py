"""Charts of rotations and unitary matrices."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._types import Array
from ..complement import adjoint
from .array import ArrayChart


class GroupChart(ArrayChart):
    """Rotations and unitary matrices, whose tangent vector ``Ω`` stands for ``X Ω``."""

    def velocity(self, coordinates: Array) -> list[Array]:
        """Return ``X Ω``."""
        return [self.point @ self.to_vector(coordinates)]

    def pull(self, slopes: Sequence[Array]) -> Array:
        """Apply the adjoint of :meth:`velocity`."""
        return super().pull([adjoint(self.point) @ slopes[0]])

    def carry(self, other: Any, coordinates: Array) -> Array:
        """Transport in parallel: turn by half the rotation between the points."""
        halfway = np.eye(self.point.shape[-1]) + adjoint(self.point) @ other.point
        return self._flatten(turned(self._unflatten(coordinates), halfway))


def turned(matrix: Array, nearly_unitary: Array) -> Array:
    """Return ``Q @ matrix @ Q*``, for the unitary ``Q`` nearest to the one given."""
    left, _, right = np.linalg.svd(nearly_unitary)
    return left @ right @ matrix @ adjoint(left @ right)
