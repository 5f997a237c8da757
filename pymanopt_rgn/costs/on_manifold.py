"""Local models of a plain cost that may be evaluated only on the manifold.

This is the path for costs that use ``s`` directly, assume orthonormal factors or fix the
inner size, and for gradients given in Riemannian form. The Gauss-Newton operator cannot
be separated from the manifold's curvature here, so these are models of Newton's method.
"""

from functools import cached_property

import numpy as np
import pymanopt

from .._pymanopt import was_given
from .._types import Array, LinearMap, Point
from ..geometry.balanced import BalancedSpace
from ..geometry.factors import from_factors
from ..geometry.fixed_rank import TangentSpace
from ..geometry.retractions import Retraction
from ..geometry.svd_derivative import SMALLEST, at_full_rank, from_factor_gradient, separated
from ..low_rank.continuation import POWER_STEPS, unit_outside
from ..optimizer.model import LocalModel, norm
from .cost import value_of
from .differences import Differences

# The differences of the factors, as a share of the largest: below the root of any `s`.
FACTOR_STEP = 1e-7
# A revived singular value starts at this share of the largest, and may quadruple this often.
SEED, GROWTH_STEPS = 1e-6, 100


def own_preconditioner(problem: pymanopt.Problem, space: TangentSpace) -> LinearMap:
    """Return ``problem.preconditioner`` in tangent coordinates."""

    def apply(residual: Array) -> Array:
        vector = space.to_vector(residual)
        improved = problem.preconditioner(space.point, vector)
        return residual if improved is vector else space.to_coordinates(improved)

    return apply


def riemannian_gradient(problem: pymanopt.Problem, space: TangentSpace) -> Array:
    """Return the gradient in tangent coordinates, also at equal singular values."""
    if was_given(problem, "riemannian_gradient"):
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

    @property
    def noise(self) -> float:
        """The cost's rounding error, and what lifting a singular value may change it by."""
        return super().noise + self.gradient_norm * SMALLEST * self.scale

    def at(self, point: Point) -> "_OnManifold":
        """Return the same kind of model at another point."""
        return type(self)(self.problem, point, self.retract)

    def escape(self) -> LocalModel | None:
        """Revive a singular value that a penalty drove to zero along the wrong vectors."""
        u, s, vt = self.point
        rank, noise = len(s), 1e3 * self.noise
        while rank and self._leading(rank - 1).cost <= self.cost + noise:
            rank -= 1
        if rank == len(s):
            return None
        size = SEED * s[0]

        def pull(left: Array, right: Array) -> tuple[Array, Array]:
            """Factor the gradient at a tiny new pair. Over both signs, a penalty cancels."""
            models = (self._leading(rank, sign * size * left, right) for sign in (1, -1))
            factors = [model.space.factors(model._riemannian_gradient) for model in models]
            return np.hstack([f[0] for f in factors]), np.hstack([f[1] for f in factors])

        rng, left, right = np.random.default_rng(0), u[:, rank], vt[rank]
        for _ in range(POWER_STEPS):
            a, b = pull(left, right)
            left = unit_outside(-a @ (b.T @ right), u[:, :rank], rng)
            a, b = pull(left, right)
            right = unit_outside(-b @ (a.T @ left), vt[:rank].T, rng)
        best = self
        for length in size * 4.0 ** np.arange(GROWTH_STEPS):
            if not (trial := self._leading(rank, length * left, right)).cost <= best.cost + noise:
                break
            best = trial
        return best if best.cost < self.cost - noise else None

    def _leading(self, rank: int, *pair: Array) -> "_OnManifold":
        """Return the model at the leading ``rank`` components, plus ``outer(*pair)``."""
        space = self.space
        left, right = space.u * space.s * (np.arange(space.rank) < rank), space.v.copy()
        if pair:
            left[:, rank], right[:, rank] = pair
        return self.at(from_factors(left, right))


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
        return self.at(self.retract(self.space, step))


class DifferenceModel(_OnManifold):
    """Newton's method in balanced factors, with differences of gradients for the Hessian.

    In these coordinates a penalty such as ``sum(s)`` stays smooth where the rank drops.
    """

    name = "Newton on the manifold, by differences of gradients"

    @cached_property
    def _factors(self) -> BalancedSpace:
        return BalancedSpace(self.point)

    @cached_property
    def _tangent_gradient(self) -> Array:
        """The gradient at the rank that the point really has. :meth:`escape` sees the rest."""
        s = self.space.s
        return self.space.at_lower_rank(self._riemannian_gradient, s < 2 * SMALLEST * s[0])

    @cached_property
    def gradient_norm(self) -> float:
        """The norm of the Riemannian gradient at that rank."""
        return norm(self._tangent_gradient)

    @cached_property
    def gradient(self) -> Array:
        """The gradient in the factors."""
        return self._tangent_gradient * self._factors.units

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
        return Differences(self._riemannian_gradient * self._factors.units, distance)

    def product(self, step: Array) -> Array:
        """Apply the Hessian in the factors."""
        return self._differences(self._gradient_after, step)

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
        return self.at(self._factors.retract(step))


def on_manifold_model(problem: pymanopt.Problem, point: Point, retract: Retraction) -> LocalModel:
    """Return the model with the user's Hessian if there is one, else with differences."""
    return (HessianModel if was_given(problem, "riemannian_hessian") else DifferenceModel)(
        problem, point, retract
    )
