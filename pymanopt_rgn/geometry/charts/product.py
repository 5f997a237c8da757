"""The chart of a product of manifolds."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._pymanopt import ProductVector
from ..._types import Array, Point
from .base import Arrays, Chart


def _slices(lengths: list[int]) -> list[slice]:
    return [slice(*pair) for pair in itertools.pairwise(itertools.accumulate(lengths, initial=0))]


class ProductChart(Chart):
    """The charts of the factors, side by side."""

    is_uniform = False

    def __init__(self, charts: list[Chart]) -> None:
        self.charts = charts
        self.point = [chart.point for chart in charts]
        self.arrays = [array for chart in charts for array in chart.arrays]
        self.size = sum(chart.size for chart in charts)
        self.scale = sum(chart.scale**2 for chart in charts) ** 0.5
        self.has_hessian = all(chart.has_hessian for chart in charts)
        self._parts = _slices([chart.size for chart in charts])
        self._groups = _slices([len(chart.arrays) for chart in charts])

    def _each(self, coordinates: Array) -> Iterator[tuple[Chart, Array]]:
        return ((c, coordinates[part]) for c, part in zip(self.charts, self._parts, strict=True))

    def _grouped(self, arrays: Arrays) -> Iterator[tuple[Chart, Arrays]]:
        return ((c, arrays[group]) for c, group in zip(self.charts, self._groups, strict=True))

    def to_vector(self, coordinates: Array) -> Any:
        """Return the tangent vector."""
        return ProductVector([chart.to_vector(part) for chart, part in self._each(coordinates)])

    def to_coordinates(self, vector: Any) -> Array:
        """Return the coordinates of a tangent vector."""
        pairs = zip(self.charts, vector, strict=True)
        return np.concatenate([chart.to_coordinates(part) for chart, part in pairs])

    def velocity(self, coordinates: Array) -> Arrays:
        """Return how fast the arrays change along a step."""
        return [array for chart, part in self._each(coordinates) for array in chart.velocity(part)]

    def pull(self, slopes: Arrays) -> Array:
        """Apply the adjoint of :meth:`velocity`."""
        return np.concatenate([chart.pull(own) for chart, own in self._grouped(slopes)])

    def hessian(self, step: Array, velocity: Arrays, slopes: Arrays, change: Arrays) -> Array:
        """Let each factor add its own bending, if it knows it."""
        factors = zip(self._each(step), self._groups, strict=True)
        return np.concatenate(
            [
                c.hessian(part, velocity[k], slopes[k], change[k])
                if c.has_hessian
                else c.pull(change[k])
                for (c, part), k in factors
            ]
        )

    def retract(self, coordinates: Array) -> Point:
        """Return the point that a step leads to."""
        return [chart.retract(part) for chart, part in self._each(coordinates)]

    def carry(self, other: Any, coordinates: Array) -> Array:
        """Express the coordinates of a nearby chart in this one."""
        pairs = zip(self.charts, other._each(coordinates), strict=True)
        return np.concatenate([chart.carry(*theirs) for chart, theirs in pairs])

    def share_units(self, values: Array) -> Array:
        """Average within the factors, never across them."""
        return np.concatenate([chart.share_units(part) for chart, part in self._each(values)])

    @property
    def magnitudes(self) -> Array:
        """Those of the factors."""
        return np.concatenate([chart.magnitudes for chart in self.charts])

    def away_from_boundary(self, slopes: Arrays) -> Array | None:
        """Move the factors that have a boundary."""
        steps = [(chart, chart.away_from_boundary(own)) for chart, own in self._grouped(slopes)]
        if all(step is None for _, step in steps):
            return None
        return np.concatenate([np.zeros(c.size) if step is None else step for c, step in steps])
