"""Tables with labels: the frames of pandas and Polars. Neither library is imported."""

import numbers
import warnings
from typing import Any

import numpy as np

from ._types import Array

# A table of fewer rows is not suspected of being a list of entries.
FEWEST_LISTED = 10


def is_frame(value: Any) -> bool:
    """Recognise a DataFrame of either library."""
    return hasattr(value, "columns") and (hasattr(value, "iloc") or hasattr(value, "to_series"))


def column(frame: Any, position: int) -> Any:
    """Return a column as a series."""
    return frame.iloc[:, position] if hasattr(frame, "iloc") else frame.to_series(position)


def holds_numbers(series: Any) -> bool:
    """Tell whether a column holds numbers and gaps, and no text, dates or categories."""
    dtype = series.dtype
    if not hasattr(series, "iloc"):
        return dtype.is_numeric() or str(dtype) in ("Boolean", "Null")
    if str(dtype) == "object":
        return all(isinstance(value, numbers.Number | np.bool_) for value in series.dropna())
    return dtype.kind in "biufc"


def numeric_columns(frame: Any) -> Array:
    """Return the positions of the columns that hold numbers."""
    return np.flatnonzero([holds_numbers(column(frame, j)) for j in range(frame.shape[1])])


def select(frame: Any, positions: Array) -> Any:
    """Return some of the columns."""
    return frame.iloc[:, positions] if hasattr(frame, "iloc") else frame[:, positions.tolist()]


def with_columns(frame: Any, positions: Array, values: Array) -> Any:
    """Return a copy in which some columns are replaced."""
    if not hasattr(frame, "iloc"):
        names = [frame.columns[j] for j in positions]
        return frame.with_columns(type(frame)(dict(zip(names, values.T, strict=True))))
    if len(positions) == frame.shape[1]:
        return type(frame)(values, index=frame.index, columns=frame.columns)
    frame = frame.copy()
    for position, new in zip(positions, values.T, strict=True):
        frame.isetitem(position, new)
    return frame


def check_numeric(frame: Any, name: str) -> None:
    """Refuse a frame with a column of anything but numbers."""
    for position, label in enumerate(frame.columns):
        if not holds_numbers(series := column(frame, position)):
            raise TypeError(
                f"{name} must hold numbers, but column {label!r} holds {series.dtype} (text, dates "
                "or categories). Drop it, or make it the index. For a table of row, column and "
                "value, use MatrixCompletion.from_entries or LowRankImputer.fit_entries."
            )


def aligned(other: Any, data: Any, name: str) -> Any:
    """Return a frame in the order of the data's labels, if both have labels."""
    if not (is_frame(other) and is_frame(data)):
        return other
    labelled_rows = hasattr(other, "iloc") and hasattr(data, "iloc")
    if labelled_rows and not (len(other) == 1 < len(data)):  # A single row broadcasts.
        other = other.iloc[_order(other.index, data.index, f"{name} and data have different row")]
    if other.shape[1] == 1 < data.shape[1]:
        return other
    return select(
        other, _order(other.columns, data.columns, f"{name} and data have different column")
    )


def _order(found: Any, wanted: Any, complaint: str) -> Array:
    found, wanted = list(found), list(wanted)
    if found == wanted:
        return np.arange(len(found))
    positions = {label: position for position, label in enumerate(found)}
    if odd := list(set(found) ^ set(wanted)):
        raise ValueError(f"{complaint} labels: {odd[:5]} are in only one. Give both the same.")
    if not len(positions) == len(found) == len(wanted):
        raise ValueError(
            f"{complaint} labels, and repeated ones cannot be aligned. Sort both alike."
        )
    return np.array([positions[label] for label in wanted])


def warn_if_listed(table: Any) -> None:
    """Warn of a table without gaps whose first two columns look like the ids of its entries."""
    if len(table.shape) != 2 or table.shape[1] not in (3, 4) or len(table) < FEWEST_LISTED:
        return
    parts = [np.asarray(column(table, j) if is_frame(table) else table[:, j]) for j in range(3)]
    if any(part.dtype.kind == "f" and not np.isfinite(part).all() for part in parts):
        return
    if any(part.dtype.kind in "fc" and (part.real % 1).any() for part in parts[:2]):
        return
    first, second = (part.tolist() for part in parts[:2])
    repeat = max(len(set(first)), len(set(second))) < 0.9 * len(table)
    if repeat and len(set(zip(first, second, strict=True))) > 0.95 * len(table):
        warnings.warn(
            f"This table is fitted as a {len(table)} x {table.shape[1]} matrix, but looks like a "
            "list of entries: row, column, value. If so, pass its columns to "
            "MatrixCompletion.from_entries or LowRankImputer.fit_entries.",
            stacklevel=3,
        )
