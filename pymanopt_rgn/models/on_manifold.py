"""Local models of a plain cost that may be evaluated only on the manifold.

This is the path for costs that use ``s`` directly, assume orthonormal factors or fix the
inner size, and for gradients given in Riemannian form. The Gauss-Newton operator cannot
be separated from the manifold's curvature here, so these are models of Newton's method.
"""

from functools import cached_property

import numpy as np
import pymanopt

from .._pymanopt import has_own_hessian, has_own_riemannian_gradient
from .._types import Array, LinearMap, Point
from ..geometry.balanced import BalancedSpace
from ..geometry.fixed_rank import TangentSpace
from ..geometry.retractions import Retraction
from ..geometry.svd_derivative import at_full_rank, from_factor_gradient, separated
from .base import LocalModel, norm
from .differences import Differences

# The differences of the factors, as a share of the largest: below the root of any `s`.
FACTOR_STEP = 1e-7


def value_of(problem: pymanopt.Problem, point: Point) -> float:
    """Return the cost as a Python number, whatever the backend."""
    return float(np.asarray(problem.cost(point)).item())


def own_preconditioner(problem: pymanopt.Problem, space: TangentSpace) -> LinearMap:
    """Return ``problem.preconditioner`` in tangent coordinates."""

    def apply(residual: Array) -> Array:
        vector = space.to_vector(residual)
        improved = problem.preconditioner(space.point, vector)
        return residual if improved is vector else space.to_coordinates(improved)

    return apply


def riemannian_gradient(problem: pymanopt.Problem, space: TangentSpace) -> Array:
    """Return the gradient in tangent coordinates, also at equal singular values."""
    if has_own_riemannian_gradient(problem):
        return space.to_coordinates(problem.riemannian_gradient(space.point))
    gradients = [
        from_factor_gradient(TangentSpace(point), problem.euclidean_gradient(point))
        for point in separated(space.point)
    ]
    return np.mean(gradients, axis=0)


class _OnManifold(LocalModel):
    """What the two models below share."""

    def __init__(self, problem: pymanopt.Problem, point: Point, retract: Retraction) -> None:
        self.problem, self.point, self.retract = problem, at_full_rank(point), retract
        self.space = TangentSpace(self.point)
        self.cost = value_of(problem, self.point)
        self.scale = norm(self.space.s)

    @cached_property
    def _riemannian_gradient(self) -> Array:
        return riemannian_gradient(self.problem, self.space)

    @cached_property
    def gradient_norm(self) -> float:
        """The norm of the Riemannian gradient."""
        return norm(self._riemannian_gradient)


class HessianModel(_OnManifold):
    """Newton's method with the Hessian that the user wrote."""

    name = "Newton on the manifold, with the problem's Hessian"

    @property
    def gradient(self) -> Array:
        """The Riemannian gradient."""
        return self._riemannian_gradient

    def product(self, step: Array) -> Array:
        """Apply the user's Hessian."""
        image = self.problem.riemannian_hessian(self.point, self.space.to_vector(step))
        return self.space.to_coordinates(image)

    def preconditioner(self, damping: float) -> LinearMap:
        """Return the problem's own preconditioner."""
        return own_preconditioner(self.problem, self.space)

    def move(self, step: Array) -> LocalModel:
        """Retract the step."""
        return HessianModel(self.problem, self.retract(self.space, step), self.retract)


class DifferenceModel(_OnManifold):
    """Newton's method in balanced factors, with differences of gradients for the Hessian.

    In these coordinates a penalty such as ``sum(s)`` stays smooth where the rank drops.
    """

    name = "Newton on the manifold, by differences of gradients"

    @cached_property
    def _factors(self) -> BalancedSpace:
        return BalancedSpace(self.point)

    @cached_property
    def gradient(self) -> Array:
        """The gradient in the factors."""
        return self._riemannian_gradient * self._factors.units

    def _gradient_after(self, step: Array) -> Array:
        factors = self._factors
        left_step, right_step = factors.split(step)
        left, right = factors.left + left_step, factors.right + right_step
        there = TangentSpace(at_full_rank(factors.retract(step)))
        a, b = there.factors(riemannian_gradient(self.problem, there))
        return factors.merge(a @ (b.T @ right), b @ (a.T @ left))

    @cached_property
    def _differences(self) -> Differences:
        distance = FACTOR_STEP * self._factors.roots[0]
        return Differences(self._gradient_after, self.gradient, distance)

    def product(self, step: Array) -> Array:
        """Apply the Hessian in the factors."""
        return self._differences(step)

    def preconditioner(self, damping: float) -> LinearMap:
        """Return the problem's own preconditioner, in the units of the factors."""
        own, units = own_preconditioner(self.problem, self.space), self._factors.units
        units = np.hypot(units, 1e-2 * units.max())
        return lambda residual: own(residual / units) / units

    def length(self, step: Array) -> float:
        """Return how far the step moves the matrix, to first order."""
        return norm(step * self._factors.units)

    def move(self, step: Array) -> LocalModel:
        """Add the step to the factors."""
        return DifferenceModel(self.problem, self._factors.retract(step), self.retract)


def on_manifold_model(problem: pymanopt.Problem, point: Point, retract: Retraction) -> LocalModel:
    """Return the model with the user's Hessian if there is one, else with differences."""
    return (HessianModel if has_own_hessian(problem) else DifferenceModel)(problem, point, retract)
