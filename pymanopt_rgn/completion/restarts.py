"""Seeded restarts, for completion with structured gaps.

Where entries are missing in bands or blocks, as in feature tracks, the cost has local
minima that no continuation is known to avoid. Variable projection reaches the best one
from a good share of random starts, so we restart until it has come up several times.
"""

import numpy as np

from ..geometry.factors import orthonormalize
from ..optimizer.model import LocalModel
from ..optimizer.source import Settings
from .model import ProjectedModel
from .operator import Entries
from .pattern import UNWEIGHTED

# Restarts are only affordable with at most this many unknowns in the short factor,
MAX_UNKNOWNS = 1500
# and this many entries.
MAX_ENTRIES = 200_000
# A pattern is structured if it mixes this much worse than a random one.
STRUCTURED = 1.5
MIXING_STEPS = 5
# Stop when the best minimum has come up this often, or after this many runs.
CONFIRMATIONS, MAX_RUNS = 3, 20
ITERATIONS_PER_RUN = 150
# Two runs found the same minimum if their costs agree to this share.
SAME_COST = 1e-7


def can_afford_restarts(entries: Entries, rank: int) -> bool:
    """Tell whether the problem is small enough."""
    return min(entries.shape) * rank <= MAX_UNKNOWNS and entries.size <= MAX_ENTRIES


def is_structured(entries: Entries) -> bool:
    """Tell whether a pattern is far from random.

    The second singular value of the normalised pattern says how slowly a random walk
    between rows and columns mixes. For a random pattern its value is known.
    """
    rows, columns = entries.by_row, entries.by_column
    by_row, by_column = (np.maximum(side.counts, 1)[:, None] for side in (rows, columns))
    x = np.random.default_rng(0).standard_normal((columns.height, 1))
    for _ in range(MIXING_STEPS):
        x -= columns.counts @ x / entries.size
        size = np.sqrt(columns.counts @ x**2).item()
        if size == 0:
            return False
        x = columns.multiply(UNWEIGHTED, rows.multiply(UNWEIGHTED, x / size) / by_row) / by_column
    second = (columns.counts @ x**2).item() ** 0.25
    missing = max(1 - entries.size / (rows.height * columns.height), 0)
    expected = np.sqrt(missing / entries.size) * (np.sqrt(rows.height) + np.sqrt(columns.height))
    return bool(missing and second > STRUCTURED * expected)


def best_of_restarts(first: ProjectedModel, settings: Settings) -> LocalModel:
    """Run from the given model and from random ones, and return the best end."""
    rng = np.random.default_rng(0)
    data, model, seen = first.data, first, 0
    best: LocalModel = first
    for _ in range(MAX_RUNS):
        end = settings.descend(model, ITERATIONS_PER_RUN)
        if end.cost < best.cost * (1 - SAME_COST):
            best, seen = end, 0
        seen += end.cost <= best.cost * (1 + SAME_COST)
        exact = best.cost <= SAME_COST**3 * data.data_norm**2
        if seen >= CONFIRMATIONS or exact or settings.out_of_time():
            break
        model = ProjectedModel(data, orthonormalize(rng.standard_normal(first.v.shape))[0])
    return best
