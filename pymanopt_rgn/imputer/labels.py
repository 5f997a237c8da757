"""From labels of any kind to positions."""

from typing import Any

import numpy as np

from .._types import Array


def _read(labels: Any, name: str) -> Array:
    """Return an array in which equal labels are equal, whatever container they came in."""
    if isinstance(labels, list) and (len(kinds := set(map(type, labels))) > 1 or tuple in kinds):
        array = np.fromiter(labels, object, len(labels))  # NumPy would turn 1 into "1".
    else:
        array = np.asarray(labels)
    if array.dtype == object and array.size and all(map(_is_naive_date, array.flat)):
        array = array.astype("datetime64[us]")
    if array.dtype.kind == "M":
        array = array.astype("datetime64[us]")
    try:
        missing = (array != array).any() or (array.dtype == object and None in array)
    except TypeError:  # The NA of pandas refuses to be compared.
        missing = True
    if missing:
        raise ValueError(f"{name} holds missing labels. Drop those entries.")
    return array


def _is_naive_date(label: Any) -> bool:
    return hasattr(label, "toordinal") and getattr(label, "tzinfo", None) is None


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
    if array.dtype == known.dtype != object:
        found = known.searchsorted(array).clip(max=len(known) - 1)
        return np.where(known[found] == array, found, len(known))
    table = {label: position for position, label in enumerate(known.tolist())}
    found = np.array([table.get(label, len(known)) for label in array.ravel().tolist()], int)
    return found.reshape(array.shape)
