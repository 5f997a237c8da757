"""Flat coordinates for the tangent space of any Pymanopt manifold.

A chart maps coordinates to tangent vectors so that the manifold's metric becomes the
Euclidean one. The coordinates may be redundant: on a sphere in R³ there are three, and
the map first projects. Gauss-Newton then never leaves the range of that projection.

A residual sees a point as its *arrays*: one for most manifolds, three for a fixed-rank
matrix, and those of all factors for a product.
"""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from pymanopt.manifolds import FixedRankEmbedded, Product

from .._pymanopt import ProductVector
from .._types import Array, Point
from .complement import adjoint
from .fixed_rank import TangentSpace
from .retractions import Retraction, choose_retraction
from .svd_derivative import at_full_rank, factor_velocity, from_factor_gradient, separated

# Tied singular values are moved this far apart: it halves the digits of point and slope.
TIE_GAP = 1e-8


class ArrayChart:
    """A manifold of single arrays, with the Euclidean metric on its tangent vectors."""

    def __init__(self, manifold: Any, point: Array) -> None:
        self.manifold, self.point, self.arrays = manifold, point, [point]
        self.size = point.size * (2 if point.dtype.kind == "c" else 1)
        self.scale = float(np.linalg.norm(point))

    def _unflatten(self, coordinates: Array) -> Array:
        return np.ascontiguousarray(coordinates).view(self.point.dtype).reshape(self.point.shape)

    def _flatten(self, array: Array) -> Array:
        array = array if self.point.dtype.kind == "c" else np.real(array)
        return np.array(array, self.point.dtype, order="C").ravel().view(float)

    def _project(self, array: Array) -> Array:
        return self.manifold.to_tangent_space(self.point, array)

    def to_vector(self, coordinates: Array) -> Any:
        """Return the tangent vector, in the manifold's own form."""
        return self._project(self._unflatten(coordinates))

    def to_coordinates(self, vector: Any) -> Array:
        """Return the coordinates of a tangent vector."""
        return self._flatten(vector)

    def velocity(self, coordinates: Array) -> list[Array]:
        """Return how fast the arrays change along a step."""
        return [self.to_vector(coordinates)]

    def pull(self, slopes: Sequence[Array]) -> Array:
        """Apply the adjoint of :meth:`velocity`: from a Euclidean to a Riemannian gradient."""
        return self._flatten(self._project(slopes[0]))

    def retract(self, coordinates: Array) -> Point:
        """Return the point that a step leads to."""
        return self.manifold.retraction(self.point, self.to_vector(coordinates))

    def carry(self, other: Any, coordinates: Array) -> Array:
        """Express the coordinates of a nearby chart in this one."""
        vector = self.manifold.transport(other.point, self.point, other.to_vector(coordinates))
        return self.to_coordinates(vector)


class ElliptopeChart(ArrayChart):
    """Rows of unit length. Pymanopt's projection here is not an orthogonal one."""

    def _project(self, array: Array) -> Array:
        return self.manifold.euclidean_to_riemannian_gradient(self.point, array)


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
        return self._flatten(_turned(self._unflatten(coordinates), halfway))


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
        return self._flatten(_turned(self._unflatten(coordinates), between))


def _turned(matrix: Array, nearly_unitary: Array) -> Array:
    left, _, right = np.linalg.svd(nearly_unitary)
    return left @ right @ matrix @ adjoint(left @ right)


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


class BasisChart(ArrayChart):
    """Any other manifold: an explicit orthonormal basis, from O(d²) inner products."""

    def __init__(self, manifold: Any, point: Array) -> None:
        super().__init__(manifold, point)
        spanning = [manifold.projection(point, self._unflatten(unit)) for unit in np.eye(self.size)]
        gram = [[np.real(manifold.inner_product(point, a, b)) for a in spanning] for b in spanning]
        values, vectors = np.linalg.eigh(gram)
        self.size = int(manifold.dim)
        mixes = vectors[:, len(values) - self.size :] / np.sqrt(values[len(values) - self.size :])
        self._basis = np.tensordot(mixes.T, spanning, 1)
        embed = getattr(manifold, "embedding", lambda _, vector: vector)
        self._velocities = np.array([self._flatten(embed(point, each)) for each in self._basis])
        self.scale /= float(np.linalg.norm(self._velocities, 2))

    def to_vector(self, coordinates: Array) -> Array:
        """Return the tangent vector."""
        return np.tensordot(coordinates, self._basis, 1)

    def to_coordinates(self, vector: Array) -> Array:
        """Return the coordinates of a tangent vector."""
        return np.real([self.manifold.inner_product(self.point, b, vector) for b in self._basis])

    def velocity(self, coordinates: Array) -> list[Array]:
        """Return how fast the array changes along a step."""
        return [self._unflatten(coordinates @ self._velocities)]

    def pull(self, slopes: Sequence[Array]) -> Array:
        """Apply the adjoint of :meth:`velocity`."""
        return self._velocities @ self._flatten(slopes[0])


class FixedRankChart:
    """Fixed-rank matrices, whose arrays are the SVD ``(u, s, vt)``."""

    def __init__(self, point: Point, retract: Retraction) -> None:
        # The SVD has a derivative only where singular values are apart.
        self.point = self._usable(at_full_rank(point))
        self.arrays, self._retract = list(self.point), retract
        self._space = space = TangentSpace(self.point)
        self.size, self.scale = space.dimension, float(np.linalg.norm(space.s))
        self.to_vector, self.to_coordinates = space.to_vector, space.to_coordinates

    def _usable(self, point: Point) -> Point:
        return separated(point, TIE_GAP)[-1]

    def velocity(self, coordinates: Array) -> list[Array]:
        """Return how fast the arrays change along a step."""
        return list(factor_velocity(self._space, coordinates))

    def pull(self, slopes: Sequence[Array]) -> Array:
        """Apply the adjoint of :meth:`velocity`."""
        return from_factor_gradient(self._space, slopes)

    def retract(self, coordinates: Array) -> Point:
        """Return the point that a step leads to."""
        return self._retract(self._space, coordinates)

    def carry(self, other: Any, coordinates: Array) -> Array:
        """Project the tangent vector of a nearby chart onto this one."""
        return self._space.project(*other._space.factors(coordinates))


class MatrixChart(FixedRankChart):
    """Fixed-rank matrices, for a residual that depends on the product of the arrays alone.

    The factors then need not stay orthonormal, so equal singular values do no harm.
    """

    def _usable(self, point: Point) -> Point:
        return point

    def velocity(self, coordinates: Array) -> list[Array]:
        """Return a change of the factors that changes their product as the step does."""
        (a, b), s = self._space.lift(coordinates), self._space.s
        return [a / s, np.zeros_like(s), (b / s).T]

    def pull(self, slopes: Sequence[Array]) -> Array:
        """Apply the adjoint of :meth:`velocity`."""
        return self._space.reduce(slopes[0] / self._space.s, slopes[2].T / self._space.s)


class ProductChart:
    """The charts of a product's factors, side by side."""

    def __init__(self, charts: list[Any]) -> None:
        self._charts = charts
        self.point = [chart.point for chart in charts]
        self.arrays = [array for chart in charts for array in chart.arrays]
        *self._cuts, self.size = np.cumsum([chart.size for chart in charts])
        self.scale = float(np.linalg.norm([chart.scale for chart in charts]))

    def _each(self, coordinates: Array) -> Iterator[tuple[Any, Array]]:
        return zip(self._charts, np.split(coordinates, self._cuts), strict=True)

    def to_vector(self, coordinates: Array) -> Any:
        """Return the tangent vector."""
        return ProductVector([chart.to_vector(part) for chart, part in self._each(coordinates)])

    def to_coordinates(self, vector: Any) -> Array:
        """Return the coordinates of a tangent vector."""
        return np.concatenate(
            [c.to_coordinates(v) for c, v in zip(self._charts, vector, strict=True)]
        )

    def velocity(self, coordinates: Array) -> list[Array]:
        """Return how fast the arrays change along a step."""
        return [array for chart, part in self._each(coordinates) for array in chart.velocity(part)]

    def pull(self, slopes: Sequence[Array]) -> Array:
        """Apply the adjoint of :meth:`velocity`."""
        queue = iter(slopes)
        return np.concatenate([c.pull([next(queue) for _ in c.arrays]) for c in self._charts])

    def retract(self, coordinates: Array) -> Point:
        """Return the point that a step leads to."""
        return [chart.retract(part) for chart, part in self._each(coordinates)]

    def carry(self, other: Any, coordinates: Array) -> Array:
        """Express the coordinates of a nearby chart in this one."""
        pairs = zip(self._charts, other._each(coordinates), strict=True)
        return np.concatenate([chart.carry(*theirs) for chart, theirs in pairs])


# By exact class name: a subclass may have changed the metric, and so gets an explicit basis.
_EUCLIDEAN = (
    "Euclidean ComplexEuclidean Symmetric SkewSymmetric Sphere SphereSubspaceIntersection "
    "SphereSubspaceComplementIntersection Stiefel Grassmann ComplexGrassmann Oblique "
    "ComplexCircle PSDFixedRank PSDFixedRankComplex"
)
_CHARTS = dict.fromkeys(_EUCLIDEAN.split(), ArrayChart) | {
    "SpecialOrthogonalGroup": GroupChart,
    "UnitaryGroup": GroupChart,
    "SymmetricPositiveDefinite": PositiveDefiniteChart,
    "HermitianPositiveDefinite": PositiveDefiniteChart,
    "Elliptope": ElliptopeChart,
    "Positive": DiagonalChart,
    "PoincareBall": DiagonalChart,
}


@dataclasses.dataclass(frozen=True)
class Atlas:
    """Makes the chart at any point of a manifold.

    Attributes:
        manifold: The manifold.
        product_only: Whether fixed-rank factors matter only through their product.
        retraction: For fixed-rank factors, ``"orthographic"`` or ``"manifold"``.
        guard: Whether the orthographic retraction may be replaced where it is unsafe.
    """

    manifold: Any
    product_only: bool = False
    retraction: str = "orthographic"
    guard: bool = False

    def chart(self, point: Point) -> Any:
        """Return the chart at a point."""
        manifold = self.manifold
        if isinstance(manifold, Product):
            atlases = (dataclasses.replace(self, manifold=each) for each in manifold.manifolds)
            return ProductChart([a.chart(part) for a, part in zip(atlases, point, strict=True)])
        if isinstance(manifold, FixedRankEmbedded):
            retract = choose_retraction(manifold, self.retraction, self.guard)
            return (MatrixChart if self.product_only else FixedRankChart)(point, retract)
        return _CHARTS.get(type(manifold).__name__, BasisChart)(manifold, np.asarray(point))
