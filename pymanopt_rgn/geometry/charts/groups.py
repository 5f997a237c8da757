"""Charts of matrices with orthonormal columns: frames, subspaces, rotations. Stacks too."""

import numpy as np

from ..._types import Array, Point
from ..complement import adjoint
from .base import ArrayChart, Arrays

# From this near, one step of Newton and Schulz leaves only rounding error.
NEARLY_ORTHONORMAL = 1e-8


def hermitian(matrix: Array) -> Array:
    """Return the Hermitian part."""
    return (matrix + adjoint(matrix)) / 2


def polar(matrix: Array) -> Array:
    """Return the nearest matrix with orthonormal columns."""
    excess = adjoint(matrix) @ matrix - np.eye(matrix.shape[-1])
    if abs(excess).max() < NEARLY_ORTHONORMAL:
        return matrix - matrix @ excess / 2
    left, _, right = np.linalg.svd(matrix, full_matrices=False)
    return left @ right


def turned(matrix: Array, nearly_unitary: Array) -> Array:
    """Return ``Q @ matrix @ Q*``, for the unitary ``Q`` nearest to the one given."""
    turn = polar(nearly_unitary)
    return turn @ matrix @ adjoint(turn)


class StiefelChart(ArrayChart):
    """Orthonormal frames."""

    def project(self, array: Array) -> Array:
        """Keep the part that leaves ``X* X`` as it is."""
        return array - self.point @ hermitian(adjoint(self.point) @ array)

    def bend(self, velocity: Array, slope: Array) -> Array:
        """Return ``−V sym(X* G)``."""
        return velocity @ -hermitian(adjoint(self.point) @ slope)

    def retract(self, coordinates: Array) -> Point:
        """Add the step, and take the nearest frame."""
        return polar(self.point + self.to_vector(coordinates))


class GrassmannChart(StiefelChart):
    """Subspaces, each given by a frame."""

    def project(self, array: Array) -> Array:
        """Keep the part that leaves the subspace."""
        return array - self.point @ (adjoint(self.point) @ array)


class GroupChart(StiefelChart):
    """Rotations and unitary matrices, whose tangent vector ``Ω`` stands for ``X Ω``."""

    def project(self, array: Array) -> Array:
        """Return the skew part."""
        return (array - adjoint(array)) / 2

    def velocity(self, coordinates: Array) -> Arrays:
        """Return ``X Ω``."""
        return [self.point @ self.to_vector(coordinates)]

    def pull(self, slopes: Arrays) -> Array:
        """Apply the adjoint of :meth:`velocity`."""
        return super().pull([adjoint(self.point) @ slopes[0]])

    def retract(self, coordinates: Array) -> Point:
        """Turn by Cayley's transform, which is quick on a stack."""
        half, unit = self.to_vector(coordinates) / 2, np.eye(self.point.shape[-1])
        return polar(self.point @ np.linalg.solve(unit - half, unit + half))

    def carry(self, other: ArrayChart, coordinates: Array) -> Array:
        """Transport in parallel: turn by half the rotation between the points."""
        halfway = np.eye(self.point.shape[-1]) + adjoint(self.point) @ other.point
        return self.flatten(turned(other.to_vector(coordinates), halfway))


class RotationChart(GroupChart):
    """Real rotations, with no redundant coordinates: one for each plane."""

    def __init__(self, manifold: object, point: Array) -> None:
        super().__init__(manifold, point)
        side = point.shape[-1]
        rows, columns = np.nonzero(np.tri(side, k=-1))
        self._below, self._above = (..., rows, columns), (..., columns, rows)
        self.size = point.size // side**2 * len(rows)

    def unflatten(self, coordinates: Array) -> Array:
        """Return the skew matrices."""
        skew = np.zeros(self.point.shape)
        skew[self._below] = planes = coordinates.reshape(*skew.shape[:-2], -1) * 0.5**0.5
        skew[self._above] = -planes
        return skew

    def flatten(self, array: Array) -> Array:
        """Apply the adjoint of :meth:`unflatten`."""
        return (array[self._below] - array[self._above]).real.ravel() * 0.5**0.5

    def project(self, array: Array) -> Array:
        """Return the array, since the coordinates hold only a skew part."""
        return array
