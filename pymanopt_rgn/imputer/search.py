"""Choosing the rank and the penalty on held-out entries.

The rank climbs a ladder, each fit starting from the last. On each rung the penalty walks
down or up for as long as the held-out error falls.
"""

import dataclasses

import numpy as np

from .._types import Array
from .fitting import Fit, Fitter

# Trial fits and the final one stop at steps that gain less than this share of the cost.
ROUGH, FINE = 1e-3, 1e-6
# The usual and the longest step of the penalty, and its least value against the strongest.
STRIDE, LONGEST_STRIDE, WEAKEST = 0.75, 0.03, 1e-10
# A step must remove this share of the squared error, since a penalty also steadies new rows.
LEAST_GAIN = 5e-4
# The climb ends after this many rungs in a row that gain nothing, or at this error.
PATIENCE, EXACT = 3, 1e-8
# A higher rank must lower the held-out error by this many standard errors.
SIGNIFICANCE = 1.0
# A component pays well if it removes this share of the squared error.
GOOD_GAIN = 0.02
# A singular value below this share of the one before may mark the rank of the data.
GAP = 0.5
# The share to hold out. It is doubled for few entries, where the error is a noisy guide.
HOLDOUT, FEW = 0.1, 20_000


@dataclasses.dataclass(frozen=True)
class _Trial:
    fit: Fit
    squares: Array

    @property
    def error(self) -> float:
        return float(self.squares.mean())


class _Search:
    """A split of the observations, and fits judged on it."""

    def __init__(self, whole: Fitter, rng: np.random.RandomState) -> None:
        entries, y = whole.entries, whole.y
        share = HOLDOUT if len(y) >= FEW else 2 * HOLDOUT
        held = rng.permutation(len(y)) < max(1, share * len(y))
        self.fitter = Fitter(entries.subset(~held), y[~held], whole.own_units)
        self._held, self._y = entries.subset(held), y[held]

    def trial(self, start: Fit, rank: int, penalty: float) -> _Trial:
        fit = self.fitter.refit(start, rank, penalty, ROUGH)
        return _Trial(fit, (self._held.forward(fit.left, fit.right) - self._y) ** 2)

    def first_rung(self, rank: int, penalty: float | None) -> _Trial:
        """Fit at a rank, with the given penalty or else the best."""
        start = self.fitter.empty
        if penalty is not None:
            return self.trial(start, rank, penalty)
        return self._tuned(self.trial(start, rank, self.fitter.strongest / 2), may_rise=True)

    def rung(self, last: _Trial, rank: int, tune: bool) -> _Trial:
        """Move to another rank. Only one that does worse can want a higher penalty."""
        trial = self.trial(last.fit, rank, last.fit.regularization)
        return self._tuned(trial, may_rise=trial.error > last.error) if tune else trial

    def _tuned(self, origin: _Trial, may_rise: bool) -> _Trial:
        best = self._walk(origin, STRIDE)
        return self._walk(origin, 1 / STRIDE) if best is origin and may_rise else best

    def _walk(self, best: _Trial, first_stride: float) -> _Trial:
        """Scale the penalty while that helps. Strides grow while the error falls steeply."""
        strongest, stride = self.fitter.strongest, first_stride
        while WEAKEST * strongest < (penalty := stride * best.fit.regularization) < strongest:
            trial = self.trial(best.fit, best.fit.rank, penalty)
            if trial.error < (1 - LEAST_GAIN) * best.error:
                steep = stride < 1 and trial.error < best.error * stride**0.25
                best, stride = trial, max(stride**2, LONGEST_STRIDE) if steep else stride
            elif stride != first_stride:
                stride = first_stride
            else:
                break
        return best


def _is_better(trial: _Trial, best: _Trial) -> bool:
    gains = best.squares - trial.squares
    return bool(gains.mean() > SIGNIFICANCE * gains.std() / np.sqrt(len(gains)))


def best_fit(
    fitter: Fitter,
    rank: int | None,
    highest_rank: int,
    penalty: float | None,
    rng: np.random.RandomState,
) -> Fit:
    """Fit all observations. A rank or penalty of ``None`` is chosen."""
    if (rank and penalty is not None) or len(fitter.y) < 2 or fitter.strongest < EXACT:
        rank, penalty = rank or 1, fitter.strongest / 2 if penalty is None else penalty
        fit = fitter.empty
        for share in (0.3, 0.1, 0.03, 0.01, 1e-3):  # A falling penalty avoids local minima.
            if share * fitter.strongest > penalty:
                fit = fitter.refit(fit, rank, share * fitter.strongest, ROUGH)
        return fitter.refit(fit, rank, penalty, FINE)

    search = _Search(fitter, rng)
    best = search.first_rung(rank or 1, penalty)
    if rank is None:
        best = _climb(search, best, highest_rank, tune=penalty is None)
    return fitter.refit(best.fit, best.fit.rank, best.fit.regularization, FINE)


def _climb(search: _Search, best: _Trial, highest_rank: int, tune: bool) -> _Trial:
    """Raise the rank: one at a time while that pays well, and else by half."""
    trial, misses, pays, below = best, 0, True, 0
    while (rank := trial.fit.rank) < highest_rank and misses < PATIENCE and best.error > EXACT**2:
        higher = min(rank + (1 if pays else max(1, rank // 2)), highest_rank)
        last, trial = trial, search.rung(trial, higher, tune)
        pays, misses = trial.error < (1 - GOOD_GAIN * (higher - rank)) * last.error, misses + 1
        if _is_better(trial, best):
            best, misses, below = trial, 0, rank
    s = best.fit.svd()[1][below:]
    if (gaps := np.flatnonzero(s[1:] < GAP * s[:-1])).size:  # A long step went past a gap.
        trial = search.rung(best, below + 1 + int(gaps[0]), tune)
        best = best if _is_better(best, trial) else trial
    return best
