"""The start of matrix completion: alternating least squares that knows its own doubt.

Gauss-Newton fails on thinly sampled or ill-conditioned matrices when it fits a weak
component before the data can show it: the component then latches on to a single row.
So this continuation treats all that is not yet explained as noise of variance σ², and
lets σ² fall. Each sweep solves every row as a Bayesian regression on the columns,

    row = (Σⱼ wⱼ (vⱼ vⱼᵀ + Cⱼ) + σ² Λ⁻¹)⁻¹ Σⱼ wⱼ yⱼ vⱼ,

and then the sides change places. ``Λ`` holds the strengths of the components, so those
below the noise stay small: the rank grows by itself, as in the smoothing of MatrixIRLS
(Kümmerle and Mayrink Verdun, ICML 2021). ``Cⱼ`` is the variance left in column j, as in
variational Bayes. The trust ``wⱼ`` is low for a column that is uncertain or fits badly,
which frees a row and a column that have agreed on a wrong sign.

A sweep over n entries costs O(n r²).
"""

import dataclasses
from collections.abc import Callable

import numpy as np

from .._types import EPSILON, Array, Point
from ..geometry.factors import from_factors, orthonormalize
from ..low_rank.operator import Pair
from .operator import Entries
from .pattern import Pattern

# How much a column's variance, against the noise, lowers its trust. Tuned: 3 to 10 all do.
DOUBT = 5.0
# The fewest rounds of power iteration that give the first guess.
POWER_STEPS = 2
# The noise must fall by this share a sweep, for each spare observation per unknown.
COOLING = 0.03
# Cooling has gone far enough once the noise is this far below what the residuals show.
OVERCOOLED = 0.3
# With ample data, Gauss-Newton takes over when the weakest component is known this well.
RESOLVED = 0.05
# A line dominates if it has this share of the weight in another line's regression.
DOMINANT = 0.1
# Observations per unknown that count as ample.
AMPLE = 4.0
MIN_SWEEPS, MAX_SWEEPS = 2, 2000

Reweigh = Callable[[Array, Array], Array]


class _Side:
    """The weighted entries as seen from the rows, or from the columns."""

    def __init__(self, pattern: Pattern, width: int, y: Array, weights: Array) -> None:
        self.pattern, self.y, self.weights = pattern, y, weights
        self.weighted_y, self.mass = y, pattern.counts.astype(float)
        if len(weights):
            self.weighted_y = weights * y
            self.mass = pattern.multiply(weights, np.ones((width, 1)))[:, 0]
        self.total = self.mass.sum()


def _sides(entries: Entries, y: Pair, weights: Array | None) -> tuple[_Side, _Side]:
    by_row, by_column = entries.both_ways(weights)
    return (
        _Side(entries.by_row, entries.shape[1], y[0], by_row),
        _Side(entries.by_column, entries.shape[0], y[1], by_column),
    )


@dataclasses.dataclass
class _Belief:
    """What is known of one factor, in units where each component has variance one."""

    mean: Array
    variance: Array
    trust: Array
    strengths: Array  # The variance that each component adds to an entry.


def anneal(
    entries: Entries,
    y: Array,
    weights: Array | None,
    rank: int,
    out_of_time: Callable[[], bool],
    reweigh: Reweigh | None,
    regularization: float,
) -> Point:
    """Return a point from which Gauss-Newton converges.

    Args:
        entries: The observed positions.
        y: Their values.
        weights: Their weights, or ``None``.
        rank: The rank of the point.
        out_of_time: Ends the search early.
        reweigh: For data with outliers: gives new weights, from the factors of the fit.
        regularization: The run's own penalty. The search ends once that is the stronger.
    """
    values = entries.both_ways(y)
    sides = _sides(entries, values, weights)
    energy = float(np.vdot(y, sides[0].weighted_y).real)
    noise = first_noise = energy / entries.size
    spare = max(entries.size / ((sum(entries.shape) - rank) * rank) - 1, 0.2)
    right = _first_guess(sides, rank, is_ample=spare >= AMPLE - 1)
    if noise == 0:
        return from_factors(np.zeros((entries.shape[0], rank), y.dtype), right)
    strengths = np.full(rank, energy / sides[0].total / rank)
    belief = _Belief(right, np.zeros(right.shape), np.ones(len(right)), strengths)

    cooling = max(1 - COOLING * spare, 0.7)
    # Fewer observations leave a smaller basin, so ask for much more before handing over.
    resolved = RESOLVED * min(spare / (AMPLE - 1), 1) ** 4
    # Variable projection keeps the short factor alone. While a component is still emerging, that
    # may be far off even if the long one, which is a sweep younger, is good.
    known, short = [False, False], int(entries.shape[0] >= entries.shape[1])
    for sweep in range(MAX_SWEEPS):
        side, other = sides[sweep % 2], belief.mean
        solved, belief, estimate = _sweep(side, belief, noise)
        left, right = (other, solved) if sweep % 2 else (solved, other)
        noise = min(estimate, cooling * noise)
        known[sweep % 2] = _is_known(side, belief, resolved, entries.size / len(other))
        exhausted = noise < OVERCOOLED * estimate or noise < (8 * EPSILON) ** 2 * first_noise
        exhausted |= noise < regularization * np.sqrt(belief.strengths[-1])
        is_ready = known[sweep % 2] and known[short] and sweep >= MIN_SWEEPS
        if is_ready or exhausted or out_of_time():
            break
        if reweigh and sweep % 2:
            sides = _sides(entries, values, reweigh(left, right))
    return from_factors(left, right)


def _is_known(side: _Side, belief: _Belief, limit: float, met: float) -> bool:
    """Compare the variance left in the weakest component with a limit: lower if a line dominates.

    A line of the other side meets about ``met`` of these. It follows one that outweighs the rest,
    right or wrong, and Gauss-Newton cannot part such a pair.
    """
    doubt = belief.variance[:, -1] @ side.mass / side.total
    if not doubt < limit:
        return False
    heaviest = np.einsum("ja,ja->j", belief.mean.conj(), belief.mean).real.max()
    return bool(doubt * heaviest / (met * len(belief.strengths)) < limit * DOMINANT)


def _first_guess(sides: tuple[_Side, _Side], rank: int, is_ample: bool) -> Array:
    """Return rough right singular vectors of the observed entries, at variance one.

    A random vector overlaps less with a longer one, so each factor of ten takes one more round.
    Thin data get no more, since their singular vectors pile up on single rows.
    """
    right = np.random.default_rng(0).standard_normal((sides[1].pattern.height, rank))
    for _ in range(max(POWER_STEPS, is_ample * (round(np.log10(len(right))) - 1))):
        left = sides[0].pattern.multiply(sides[0].weighted_y, right.conj())
        right = orthonormalize(sides[1].pattern.multiply(sides[1].weighted_y, left.conj()))[0]
    return right * np.sqrt(len(right))


def _sweep(side: _Side, other: _Belief, noise: float) -> tuple[Array, _Belief, float]:
    """Solve for one factor.

    Returns:
        The factor that goes with ``other.mean``; the belief about it; and the noise
        variance that the residuals and the remaining doubt show.
    """
    pattern, trust = side.pattern, other.trust[:, None]
    prior, size = noise / other.strengths, len(side.y)
    blur = pattern.multiply(side.weights, other.variance * trust)
    inverses = pattern.gram(side.weights, other.mean * np.sqrt(trust)).invert(prior + blur)
    solved = inverses @ pattern.multiply(side.weighted_y, other.mean.conj() * trust)
    variance = noise * inverses.diagonals

    squares = pattern.misfit(side.weights, side.y, solved, other.mean)[1]
    explained = solved.size * noise - variance.sum(axis=0) @ prior
    left_over = squares.sum()
    estimate = (left_over + explained + np.vdot(blur * solved, solved).real) / size

    # Turn to the principal components, and scale each to variance one.
    height = len(solved)
    basis, triangle = orthonormalize(solved)
    lengths = np.sqrt(np.einsum("ja,ja->a", other.mean.conj(), other.mean).real)
    rotation, s, turn = np.linalg.svd(triangle * lengths)
    s = np.maximum(s, EPSILON * s[0] + np.finfo(float).tiny ** 0.25)
    variance = variance @ (height * (lengths[:, None] * abs(turn.T) / s) ** 2)
    doubt = side.mass @ variance / side.total
    variance /= np.maximum(doubt, 1)  # A component below the noise keeps being tracked.
    total = 1 + np.minimum(doubt, 1)
    variance /= total
    cells = height * len(other.mean)
    strengths = np.maximum(s**2 * total / cells, noise * len(other.mean) / side.total)

    misfit = squares / np.maximum(pattern.counts, 1) / (left_over / size or 1.0)
    weight = side.total / size
    trust = 1 / (1 + DOUBT * weight * (variance @ strengths) / noise + misfit)
    trust *= side.total / (trust @ side.mass)
    mean = basis @ (rotation * np.sqrt(height / total))
    return solved, _Belief(mean, variance, trust, strengths), float(estimate)
