"""Newton's model of a plain cost on any manifold, and Gauss-Newton's where that is better."""

from functools import cached_property
from typing import Any

import numpy as np

from .._pymanopt import has_own_preconditioner
from .._types import EPSILON, Array, LinearMap, Point
from ..backends.base import ArrayMap, Arrays, as_list
from ..optimizer.model import CALL_WORK, LocalModel, norm, tabulate
from .chart_model import ChartModel
from .cost import Cost, value_of
from .differences import Differences
from .equilibration import equilibrate

# With at most this many coordinates, the Hessian is formed at each point.
FEW_UNKNOWNS = 12
# Gauss-Newton goes on while each step removes this share of the cost (Fletcher and Xu, 1987).
BRISK = 0.2


class CostModel(ChartModel):
    """The model from the derivatives that the user wrote, and differences for a missing Hessian."""

    is_newton = True
    tolerances = 0.25, 1e-2  # A new model costs only a few products, so short solves pay.
    _extent = 0.0  # The largest reach of the run, which sizes differences near a zero point.

    def __init__(self, function: Cost, point: Point) -> None:
        super().__init__(function.atlas(point))
        self.function, self.precision = function, function.precision
        self.cost = self._evaluate()
        if self.precision > EPSILON or self._by_differences:
            self.condition = min(1e8, 0.1 / self.precision)

    def _evaluate(self) -> float:
        return value_of(self.function.problem, self.point)

    def at(self, point: Point) -> "CostModel":
        """Return the same kind of model at another point."""
        return type(self)(self.function, point)

    @property
    def _by_differences(self) -> bool:
        function = self.function
        exact = function.tracer or (function.hessian and function.has_slopes)
        return not ("riemannian_hessian" in function.given or (exact and self.chart.has_hessian))

    @property
    def name(self) -> str:  # type: ignore[override]
        """Which model this is."""
        if self._by_differences:
            return "Newton, by differences of gradients"
        return "Newton, with the problem's Hessian"

    @cached_property
    def slopes(self) -> Arrays:
        """The Euclidean gradient."""
        return self.function.slopes(self.chart.arrays)

    @cached_property
    def chart_gradient(self) -> Array:
        """The gradient. Projecting twice removes what rounding left of a large normal part."""
        chart = self.chart
        if "riemannian_gradient" in self.function.given:
            gradient = chart.to_coordinates(self.function.problem.riemannian_gradient(self.point))
        else:
            gradient = chart.pull(self.slopes)
        return chart.to_coordinates(chart.to_vector(gradient))

    def chart_product(self, step: Array) -> Array:
        """Apply the Riemannian Hessian, in the coordinates of the chart."""
        chart, function = self.chart, self.function
        if "riemannian_hessian" in function.given:
            image = function.problem.riemannian_hessian(self.point, chart.to_vector(step))
            return chart.to_coordinates(chart.to_vector(chart.to_coordinates(image)))
        if self._by_differences:
            return self._difference(step)
        velocity = chart.velocity(step)
        return chart.hessian(step, velocity, self.slopes, self._change(velocity))

    def _change(self, velocity: Arrays) -> Arrays:
        return as_list(self.function.hessian(*self.chart.arrays, *velocity))

    def _difference(self, step: Array) -> Array:
        """Difference the gradient, over a distance that suits the coordinates which move."""
        units = np.ones(len(step)) if self.last_units is None else self.last_units
        sizes, direction = self.chart.magnitudes / units, step / units
        if self.last_units is None:
            size = norm(sizes * direction) / (norm(direction) or 1.0)
        else:
            size = max(norm(sizes), 1e-3 * self._extent) / len(step) ** 0.5
        distance = 4 * self.precision**0.5 * (size or 1.0)
        differences = Differences(units * self.chart_gradient, distance, self.precision)
        return differences(lambda v: units * self._gradient_after(units * v), direction) / units

    def _gradient_after(self, step: Array) -> Array:
        chart = self.chart
        if not (chart.has_hessian and self.function.has_slopes):
            there = self.at(chart.retract(step))
            return chart.carry(there.chart, there.chart_gradient)
        velocity = chart.velocity(step)  # A straight line spares the retraction.
        slopes = self.function.slopes([x + v for x, v in zip(chart.arrays, velocity, strict=True)])
        change = [after - before for after, before in zip(slopes, self.slopes, strict=True)]
        return self.chart_gradient + chart.hessian(step, velocity, self.slopes, change)

    @cached_property
    def _chart_matrix(self) -> Array:
        return tabulate(self.chart_product, self.chart.size)

    @cached_property
    def units(self) -> Array:
        """Those of the Hessian's diagonal if it is at hand, and else those of the run's start."""
        size = self.chart.size
        if self.chart.is_uniform:
            return np.ones(size)
        if size <= FEW_UNKNOWNS:  # At an inflection, the gradient stands in for the curvature.
            secant = self.chart_gradient**2 / (2 * abs(self.cost) or np.inf)
            return self.units_from(np.maximum(abs(self._chart_matrix.diagonal()), secant))
        return self._equilibrated(np.ones(size)) if self.last_units is None else self.last_units

    def _equilibrated(self, units: Array) -> Array:
        return equilibrate(self.chart_product, self.chart.share_units, units)

    def in_fresh_units(self) -> "CostModel | None":
        """Return this model in better units, if probing shows that they are far off by now."""
        if self.chart.is_uniform or self.chart.size <= FEW_UNKNOWNS:
            return None
        model = self.at(self.point)
        model.last_units = self._equilibrated(self.units)
        return None if model.last_units is self.units else model

    def product(self, step: Array) -> Array:
        """Apply the Hessian in our units."""
        if self.chart.is_uniform:
            return self.chart_product(step)
        return self.units * self.chart_product(self.units * step)

    def matrix(self, newton: bool) -> Array:
        """Return it as a matrix."""
        return self._chart_matrix * self.units * self.units[:, None]

    @property
    def work(self) -> tuple[float, float]:
        """Declare a small matrix cheap, unless the user has a preconditioner for iterating."""
        size, product = self.chart.size, 3 * CALL_WORK
        few = size <= FEW_UNKNOWNS and not has_own_preconditioner(self.function.problem)
        return product, 0 if few else product * size

    def preconditioner(self, damping: float) -> LinearMap:
        """Return the problem's own preconditioner."""
        problem, chart, units = self.function.problem, self.chart, self.units
        if not has_own_preconditioner(problem):
            return super().preconditioner(damping)

        def apply(residual: Array) -> Array:
            improved = problem.preconditioner(self.point, chart.to_vector(residual / units))
            return chart.to_coordinates(chart.to_vector(chart.to_coordinates(improved))) / units

        return apply

    @cached_property
    def expected_noise(self) -> float:
        """What the last digits of the cost, and of each argument, amount to."""
        if self.function.has_slopes:
            pairs = zip(self.slopes, self.chart.arrays, strict=True)
            terms = sum(float(abs(slope * array).sum()) for slope, array in pairs)
        else:
            terms = float(abs(self.chart_gradient) @ self.chart.magnitudes)
        return 4 * self.precision * (abs(self.cost) + terms)

    def move(self, step: Array) -> "CostModel":
        """Retract the step."""
        trial: Any = super().move(step)
        trial._extent = max(self._extent, self.reach)
        return trial

    def escape(self) -> LocalModel | None:
        """Try Newton's step along a straight line away from a boundary."""
        step = self.chart.away_from_boundary(self.slopes) if self.function.has_slopes else None
        if step is None or not step.any():
            return None
        step, chart = step / abs(step).max(), self.chart
        velocity = chart.velocity(step)
        bending = chart.hessian(step, velocity, self.slopes, [0 * v for v in velocity])
        slope, bend = -self.chart_gradient @ step, step @ (self.chart_product(step) - bending)
        if slope**2 <= 2 * bend * self.noise:
            return None
        # Where rounding hides the curvature, the cost itself suggests a length.
        length = min(slope / bend if bend > 0 else np.inf, abs(self.cost) / slope)
        return self.attempt(step * length / 2 / self.units)


class TracedModel(CostModel):
    """The model from one trace of the cost, which serves the gradient and all products."""

    uses_squares = True

    def _evaluate(self) -> float:
        assert self.function.tracer
        self.trace = self.function.tracer(self.chart.arrays)
        return float(self.trace.values[0].item().real)

    @cached_property
    def _squares(self) -> Any:
        return self.trace.squares() if self.uses_squares else None

    @property
    def name(self) -> str:  # type: ignore[override]
        """Which model this is."""
        if self._squares:
            return "Gauss-Newton, on the squares in the traced cost"
        return super().name if self._by_differences else "Newton, from one trace a point"

    @cached_property
    def _second(self) -> tuple[Arrays, ArrayMap]:
        return self.trace.second([np.ones_like(self.trace.values[0])])

    def _pull_weighted(self, residuals: Arrays) -> Arrays:
        trace, weights = self._squares
        return trace.pull([2 * w * r for w, r in zip(weights, residuals, strict=True)])

    @cached_property
    def slopes(self) -> Arrays:
        """The Euclidean gradient."""
        if "euclidean_gradient" in self.function.given:
            return self.function.slopes(self.chart.arrays)
        if self._squares:
            return self._pull_weighted(self._squares[0].values)
        if self._by_differences:
            return self.trace.pull([np.ones_like(self.trace.values[0])])
        return self._second[0]

    def _change(self, velocity: Arrays) -> Arrays:
        return self._second[1](velocity)

    def chart_product(self, step: Array) -> Array:
        """Apply ``Jᵀ J`` of the squares while that pays, and else the Hessian."""
        if not self._squares:
            return super().chart_product(step)
        return self.chart.pull(
            self._pull_weighted(self._squares[0].push(self.chart.velocity(step)))
        )

    def move(self, step: Array) -> "TracedModel":
        """Retract, and choose the next model by how the cost fell."""
        trial: Any = super().move(step)
        trial.uses_squares = trial.cost < (1 - BRISK) * self.cost
        return trial
