"""Bringing the columns of a table to mean zero and variance one."""

import numpy as np

from .._types import Array
from ..completion.operator import Entries
from ..completion.pattern import Pattern

# Data with a smaller share observed than this may be ratings, which share one unit,
SPARSE = 0.25
# provided that the columns with this many entries differ in size by at most this factor.
ENOUGH, ALIKE = 5, 20.0
# A column that varies by less than this share of its size is constant.
CONSTANT = 1e-12


def units(entries: Entries, y: Array, standardize: bool | str) -> tuple[Array, Array, bool]:
    """Return a centre and a scale for each column, and whether they are its own.

    A constant or empty column has the scale zero.
    """
    columns, counts = entries.by_row.columns, entries.by_column.counts

    def average(values: Array) -> Array:
        return np.bincount(columns, values, len(counts)) / np.maximum(counts, 1)

    if standardize == "auto":
        sizes = np.sqrt(average(y**2))[counts >= ENOUGH]
        alike = not sizes.any() or sizes.max() <= ALIKE * sizes[sizes > 0].min()
        standardize = not (alike and len(y) < SPARSE * entries.shape[0] * entries.shape[1])
    if not standardize:
        return np.full(len(counts), y.mean()), np.full(len(counts), y.std() or 1.0), False
    centres = average(y)
    scales = np.sqrt(average((y - centres[columns]) ** 2))
    return centres, scales * (scales > CONSTANT * abs(centres)), True


def standardized(values: Array, pattern: Pattern, centres: Array, scales: Array) -> Array:
    """Return the entries in those units. A constant column gives zeros."""
    return (values - centres[pattern.columns]) / np.where(scales > 0, scales, np.inf)[
        pattern.columns
    ]
