"""Which chart a manifold gets."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from pymanopt import manifolds as m

from ..._types import Point
from ..complex_fixed_rank import ComplexFixedRankEmbedded
from ..retractions import choose_retraction
from ..tucker_manifold import TuckerFixedRank
from . import custom, flat, groups, positive, spheres
from .base import ArrayChart, Arrays, Chart
from .fixed_rank import FixedRankChart, MatrixChart
from .product import ProductChart
from .tucker import TuckerChart

Atlas = Callable[[Point], Chart]
FIXED_RANK = m.FixedRankEmbedded, ComplexFixedRankEmbedded

_CHARTS: dict[type, type[ArrayChart]] = {
    m.Euclidean: flat.FlatChart,
    m.ComplexEuclidean: flat.FlatChart,
    m.Symmetric: flat.SymmetricChart,
    m.SkewSymmetric: flat.SkewChart,
    m.PSDFixedRank: flat.FactorChart,
    m.PSDFixedRankComplex: flat.FactorChart,
    m.Sphere: spheres.SphereChart,
    m.SphereSubspaceIntersection: spheres.CutSphereChart,
    m.SphereSubspaceComplementIntersection: spheres.CutSphereChart,
    m.Oblique: spheres.ObliqueChart,
    m.Elliptope: spheres.ElliptopeChart,
    m.ComplexCircle: spheres.CircleChart,
    m.Stiefel: groups.StiefelChart,
    m.Grassmann: groups.GrassmannChart,
    m.ComplexGrassmann: groups.GrassmannChart,
    m.SpecialOrthogonalGroup: groups.RotationChart,
    m.UnitaryGroup: groups.GroupChart,
    m.SymmetricPositiveDefinite: positive.PositiveDefiniteChart,
    m.HermitianPositiveDefinite: positive.PositiveDefiniteChart,
    m.SpecialHermitianPositiveDefinite: positive.UnitDeterminantChart,
    m.Positive: positive.PositiveChart,
    m.PoincareBall: positive.BallChart,
}
# A subclass keeps the chart of Pymanopt's class unless it changes one of these.
_GEOMETRY = "inner_product", "projection", "euclidean_to_riemannian_gradient", "embedding"


def _inherits(manifold: Any, kind: type, *methods: str) -> bool:
    return all(getattr(type(manifold), name) is getattr(kind, name) for name in methods)


def shipped_class(manifold: Any) -> type | None:
    """Return the class of Pymanopt whose geometry a manifold of single arrays has, if any."""
    kind = next((each for each in type(manifold).__mro__ if each in _CHARTS), None)
    return kind if kind and _inherits(manifold, kind, *_GEOMETRY) else None


@functools.cache
def _with_manifolds_retraction(chart: type) -> type:
    return type(chart.__name__, (chart,), {"retract": ArrayChart.retract})


def make_atlas(
    manifold: Any,
    sample: Point,
    product_only: bool = False,
    retraction: str = "orthographic",
    guard: bool = False,
    whole: bool = False,
) -> Atlas:
    """Return the function that makes the chart at any point of a manifold.

    Args:
        manifold: The manifold.
        sample: A point, at which the metric of an unknown class is examined.
        product_only: Whether fixed-rank factors matter only through their product.
        retraction: ``"manifold"`` for the manifold's own, and else the chart's.
        guard: Whether the orthographic retraction may be replaced where it is unsafe.
        whole: Whether an unknown metric needs a whole basis at once.
    """
    if isinstance(manifold, m.Product):
        options = product_only, retraction, guard, whole
        pairs = zip(manifold.manifolds, sample, strict=True)
        atlases = [make_atlas(factor, part, *options) for factor, part in pairs]
        return lambda point: ProductChart([a(x) for a, x in zip(atlases, point, strict=True)])
    if isinstance(manifold, TuckerFixedRank):
        return TuckerChart
    if isinstance(manifold, FIXED_RANK):
        retract = choose_retraction(manifold, retraction, guard)
        return lambda point: (MatrixChart if product_only else FixedRankChart)(point, retract)
    if kind := shipped_class(manifold):
        chart: type = _CHARTS[kind]
        if retraction == "manifold" or not _inherits(manifold, kind, "retraction"):
            chart = _with_manifolds_retraction(chart)
        return lambda point: chart(manifold, np.asarray(point))
    if custom.has_euclidean_metric(manifold, sample):
        return functools.partial(custom.SubmanifoldChart, manifold)
    return functools.partial(custom.BasisChart if whole else custom.GrowingChart, manifold)


def arrays_of(manifold: Any, point: Point) -> Arrays:
    """Return the arguments of a cost at a point. A gradient is laid out in the same way."""
    if isinstance(manifold, m.Product):
        pairs = zip(manifold.manifolds, point, strict=True)
        return [array for factor, part in pairs for array in arrays_of(factor, part)]
    return [point] if manifold.point_layout == 1 else list(point)


def point_of(manifold: Any, arrays: Arrays) -> Point:
    """Undo :func:`arrays_of`."""
    if isinstance(manifold, m.Product):
        queue = iter(arrays)
        return [point_of(f, [next(queue) for _ in range(f.num_values)]) for f in manifold.manifolds]
    return arrays[0] if manifold.point_layout == 1 else tuple(arrays)
