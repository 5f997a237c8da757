"""The local model of ``loss(residual(x))`` on any manifold.

The residual is traced once at each point, which gives the products with its Jacobian ``J``.
With few unknowns ``J`` is formed from them. With many, conjugate gradients uses them as they
are, and if that is slow, ``J`` is found as a sparse matrix and factorized.
"""

import dataclasses
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from .._types import EPSILON, Array, LinearMap, Point
from ..costs.chart_model import ChartModel
from ..geometry.charts.atlas import Atlas
from ..low_rank.losses import SmoothLoss
from ..optimizer.model import CALL_WORK, LocalModel, images, norm, tabulate
from .factorization import factorize, is_affordable
from .function import Residual, flatten, unflatten
from .sparsity import SparsePattern

# Up to this many unknowns, the Jacobian is a dense matrix.
FEW_UNKNOWNS = 100
# Random residuals that estimate the norms of its columns, to about a quarter.
PROBES = 8
# A solve that takes this many products calls for a new factorization.
SLOW_SOLVE = 12
# A parameter has no effect if its column has shrunk to this share, and so has what it explains.
NO_EFFECT = 1e-8


@dataclasses.dataclass
class Run:
    """What the models of one run share.

    Attributes:
        pattern: Where the Jacobian has entries.
        inverse: The latest sparse factorization, as a solve in the chart's coordinates.
        damping: The damping in it.
        products: How many the latest solve has taken.
        strongest: The largest squared norm that each column of the Jacobian has had.
        may_factorize: Whether a factorization is still thought possible and affordable.
    """

    function: Residual
    loss: SmoothLoss
    atlas: Atlas
    precision: float = EPSILON
    pattern: SparsePattern = dataclasses.field(default_factory=SparsePattern)
    inverse: LinearMap | None = None
    damping: float = 0.0
    products: int = 0
    strongest: Array | float = 0.0
    may_factorize: bool = True


class ResidualModel(ChartModel):
    """The model from a trace of the residual."""

    MEMORY = 1e6  # The SVD of the Jacobian resolves that much more.

    def __init__(self, run: Run, point: Point) -> None:
        super().__init__(run.atlas(point))
        self.run, self.precision, self.floor = run, run.precision, 0.0
        self.residual = self._evaluate()
        self.fit = run.loss(self.residual)
        self.cost, self.is_small = self.fit.cost, self.chart.size <= FEW_UNKNOWNS

    def _evaluate(self) -> Array:
        self.trace = self.run.function.trace(self.chart.arrays)
        return flatten(self.trace.values, self.trace.values)

    def at(self, point: Point) -> "ResidualModel":
        """Return the same kind of model at another point."""
        return type(self)(self.run, point)

    @property
    def name(self) -> str:  # type: ignore[override]
        """Which model this is."""
        function = self.run.function
        origin = "by differences" if function.by_differences else "with the given Jacobian"
        origin = "by automatic differentiation" if function.is_traced else origin
        return f"{'sparse ' if self.run.inverse else ''}Gauss-Newton {origin}"

    # The Jacobian, in the coordinates of the chart.

    def push(self, step: Array) -> Array:
        """Return ``J @ step``."""
        return flatten(self.trace.push(self.chart.velocity(step)), self.trace.values)

    def pull(self, z: Array) -> Array:
        """Return ``Jᵀ z``."""
        return self.chart.pull(self.trace.pull(unflatten(z, self.trace.values)))

    @property
    def accuracy(self) -> float:
        """The relative error of those products."""
        return 1e3 * self.precision if self.precision == EPSILON else 10 * self.precision

    @cached_property
    def dense_jacobian(self) -> Array:
        """``J`` as an array."""
        return images(self.push, self.chart.size).T

    @cached_property
    def sparse_jacobian(self) -> Any:
        """``J`` in our units as a sparse matrix, without its dense rows; or ``None``."""
        units, shape = self.units, (len(self.residual), self.chart.size)
        return self.run.pattern.jacobian(lambda v: self.push(units * v), shape, self.accuracy)

    # The model.

    @cached_property
    def roots(self) -> Array:
        """The root of each residual's weight under the loss."""
        return (
            np.ones(len(self.residual)) if self.fit.weights is None else np.sqrt(self.fit.weights)
        )

    @cached_property
    def slopes(self) -> Array:
        """``W r``, the derivative of the loss in each residual."""
        return self.residual if self.fit.weights is None else self.fit.weights * self.residual

    @cached_property
    def chart_gradient(self) -> Array:
        """``Jᵀ W r``. A small fit forms ``J`` anyway."""
        return self.slopes @ self.dense_jacobian if self.is_small else self.pull(self.slopes)

    @cached_property
    def units(self) -> Array:
        """The inverse norms of the Jacobian's columns."""
        if self.is_small:
            squares = self.roots**2 @ self.dense_jacobian**2
            self.run.strongest = np.fmax(self.run.strongest, squares)
            return self.units_from(squares)
        signs = np.random.default_rng(0).standard_normal((PROBES, len(self.residual)), np.float32)
        return self.units_from(np.mean([self.pull(self.roots * z) ** 2 for z in signs], axis=0))

    def _weights(self, newton: bool) -> Array:
        weights, bends = self.roots**2, self.fit.bends
        return bends if newton and bends is not None else weights

    def chart_operator(self, newton: bool, step: Array) -> Array:
        """Apply ``Jᵀ W J`` plus the curvature if asked, in the coordinates of the chart."""
        self.run.products += 1
        image = self.pull(self._weights(newton) * self.push(step))
        return image + self._curvature(step) if newton else image

    def operator(self, newton: bool) -> LinearMap:
        """Return the same in our units."""
        return lambda step: self.units * self.chart_operator(newton, self.units * step)

    def product(self, step: Array) -> Array:
        """Apply ``Jᵀ W J``."""
        return self.operator(False)(step)

    def hessian(self, step: Array) -> Array:
        """Apply the Hessian."""
        return self.operator(True)(step)

    @cached_property
    def _second(self) -> Any:
        if not (self.run.function.is_traced and self.chart.has_hessian):
            return None
        try:
            slopes, change = self.trace.second(unflatten(self.slopes, self.trace.values))
            change(slopes)
        except (NotImplementedError, RuntimeError, TypeError):  # It has no second derivative.
            return None
        return slopes, change

    def _curvature(self, step: Array) -> Array:
        """Return how ``Jᵀ z`` changes with the point, for the fixed ``z = W r``."""
        chart = self.chart
        if self._second:
            velocity = chart.velocity(step)
            return chart.hessian(step, velocity, self._second[0], self._second[1](velocity))
        step = chart.to_coordinates(chart.to_vector(step))
        size = min(self.reach, 1e3 * norm(self.roots * self.residual)) or self.reach or 1.0
        share = self.accuracy**0.4 * size / (norm(step / self.units) or 1.0)
        try:
            return (self._pull_after(share * step) - self._pull_after(-share * step)) / (2 * share)
        except np.linalg.LinAlgError:  # At the manifold's edge, Gauss-Newton must do.
            return 0 * step

    def _pull_after(self, step: Array) -> Array:
        there = self.at(self.chart.retract(step))
        there.last_units = self.units
        return self.chart.carry(there.chart, there.pull(self.slopes))

    def least_squares(self) -> tuple[Array, Array]:
        """Return the weighted Jacobian in our units, and the weighted residual."""
        return self.roots[:, None] * self.dense_jacobian * self.units, self.roots * self.residual

    def pull_of_error(self, step: Array, trial: LocalModel) -> Array | None:
        """Return ``Jᵀ W`` times what the linear model missed."""
        if not (isinstance(trial, ResidualModel) and np.isfinite(trial.cost)):
            return None
        missed = trial.residual - self.residual - self.dense_jacobian @ (self.units * step)
        return self.units * (self.roots**2 * missed @ self.dense_jacobian)

    def matrix(self, newton: bool) -> Array:
        """Form the operator from the dense Jacobian."""
        units, jacobian = self.units, self.dense_jacobian * self.units
        matrix = jacobian.T @ (self._weights(newton)[:, None] * jacobian)
        if newton:
            matrix += tabulate(lambda v: units * self._curvature(units * v), len(units))
        return matrix

    @property
    def work(self) -> tuple[float, float]:
        """The matrix is as good as free once the Jacobian is formed."""
        size, product = self.chart.size, 10 * CALL_WORK + 100 * len(self.residual)
        if self.is_small:
            return np.inf, 0.0
        return product, size * (product / 2 + size * len(self.residual) / 8)

    @property
    def is_factorized(self) -> bool:
        """Whether a sparse factorization is in use, or may yet be."""
        return not self.is_small and self.run.may_factorize

    @property
    def patience(self) -> int:  # type: ignore[override]
        """Solves are short for as long as a new factorization could help."""
        return 2 * SLOW_SOLVE if self.is_factorized else ChartModel.patience

    @property
    def condition(self) -> float:  # type: ignore[override]
        """A factorization leaves little to fear, and inexact products hide the rest."""
        return 1e4 if self.run.inverse else min(ChartModel.condition, 0.1 / self.accuracy)

    def sparse_normal_matrix(self) -> Any:
        """Return ``Jᵀ W J`` in our units, or ``None`` if it is not sparse enough to factorize."""
        if self.sparse_jacobian is None:
            return None
        weighted = scipy.sparse.diags(self.roots) @ self.sparse_jacobian
        normal = weighted.T @ weighted
        return normal if self.run.inverse or is_affordable(normal) else None

    def preconditioner(self, damping: float) -> LinearMap:
        """Factorize if the last solve was slow, and else keep the last factorization."""
        run, units = self.run, self.units
        redamped = run.inverse and not run.damping / 30 <= damping <= 30 * run.damping
        if self.is_factorized and (run.products >= SLOW_SOLVE or redamped):
            normal = self.sparse_normal_matrix()
            run.may_factorize, run.inverse, run.damping = normal is not None, None, damping
            if normal is not None:
                solve = factorize(normal, damping)
                run.inverse = lambda gradient: units * solve(units * gradient)
        run.products, inverse = 0, run.inverse
        return (lambda r: inverse(r / units) / units) if inverse else (lambda r: r)

    @cached_property
    def expected_noise(self) -> float:
        """The rounding error of the cost, from how much the point's last digits matter."""
        sizes = self.chart.magnitudes
        if self.is_small:
            terms = abs(self.dense_jacobian) @ sizes
        else:
            terms = abs(self.push(sizes * np.random.default_rng(0).choice([-1, 1], len(sizes))))
        return 4 * self.precision * (self.cost + float(abs(self.slopes) @ terms))

    @property
    def is_on_plateau(self) -> bool:
        """Whether a free parameter has run off to where it changes nothing, as in ``exp(−b x)``."""
        if self.cost <= self.margin * self.noise:
            return False
        if (hidden := super().is_on_plateau) or not self.is_small:
            return hidden
        squares = self.chart.share_units(self.dense_jacobian.T**2 @ self.roots**2)
        faded = squares < NO_EFFECT**2 * self.run.strongest
        idle = squares * self.chart.magnitudes**2 < NO_EFFECT**2 * self.cost
        return bool((faded & idle).any())
