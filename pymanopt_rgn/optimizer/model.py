"""The local model: all that the optimizer knows about a problem.

Near a point, the cost of a step ``v`` (a flat array of tangent coordinates) is about

    cost + gradient @ v + v @ product(v) / 2.

A model gives these three terms, and :meth:`LocalModel.move` gives the model at the
point that a step leads to. Only ``cost`` is computed at once, because a trial point
that is rejected needs nothing more.
"""

import abc
import math
from functools import cached_property

import numpy as np

from .._types import EPSILON, Array, LinearMap, Point
from . import deadline

# A call through Python and NumPy takes as long as about this many multiplications.
CALL_WORK = 300_000
# The relative error that we allow for in a value computed with a few roundings.
ROUNDING = 16 * EPSILON
# The SVD in a retraction moves a point by up to this share, so no step can fit closer.
RETRACTION_ERROR = 64 * EPSILON


def norm(vector: Array) -> float:
    """Return the Euclidean norm of a flat array, with little overhead."""
    return math.sqrt((vector.conj() @ vector).real)


def least_squares_noise(cost: float, data_norm: float) -> float:
    """Bound the rounding error of ``‖fit − data‖² / 2``, which cancellation dominates."""
    return ROUNDING * (abs(cost) + math.sqrt(2 * abs(cost)) * data_norm)


def exact_fit_cost(data_norm: float) -> float:
    """Return the cost of residuals that are only the rounding error of the data."""
    return (RETRACTION_ERROR * data_norm) ** 2 / 2


def fixed_rank_nonlinearity(cost: float, data_norm: float, s: Array) -> float:
    """Estimate :attr:`LocalModel.nonlinearity` of least squares at these singular values.

    The manifold bends with radius ``s[-1]``, and the residual shows the length of the step.
    """
    bend = 4 * data_norm * float(s.min())
    return math.sqrt(2 * cost) * norm(s) / bend if bend > 0 else math.inf


class LocalModel(abc.ABC):
    """A quadratic model of a cost around one point.

    Attributes:
        name: Which kind of model this is, for the log.
        point: Where the model stands.
        cost: The cost there. It may be NaN or infinite.
        scale: The size of the point, against which steps count as small.
        floor: A cost at or below this is an exact fit.
        gradient_floor: A gradient norm at or below this is rounding error.
        tolerances: The least and the most that an iterative solve should reduce its residual.
        patience: The most products that one such solve deserves.
        condition: The largest condition number that it must reckon with, once preconditioned.
        margin: The cost may be this many times noisier than :attr:`noise`, as long sums are.
        is_small: Whether it is least squares with so few unknowns that ``J`` is at hand.
        is_newton: Whether :meth:`product` is a whole Hessian, which often curves downward.
        has_low_precision: Whether :meth:`low_precision` differs from :meth:`operator`.
    """

    name: str
    point: Point
    cost: float
    scale: float
    floor = -math.inf
    gradient_floor = 0.0
    tolerances = 0.1, 1e-7  # An error of 1e-7 squares to about rounding.
    patience = 500
    condition = 1e12
    margin = 1e3
    is_small = is_newton = has_low_precision = False

    @property
    @abc.abstractmethod
    def gradient(self) -> Array:
        """The gradient, in the coordinates of steps."""

    @abc.abstractmethod
    def product(self, step: Array) -> Array:
        """Apply the Gauss-Newton operator."""

    @abc.abstractmethod
    def move(self, step: Array) -> "LocalModel":
        """Retract the step, and return the model at the new point."""

    # The rest has defaults, which a model overrides where it knows better.

    def hessian(self, step: Array) -> Array:
        """Apply the Hessian: the Gauss-Newton operator plus the curvature term."""
        return self.product(step)

    def operator(self, newton: bool) -> LinearMap:
        """Return the Gauss-Newton operator or, for ``newton``, the Hessian."""
        return self.hessian if newton else self.product

    def low_precision(self, newton: bool) -> LinearMap:
        """Return :meth:`operator`, or a faster map with six good digits."""
        return self.operator(newton)

    def quick_solve(self, tolerance: float, most: int) -> tuple[Array, int] | None:
        """Return the plain Gauss-Newton step and its products, if there is a faster way to it.

        It may work in low precision, and stops at that residual or after ``most`` products.
        """
        return None

    def matrix(self, newton: bool) -> Array:
        """Return :meth:`operator` as a matrix."""
        return tabulate(self.operator(newton), len(self.gradient))

    def least_squares(self) -> tuple[Array, Array] | None:
        """Return ``(J, r)`` with ``gradient = Jᵀ r`` and ``product = Jᵀ J``, if that is cheap."""
        return None

    def pull_of_error(self, step: Array, trial: "LocalModel") -> Array | None:
        """Return ``Jᵀ`` times what the linear model missed of the residual at a trial point."""
        return None

    def preconditioner(self, damping: float) -> LinearMap:
        """Return an approximate inverse of ``product + damping``."""
        return lambda residual: residual

    @property
    def is_factorized(self) -> bool:
        """Whether the preconditioner is a factorization, which beats a dense one."""
        return False

    @property
    def work(self) -> tuple[float, float]:
        """Rough multiplication counts of one :meth:`product` and of :meth:`matrix`."""
        return CALL_WORK, CALL_WORK * len(self.gradient)

    @cached_property
    def gradient_norm(self) -> float:
        """The norm of the Riemannian gradient."""
        return norm(self.gradient)

    @property
    def slope(self) -> float:
        """The size of the gradient, by which progress is judged."""
        return self.gradient_norm

    @property
    def reach(self) -> float:
        """The size of the point in the coordinates of steps."""
        return self.scale

    @property
    def noise(self) -> float:
        """The rounding error of ``cost``: a smaller change cannot be seen."""
        return ROUNDING * abs(self.cost)

    @property
    def nonlinearity(self) -> float:
        """About the share of the error that even an exact step would leave, if known."""
        return math.inf

    def length(self, step: Array) -> float:
        """Return the length of a step in the manifold's metric."""
        return norm(step)

    def is_short(self, step: Array, share: float) -> bool:
        """Tell whether a step changes the point by at most this share."""
        return self.length(step) <= share * self.scale

    def attempt(self, step: Array) -> "LocalModel":
        """Return what :meth:`move` does, or a model of NaN if a factorization fails there."""
        try:
            return self.move(step)
        except (np.linalg.LinAlgError, ArithmeticError):
            return _Undefined()

    def decrease_to(self, other: "LocalModel") -> float:
        """Return how much better the point of another model is."""
        return self.cost - other.cost

    @property
    def is_on_plateau(self) -> bool:
        """Whether the gradient is small only because some unknown no longer matters."""
        return False

    def escape(self) -> "LocalModel | None":
        """Return a better point that no step can reach from this stationary one."""
        return None


class _Undefined(LocalModel):
    """A trial point that could not be evaluated. It is always rejected."""

    cost = gradient_norm = math.nan
    gradient = np.empty(0)

    def product(self, step: Array) -> Array:
        return step

    def move(self, step: Array) -> LocalModel:
        return self


def images(operator: LinearMap, size: int) -> Array:
    """Return the image of each unit vector, as a row."""
    rows = []
    for index in range(size):
        deadline.check()
        rows.append(operator(np.eye(1, size, index)[0]))
    return np.array(rows).reshape(size, -1 if size else 0)


def tabulate(operator: LinearMap, size: int) -> Array:
    """Return the matrix of a symmetric linear map."""
    matrix = images(operator, size)
    return (matrix + matrix.T) / 2
