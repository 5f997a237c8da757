"""Solving the Gauss-Newton equation: by which method, and how accurately.

Both methods accept any symmetric operator. Where it is singular they return a short solution,
and where it curves downward they still return a direction of descent.
"""

import dataclasses
import math

from .direct import DirectSolver
from .iterative import Effort, conjugate_gradients
from .model import LocalModel
from .step import Bounds, Step

# The tolerance of a solve that stands in for an exact one.
EXACT_TOLERANCE = 1e-12
# The solve that confirms convergence may take this many products.
MOST_TO_CONFIRM = 2000
# A direct solve that costs fewer products than this beats any iteration.
FEW_PRODUCTS = 12
# "auto" never takes the direct solver past this many unknowns.
MAX_AUTO_DIRECT = 4000
# A step is likely the last if the one before promised less than this many times the noise.
NEAR_THE_END = 1e3


class LinearSolver:
    """Solves the equations of one run, each as accurately as it deserves.

    Args:
        method: ``"direct"``, ``"cg"``, or ``"auto"``, which iterates until that has
            cost as much as a direct solve would, and from then on solves directly.
        exact: Whether to solve to full accuracy from the first iteration on.
        bounds: The user's bounds on steps and products.
    """

    def __init__(self, method: str, exact: bool = False, bounds: Bounds | None = None) -> None:
        self.method, self.exact, self._bounds = method, exact, bounds or Bounds()
        self.products = 0  # In the latest iterative solve.
        self._slope = self._tolerance = math.nan
        self._promise = math.inf
        self._longest = self._bounds.Delta0 or math.inf
        self._direct: DirectSolver | None = None

    def solve(
        self,
        model: LocalModel,
        *,
        newton: bool = False,
        damping: float = 0.0,
        radius: float = math.inf,
    ) -> Step:
        """Minimise the Gauss-Newton model, or Newton's, within ``radius``."""
        step = self.unbounded(model, newton, damping, radius, 0.0 if damping else model.noise)
        longest = min(self._longest, self._bounds.Delta_bar or math.inf)
        self._longest, self._promise = 2 * longest, step.decrease
        if longest < math.inf and (length := model.length(step.vector)) > longest:
            return step.shortened(model, longest / length)
        return step

    def unbounded(
        self, model: LocalModel, newton: bool, damping: float, radius: float, negligible: float
    ) -> Step:
        """Solve. A free step that promises no more than ``negligible`` proves that none does."""
        size = len(model.gradient)
        if size == 0:  # At full rank, variable projection leaves nothing to solve for.
            return Step(model.gradient, 0.0, free=True)
        if self.method != "direct" or model.is_factorized:
            break_even = self._break_even(model)
            if break_even:
                step = self._iterate(model, newton, damping, radius, negligible, break_even)
                if step.free or self.products < break_even:
                    return step
            self.method = "direct"
        if not (self._direct and self._direct.model is model and self._direct.newton == newton):
            self._direct = None  # Free the old matrix first.
            self._direct = DirectSolver(model, newton)
        return self._direct.solve(damping, radius, negligible)

    def _break_even(self, model: LocalModel) -> float:
        """Return after how many products to turn to the direct solver."""
        size, (product_work, matrix_work) = len(model.gradient), model.work
        if self.method != "auto" or size > MAX_AUTO_DIRECT or model.is_factorized:
            return math.inf
        if matrix_work == math.inf:
            return math.inf
        products = int((matrix_work + size**3 / 8) / product_work)
        if products < FEW_PRODUCTS and matrix_work < size * product_work:
            return 0
        products = max(products, FEW_PRODUCTS + 1)
        return min(products, model.patience) if products < 2 * model.patience else products

    def _iterate(
        self, model: LocalModel, newton: bool, damping: float, radius: float,
        negligible: float, break_even: float,
    ) -> Step:  # fmt: skip
        """Iterate in low precision, unless the run may end on this solve."""
        enough = max(model.patience, 2 * len(model.gradient)) if self.exact else model.patience
        effort = Effort(
            self._forcing_term(model),
            self._bounds.mininner or 1,
            int(min(self._bounds.maxinner or enough, break_even)),
            negligible,
            int(min(max(MOST_TO_CONFIRM, enough), break_even)),
        )
        if model.has_low_precision and not self.exact and self._promise > NEAR_THE_END * negligible:
            step = self._roughly(model, newton, damping, radius, effort)
            if step.decrease > negligible:
                return step
        apply = model.operator(newton)
        step, self.products = conjugate_gradients(model, apply, damping, radius, effort)
        return step

    def _roughly(
        self, model: LocalModel, newton: bool, damping: float, radius: float, effort: Effort
    ) -> Step:
        """Solve in low precision, in the model's own way if it has one."""
        is_plain = not (newton or damping) and radius == math.inf and effort.fewest == 1
        if is_plain and (quick := model.quick_solve(effort.tolerance, effort.most)):
            vector, self.products = quick
            return Step(vector, -float(model.gradient @ vector) / 2, self.products < effort.most)
        apply, effort = model.low_precision(newton), dataclasses.replace(effort, negligible=0.0)
        step, self.products = conjugate_gradients(model, apply, damping, radius, effort)
        return step

    def _forcing_term(self, model: LocalModel) -> float:
        """Return the square of the gradient's last reduction (Eisenstat and Walker).

        This keeps quadratic convergence where there is any, and wastes no work where
        convergence is linear anyway. Before the first step, the model's own guess stands in.
        """
        if self.exact:
            return EXACT_TOLERANCE
        loosest, tightest = model.tolerances
        if model.slope != self._slope:
            if self._slope > 0:
                wanted = min(model.slope / self._slope, 1) ** 2
            else:
                wanted = model.nonlinearity
            self._tolerance = max(tightest, min(loosest, wanted))
            self._slope = model.slope
        # Residuals below the rounding error of the data are of no use.
        useless = math.sqrt(model.floor / model.cost) / 32 if 0 < model.floor < model.cost else 0
        useless = max(useless, model.gradient_floor / (model.gradient_norm or 1.0) / 8)
        return min(loosest, max(self._tolerance, useless))
