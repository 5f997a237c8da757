"""Freeing the rows and columns of a robust fit that have followed their outliers.

Such a line has a large median residual, so the rule no longer sees its outliers, and the
fit is stationary though wrong. The other lines show how small residuals ought to be. So we
solve the line again with weights that fall, softly, beyond that smaller size.
"""

import numpy as np

from .._types import Array, Point
from ..completion.operator import Entries
from ..completion.pattern import Pattern
from ..geometry.factors import from_factors
from .loss import OUTLYING, quantile

# Rounds of least absolute deviations, which is convex, and then of a redescending weight.
CONVEX_ROUNDS, SHARP_ROUNDS = 15, 10
SUBSETS = 40


def bad_lines(medians: Array, rounding: float) -> Array:
    """Mark the lines whose median residual is far above the usual one."""
    return medians > OUTLYING / 2 * (max(float(np.median(medians)), rounding) or np.inf)


def repair(entries: Entries, y: Array, point: Point, rounding: float) -> Point | None:
    """Return the point with its badly fitted lines solved again, if it has any."""
    factors, changed = [point[0] * point[1], point[2].T.copy()], False
    sides = zip((entries.by_row, entries.by_column), entries.both_ways(y), strict=True)
    for side, (pattern, values) in enumerate(sides):
        own, other = factors[side], factors[1 - side]
        medians = quantile(pattern, pattern.sample(own, other) - values, 0.5)
        if (bad := bad_lines(medians, rounding)).any():
            typical = max(float(np.median(medians)), rounding)
            lines, kept = pattern.of_rows(bad)
            own[bad], changed = _solve_robustly(lines, values[kept], own[bad], other, typical), True
    return from_factors(*factors) if changed else None


def _solve_robustly(lines: Pattern, y: Array, own: Array, other: Array, typical: float) -> Array:
    def misfits(rows: Array) -> Array:
        return lines.sample(rows, other) - y

    def solve(rows: Array, weights: Array) -> Array:
        pull = lines.multiply(weights * misfits(rows), other)
        return rows - lines.gram(weights, other).invert() @ pull

    def reweigh(rows: Array, rounds: int, power: float) -> Array:
        for _ in range(rounds):
            # Even a line that is half outliers has a clean lower quartile.
            scale = np.maximum(quantile(lines, residual := misfits(rows), 0.25), typical)
            rows = solve(rows, (1 + (residual / lines.at_entries(scale)) ** 2) ** power)
        return rows

    # Outliers that agree can mislead even the convex fit. Some small random subset has none.
    rng = np.random.default_rng(0)
    chance = (own.shape[1] + 2) / lines.at_entries(lines.counts)
    guesses = [reweigh(own, CONVEX_ROUNDS, -0.5)]
    guesses += [solve(own, 1.0 * (rng.random(len(y)) < chance)) for _ in range(SUBSETS)]
    best = np.argmin([quantile(lines, misfits(each), 0.5) for each in guesses], axis=0)
    return reweigh(np.array(guesses)[best, np.arange(len(own))], SHARP_ROUNDS, -1.5)
