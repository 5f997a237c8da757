"""A start in low precision, on a copy of ``A`` rounded to 16-bit integers.

This saves a quarter of the time of trace regression at 100 × 100, for a quarter more memory.
The copy has four to five good digits, which is all that a start or an inner solve needs, and a
pass over it takes a third of the time. Its kernels work in single precision, whose range
is narrow, so they get all numbers scaled to about one.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._types import Array, Point
from ..geometry.retractions import Retraction
from ..kernels import OnDemand
from ..kernels.matrix_map import MatrixMap, normal_product
from ..kernels.threads import WORK_PER_THREAD, lanes_for, spread
from ..low_rank.adapters import StoredSketch
from ..low_rank.model import LeastSquaresModel, Objective
from ..low_rank.operator import Pair, Sketch
from ..optimizer.linear import LinearSolver
from ..optimizer.model import norm
from .operator import DenseStack

kernels = OnDemand("pymanopt_rgn.regression.kernels")
solver_kernel = OnDemand("pymanopt_rgn.regression.solver_kernel")

# A smaller stack is not worth the compiling. A larger one is not ours to copy, even in part.
FEWEST_BYTES, MOST_BYTES = 2**21, 2**31
# From this size on, threads share a product with the sketch.
SHARED_BYTES = 16 * WORK_PER_THREAD

MOST_STEPS = 6
# A step that leaves more than this share of the cost shows noise, or a need for damping.
PROGRESS = 0.25
# Near this relative error, the rounding of the copy begins to show.
ROUNDED_LIMIT = 2e-4


def is_worth_rounding(stack: Any) -> bool:
    """Tell whether a rounded copy of the stack saves more time than it takes."""
    return (
        isinstance(stack, np.ndarray)
        and stack.dtype == np.float64
        and stack.flags.c_contiguous
        and stack.flags.aligned
        and stack.shape[2] >= len(lanes_for(1, 4))  # The sketch reads whole chunks of a row.
        and FEWEST_BYTES <= stack.nbytes <= MOST_BYTES
    )


class RoundedStack:
    """A copy of the stack in which each matrix holds multiples of its own unit.

    Attributes:
        backprojection: The exact ``A*(y)``, from the pass that makes the copy.
    """

    def __init__(self, operator: DenseStack, y: Array) -> None:
        self._operator, self.shape = operator, operator.shape
        rows = self._exact_rows()
        self._rows, units = np.empty(rows.shape, np.int16), np.empty(len(rows))
        arrays = rows, rows.view(np.int64), y, self._rows, units
        parts = spread(kernels.round_off, len(rows), rows.size, *arrays)
        self.backprojection: Array = sum(parts[1:], parts[0]).reshape(self.shape)
        self._unit = 2.0 ** math.frexp(units.max())[1]  # A power of two scales without error.
        self._shares = units / self._unit

    @property
    def unit(self) -> float:
        """A power of two near the largest unit. Sketches are stored in multiples of it."""
        return self._unit

    def _exact_rows(self) -> Array:
        """Return a read-only view of the stack. If we kept it, a pickle would hold ``A`` twice."""
        rows = self._operator.stack.reshape(self._operator.size, -1)
        rows.flags.writeable = False
        return rows

    def backproject(self, target: Array, matrix: Array) -> Pair:
        """Return the residual ``z = target − A(matrix)`` and ``A*(z)``, from one pass."""
        unit, shares = self._unit, self._shares
        size = max(float(abs(matrix).max()), float(abs(target).max()) / unit) or 1.0
        row = (matrix / size).astype(np.float32).reshape(1, -1)
        terms = np.array([shares**2, shares * target / (size * unit), np.zeros_like(shares)])
        total = normal_product(self._rows, row, terms).reshape(matrix.shape).astype(float)
        return target - size * unit * shares * terms[2], total * -(size * unit * unit)

    def linearize(
        self, u: Array, s: Array, v: Array, y: Array, exact: bool
    ) -> tuple[Sketch, Array, Pair]:
        """Return the sketch, the residual at ``U diag(s) Vᵀ``, and the sketch's adjoint of that.

        With ``exact``, all three come from the stack itself. The sketch alone is then rounded,
        to single precision.
        """
        rows, units = self._rows, self._shares
        if exact:
            rows, units = self._exact_rows(), np.full(len(y), 1 / self._unit)
        factors = kernels.arrange(u, v, float if exact else np.float32)
        matrix, residual = np.empty((len(y), u.size + v.size), np.float32), y / -self._unit
        arrays = rows.reshape(-1, len(v)), units, factors, (u * s).ravel(), residual, matrix
        gradient = np.sum(spread(kernels.linearize, len(y), rows.nbytes // 4, *arrays), 0)
        sketch = StoredSketch(self._operator, u, v, MatrixMap(matrix, self._unit))
        return sketch, residual * self._unit, sketch.unstack(gradient * self._unit * self._unit)


class LowPrecisionModel(LeastSquaresModel):
    """The model whose sketch, residual and gradient all come from the same pass.

    That pass reads the stack if ``exact``, and else only the ``rounded`` copy.
    """

    sketch: StoredSketch

    def __init__(
        self,
        objective: Objective,
        point: Point,
        retract: Retraction,
        rounded: RoundedStack,
        exact: bool = True,
    ) -> None:
        self.rounded, self.exact = rounded, exact
        super().__init__(objective, point, retract)

    def measure(self, sketch: Sketch | None) -> tuple[Sketch, Array]:
        """Return the sketch and the residual, and keep the gradient."""
        space, y = self.space, self.objective.y
        sketch, residual, pull = self.rounded.linearize(space.u, space.s, space.v, y, self.exact)
        self.gradient = space.reduce(*pull)
        return sketch, residual

    def quick_solve(self, tolerance: float, most: int) -> tuple[Array, int] | None:
        """Iterate in one kernel, if a product is too short to be shared among threads."""
        matrix, space, size = self.sketch.matrix, self.space, self.gradient_norm
        if matrix.nbytes >= SHARED_BYTES or not size:
            return None
        target = np.concatenate(space.lift(self.gradient / -size)).ravel()
        step, terms = np.zeros(len(target)), np.outer([1.0, 0.0, 0.0], np.ones(len(matrix)))
        arrays = matrix, terms, space.v, target, step
        products = solver_kernel.solve(lanes_for(1, 4), *arrays, tolerance, most)
        return space.reduce(*self.sketch.unstack(step)) * (size / self.rounded.unit**2), products

    @property
    def work(self) -> tuple[float, float]:
        """Its products are in single precision, and need no call each."""
        return self.sketch.matrix.size, self.sketch.work[1]

    def at(self, point: Point) -> "LowPrecisionModel":
        """Return the same kind of model at another point."""
        return LowPrecisionModel(self.objective, point, self.retract, self.rounded, self.exact)


def descend_rounded(model: LeastSquaresModel, out_of_time: Callable[[], bool]) -> Point:
    """Take full steps while they work, until the copy that the model reads has no more to tell."""
    solver = LinearSolver("auto")
    for _ in range(MOST_STEPS):
        if out_of_time():
            break
        point = model.retract(model.space, solver.solve(model).vector)
        if math.sqrt(2 * model.cost) * model.nonlinearity < ROUNDED_LIMIT * norm(model.objective.y):
            return point  # So small a step needs no check.
        trial = model.at(point)
        if not trial.cost < PROGRESS * model.cost:
            return point if trial.cost < model.cost else model.point
        model = trial
    return model.point
