"""Which chart a manifold gets, and the chart of a product."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from pymanopt.manifolds import FixedRankEmbedded, Product

from ..._pymanopt import ProductVector
from ..._types import Array, Point
from ..retractions import choose_retraction
from .array import ArrayChart, BasisChart, ElliptopeChart
from .fixed_rank import FixedRankChart, MatrixChart
from .groups import GroupChart
from .positive import DiagonalChart, PositiveDefiniteChart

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
