"""Rank continuation, a second start for a run that struggles: grow the rank from zero.

A weak component that is fitted too early latches on to noise, and from there no local
method finds the way back. Once the stronger components are fitted, it stands out as the
leading singular pair of the gradient.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._pymanopt import FixedRankPoint
from .._types import Array, Point
from ..optimizer.model import LocalModel

POWER_STEPS = 8
STEPS_PER_RANK = 3
# An entry of a new direction is a spike beyond this many times their root mean square.
SPIKE = 2.0


def continue_rank(
    model: Any, descend: Callable[[LocalModel, int], LocalModel]
) -> LocalModel | None:
    """Return a model of the same rank, found without regard to the present point.

    The model needs ``at(point)`` for points of any rank, and ``euclidean_gradient``.
    """
    u, s, vt = model.point
    rng = np.random.default_rng(0)
    model = model.at(FixedRankPoint(u[:, :1], np.zeros(1), vt[:1]))
    point = FixedRankPoint(u[:, :0], s[:0], vt[:0])
    for _ in s:
        point = grow(model.euclidean_gradient, point, rng)
        if not all(np.isfinite(part).all() for part in point):
            return None
        end = descend(model.at(point), STEPS_PER_RANK)
        if type(end) is not type(model):  # The cost turned out to need the manifold.
            return None
        model, point = end, end.point
    return model


def grow(gradient: Any, point: Point, rng: np.random.Generator) -> Point:
    """Add the gradient's leading singular pair outside the point's own spans.

    The new singular value is zero, and the next step finds its size.
    """
    u, s, vt = point
    right = unit_outside(rng.standard_normal((vt.shape[1], 1)), vt.T, rng)
    for _ in range(POWER_STEPS):
        left = unit_outside(_without_spikes(gradient @ right.conj(), u, rng), u, rng)
        right = unit_outside(_without_spikes(gradient.T @ left.conj(), vt.T, rng), vt.T, rng)
    return FixedRankPoint(np.hstack([u, left]), np.append(s, 0.0), np.vstack([vt, right.T]))


def _without_spikes(vector: Array, basis: Array, rng: np.random.Generator) -> Array:
    """Clip a direction: the singular vectors of a sparse gradient pile up on single rows."""
    limit = SPIKE / np.sqrt(len(vector))
    vector = unit_outside(vector, basis, rng)
    return vector * (limit / np.maximum(abs(vector), limit))


def unit_outside(vector: Array, basis: Array, rng: np.random.Generator) -> Array:
    """Return the direction of a vector outside a span, or a random one if it has none."""
    for _ in range(3):  # More than once, for what rounding left of the span.
        vector = vector / abs(vector).max() if vector.any() else rng.standard_normal(vector.shape)
        vector = vector - basis @ (basis.T.conj() @ vector)
    return vector / np.linalg.norm(vector)
