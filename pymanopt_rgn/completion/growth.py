"""A start for entries that lie in a long band, as feature tracks do: grow the fit along it.

Such a band has very many local minima, since each stretch can settle on its own, and a twist
between two stretches never works its way out. So we fit a short stretch, where random starts do
well, and extend it. The rows that reach beyond it give the next columns by least squares, and a few
steps now and then mend the whole. Incremental structure from motion works in the same way.
"""

import numpy as np

from .._types import Array
from ..optimizer.source import Settings
from .band import Band, BandModel
from .operator import Entries
from .pattern import Pattern
from .variable_projection import OrientedData

# A slight ridge, as a share of a typical entry, keeps a weak component from drifting off.
RIDGE = 1e-7
# The first stretch gets so many random starts, of so many steps.
FIRST_STARTS, FIRST_STEPS = 3, 60
# An extension takes the columns with this share of the best one's entries in the known rows.
READY = 0.5
# The fit is mended when it has grown by this factor, or its cost for each entry has.
GROWTH = 1.15
# That takes at most so many steps, and ends at one that gains less than this share of the cost.
MENDING_STEPS, LEAST_GAIN = 10, 1e-3


def _restricted(data: OrientedData, active: Array, rank: int) -> tuple[Band, Array]:
    """Return the data in the active columns, of the rows that those determine; and these rows."""
    rows, inside = data.rows, active[data.rows.columns]
    part = Entries(rows, len(active)).subset(inside).by_row
    known = part.counts >= np.minimum(2 * rank, np.maximum(rows.counts - 1, rank))
    part, kept = part.of_rows(known)[0], inside & rows.at_entries(known)
    columns = (np.cumsum(active) - 1).astype(np.uint32)[part.columns]
    entries = Entries(Pattern(part.offsets, columns, part.panels), int(active.sum()))
    weights = data.weights[0][kept] if len(data.weights[0]) else None
    return Band(OrientedData(entries, data.y[0][kept], weights, may_turn=False)), known


def _solve_column(data: OrientedData, j: int, left: Array, ridge: float) -> Array:
    own, rank = data.columns.in_rows(j, j + 1), left.shape[1]
    roots = np.sqrt(data.weights[1][own]) if len(data.weights[1]) else np.ones(len(own))
    system = np.vstack(
        [left[data.columns.columns[own]] * roots[:, None], ridge**0.5 * np.eye(rank)]
    )
    return np.linalg.lstsq(system, np.append(data.y[1][own] * roots, np.zeros(rank)), rcond=None)[0]


def grow(data: OrientedData, rank: int, settings: Settings) -> Array | None:
    """Return the short factor that grows from the columns of a long row, if it reaches all."""
    rows, columns, rng = data.rows, data.columns, np.random.default_rng(0)
    seed, active = np.argsort(rows.counts)[rows.height * 9 // 10], np.zeros(columns.height, bool)
    active[rows.columns[rows.in_rows(seed, seed + 1)]] = True
    if active.sum() < 2 * rank or not data.data_norm:
        return None
    mass = data.weights[0].sum() or len(data.y[0])
    typical = data.data_norm / mass**0.5
    (part, known), ridge = _restricted(data, active, rank), RIDGE * typical * mass / len(data.y[0])
    starts = typical**0.5 * rng.standard_normal((FIRST_STARTS, active.sum(), rank))
    ends = (
        settings.descend(BandModel(part, v, ridge), FIRST_STEPS, tolerance=1e-5) for v in starts
    )
    model = mended = min(ends, key=lambda end: end.cost)
    while not settings.out_of_time():
        assert isinstance(model, BandModel) and isinstance(mended, BandModel)
        left, v = np.zeros((rows.height, rank)), np.zeros((columns.height, rank))
        left[known], v[active] = model.left, model.v
        support = np.bincount(columns.rows, known[columns.columns], columns.height) * ~active
        if support.max() < rank:
            return v if (active | (columns.counts < 2 * rank)).all() else None
        for j in np.flatnonzero(support >= max(READY * support.max(), rank)):
            v[j], active[j] = _solve_column(data, int(j), left, ridge), True
        part, known = _restricted(data, active, rank)
        model = BandModel(part, v[active], ridge)
        growth = len(model.v) / len(mended.v)
        if active.all() or max(growth, model.cost / mended.cost / growth) > GROWTH:
            model = mended = settings.descend(model, MENDING_STEPS, tolerance=LEAST_GAIN)
    return None
