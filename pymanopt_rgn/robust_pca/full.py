"""The model of robust PCA on a matrix without gaps, which needs no index for each entry.

Over all entries, the Gauss-Newton operator is the identity. So over the inliers it is the identity
minus the operator of the outliers, and a product visits only those.
"""

import copy
from functools import cached_property

import numpy as np

from .._types import Array, LinearMap, Point
from ..completion.operator import Entries
from ..completion.pattern import Pattern
from ..geometry.fixed_rank import TangentSpace, reciprocal
from ..geometry.retractions import guarded
from ..kernels.threads import spread
from ..low_rank.model import Objective
from ..low_rank.operator import Pair, Sketch
from ..optimizer.model import (
    LocalModel,
    exact_fit_cost,
    fixed_rank_nonlinearity,
    least_squares_noise,
    norm,
)
from .loss import SettlingLoss, kernels


class FullModel(LocalModel):
    """The model under the default rule, without weights or a penalty.

    Args:
        objective: The cost, with a :class:`SettlingLoss`.
        point: Where the model stands.
        last: The model that stepped here, if one did.

    Attributes:
        medians: The median absolute residual of each row, and of each column.
    """

    name = "Gauss-Newton"

    def __init__(self, objective: Objective, point: Point, last: "FullModel | None" = None) -> None:
        assert isinstance(loss := objective.loss, SettlingLoss)
        self.objective, self.point, self.space = objective, point, TangentSpace(point)
        data, space = objective.y.reshape(objective.operator.shape), self.space
        self._data: Pair = last._data if last else (data, data.T.copy())
        self.medians: list[Array] = (
            copy.deepcopy(last.medians) if last else [np.zeros(p) for p in data.shape]
        )
        self._factors = space.u * space.s, np.array(space.v.T, order="C")
        turned = space.v * space.s, np.array(space.u.T, order="C")
        for matrix, factors, out in zip(
            self._data, (self._factors, turned), self.medians, strict=True
        ):
            spread(kernels.medians, len(matrix), 8 * matrix.size, matrix, *factors, out)

        own = [
            np.maximum(loss.rule.outlying * median, loss.rule.rounding) for median in self.medians
        ]
        self._limits = loss.fixed or own
        self.euclidean_gradient, self._outliers = np.empty(data.shape), np.empty(data.shape, bool)
        self._sums = self._trim(self._limits, write=True)
        self.cost = float(self._trim(own)[0] if loss.fixed else self._sums[0])
        loss.note(own, self.cost)
        self.scale = norm(space.s)
        self.floor = exact_fit_cost(self.scale)

    def _trim(self, limits: list[Array], write: bool = False) -> Array:
        """Return half the sum of squares within the limits, and of the limits that were passed."""
        data, rows = self._data[0], None if write else 0
        arrays = *self._factors, *limits, self.euclidean_gradient[:rows], self._outliers[:rows]
        return np.sum(spread(kernels.trim, len(data), 2 * data.size, data, *arrays), axis=0) / 2

    def _products(self, left: Array, right: Array) -> Pair:
        """Return ``Z @ right`` and ``Z.T @ left``, for the residual ``Z`` of the inliers."""
        matrix, out = self.euclidean_gradient, np.empty(left.shape)
        arrays = matrix, np.ascontiguousarray(left), np.array(right.T, order="C"), out
        return out, np.sum(spread(kernels.both_products, len(out), matrix.size, *arrays), axis=0).T

    @cached_property
    def gradient(self) -> Array:
        """The gradient on the inliers."""
        return self.space.reduce(*self._products(self.space.u, self.space.v))

    @cached_property
    def _sketch(self) -> Sketch:
        """The operator of the outliers, on the tangent space."""
        (height, width), cells = self._outliers.shape, np.flatnonzero(self._outliers)
        offsets = cells.searchsorted(width * np.arange(height + 1))
        entries = Entries(Pattern(offsets, (cells % width).astype(np.uint32)), width)
        return entries.sketch(self.space.u, self.space.v)

    def operator(self, newton: bool) -> LinearMap:
        """Return the identity less the outliers' operator, plus the curvature if asked."""
        space, normal, inverse = self.space, self._sketch.normal(None), reciprocal(self.space.s)

        def apply(step: Array) -> Array:
            up, core, vp = space.to_vector(step)
            z_v, zt_u = normal(space.u @ core + up, vp)
            core = space.u.T @ z_v
            if newton:
                left, right = self._products(up * inverse, vp * inverse)
                z_v, zt_u = z_v - left, zt_u - right
            return step - space.to_coordinates((z_v, core, zt_u))

        return apply

    def product(self, step: Array) -> Array:
        """Apply the Gauss-Newton operator."""
        return self.operator(False)(step)

    def hessian(self, step: Array) -> Array:
        """Apply the Hessian."""
        return self.operator(True)(step)

    @property
    def noise(self) -> float:
        """The rounding error of the cost."""
        return least_squares_noise(self.cost, self.scale)

    @property
    def nonlinearity(self) -> float:
        """What the residual and the singular values show."""
        return fixed_rank_nonlinearity(self.cost, self.scale, self.space.s)

    def decrease_to(self, other: LocalModel) -> float:
        """Compare the squares under the same limits, each capped at its limit."""
        if not isinstance(other, FullModel):
            return self.cost - other.cost
        theirs = other._sums if other._limits is self._limits else other._trim(self._limits)
        return float(np.sum(self._sums - theirs))

    def at(self, point: Point) -> "FullModel":
        """Return the model at another point."""
        return FullModel(self.objective, point, self)

    def move(self, step: Array) -> "FullModel":
        """Retract the step."""
        return self.at(guarded(self.space, step))
