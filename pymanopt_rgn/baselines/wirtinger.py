"""Gradient methods for phase retrieval.

The published step sizes assume standard normal rows. Here ``gain``, the measured
``‖A x‖² / ‖x‖²``, stands for their n, so that they suit any scale of ``A``.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._types import Array
from ..phase_retrieval.model import Intensities
from ..phase_retrieval.operator import intensity
from ..phase_retrieval.problem import PhaseRetrieval
from .base import Baseline, fixed_steps

STEP = 0.2
# The truncation: bounds on a relative amplitude, and on a relative misfit.
FAINTEST, BRIGHTEST, WORST_FIT = 0.3, 5.0, 5.0


class _PhaseBaseline(Baseline):
    def _data(self, problem: Any) -> Intensities:
        if not isinstance(problem, PhaseRetrieval):
            raise TypeError(f"{self} needs a PhaseRetrieval, but got {type(problem).__name__}.")
        return Intensities(problem.source.matrix, problem.source.y)


class WirtingerFlow(_PhaseBaseline):
    """Gradient descent on the squared misfit of the intensities (Candès, Li, Soltanolkotabi).

    The step size shrinks whenever it would raise the cost.
    """

    def _iterates(self, data: Intensities, start: Array) -> Iterator[Array]:
        def evaluate(x: Array) -> tuple[float, Any]:
            field = data.matrix.forward(x)
            residual = intensity(field) - data.y
            gradient = data.matrix.adjoint(residual[:, None] * field)
            return residual @ residual, lambda size: x - size * gradient

        level = intensity(data.matrix.forward(start))
        gain = level.sum() / np.linalg.norm(start) ** 2
        return fixed_steps(start, STEP / gain / level.mean(), evaluate)


class TruncatedWirtingerFlow(_PhaseBaseline):
    """Gradient steps on the Poisson likelihood, without its wildest terms (Chen and Candès)."""

    def _iterates(self, data: Intensities, start: Array) -> Iterator[Array]:
        x = start
        while x.any():  # Zero has no gradient.
            field = data.matrix.forward(x)
            fit = intensity(field)
            residual, amplitude = fit - data.y, np.sqrt(fit / fit.mean())
            kept = (amplitude >= FAINTEST) & (amplitude <= BRIGHTEST)
            kept &= abs(residual) <= WORST_FIT * abs(residual).mean() * amplitude
            slopes = np.divide(residual, fit, out=np.zeros(len(fit)), where=kept)
            gain = fit.sum() / np.linalg.norm(x) ** 2
            x = x - 2 * STEP / gain * data.matrix.adjoint(slopes[:, None] * field)
            yield x
