"""The local model of a plain cost that depends on the matrix alone.

Called with the *widened* factors ``([a, U], ones(2r), [Vᵀ; bᵀ])``, a cost ``f(u s vt)`` is
``f(a Vᵀ + U bᵀ)``: it runs over the tangent space itself. Its derivatives in ``a`` and
``b`` are ``∇f V`` and ``∇fᵀ U``, so they give the Riemannian gradient, also at equal
singular values. Differences of them give ``P ∇²f P``, which for least squares is exactly
the Gauss-Newton operator. Each product costs one gradient of the user's function.
"""

import dataclasses
import math
from functools import cached_property

import numpy as np
import pymanopt
from scipy.sparse.linalg import LinearOperator

from .._pymanopt import has_own_preconditioner
from .._types import Array, LinearMap, Point
from ..geometry.fixed_rank import TangentSpace, reciprocal
from ..geometry.retractions import Retraction
from ..optimizer.model import ROUNDING, LocalModel, exact_fit_cost, least_squares_noise, norm
from .cost import value_of
from .differences import DIFFERENCE_STEP, Differences
from .on_manifold import on_manifold_model, own_preconditioner
from .probing import RowBlocks

# Two routes to the same cost agree to this share of the terms in it.
AGREEMENT = 1e-11
# Blocks of the Hessian last while the point moves by this share of its least singular value.
SETTLED = 0.3
# A point has run off if the curvature along it is this share of a typical one.
IGNORED = 1e-7
NAMES = {0: "projected Hessian", 1: "Gauss-Newton", 2: "Gauss-Newton on the squared cost"}


@dataclasses.dataclass(frozen=True)
class MatrixCost:
    """A problem whose cost depends on the matrix alone.

    Attributes:
        problem: The user's problem.
        power: 1 if the cost is quadratic, 2 if its square is, and 0 otherwise.
        bend: The curvature of ``cost ** power / power`` in a typical direction.
    """

    problem: pymanopt.Problem
    power: int = 0
    bend: float = 0.0

    def stiffness(self, value: float) -> float:
        """Return the typical curvature of the cost itself, where it has this value."""
        return self.bend / value if self.power == 2 and value else self.bend

    def agrees(self, value: float, other: float, point: Point) -> bool:
        """Tell whether two values of the cost at a point differ only by rounding."""
        terms = self.bend * float(point[1] @ point[1])
        terms = math.sqrt(terms) if self.power == 2 else terms
        return bool(abs(value - other) <= AGREEMENT * (abs(value) + terms))


class WidenedModel(LocalModel):
    """The model from gradients at widened factors."""

    tolerances = 0.25, 1e-4  # A new model costs only two products, so short solves pay.
    _products = 0  # Probing pays if a solve takes more than it does.
    _probes = False
    _drift = 0.0  # How far the point has moved since the blocks were probed.

    def __init__(self, function: MatrixCost, point: Point, retract: Retraction) -> None:
        self.function, self.point, self.retract = function, point, retract
        self.name = f"{NAMES[function.power]} by widened factors"
        self.space = TangentSpace(point)
        self.cost = value_of(function.problem, point)
        self.scale = norm(self.space.s)
        self._data_norm = math.sqrt(function.bend) * self.scale
        if function.power == 1:
            self.gradient_floor = ROUNDING / 4 * function.bend * self.scale
        if function.power == 2:
            self.floor = math.sqrt(2 * exact_fit_cost(self._data_norm))

    def _widened(self, a: Array, b: Array) -> Point:
        space = self.space
        right = np.vstack([space.v.T, b.T])
        return np.hstack([space.u * space.s + a, space.u]), np.ones(2 * space.rank), right

    def _slopes_after(self, factors: Array) -> Array:
        """Return ``[∇f V; ∇fᵀ U]`` at the point plus ``[a; b]``, both flattened."""
        problem, rank = self.function.problem, self.space.rank
        point = self._widened(*self._unstack(factors))
        du, _, dvt = problem.euclidean_gradient(point)
        slopes = np.vstack([du[:, :rank], dvt[rank:].T]).ravel()
        if self.function.power == 2 and factors.any():  # Those of cost² / 2, in our units.
            slopes = slopes * (value_of(problem, point) / self.cost)
        return slopes

    def _unstack(self, flat: Array) -> list[Array]:
        return np.split(flat.reshape(-1, self.space.rank), [len(self.space.u)])

    @cached_property
    def _slopes(self) -> Array:
        """The slopes at the point. At the tip of a norm's cone, zero will do."""
        zero = np.zeros(self.space.u.size + self.space.v.size)
        return zero if self.function.power == 2 and self.cost == 0 else self._slopes_after(zero)

    @cached_property
    def gradient(self) -> Array:
        """The Riemannian gradient."""
        return self.space.reduce(*self._unstack(self._slopes))

    @cached_property
    def _differences(self) -> Differences:
        distance = DIFFERENCE_STEP * (self.scale or 1.0)
        if self.function.power:  # Any distance is exact, and a long one rounds least.
            distance = self.scale + self.gradient_norm / self.function.stiffness(self.cost)
        return Differences(self._slopes, distance)

    def change(self, a: Array, b: Array) -> list[Array]:
        """Return the derivative of the slopes along ``a Vᵀ + U bᵀ``."""
        return self._unstack(self._differences(self._slopes_after, np.vstack([a, b]).ravel()))

    def product(self, step: Array) -> Array:
        """Apply the projected Hessian."""
        self._products += 1
        return self.space.reduce(*self.change(*self.space.lift(step)))

    def _gradient_times(self, right: Array, left: Array) -> tuple[Array, Array]:
        """Return ``∇f @ right`` and ``∇f.T @ left``, from one gradient.

        Factor columns that are paired with zeros leave the matrix as it is, and the
        derivatives in those zeros are the products of ``∇f`` with the columns.
        """
        space, rank, width = self.space, self.space.rank, right.shape[1]
        u = np.hstack([space.u * space.s, np.zeros((len(left), width)), left])
        vt = np.vstack([space.v.T, right.T, np.zeros((left.shape[1], len(right)))])
        du, _, dvt = self.function.problem.euclidean_gradient((u, np.ones(len(vt)), vt))
        return du[:, rank : rank + width], dvt[rank + width :].T

    @property
    def euclidean_gradient(self) -> LinearOperator:
        """The gradient in the matrix, as an operator."""
        u, v = self.space.u, self.space.v

        def times(x: Array) -> Array:
            return self._gradient_times(x.reshape(len(v), -1), u[:, :0])[0]

        def transposed(x: Array) -> Array:
            return self._gradient_times(v[:, :0], x.reshape(len(u), -1))[1]

        return LinearOperator((len(u), len(v)), times, transposed, dtype=float)

    def hessian(self, step: Array) -> Array:
        """Add the curvature of the manifold, which takes one more gradient."""
        up, core, vp = self.space.to_vector(step)
        inverse = reciprocal(self.space.s)
        left, right = self._gradient_times(vp * inverse, up * inverse)
        return self.product(step) + self.space.to_coordinates((left, np.zeros_like(core), right))

    def preconditioner(self, damping: float) -> LinearMap:
        """Return the problem's own preconditioner or, if it has none, the probed one."""
        problem, space = self.function.problem, self.space
        if has_own_preconditioner(problem) or self._blocks is None:
            return own_preconditioner(problem, space)
        rows, columns = self._blocks
        inverses = rows.inverse(space.v, damping), columns.inverse(space.u, damping)
        return lambda residual: space.precondition(residual, *inverses)

    @cached_property
    def _blocks(self) -> tuple[RowBlocks, RowBlocks] | None:
        u, v = self.space.u, self.space.v
        if not self._probes:
            return None
        rows = RowBlocks.probe(lambda a: self.change(a, 0 * v)[0], len(u), v)
        columns = rows and RowBlocks.probe(lambda b: self.change(0 * u, b)[1], len(v), u)
        return (rows, columns) if rows and columns else None

    @property
    def noise(self) -> float:
        """The rounding error of the cost."""
        if self.function.power == 2:
            return ROUNDING * (self.cost + self._data_norm)
        return least_squares_noise(self.cost, self._data_norm)

    @property
    def is_on_plateau(self) -> bool:
        """Whether the point has run off where the cost ignores it, and rounding hides the rest."""
        if not (self.function.power and self.cost):
            return False
        own = self.space.u * self.space.s
        bend = float(np.vdot(own, self.change(own, 0 * self.space.v)[0]))
        return bend < IGNORED * self.function.stiffness(self.cost) * self.scale**2

    def at(self, point: Point, found_by: str = "") -> "WidenedModel":
        """Return the same kind of model at another point, of any rank."""
        model = WidenedModel(self.function, point, self.retract)
        model.name = f"{found_by}, then {self.name}" if found_by else self.name
        return model

    def _hand_on(self, model: "WidenedModel", length: float) -> None:
        """Let the next model probe once the point has settled, or pass on what was found."""
        reach = SETTLED * float(self.space.s.min())
        if self._probes and (self._blocks is None or self._drift + length < reach):
            model._probes, model._blocks, model._drift = True, self._blocks, self._drift + length
        else:
            model._probes = length < reach and self._products > 2 * self.space.rank + 2

    def move(self, step: Array) -> LocalModel:
        """Retract, and check again that widening is valid: a penalty may just have set in."""
        function, model = self.function, self.at(self.retract(self.space, step))
        if not model.cost < self.cost + self.noise:
            return model  # Bound to be rejected, or else checked one step later.
        self._hand_on(model, norm(step))
        space = model.space
        wide = value_of(function.problem, model._widened(0 * space.u, 0 * space.v))
        if function.agrees(model.cost, wide, model.point):
            return model
        return on_manifold_model(function.problem, model.point, self.retract)
