"""The local model of a low-rank matrix plus row and column offsets, under ridge penalties.

    X = L Vᵀ + b 1ᵀ + 1 cᵀ = [L, b, 1] [V, 1, c]ᵀ

This is completion at rank r + 2, with two columns held at one by a stiff ridge. So variable
projection applies as in ``completion``: the long side is solved for, and steps move the short one.
A softer ridge on the ones beside ``V`` lets each column feel the row offsets in its own degree.
"""

import dataclasses
from functools import cached_property

import numpy as np

from .._types import Array, LinearMap
from ..completion.pattern import UNWEIGHTED, Blocks, Pattern
from ..completion.variable_projection import OrientedData, SolvedRows
from ..optimizer.model import LocalModel, exact_fit_cost, least_squares_noise

# A ridge so stiff that its unknown does not move.
PINNED = 1e30


@dataclasses.dataclass(frozen=True)
class Prior:
    """A penalty ``sum(ridges * (row - centre) ** 2) / 2`` on each row of a factor."""

    centre: Array
    ridges: Array

    def slopes(self, factor: Array) -> Array:
        """Return the gradient of the penalty, with zeros where the factor is pinned."""
        return np.where(self.ridges < PINNED, self.ridges, 0.0) * (factor - self.centre)

    def cost(self, factor: Array) -> float:
        """Return the penalty."""
        return float(np.vdot(self.slopes(factor), factor - self.centre)) / 2


def solve_rows(rows: Pattern, y: Array, right: Array, prior: Prior) -> tuple[Blocks, Array]:
    """Return the inverse normal matrices, and the rows that fit ``right`` best."""
    inverses = rows.gram(UNWEIGHTED, right).invert(prior.ridges)
    left = np.tile(prior.centre, (rows.height, 1))
    for _ in range(2):  # The second round wins back the digits that normal equations lose.
        left -= inverses @ (rows.misfit(UNWEIGHTED, y, left, right)[0] + prior.slopes(left))
    return inverses, left


class OffsetModel(LocalModel):
    """The model of unweighted data at a short factor. Its point is the pair of factors.

    Args:
        data: The observations.
        right: The short factor.
        priors: The penalties on the long factor and on the short one.
    """

    name = "Gauss-Newton with variable projection and offsets"

    def __init__(self, data: OrientedData, right: Array, priors: list[Prior]) -> None:
        self.data, self.priors, self._free = data, priors, priors[1].ridges < PINNED
        self.rows = SolvedRows(data, right, *solve_rows(data.rows, data.y[0], right, priors[0]))
        self.point = left, _ = self.rows.left, right
        self.cost = self.rows.misfit + priors[0].cost(left) + priors[1].cost(right)
        self.scale, self.floor = float(np.linalg.norm(right)), exact_fit_cost(data.data_norm)

    @cached_property
    def gradient(self) -> Array:
        """The gradient in the short factor."""
        return (self.rows.pull * self._free + self.priors[1].slopes(self.rows.v)).ravel()

    def operator(self, newton: bool) -> LinearMap:
        """Return the Schur complement with the curvature if asked."""

        def apply(step: Array) -> Array:
            step = step.reshape(self.rows.v.shape)
            image = self.rows.product(step, newton) + self.priors[1].ridges * step
            return (image * self._free).ravel()

        return apply

    def product(self, step: Array) -> Array:
        """Apply the Schur complement of the Gauss-Newton operator."""
        return self.operator(False)(step)

    def preconditioner(self, damping: float) -> LinearMap:
        """Solve for each column as if the rows stood still."""
        shifts = self.priors[1].ridges + damping
        inverses = self.data.columns.gram(UNWEIGHTED, self.rows.left).invert(shifts)
        return lambda x: ((inverses @ x.reshape(self.rows.v.shape)) * self._free).ravel()

    @property
    def noise(self) -> float:
        """The rounding error of the cost."""
        return least_squares_noise(self.cost, self.data.data_norm)

    def move(self, step: Array) -> "OffsetModel":
        """Move the short side, and solve for the long one again."""
        return OffsetModel(self.data, self.rows.v + step.reshape(self.rows.v.shape), self.priors)
