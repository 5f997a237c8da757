"""From labels of any kind to positions."""

import datetime
from typing import Any

import numpy as np

from .._types import Array


def _read(labels: Any, name: str) -> Array:
    """Return an array in which equal labels are equal, whatever container they came in."""
    kinds = set(map(type, labels)) if isinstance(labels, list | tuple) else set()
    if len(kinds) > 1 or tuple in kinds or (kinds == {int} and max(labels) >= 2**63):
        array = np.fromiter(labels, object, len(labels))  # NumPy would find them one common type.
    else:
        array = np.asarray(labels)
    if array.dtype == object and array.size:
        for kind in (datetime.date, datetime.timedelta):
            if all(isinstance(label, kind) for label in array.flat):
                array = np.array([_as_time(label) for label in array.flat]).reshape(array.shape)
    try:
        missing = (array != array).any() or (array.dtype == object and None in array)
    except TypeError:  # The NA of pandas refuses to be compared.
        missing = True
    if missing:
        raise ValueError(f"{name} holds missing labels. Drop those entries.")
    return array


def _as_time(label: Any) -> Any:
    """Return a date or a duration as NumPy's, and in UTC if it has a zone."""
    if hasattr(label, "to_numpy"):
        return label.to_numpy()
    if getattr(label, "tzinfo", None):
        label = label.astimezone(datetime.timezone.utc).replace(tzinfo=None)
    return np.datetime64(label) if isinstance(label, datetime.date) else np.timedelta64(label)


def distinct(labels: Any, name: str) -> Array:
    """Return each label once: sorted if they can be, and else as they first appear."""
    array = _read(labels, name).ravel()
    if array.dtype != object:
        return np.unique(array)
    unique = np.fromiter(dict.fromkeys(array.tolist()), object)
    try:
        return np.sort(unique)
    except TypeError:
        return unique


def positions_of(labels: Any, known: Array, name: str) -> Array:
    """Return where each label is among the known ones, and their number for one that is not."""
    array = _read(labels, name)
    if array.dtype.kind == known.dtype.kind != "O":
        found = known.searchsorted(array).clip(max=len(known) - 1)
        return np.where(known[found] == array, found, len(known))
    table = {label: position for position, label in enumerate(known.tolist())}
    found = np.array([table.get(label, len(known)) for label in array.ravel().tolist()], int)
    return found.reshape(array.shape)
