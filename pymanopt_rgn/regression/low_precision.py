"""Low precision where it does no harm: in the inner solves, and in the start.

The sketch is stored in single precision, while the residual and the gradient stay exact. And
the start may work on a copy of ``A`` rounded to 16-bit integers. That has four to five good
digits, and a pass over it takes a third of the time, which saves a quarter of the whole at
100 × 100. The range of single precision is narrow, so all numbers are scaled to about one.
"""

import math
from collections.abc import Callable, Iterable
from functools import cached_property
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
from ..optimizer.model import ROUNDING, LocalModel, norm
from .operator import DenseStack

kernels = OnDemand("pymanopt_rgn.regression.kernels")
solver_kernel = OnDemand("pymanopt_rgn.regression.solver_kernel")

# A smaller stack is not worth the compiling.
FEWEST_BYTES = 2**21
# A larger one is not copied: so much fresh memory can take longer to get than the copy saves.
MOST_BYTES = 2**28
# From this size on, threads share a product with the sketch.
SHARED_BYTES = 16 * WORK_PER_THREAD

# A run of more points than this may be ill-conditioned, and goes on in double precision.
MOST_POINTS = 12
# The largest relative error of a number in the sketch.
SINGLE_ROUNDING = 2.0**-24

MOST_STEPS = 6
# A step that leaves more than this share of the cost shows noise, or a need for damping.
PROGRESS = 0.25
# Near this relative error, the rounding of the copy begins to show.
ROUNDED_LIMIT = 2e-4


def is_worth_lowering(stack: Any) -> bool:
    """Tell whether the kernels for low precision can read the stack, and are worth compiling."""
    return (
        isinstance(stack, np.ndarray)
        and stack.shape[2] >= len(lanes_for(1, 4))  # The sketch reads whole chunks of a row.
        and stack.nbytes >= FEWEST_BYTES
    )


def is_worth_rounding(stack: Any) -> bool:
    """Tell whether a rounded copy of the stack saves more time than it takes."""
    return (
        is_worth_lowering(stack)
        and stack.dtype == np.float64
        and stack.flags.c_contiguous
        and stack.flags.aligned
        and stack.nbytes <= MOST_BYTES
    )


class ScaledStack:
    """The stack itself, with a sketch in single precision.

    Attributes:
        unit: A power of two near the ``size`` of its entries, so that it scales without error.
            Sketches are stored in multiples of it.
    """

    arithmetic: type = np.float64

    def __init__(self, operator: DenseStack, size: float) -> None:
        self._operator, self.unit = operator, 2.0 ** math.frexp(size)[1]
        self._shares = np.full(operator.size, 1 / self.unit)  # What a 1 in each matrix stands for.

    def _pieces(self) -> Iterable[tuple[slice, Array]]:
        return self._operator.pieces()

    def linearize(self, u: Array, s: Array, v: Array, y: Array) -> tuple[Sketch, Array, Pair]:
        """Return the sketch, the residual at ``U diag(s) Vᵀ``, and the sketch's adjoint of that.

        All three come from one pass, and the sketch alone is then rounded.
        """
        factors, x, unit = kernels.arrange(u, v, self.arithmetic), (u * s).ravel(), self.unit
        matrix, residual = np.empty((len(y), u.size + v.size), np.float32), y / -unit
        parts = []
        for part, piece in self._pieces():
            rows = piece.reshape(-1, len(v))
            arrays = rows, self._shares[part], factors, x, residual[part], matrix[part]
            parts += spread(kernels.linearize, len(piece), piece.nbytes // 4, *arrays)
        sketch = StoredSketch(self._operator, u, v, MatrixMap(matrix, unit))
        return sketch, residual * unit, sketch.unstack(sum(parts[1:], parts[0]) * unit * unit)


class RoundedStack(ScaledStack):
    """A copy of the stack in which each matrix holds multiples of its own unit.

    Attributes:
        backprojection: The exact ``A*(y)``, from the pass that makes the copy.
    """

    arithmetic = np.float32

    def __init__(self, operator: DenseStack, y: Array) -> None:
        ((_, stack),) = operator.pieces()
        rows = stack.reshape(len(y), -1)
        self._rows, units = np.empty(rows.shape, np.int16), np.empty(len(rows))
        arrays = rows, rows.view(np.int64), y, self._rows, units
        parts = spread(kernels.round_off, len(rows), rows.size, *arrays)
        self.backprojection: Array = sum(parts[1:], parts[0]).reshape(operator.shape)
        super().__init__(operator, units.max())
        self._shares = units / self.unit

    def _pieces(self) -> Iterable[tuple[slice, Array]]:
        return [(slice(None), self._rows)]

    def backproject(self, target: Array, matrix: Array) -> Pair:
        """Return the residual ``z = target − A(matrix)`` and ``A*(z)``, from one pass."""
        unit, shares = self.unit, self._shares
        size = max(float(abs(matrix).max()), float(abs(target).max()) / unit) or 1.0
        row = (matrix / size).astype(np.float32).reshape(1, -1)
        terms = np.array([shares**2, shares * target / (size * unit), np.zeros_like(shares)])
        total = normal_product(self._rows, row, terms).reshape(matrix.shape).astype(float)
        return target - size * unit * shares * terms[2], total * -(size * unit * unit)


class LowPrecisionModel(LeastSquaresModel):
    """The model whose sketch, residual and gradient all come from one pass over ``stack``."""

    sketch: StoredSketch

    def __init__(
        self, objective: Objective, point: Point, retract: Retraction, stack: ScaledStack,
        age: int = 1,
    ) -> None:  # fmt: skip
        self.stack, self._age = stack, age
        super().__init__(objective, point, retract)

    def measure(self, sketch: Sketch | None) -> tuple[Sketch, Array]:
        """Return the sketch and the residual, and keep the gradient."""
        space = self.space
        sketch, residual, pull = self.stack.linearize(space.u, space.s, space.v, self.objective.y)
        self.gradient = space.reduce(*pull)
        return sketch, residual

    def quick_solve(self, tolerance: float, most: int) -> tuple[Array, int] | None:
        """Iterate in one kernel, if a product is too short to be shared among threads."""
        matrix, space, size = self.sketch.matrix, self.space, self.gradient_norm
        if matrix.nbytes >= SHARED_BYTES or not size:
            return None
        target = np.concatenate(space.lift(self.gradient / -size)).ravel()
        step, terms = np.zeros(len(target)), np.zeros((3, len(matrix)))
        terms[0] = 1.0  # Equal weights, and no shifts.
        arrays = matrix, terms, space.v, target, step
        products = solver_kernel.solve(lanes_for(1, 4), *arrays, tolerance, most)
        return space.reduce(*self.sketch.unstack(step)) * (size / self.stack.unit**2), products

    @property
    def work(self) -> tuple[float, float]:
        """Its products are in single precision, and need no call each."""
        return self.sketch.matrix.size, self.sketch.work[1]

    def move(self, step: Array) -> LocalModel:  # type: ignore[override]
        """Retract the step. If the sketch shows that it ends the run, save the pass over ``A``.

        The sketch errs by its own rounding, and misses how the manifold bends, with radius
        ``s[-1]``. For a very short step, both lie below the rounding error of a pass.
        """
        length, radius = norm(step), self.space.s[-1]
        if length * (SINGLE_ROUNDING * radius + length) < ROUNDING * self.scale * radius:
            end = LinearizedEnd(self, step)
            return end if end.cost <= self.floor else self.at(end.point)
        return super().move(step)

    def at(self, point: Point) -> LeastSquaresModel:
        """Return the model at another point: the same kind, unless the run has grown long."""
        if self._age >= MOST_POINTS:
            return LeastSquaresModel(self.objective, point, self.retract)
        return LowPrecisionModel(self.objective, point, self.retract, self.stack, self._age + 1)


class LinearizedEnd(LocalModel):
    """The end of a very short step, as the model at its beginning sees it."""

    def __init__(self, model: LeastSquaresModel, step: Array) -> None:
        self._model, self._step, self.point = model, step, model.retract(model.space, step)
        self.name, self.scale, self.floor = model.name, model.scale, model.floor
        self._residual = model.residual + model.sketch.forward(*model.space.lift(step))
        self.cost = norm(self._residual) ** 2 / 2

    @cached_property
    def gradient(self) -> Array:
        """The gradient, in the coordinates of that model."""
        return self._model.space.reduce(*self._model.sketch.adjoint(self._residual))

    def product(self, step: Array) -> Array:
        """Apply that model's operator."""
        return self._model.product(step)

    def move(self, step: Array) -> LocalModel:
        """Take both steps as one."""
        return self._model.move(self._step + step)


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
