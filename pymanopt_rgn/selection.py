"""Choosing the rank on held-out observations."""

import time
import warnings
from typing import Any

import numpy as np

from . import _checks
from ._types import Array, Point
from .gauss_newton import RiemannianGaussNewton
from .low_rank.continuation import grow
from .low_rank.problem import LowRankLeastSquares
from .optimizer.result import Result
from .problem import OwnProblem, UnderdeterminedWarning

# A rank is worth it if the held-out cost falls by this many of its standard errors.
SIGNIFICANCE = 2.0
# The search ends after this many ranks in a row that are not worth it.
PATIENCE = 3
# Fits at too high a rank converge slowly, and need not converge to be judged.
TRIAL_ITERATIONS = 15
# A held-out error below this share of the data is rounding.
EXACT = 1e-10


def select_rank(
    problem: LowRankLeastSquares,
    *,
    optimizer: RiemannianGaussNewton | None = None,
    holdout: float = 0.1,
    seed: Any = 0,
) -> Result:
    """Fit at the rank that the data support, up to the problem's own.

    The rank grows one at a time, each fit starting from the last, for as long as the
    error on held-out observations falls. The chosen rank is then fitted to all of them.

    Args:
        problem: Any of the problems whose points are ``(u, s, vt)``.
        optimizer: Runs the final fit. The default is silent.
        holdout: The share of the observations to hold out.
        seed: Chooses them.

    Returns:
        The result of the final fit, whose rank is ``len(result.point[1])``. Its
        ``log["rank_selection"]`` maps each rank that was tried to its held-out RMS error.
    """
    if not isinstance(problem, LowRankLeastSquares):
        raise TypeError(
            "select_rank needs one of this package's problems on fixed-rank matrices, "
            f"got {type(problem).__name__}."
        )
    if not 0 < _checks.as_amount(holdout, "holdout") < 1:
        raise ValueError(f"holdout must lie between 0 and 1, got {holdout}.")
    began = time.perf_counter()
    held = problem.source.hold_out(holdout, np.random.default_rng(seed))
    with warnings.catch_warnings():  # Trials at too high a rank may well run wild.
        warnings.simplefilter("ignore", UnderdeterminedWarning)
        best, errors = _search(problem, held)
    final = OwnProblem(problem.source.variant(len(best[1])))
    result = (optimizer or RiemannianGaussNewton(verbosity=0)).run(final, initial_point=best)
    result.log["rank_selection"] = errors
    result.time = time.perf_counter() - began
    return result


def _search(problem: LowRankLeastSquares, held: Array) -> tuple[Point, dict[int, float]]:
    """Return the training fit at the best rank, and the held-out error of each rank."""
    optimizer = RiemannianGaussNewton(max_iterations=TRIAL_ITERATIONS, verbosity=0)
    rng, errors = np.random.default_rng(0), {}
    y = problem.source.objective.y
    start = best = best_losses = None
    for rank in range(1, problem.rank + 1):
        training = OwnProblem(problem.source.variant(rank, ~held))
        results = [optimizer.run(training, initial_point=start)]
        if start is not None and not results[0].converged:  # The last rank may have misled it.
            results.append(optimizer.run(training))
        models = [training.model_at(result.point) for result in results]
        model = min(
            models, key=lambda each: problem.source.held_out_losses(each.residual, held).sum()
        )
        point, losses = model.point, problem.source.held_out_losses(model.residual, held)
        errors[rank] = float(np.sqrt(2 * losses.mean())) if held.any() else np.nan
        if best is None or _is_better(losses, best_losses):
            best, best_losses = point, losses
        if rank - len(best[1]) >= PATIENCE or not errors[rank] > EXACT * np.sqrt(
            np.mean(abs(y) ** 2)
        ):
            break
        if rank < problem.rank:
            start = grow(model.euclidean_gradient, point, rng)
    return best, errors


def _is_better(losses: Array, others: Any) -> bool:
    """Compare entry by entry, in bounded shares: a poor fit has a few huge errors."""
    gains = (others - losses) / (others + losses + np.finfo(float).tiny)
    significant = gains.mean() > SIGNIFICANCE * gains.std() / np.sqrt(len(gains))
    return bool(significant and losses.sum() < others.sum())
