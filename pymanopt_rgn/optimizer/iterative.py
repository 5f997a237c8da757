"""Solving ``(H + damping) step = −gradient`` by preconditioned conjugate gradients.

A solve that finds a real decrease may stop early, since the next step mends its error. One that
finds none is about to end the run. A flat direction could hide a decrease of up to the squared
residual times the condition number, so that solve goes on until this too is negligible.
"""

import dataclasses
import math

import numpy as np

from .._types import Array, LinearMap
from . import deadline
from .model import LocalModel, norm
from .step import Step


@dataclasses.dataclass(frozen=True)
class Effort:
    """How hard to try.

    Attributes:
        tolerance: The share of the residual that may be left.
        fewest: The fewest products.
        most: The most products.
        negligible: A decrease that counts as none.
        most_to_confirm: The most products while the decrease is no larger than that.
    """

    tolerance: float
    fewest: int
    most: int
    negligible: float
    most_to_confirm: int


def conjugate_gradients(
    model: LocalModel, apply: LinearMap, damping: float, radius: float, effort: Effort
) -> tuple[Step, int]:
    """Iterate, truncated as by Steihaug and Toint. Return the step and the number of products."""
    precondition = model.preconditioner(damping)
    step, residual = np.zeros_like(model.gradient), -model.gradient
    direction = np.array(precondition(residual))
    energy = first_energy = float(residual @ direction)
    decrease, downward, products, solved = 0.0, 0.0, 0, energy == 0
    limit = 1
    while not solved and products < limit and energy > 0:
        deadline.check()
        image, products = apply(direction), products + 1
        if damping:
            image += damping * direction
        bend = float(direction @ image)
        if not math.isfinite(bend):
            break
        length = energy / bend if bend else (model.reach or 1.0) / norm(direction)
        confirming = decrease + abs(length) * energy / 2 <= effort.negligible
        last = bend == 0 or (bend < 0 and not confirming)
        if last:  # There is no minimum this way: go as far as if it bent upward.
            length, downward = abs(length), -bend / float(direction @ direction)
        if radius < math.inf and (last or norm(step + length * direction) > radius):
            length, last = _length_to_boundary(step, direction, radius), True
        step += length * direction
        decrease += abs(length * energy - length**2 * bend / 2)
        if last:
            break
        residual -= length * image
        improved = precondition(residual)
        energy, previous = float(residual @ improved), energy
        direction *= energy / previous
        direction += improved

        share, limit = effort.tolerance**2, effort.most
        if confirming and decrease:
            share = effort.negligible / decrease / model.condition
            share = math.inf if share > 1 else min(share, model.tolerances[0] ** 2)
            limit = effort.most_to_confirm
        solved = (
            energy <= (share if products >= effort.fewest or confirming else 1e-30) * first_energy
        )
    decrease += damping * float(step @ step) / 2
    return Step(step, decrease, solved and not damping, downward), products


def _length_to_boundary(step: Array, direction: Array, radius: float) -> float:
    """Return the positive t with ``‖step + t direction‖ = radius``."""
    a, b, c = direction @ direction, step @ direction, step @ step - radius**2
    return float((math.sqrt(max(b * b - a * c, 0.0)) - b) / a)
