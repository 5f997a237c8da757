"""A proposed step, and the bounds that a user may put on steps."""

import dataclasses
import numbers

from .._types import Array, LinearMap
from .model import LocalModel


@dataclasses.dataclass(frozen=True)
class Step:
    """A proposed step.

    Attributes:
        vector: Its tangent coordinates.
        decrease: How much the undamped model says the cost will fall.
        free: Whether it solves the equation itself, unchecked by damping, a trust region,
            negative curvature or a limit on products. Only then does a small step mean a solution.
        downward: The size of the negative curvature that the solver met, or zero.
        inverse: Solves the same equation for another right-hand side, if that is cheap.
    """

    vector: Array
    decrease: float
    free: bool
    downward: float = 0.0
    inverse: LinearMap | None = None

    def shortened(self, model: LocalModel, share: float) -> "Step":
        """Return a share of this step."""
        linear = -float(model.gradient @ self.vector)
        decrease = share * linear + share**2 * (self.decrease - linear)
        return Step(share * self.vector, decrease, False, self.downward)


@dataclasses.dataclass(frozen=True)
class Bounds:
    """The arguments of ``TrustRegions.run``. ``None`` sets no bound."""

    Delta_bar: float | None = None
    Delta0: float | None = None
    maxinner: int | None = None
    mininner: int | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            valid = isinstance(value, numbers.Real) and float(value) >= 0
            if not (value is None or (valid and (value or name == "mininner"))):
                raise ValueError(f"{name} must be a positive number, got {value!r}")
