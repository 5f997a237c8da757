"""The local model of ``loss(A(X) − y)`` on tensors of fixed multilinear rank.

This is the method of Luo and Zhang, *Low-rank Tensor Estimation via Riemannian Gauss-Newton*.
As for matrices, the operator is ``Jᵀ W J``, and the Hessian adds a curvature that vanishes with
the residual.
"""

import dataclasses
import functools
from functools import cached_property

import numpy as np

from .._types import Array, LinearMap, Point
from ..geometry.multilinear import fold, multiply, unfold
from ..geometry.tucker import TuckerSpace
from ..low_rank.losses import SmoothLoss
from ..optimizer.model import LocalModel, exact_fit_cost, least_squares_noise, norm
from .operator import Contraction, Sketch, TensorMap
from .penalty import Penalty

# The preconditioner treats a slice as if it had at least this share of the usual weight.
LEAST_WEIGHT = 0.05


@dataclasses.dataclass(frozen=True)
class TensorObjective:
    """The cost ``loss(operator(X) − y)``, plus ``regularization`` times the penalty."""

    operator: TensorMap
    y: Array
    loss: SmoothLoss
    regularization: float = 0.0


class TuckerModel(LocalModel):
    """The model in the orthonormal coordinates of :class:`TuckerSpace`."""

    name = "Gauss-Newton on Tucker tensors"
    patience = 100

    def __init__(self, objective: TensorObjective, point: Point) -> None:
        self.objective, self.point, self.space = objective, point, TuckerSpace(point)
        self.residual = objective.operator.forward(point[0], point[1:]) - objective.y
        self.fit, self.scale = objective.loss(self.residual), norm(point[0].ravel())
        self._data_norm = float(np.sqrt(objective.y @ self._weigh(objective.y)))
        self.penalty = Penalty(self.space, objective.regularization, norm(objective.y))
        self.cost, self.floor = self.fit.cost + self.penalty.cost, exact_fit_cost(self._data_norm)

    def _weigh(self, values: Array, newton: bool = False) -> Array:
        weights, bends = self.fit.weights, self.fit.bends
        if weights is None or bends is None:
            return values
        return values * (bends if newton else weights)

    @cached_property
    def sketch(self) -> Sketch:
        """The operator on the tangent space."""
        return self.objective.operator.sketch(self.space)

    @cached_property
    def gradient(self) -> Array:
        """The Riemannian gradient."""
        pulls = self.sketch.adjoint(self._weigh(self.residual))
        return self.space.reduce([pulls[0] + self._penalty_slopes[0], *pulls[1:]])

    @cached_property
    def _penalty_slopes(self) -> list[Array]:
        return self.penalty.slopes

    def _apply(self, newton: bool, step: Array) -> Array:
        space, sketch = self.space, self.sketch
        image = space.reduce(sketch.adjoint(self._weigh(sketch.forward(space.lift(step)), newton)))
        if self.objective.regularization:
            image += self.penalty.product(step, self._penalty_slopes, newton)
        return image + self._curvature(step) if newton else image

    def operator(self, newton: bool) -> LinearMap:
        """Return the weighted normal product, plus the curvature if asked."""
        return functools.partial(self._apply, newton)

    def product(self, step: Array) -> Array:
        """Apply the Gauss-Newton operator."""
        return self._apply(False, step)

    def hessian(self, step: Array) -> Array:
        """Apply the Hessian."""
        return self._apply(True, step)

    @cached_property
    def _euclidean(self) -> tuple[Contraction, list[Array], list[Array]]:
        """The loss's gradient ``Z``; its contractions; and the slopes in the core and factors."""
        space, tensor = self.space, self.objective.operator.adjoint(self._weigh(self.residual))
        contracted = [tensor(k, space.factors) for k in range(space.core.ndim)]
        sides = (z @ g.T for z, g in zip(contracted, space.unfoldings, strict=True))
        return tensor, contracted, [space.pulls_of(contracted)[0], *sides]

    @property
    def euclidean_gradient(self) -> tuple[Array, ...]:
        """The gradient of the cost in the core and the factors."""
        return tuple(map(np.add, self._euclidean[2], self._penalty_slopes))

    def _curvature(self, step: Array) -> Array:
        """Apply the Hessian of ``<Z, X>`` for the fixed ``Z``."""
        space, (tensor, contracted, slopes) = self.space, self._euclidean
        (change, *moves), factors = space.to_vector(step), space.factors
        core, sides = np.zeros(change.shape), []
        for k, (z, g) in enumerate(zip(contracted, space.unfoldings, strict=True)):
            core += fold(moves[k].T @ z, k, core.shape)
            others = (j for j in range(core.ndim) if j != k)
            turned = sum(tensor(k, [*factors[:j], moves[j], *factors[j + 1 :]]) for j in others)
            sides.append(z @ unfold(change, k).T + turned @ g.T)
        return space.hessian([change, *moves], slopes, [core, *sides])

    def preconditioner(self, damping: float) -> LinearMap:
        """Divide by the weight of each slice, and by the stiffness of the penalty."""
        space, stiffness = self.space, self.penalty.stiffness()
        level, *slices = self.sketch.diagonal(self.fit.weights)
        sides = [
            np.maximum(own, LEAST_WEIGHT * level or 1.0) + damping + extra
            for own, extra in zip(slices, stiffness, strict=True)
        ]
        on_core = (level or 1.0) + damping + functools.reduce(np.add.outer, stiffness)
        turns = [p for p, _, _ in space.svds]

        def apply(residual: Array) -> Array:
            core, *parts = space.lift(residual)
            core = multiply(multiply(core, [p.T for p in turns]) / on_core, turns)
            return space.reduce([core, *map(np.divide, parts, sides)])

        return apply

    @property
    def work(self) -> tuple[float, float]:
        """The matrix takes a product for each coordinate."""
        return self.sketch.work, self.sketch.work * self.space.dimension

    @property
    def noise(self) -> float:
        """The rounding error of the cost."""
        return least_squares_noise(self.cost, self._data_norm)

    def move(self, step: Array) -> "TuckerModel":
        """Retract by the HOSVD."""
        return TuckerModel(self.objective, self.space.retract(step))
