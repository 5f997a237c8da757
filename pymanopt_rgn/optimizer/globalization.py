"""Ways to turn Gauss-Newton directions into progress from any start.

A strategy proposes a step from a model, and judges the point that it leads to. After
a rejection it proposes a more careful step from the same model.
"""

import math

from .._types import Array
from .linear import LinearSolver
from .model import LocalModel, norm
from .step import Step

# A step must achieve this share of the decrease that the model promised.
SUFFICIENT_GAIN = 1e-4
# Below and above these shares, the model deserves less and more trust.
POOR_GAIN, GOOD_GAIN = 0.25, 0.75
# Gauss-Newton is slow if a step leaves these shares of the cost and the gradient.
SLOW_COST, SLOW_GRADIENT = 0.9, 0.2


class Undamped:
    """Take every full step: the paper's Algorithm 1, and the base of the others."""

    # Whether the cost may not rise even by a rounding error.
    monotone = False
    # Whether a rejected step is followed by a different one.
    retries = False

    def __init__(self, solver: LinearSolver) -> None:
        self.solver = solver

    def propose(self, model: LocalModel) -> Step:
        """Return the next step to try from this model."""
        return self.solver.solve(model)

    def accept(self, model: LocalModel, step: Step, trial: LocalModel) -> bool:
        """Decide on a step, and adapt the next proposal to how it went."""
        return math.isfinite(trial.cost)

    def relax(self) -> None:
        """Forget all caution, so that the next proposal is a full step."""

    def asks_for_help(self) -> bool:
        """Tell, at most once in a run, that it is time to try a second start."""
        return False


def gain(model: LocalModel, step: Step, trial: LocalModel) -> float:
    """Return the actual decrease as a share of the promised one."""
    if not math.isfinite(trial.cost) or step.decrease <= 0:
        return -math.inf
    return model.decrease_to(trial) / step.decrease


def _is_stagnant(model: LocalModel, trial: LocalModel) -> bool:
    return model.cost - trial.cost < (1 - SLOW_COST) * abs(model.cost)


def _is_slow(model: LocalModel, trial: LocalModel) -> bool:
    return trial.slope > SLOW_GRADIENT * model.slope


def _gauss_newton_knew_better(model: LocalModel, step: Step, trial: LocalModel) -> bool:
    """Tell whether it would have predicted a Newton step better than Newton's own model did."""
    actual = model.decrease_to(trial)
    promised = -float(step.vector @ (model.gradient + model.product(step.vector) / 2))
    return abs(promised - actual) < abs(step.decrease - actual)


class Armijo(Undamped):
    """Halve the Gauss-Newton step until the cost falls by enough."""

    monotone = retries = True
    _retry: Array | None = None

    def propose(self, model: LocalModel) -> Step:
        """Return the full step or, after a rejection, half of the last one."""
        if self._retry is None:
            return self.solver.solve(model)
        return Step(self._retry, -float(model.gradient @ self._retry), free=False)

    def accept(self, model: LocalModel, step: Step, trial: LocalModel) -> bool:
        """Test Armijo's condition."""
        slope = Step(step.vector, -float(model.gradient @ step.vector), step.free)
        accepted = gain(model, slope, trial) >= SUFFICIENT_GAIN
        self._retry = None if accepted else step.vector / 2
        return accepted

    def relax(self) -> None:
        """Return to the full step."""
        self._retry = None


class TrustRegion(Undamped):
    """Minimise the model within a radius that follows how well the model predicts."""

    monotone = retries = True
    newton, radius = False, math.inf

    def propose(self, model: LocalModel) -> Step:
        """Return the best step within the radius."""
        return self.solver.solve(model, newton=self.newton, radius=self.radius)

    def accept(self, model: LocalModel, step: Step, trial: LocalModel) -> bool:
        """Accept a sufficient decrease, and shrink or widen the region."""
        share = gain(model, step, trial)
        if share < POOR_GAIN:
            self.radius = norm(step.vector) / 4
        elif share > GOOD_GAIN:
            self.radius = max(self.radius, 2 * norm(step.vector))
        return share >= SUFFICIENT_GAIN

    def relax(self) -> None:
        """Lift the radius."""
        self.radius = math.inf


class Backtracking(TrustRegion):
    """The default for Newton's model: a trust region that shortens a rejected step.

    That takes no product, where solving again would take many (Nocedal and Yuan, 1998).
    """

    monotone = False
    _rejected: Step | None = None

    def propose(self, model: LocalModel) -> Step:
        """Return the best step within the radius, or what fits of the last one."""
        if self._rejected is None:
            return super().propose(model)
        return self._rejected.shortened(model, self.radius / norm(self._rejected.vector))

    def accept(self, model: LocalModel, step: Step, trial: LocalModel) -> bool:
        """Decide as the trust region does, and keep a step that failed."""
        accepted = super().accept(model, step, trial)
        self._rejected = None if accepted else step
        return accepted

    def relax(self) -> None:
        """Lift the radius, and solve again."""
        self.radius, self._rejected = math.inf, None


class Corrected(TrustRegion):
    """The default for small fits: Moré's trust region, with a correction of second order.

    A trial point shows how the residual bends along the step. Solving for that error too gives
    a step that follows a curved valley. If the correction is not small beside the step, the
    step is refused even though the cost fell: it may have thrown a parameter out of play
    (Transtrum and Sethna, 2012). If it is tiny and progress is slow, Newton's model takes over.
    """

    TOO_BENT, STRAIGHT = 0.5, 0.03
    # A step below this share of the point cannot throw a parameter far.
    HARMLESS = 1e-3
    # A run struggles after this many slow steps.
    PATIENCE = 10

    monotone = False
    radius, setbacks = math.nan, 0
    _corrected: Step | None = None
    _bend = math.inf  # The length of the last correction, as a share of its step's.

    def propose(self, model: LocalModel) -> Step:
        """Return the best step within the radius, or the last one with its correction."""
        if math.isnan(self.radius):
            self.radius = model.reach or math.inf
        return self._corrected or super().propose(model)

    def accept(self, model: LocalModel, step: Step, trial: LocalModel) -> bool:
        """Accept a good step, correct a poor one, and choose the next model."""
        self._corrected, length, share = None, norm(step.vector), gain(model, step, trial)
        if step.inverse and (error := model.pull_of_error(step.vector, trial)) is not None:
            correction = -step.inverse(error)
            self._bend = bend = norm(correction) / length
            if bend > self.TOO_BENT and length > self.HARMLESS * model.reach:
                self.radius = length * max(0.1, self.TOO_BENT / bend / 2)
                return False
            if bend <= self.TOO_BENT and share < GOOD_GAIN:
                self._corrected = Step(step.vector + correction, step.decrease, free=False)
                return False
        accepted = super().accept(model, step, trial)
        if accepted:
            is_flawed = self._bend < self.STRAIGHT and (step.free or share < GOOD_GAIN)
            stagnant, slow = _is_stagnant(model, trial), _is_slow(model, trial)
            self.setbacks += stagnant
            is_wanted = not slow if self.newton else is_flawed and slow
            self.newton = is_wanted and stagnant and not step.downward
        return accepted

    def relax(self) -> None:
        """Lift the radius, and return to Gauss-Newton, whose solve resolves more."""
        self.radius, self._corrected, self.newton = math.inf, None, False

    def asks_for_help(self) -> bool:
        """Tell, at most once in a run, that it is time to try a second start."""
        asks = self.setbacks == self.PATIENCE
        self.setbacks += asks
        return asks


class Adaptive(Backtracking):
    """Take full steps while they work, damp them when not, and use Newton when slow.

    Damping is that of Levenberg and Marquardt. It starts from the curvature along the
    step that failed, which about halves that step, whatever the units of the problem.

    On noisy data Gauss-Newton is slow, and the Hessian often indefinite until the very end. So
    Newton's steps keep within a trust region, which puts negative curvature to use. After a poor
    one, the model that predicted it better goes on, as in NL2SOL (Dennis, Gay and Welsch, 1981).
    """

    # Damping below this share of the curvature along the step is dropped.
    NEGLIGIBLE = 1e-3
    # A run struggles after this many rejected or slow steps, or a solve this long.
    PATIENCE, LONG_SOLVE = 6, 100

    damping = 0.0
    setbacks = 0
    asked = False

    def propose(self, model: LocalModel) -> Step:
        """Return the damped Gauss-Newton step, or Newton's."""
        if self.newton:
            return super().propose(model)
        return self.solver.solve(model, damping=self.damping)

    def accept(self, model: LocalModel, step: Step, trial: LocalModel) -> bool:
        """Accept a sufficient decrease, and choose the next model."""
        share, was_newton = gain(model, step, trial), self.newton
        if not was_newton:
            self._adapt_damping(step, share)
        elif share < GOOD_GAIN and _gauss_newton_knew_better(model, step, trial):
            self.newton, self._rejected = False, None
        else:
            super().accept(model, step, trial)
        if share < SUFFICIENT_GAIN:
            self.setbacks += 1
            return False
        stagnant, slow = _is_stagnant(model, trial), _is_slow(model, trial)
        self.setbacks += stagnant and slow
        if not stagnant:
            self.newton = False
        elif slow and share > GOOD_GAIN and not was_newton:
            self.newton, self.radius = True, 2 * norm(step.vector)
        return True

    def _adapt_damping(self, step: Step, share: float) -> None:
        squared_length = float(step.vector @ step.vector)
        curvature = 2 * abs(step.decrease) / squared_length if squared_length else 0.0
        if share < SUFFICIENT_GAIN:
            self.damping = max(4 * self.damping, curvature) + step.downward
        elif share < POOR_GAIN:
            self.damping = max(2 * self.damping, curvature / 4)
        elif share > GOOD_GAIN:
            self.damping = self.damping / 5 if self.damping > self.NEGLIGIBLE * curvature else 0.0

    def relax(self) -> None:
        """Drop the damping, and lift the radius."""
        super().relax()
        self.damping = 0.0

    def asks_for_help(self) -> bool:
        """Tell, at most once in a run, that it is time to try a second start."""
        struggling = self.setbacks >= self.PATIENCE or self.solver.products >= self.LONG_SOLVE
        asks, self.asked = struggling and not self.asked, struggling or self.asked
        return asks


STRATEGIES = {"auto": Adaptive, "none": Undamped, "armijo": Armijo, "trust-region": TrustRegion}


def choose_strategy(name: str, model: LocalModel, solver: LinearSolver) -> Undamped:
    """Return the strategy that the option ``globalization=name`` stands for."""
    if name == "auto" and model.is_small and solver.method != "cg":
        return Corrected(solver)
    return (Backtracking if name == "auto" and model.is_newton else STRATEGIES[name])(solver)
