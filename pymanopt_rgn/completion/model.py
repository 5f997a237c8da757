"""Local models of completion by variable projection, whose steps move the short factor.

Without a penalty the cost depends only on the span of ``V``, so a step is ``V⊥ D``. With
``λ Σσ`` it is the least of ``misfit + λ (‖L‖² + ‖V‖²) / 2``, which depends on ``V Vᵀ``, so a
step is horizontal in the sense of ``geometry.psd``.
"""

from functools import cached_property

import numpy as np

from .._pymanopt import FixedRankPoint
from .._types import EPSILON, Array, LinearMap, Point
from ..geometry.factors import from_factors, orthonormalize
from ..geometry.psd import HorizontalSpace
from ..low_rank.model import Objective
from ..low_rank.penalty import PenalizedModel, is_active
from ..optimizer.model import LocalModel, exact_fit_cost, least_squares_noise, norm, tabulate
from .variable_projection import OrientedData, SolvedRows, ThreadedComplement

# Single precision serves up to this condition number.
LOW_PRECISION_CONDITION = 1e3


class _VariableProjection(LocalModel):
    """What the two models share."""

    name = "Gauss-Newton with variable projection"
    rows: SolvedRows

    def standing_at(self, given: LocalModel) -> LocalModel:
        """Report a start that the user gave. The first step then also solves the rows."""
        self.point, self.cost, self.gradient_norm = given.point, given.cost, given.gradient_norm
        return self

    def _schur(self, step: Array, newton: bool) -> Array:
        raise NotImplementedError

    def product(self, step: Array) -> Array:
        """Apply the Schur complement of the Gauss-Newton operator."""
        return self._schur(step, newton=False)

    def hessian(self, step: Array) -> Array:
        """Apply the Hessian of the reduced cost."""
        return self._schur(step, newton=True)

    def operator(self, newton: bool) -> LinearMap:
        """Return the Schur complement with the curvature if asked."""
        return lambda step: self._schur(step, newton)

    @property
    def noise(self) -> float:
        """The rounding error of the cost."""
        return least_squares_noise(self.cost, self.rows.data.data_norm)


class ProjectedModel(_VariableProjection):
    """The model at the span of ``v``, a short factor with orthonormal columns."""

    has_low_precision = True

    def __init__(self, data: OrientedData, v: Array) -> None:
        self.data, self.v, self.rows = data, v, data.solve_rows(v)
        self.cost, self.floor = self.rows.misfit, exact_fit_cost(data.data_norm)

        # left = u @ diag(s) @ turn, and steps in v are taken in the same turned basis.
        q, triangle = orthonormalize(self.rows.left)
        rotation, self.s, self._turn = np.linalg.svd(triangle)
        self.u, self.scale = q @ rotation, norm(self.s)
        self._units = np.maximum(self.s, EPSILON * self.s[0] or 1.0)
        self._right = v @ self._turn.T
        self.point = data.turn(FixedRankPoint(self.u, self.s, self._right.T))

    @cached_property
    def _complement(self) -> ThreadedComplement:
        return ThreadedComplement(self.v)

    def _expand(self, step: Array, right: Array) -> Array:
        return self._complement.expand_times(step.reshape(-1, len(self.s)), right)

    def _reduce(self, matrix: Array, right: Array) -> Array:
        return self._complement.reduce_times(matrix, right).ravel()

    @cached_property
    def gradient(self) -> Array:
        """The gradient in the short factor; that in the long one is zero."""
        return self._reduce(self.rows.pull, self._turn.T)

    @cached_property
    def gradient_norm(self) -> float:
        """The norm of the Riemannian gradient of the matrix."""
        return norm((self.gradient.reshape(-1, len(self.s)) / self._units).ravel())

    def _schur(self, step: Array, newton: bool, single: bool = False) -> Array:
        on_columns = self.rows.product(self._expand(step, self._turn), newton, single)
        return self._reduce(on_columns, self._turn.T)

    def low_precision(self, newton: bool) -> LinearMap:
        """Let large factors work in single precision, unless weak components would drown."""
        return lambda step: self._schur(
            step, newton, self.s[0] < LOW_PRECISION_CONDITION * self.s[-1]
        )

    def matrix(self, newton: bool) -> Array:
        """Take the Schur complement to the coordinates of steps, one side at a time."""
        matrix = self.rows.matrix(newton, self._turn)
        for _ in range(2):
            matrix = self._complement.reduce(matrix.reshape(len(self.v), -1))
            matrix = matrix.reshape(len(self.gradient), -1).T.copy()
        return matrix

    def preconditioner(self, damping: float) -> LinearMap:
        """Solve for each column as if the rows stood still."""
        units, data = self._units, self.data
        inverses = data.columns.gram(data.weights[1], self.u).invert(damping / units**2)
        scaling = np.diag(1 / units)
        return lambda residual: self._reduce(inverses @ self._expand(residual, scaling), scaling)

    @property
    def work(self) -> tuple[float, float]:
        """What the rows say."""
        return self.rows.work

    def length(self, step: Array) -> float:
        """Return how far the step moves the matrix, before the rows follow."""
        return norm((step.reshape(-1, len(self.s)) * self.s).ravel())

    def move(self, step: Array) -> "ProjectedModel":
        """Move the short factor, and solve for the long one again."""
        moved = self._right + self._expand(step, np.eye(len(self.s)))
        return ProjectedModel(self.data, orthonormalize(moved)[0])


class RidgeModel(_VariableProjection):
    """The model with a penalty, at the balanced short factor of a point."""

    def __init__(self, objective: Objective, data: OrientedData, v: Array) -> None:
        self.objective, self.data, self.ridge = objective, data, objective.regularization
        self.rows = rows = data.solve_rows(v, self.ridge)
        self.point = data.turn(from_factors(rows.left, v))
        self.scale = norm(self.point[1])
        self.cost = rows.misfit + self.ridge * float(self.point[1].sum())
        # What steps minimise: above the cost, and equal to it once the factors balance.
        self._bound = rows.misfit + self.ridge * (np.vdot(rows.left, rows.left) + np.vdot(v, v)) / 2

    @classmethod
    def at(cls, objective: Objective, data: OrientedData, point: Point) -> "RidgeModel":
        """Return the model at the balanced short factor of a point."""
        _, s, vt = data.turn(point)
        return cls(objective, data, np.ascontiguousarray(vt.T * np.sqrt(s)))

    @cached_property
    def _space(self) -> HorizontalSpace:
        return HorizontalSpace(self.rows.v)

    def _shaped(self, step: Array) -> Array:
        return step.reshape(self.rows.v.shape)

    @cached_property
    def gradient(self) -> Array:
        """The gradient in the short factor; that in the long one is zero."""
        return self._space.project(self.rows.pull + self.ridge * self.rows.v).ravel()

    @cached_property
    def gradient_norm(self) -> float:
        """The norm of the Riemannian gradient of the matrix, at the rank that it really has.

        For the residual ``Z``, solved rows have ``Z V = −λ L``, which lies in the span of ``U``.
        So all that is left of the gradient is ``Zᵀ U + λ V``, in the point's singular vectors.
        """
        u, s, vt = self.data.turn(self.point)
        active = is_active(s, self.ridge, self.noise)
        u_from_left = self.rows.v.T @ vt[active].T / s[active]
        return norm((self.rows.pull @ u_from_left + self.ridge * vt[active].T).ravel())

    def _schur(self, step: Array, newton: bool) -> Array:
        on_columns = self.rows.product(self._shaped(step), newton)
        return self._space.project(on_columns).ravel() + self.ridge * step

    def matrix(self, newton: bool) -> Array:
        """Tabulate the operator, with only the ridge on steps that are not horizontal."""

        def apply(step: Array) -> Array:
            horizontal = self._space.project(self._shaped(step)).ravel()
            return self._schur(horizontal, newton) + self.ridge * (step - horizontal)

        return tabulate(apply, self.rows.v.size)

    def preconditioner(self, damping: float) -> LinearMap:
        """Solve for each column as if the rows stood still."""
        blocks = self.data.columns.gram(self.data.weights[1], self.rows.left)
        inverses, space = blocks.invert(self.ridge + damping), self._space
        return lambda residual: space.project(inverses @ self._shaped(residual)).ravel()

    def length(self, step: Array) -> float:
        """Return how far the step moves the matrix, before the rows follow."""
        v_step, left = self._shaped(step), self.rows.left
        return float(abs(np.vdot(v_step.T @ v_step, left.T @ left))) ** 0.5

    def decrease_to(self, other: LocalModel) -> float:
        """Compare what the steps minimise."""
        assert isinstance(other, RidgeModel)
        return float(self._bound - other._bound)

    def move(self, step: Array) -> "RidgeModel":
        """Move the short factor, and solve for the long one again."""
        return RidgeModel(self.objective, self.data, self.rows.v + self._shaped(step))

    def escape(self) -> LocalModel | None:
        """Revive a dropped singular value, if the loss pulls on it harder than λ."""
        revived = PenalizedModel(self.objective, self.point).escape()
        return revived and RidgeModel.at(self.objective, self.data, revived.point)
