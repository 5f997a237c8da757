"""Fitting factors and offsets by Gauss-Newton, at a penalty that the user gave."""

import dataclasses
import math
from typing import Any

import numpy as np

from .._types import Array, Point
from ..completion.operator import Entries
from ..completion.pattern import UNWEIGHTED
from ..completion.variable_projection import OrientedData
from ..geometry.factors import from_factors, orthonormalize
from ..optimizer.restarts import descend
from .gaussians import Gaussians
from .offsets import PINNED, OffsetModel, Prior

# Rounds of the estimate of how far offsets spread, and of the search for new components.
VARIANCE_ROUNDS, POWER_STEPS = 15, 6
# Offsets that spread less than this share of the noise are as good as absent.
LEAST_SPREAD = 1e-4
# A component weaker than this share of a new one has died, and is replaced.
DEAD = 1e-2
MAX_STEPS = 100
# Fits on the way and the final one stop at steps that gain less than this share of the cost.
ROUGH, FINE = 1e-3, 1e-6
# In units of their own, columns feel a row's offset to different degrees. Those gains are
# drawn to one by this many times the penalty.
GAIN_RIDGE = 4.0


@dataclasses.dataclass(frozen=True)
class Fit:
    """The matrix ``left @ right.T``, and the penalties under which it was fitted.

    Attributes:
        left: ``[L, b, 1]``: the rows' factor, and their offsets.
        right: ``[V, g, c]``: the columns' factor, their gains and their offsets.
        regularization: The ridge on ``L`` and ``V``.
        row_prior: The penalty on ``left``, which new rows get too.
        column_prior: The penalty on ``right``.
    """

    left: Array
    right: Array
    regularization: float
    row_prior: Prior
    column_prior: Prior

    @property
    def rank(self) -> int:
        """The number of columns of ``L`` and ``V``."""
        return self.left.shape[1] - 2

    def svd(self) -> Point:
        """Return the SVD of ``L Vᵀ``."""
        return from_factors(self.left[:, :-2], self.right[:, :-2])


class Fitter:
    """Fits one set of observations, whose variance is about one.

    Attributes:
        empty: The fit of rank zero: the offsets alone.
        strongest: The penalty above which no component is worth fitting.
    """

    def __init__(self, entries: Entries, y: Array, own_units: bool) -> None:
        self.entries, self.y, self._tall = entries, y, OrientedData(entries, y, None)
        self.own_units = own_units
        self._turn = slice(None, None, -1 if self._tall.transposed else 1)
        (b, c), self._offset_ridges = _offsets_alone(entries, y)
        left, right = np.column_stack([b, np.ones(len(b))]), np.column_stack([np.ones(len(c)), c])
        self.empty = Fit(left, right, math.inf, *self._priors(0, math.inf))
        self.strongest = float(self._missed(self.empty, 1)[0][0])

    def _priors(self, rank: int, penalty: float) -> list[Prior]:
        """Offsets are penalised no more than factors, so that exact data are fitted exactly."""
        on_b, on_c = (min(ridge, penalty) for ridge in self._offset_ridges)
        on_gains = GAIN_RIDGE * penalty if self.own_units else PINNED
        zeros, ridges = [0.0] * rank, [penalty] * rank
        return [
            Prior(np.array([*zeros, 0.0, 1.0]), np.array([*ridges, on_b, PINNED])),
            Prior(np.array([*zeros, 1.0, 0.0]), np.array([*ridges, on_gains, on_c])),
        ]

    def _missed(self, fit: Fit, count: int) -> tuple[Array, Array]:
        """Return rough singular values and short-side vectors of what a fit leaves."""
        residual: Any = self.entries.adjoint(self.y - self.entries.forward(fit.left, fit.right))
        residual = residual.T if self._tall.transposed else residual
        basis = np.random.default_rng(0).standard_normal((residual.shape[1], count))
        for _ in range(POWER_STEPS):
            basis = orthonormalize(residual.T @ (residual @ basis))[0]
        _, s, vt = from_factors(residual @ basis, basis)
        return s, vt.T

    def _short_factor(self, fit: Fit, rank: int, penalty: float) -> Array:
        """Keep a fit's live components, balanced, and seed the others from its residual."""
        share, live, parts = self.entries.size / math.prod(self.entries.shape), 0, []
        if fit.rank:
            _, s, vt = self._tall.turn(fit.svd())
            live = min(rank, int((s * share > DEAD * min(penalty, self.strongest)).sum()))
            parts.append(vt[:live].T * np.sqrt(s[:live]))
        if live < rank:
            pulls, vectors = self._missed(fit, rank - live)
            parts.append(vectors * np.sqrt(np.maximum(pulls - penalty, 0.1 * pulls) / share))
        return np.hstack([*parts, (fit.left, fit.right)[self._turn][1][:, -2:]])

    def refit(self, fit: Fit, rank: int, penalty: float, tolerance: float) -> Fit:
        """Go on from a fit, until a step lowers the cost by less than the share ``tolerance``."""
        priors = self._priors(rank, penalty)
        model = OffsetModel(self._tall, self._short_factor(fit, rank, penalty), priors[self._turn])
        left, right = descend(model, MAX_STEPS, tolerance=tolerance, solver="cg").point[self._turn]
        return Fit(left, right, penalty, *priors)


def _offsets_alone(entries: Entries, y: Array) -> tuple[list[Array], list[float]]:
    """Fit row and column offsets as random effects, by expectation-maximization.

    Returns:
        The offsets, and their ridges: the variance of the noise over their own.
    """
    lines = entries.by_row.rows, entries.by_row.columns
    counts = entries.by_row.counts, entries.by_column.counts
    offsets, ridges, residual = [np.zeros(len(each)) for each in counts], [1.0, 1.0], y.copy()
    for _ in range(VARIANCE_ROUNDS):
        for side, (line, count) in enumerate(zip(lines, counts, strict=True)):
            residual += offsets[side][line]
            offsets[side] = np.bincount(line, residual, len(count)) / (count + ridges[side])
            residual -= offsets[side][line]
            freedom = float(np.sum(count / (count + ridges[side])))
            noise = (residual @ residual + 1e-12) / max(len(y) - freedom, 1)
            spread = offsets[side] @ offsets[side] / freedom
            ridges[side] = noise / max(spread, LEAST_SPREAD * noise)
    return offsets, ridges


def fit_with_penalty(fitter: Fitter, rank: int, penalty: float) -> Fit:
    """Fit at a given rank and penalty. A falling penalty avoids local minima."""
    fit = fitter.empty
    for share in (0.3, 0.1, 0.03, 0.01, 1e-3):
        if share * fitter.strongest > penalty:
            fit = fitter.refit(fit, rank, share * fitter.strongest, ROUGH)
    return fitter.refit(fit, rank, penalty, FINE)


def posteriors(fit: Fit, entries: Entries, y: Array) -> tuple[Gaussians, Gaussians, float]:
    """Read the penalties as priors. Return each side's posterior given the other, and the noise."""
    sides = (
        (entries.by_row, fit.right, fit.row_prior),
        (entries.by_column, fit.left, fit.column_prior),
    )
    inverses, freedom = [], 0.0
    for pattern, other, prior in sides:
        grams = pattern.gram(UNWEIGHTED, other)
        inverses.append(type(grams)(grams.stack.copy()).invert(prior.ridges).array)
        freedom += float(np.vdot(grams.array, inverses[-1]))
    residual = entries.forward(fit.left, fit.right) - y
    spare = len(y) - freedom + fit.rank**2  # With none, all of the data might be noise.
    noise = float(residual @ residual) / spare if spare >= 1 else 1.0
    return (
        Gaussians(fit.left, noise * inverses[0]),
        Gaussians(fit.right, noise * inverses[1]),
        noise,
    )
