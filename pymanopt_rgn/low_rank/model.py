"""The local model of ``loss(A(X) − y)`` on fixed-rank matrices: the paper's case.

With ``J`` the operator restricted to the tangent space, the gradient is ``Jᵀ r`` and the
Gauss-Newton operator is ``Jᵀ J``, both weighted by the loss. The Hessian adds the
curvature of the manifold along ``A*(r)``, which vanishes with the residual ``r``.
"""

import dataclasses
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from .. import _checks
from .._types import Array, LinearMap, Point
from ..geometry.fixed_rank import TangentSpace
from ..geometry.retractions import Retraction
from ..optimizer.model import (
    LocalModel,
    exact_fit_cost,
    fixed_rank_nonlinearity,
    least_squares_noise,
    norm,
    tabulate,
)
from .losses import Loss, make_loss
from .operator import MeasurementMap, Pair, Sketch


@dataclasses.dataclass(frozen=True)
class Objective:
    """The cost ``loss(operator(X) − y) + regularization * sum(singular values)``."""

    operator: MeasurementMap
    y: Array
    loss: Loss
    regularization: float = 0.0


def make_objective(
    operator: MeasurementMap,
    y: Any,
    weights: Any = None,
    loss: str = "linear",
    loss_scale: float = 1.0,
    regularization: float = 0.0,
) -> Objective:
    """Check the arguments that all low-rank problems share."""
    y = _checks.as_measurements(y, operator.size, allow_complex=True)
    y = y.astype(complex) if operator.is_complex else y
    smooth = make_loss(loss, loss_scale, _checks.as_weights(weights, operator.size))
    return Objective(operator, y, smooth, _checks.as_amount(regularization, "regularization"))


class LeastSquaresModel(LocalModel):
    """The model in the orthonormal coordinates of :class:`TangentSpace`."""

    name = "Gauss-Newton"
    space_type = TangentSpace
    has_low_precision = True
    _ridge = 0.0  # What a subclass adds to the diagonal of the operator.

    def __init__(
        self,
        objective: Objective,
        point: Point,
        retract: Retraction = TangentSpace.retract,
        sketch: Sketch | None = None,
    ) -> None:
        self.objective, self.point, self.retract = objective, point, retract
        self.space = space = self.space_type(point)
        self.sketch, self.residual = self.measure(sketch)
        self.fit = objective.loss(self.residual)
        self.cost = self.fit.cost + objective.regularization * float(space.s.sum())
        self.scale = norm(space.s)
        self._data_norm = norm(self._weigh(objective.y, 0.5))
        self.floor = exact_fit_cost(self._data_norm)

    def measure(self, sketch: Sketch | None) -> tuple[Sketch, Array]:
        """Return the sketch, unless it is given, and the residual."""
        sketch = sketch or self.objective.operator.sketch(self.space.u, self.space.v)
        return sketch, sketch.measure(self.space.s) - self.objective.y

    def _weigh(self, values: Array, power: float = 1) -> Array:
        weights = self.fit.weights
        return values if weights is None else values * (weights if power == 1 else weights**power)

    @cached_property
    def slopes(self) -> Array:
        """The derivative of the loss in each residual."""
        return self._weigh(self.residual)

    @cached_property
    def euclidean_gradient(self) -> Any:
        """The gradient of the loss as a p₁ × p₂ matrix, perhaps an implicit one."""
        return self.objective.operator.adjoint(self.slopes)

    @cached_property
    def gradient(self) -> Array:
        """The gradient of the loss."""
        return self.space.reduce(*self.sketch.adjoint(self.slopes))

    def _weights(self, newton: bool) -> Array | None:
        return self.fit.bends if newton else self.fit.weights

    def operator(self, newton: bool, single: bool = False) -> LinearMap:
        """Return the weighted normal product, plus the curvature if asked."""
        weights, space = self._weights(newton), self.space
        normal = (self.sketch.low_precision_normal if single else self.sketch.normal)(weights)
        ridge = self._ridge
        if space.parts == 2 and weights is not self.fit.weights:
            normal = self._radial_normal(weights)

        def apply(step: Array) -> Array:
            image = space.reduce(*normal(*space.lift(step)))
            if ridge:
                image += ridge * step
            return image + self._curvature(step) if newton else image

        return apply

    def _radial_normal(self, weights: Any) -> Callable[[Array, Array], Pair]:
        """Return the normal product under a loss that bends only along each complex residual."""
        phases, extra = np.exp(1j * np.angle(self.residual)), weights - self.fit.weights

        def normal(a: Array, b: Array) -> Pair:
            change = self.sketch.forward(a, b)
            return self.sketch.adjoint(
                self._weigh(change) + extra * phases * (change / phases).real
            )

        return normal

    def product(self, step: Array) -> Array:
        """Apply ``Jᵀ W J``."""
        return self.operator(newton=False)(step)

    def hessian(self, step: Array) -> Array:
        """Apply the Hessian of the paper's lemma."""
        return self.operator(newton=True)(step)

    def low_precision(self, newton: bool) -> LinearMap:
        """Let the sketch work in single precision, where that is faster."""
        return self.operator(newton, single=True)

    def _curvature(self, step: Array) -> Array:
        return self.space.curvature(step, self.euclidean_gradient)

    def matrix(self, newton: bool) -> Array:
        """Take the sketch's normal matrix to tangent coordinates, one side at a time."""
        if self.space.parts == 2:
            return super().matrix(newton)
        matrix = self.sketch.normal_matrix(self._weights(newton))
        for _ in range(2):
            matrix = self.space.reduce(*self.sketch.unstack(matrix)).T
        matrix[np.diag_indices_from(matrix)] += self._ridge
        return matrix + tabulate(self._curvature, len(matrix)) if newton else matrix

    def preconditioner(self, damping: float) -> LinearMap:
        """Solve for the rows and for the columns as if the others stood still."""
        if self.sketch.is_uniform and not self._ridge:
            return super().preconditioner(damping)
        inverses = self.sketch.inverses(self.fit.weights, self._shifts(damping))
        return lambda residual: self.space.precondition(residual, *inverses)

    def _shifts(self, damping: float) -> Array:
        """Return what damping adds to the diagonal, for each column of ``a`` and ``b``."""
        return np.full(self.space.rank, damping)

    @property
    def work(self) -> tuple[float, float]:
        """What the sketch says."""
        product, matrix = self.sketch.work
        return product, matrix if self.space.parts == 1 else product * self.space.dimension

    @property
    def noise(self) -> float:
        """The rounding error of the cost."""
        return least_squares_noise(self.cost, self._data_norm)

    @property
    def nonlinearity(self) -> float:
        """What the residual and the singular values show."""
        return fixed_rank_nonlinearity(self.cost, self._data_norm, self.space.s)

    def decrease_to(self, other: LocalModel) -> float:
        """Compare on the same observations, should the loss have chosen among them."""
        if self.fit.frozen is None or not isinstance(other, LeastSquaresModel):
            return self.cost - other.cost
        here, there = (
            self.fit.frozen(model.residual).cost + (model.cost - model.fit.cost)
            for model in (self, other)
        )
        return here - there

    def move(self, step: Array) -> "LeastSquaresModel":
        """Retract the step, and return the model at the new point."""
        return self.at(self.retract(self.space, step))

    def at(self, point: Point) -> "LeastSquaresModel":
        """Return the same kind of model at another point."""
        return type(self)(self.objective, point, self.retract)
