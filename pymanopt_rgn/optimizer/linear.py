"""Solving the Gauss-Newton equation ``(H + damping) step = −gradient``.

Both solvers accept any symmetric ``H``. Where it is singular they return a short
solution, and where it curves downward they still return a direction of descent.
"""

import dataclasses
import math
import os

import numpy as np
import scipy.linalg
import scipy.optimize

from .._types import EPSILON, Array, LinearMap
from .model import LocalModel, norm

# The tolerance of a solve that stands in for an exact one.
EXACT_TOLERANCE = 1e-12
# Past this many products, a new linearisation is worth more than a better solve.
MAX_PRODUCTS = 500
# A direct solve that costs fewer products than this beats any iteration.
FEW_PRODUCTS = 12
# The direct solver holds this many square arrays at once, at worst.
DIRECT_COPIES = 6
# "auto" never takes the direct solver past this many unknowns.
MAX_AUTO_DIRECT = 4000
# Eigenvalues below this share of the largest are taken for rounding noise.
RANK_TOLERANCE = 1e-13


@dataclasses.dataclass(frozen=True)
class Step:
    """A proposed step.

    Attributes:
        vector: Its tangent coordinates.
        decrease: How much the undamped model says the cost will fall.
        free: Whether it solves the equation itself, unchecked by damping, a trust
            region or negative curvature. Only then does a small step mean a solution.
        downward: The size of the negative curvature that the solver met, or zero.
    """

    vector: Array
    decrease: float
    free: bool
    downward: float = 0.0


class LinearSolver:
    """Solves the equations of one run, each as accurately as it deserves.

    Args:
        method: ``"direct"``, ``"cg"``, or ``"auto"``, which iterates until that has
            cost as much as a direct solve would, and from then on solves directly.
        exact: Whether to solve to full accuracy from the first iteration on.
    """

    def __init__(self, method: str, exact: bool = False) -> None:
        self.method, self.exact = method, exact
        self.products = 0  # In the latest iterative solve.
        self._gradient_norm = math.nan
        self._tolerance = math.nan
        self._matrix: tuple[Array, float, Array] | None = None

    def solve(
        self,
        model: LocalModel,
        *,
        newton: float = 0.0,
        damping: float = 0.0,
        radius: float = math.inf,
    ) -> Step:
        """Minimise the model, with the share ``newton`` of the curvature, within ``radius``."""
        size = len(model.gradient)
        if size == 0:  # At full rank, variable projection leaves nothing to solve for.
            return Step(model.gradient, 0.0, free=True)
        limit = MAX_PRODUCTS if not self.exact else max(MAX_PRODUCTS, 2 * size)
        may_switch = False
        if self.method == "auto" and size <= MAX_AUTO_DIRECT:
            product_work, matrix_work = model.work
            break_even = int((matrix_work + size**3 / 8) / product_work)
            may_switch = break_even < 2 * limit
            limit = max(break_even, FEW_PRODUCTS + 1) if may_switch else limit
            if break_even < FEW_PRODUCTS and matrix_work < size * product_work:
                self.method = "direct"
        if self.method != "direct":
            apply = model.product if self.exact else model.low_precision(newton)
            step, products = conjugate_gradients(
                model, apply, damping, radius, self._forcing_term(model), limit
            )
            self.products = products
            if products < limit or not may_switch:
                return step
            self.method = "direct"
        return direct(self._matrix_of(model, newton), model, damping, radius)

    def _forcing_term(self, model: LocalModel) -> float:
        """Return the square of the gradient's last reduction (Eisenstat and Walker).

        This keeps quadratic convergence where there is any, and wastes no work where
        convergence is linear anyway. Before the first step, the model's own guess stands in.
        """
        if self.exact:
            return EXACT_TOLERANCE
        loosest, tightest = model.tolerances
        if model.gradient_norm != self._gradient_norm:
            if self._gradient_norm > 0:
                wanted = min(model.gradient_norm / self._gradient_norm, 1) ** 2
            else:
                wanted = model.nonlinearity
            self._tolerance = max(tightest, min(loosest, wanted))
            self._gradient_norm = model.gradient_norm
        # Residuals below the rounding error of the data are of no use.
        useless = math.sqrt(model.floor / model.cost) / 32 if 0 < model.floor < model.cost else 0
        useless = max(useless, model.gradient_floor / (model.gradient_norm or 1.0) / 8)
        return min(loosest, max(self._tolerance, useless))

    def _matrix_of(self, model: LocalModel, newton: float) -> Array:
        """Form the matrix once, however often a step from this model is rejected."""
        if not (self._matrix and self._matrix[0] is model.gradient and self._matrix[1] == newton):
            self._matrix = None
            check_memory(len(model.gradient))
            self._matrix = model.gradient, newton, model.matrix(newton)
        return self._matrix[2]


def check_memory(size: int) -> None:
    """Refuse a direct solve with ``size`` unknowns if it cannot fit in memory."""
    try:
        memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):  # Windows does not say.
        memory = 16 * 10**9
    needed = DIRECT_COPIES * 8 * size**2
    if needed > memory:
        raise ValueError(
            f"linear_solver='direct' needs about {needed / 1e9:,.0f} GB for a system of "
            f"{size} x {size}, and this machine has {memory / 1e9:.0f} GB. "
            'Use linear_solver="cg", which forms no matrix.'
        )


def conjugate_gradients(
    model: LocalModel, apply: LinearMap, damping: float, radius: float, tolerance: float, limit: int
) -> tuple[Step, int]:
    """Run preconditioned conjugate gradients, truncated as by Steihaug and Toint.

    Returns:
        The step, and the number of products that it took.
    """
    precondition = model.preconditioner(damping)
    step, residual = np.zeros_like(model.gradient), -model.gradient
    direction = np.array(precondition(residual))
    energy = float(residual @ direction)
    target, decrease, free, downward = tolerance**2 * energy, 0.0, damping == 0, 0.0
    products = 0
    while energy > target and products < limit:
        image = apply(direction)
        products += 1
        if damping:
            image += damping * direction
        bend = float(direction @ image)
        if not math.isfinite(bend):
            return Step(step, decrease, free=False), products
        if bend > 0:
            length = energy / bend
        else:  # There is no minimum this way: go as far as if it bent upward.
            downward = -bend / float(direction @ direction)
            length = energy / -bend if bend else (model.scale or 1.0) / norm(direction)
        outside = radius < math.inf and (bend <= 0 or norm(step + length * direction) > radius)
        if outside:
            length = _length_to_boundary(step, direction, radius)
        step += length * direction
        decrease += length * energy - length**2 * bend / 2
        if outside or bend <= 0:
            free = False
            break
        residual -= length * image
        improved = precondition(residual)
        energy, previous = float(residual @ improved), energy
        direction *= energy / previous
        direction += improved
    return Step(step, decrease + damping * float(step @ step) / 2, free, downward), products


def _length_to_boundary(step: Array, direction: Array, radius: float) -> float:
    """Return the positive t with ``‖step + t direction‖ = radius``."""
    a, b, c = direction @ direction, step @ direction, step @ step - radius**2
    return float((math.sqrt(max(b * b - a * c, 0.0)) - b) / a)


def direct(matrix: Array, model: LocalModel, damping: float, radius: float) -> Step:
    """Solve by Cholesky, or by eigenvalues where the matrix is singular or indefinite."""
    gradient = model.gradient
    if not np.isfinite(matrix).all():
        return Step(np.zeros_like(gradient), 0.0, free=False)
    damped = matrix + damping * np.eye(len(matrix))
    vector, free, downward = _cholesky_solve(damped, -gradient), damping == 0, 0.0
    if vector is None or norm(vector) > radius:
        values, basis = scipy.linalg.eigh(damped, driver="evd", check_finite=False)
        noise = RANK_TOLERANCE * max(-values[0], values[-1])
        pull = -gradient @ basis
        if values[0] < -noise:
            free, downward = False, -float(values[0])
        values = np.where(abs(values) > noise, abs(values), np.inf)
        if not noise:  # No curvature at all: follow the gradient.
            free, values = False, np.full(len(pull), norm(pull) / (model.scale or 1.0))
        if norm(pull / values) > radius:
            free, most = False, 2 * norm(pull) / radius
            values += scipy.optimize.brentq(
                lambda shift: norm(pull / (values + shift)) - radius, 0, most, xtol=EPSILON * most
            )
        vector = basis @ (pull / values)
    return Step(vector, -float(vector @ (gradient + matrix @ vector / 2)), free, downward)


def _cholesky_solve(matrix: Array, target: Array) -> Array | None:
    """Solve after scaling to a unit diagonal, or return ``None`` if that is unsafe."""
    diagonal = matrix.diagonal()
    if diagonal.min() <= EPSILON**2 * diagonal.max() or diagonal.max() <= 0:
        return None
    scale = diagonal**-0.5
    scaled = matrix * scale * scale[:, None]
    factor, failed = scipy.linalg.lapack.dpotrf(scaled)
    if failed or scipy.linalg.lapack.dpocon(factor, 1.0)[0] < RANK_TOLERANCE:
        return None
    return scale * scipy.linalg.lapack.dpotrs(factor, scale * target)[0]
