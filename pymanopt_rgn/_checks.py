"""Checks of user input. An error names the argument, what was found and what to do."""

import math
import numbers
import operator
from typing import Any

import numpy as np

from . import _frames
from ._types import Array


def check_kind(dtype: Any, name: str, allow_complex: bool = False) -> None:
    """Refuse a type of element that is not a number of the right kind."""
    kind = np.dtype(dtype).kind
    if kind == "c" and not allow_complex:
        raise TypeError(
            f"{name} is complex, but this problem takes only real numbers there. "
            "Pass the real part, or the modulus."
        )
    if kind not in "biufc":
        raise TypeError(f"{name} must hold numbers, but holds {np.dtype(dtype)}. Convert it first.")


def as_numbers(value: Any, name: str, allow_complex: bool = False) -> Array:
    """Return an array of numbers, without a copy if it is one. Missing values become NaN."""
    if np.ma.isMaskedArray(value):
        numbers_ = as_numbers(value.data, name, allow_complex)
        return np.where(value.mask, np.nan, numbers_) if value.mask.any() else numbers_
    if _frames.is_frame(value):
        _frames.check_numeric(value, name)
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} must be rectangular, but its rows differ in length.") from error
    if array.dtype == object:
        missing = value.isna().to_numpy() if hasattr(value, "isna") else array == None  # noqa: E711
        known = np.where(missing, np.nan, array)
        if array.ndim == 0 or any(isinstance(item, str | bytes) for item in known.flat):
            found = "text" if array.ndim else f"a {type(value).__name__}"
            raise TypeError(f"{name} must be an array of numbers, but found {found}.")
        array = np.array(known.tolist())
        if array.dtype == object and all(isinstance(x, numbers.Number) for x in array.flat):
            array = array.astype(float)
    check_kind(array.dtype, name, allow_complex)
    return array


def check_finite(array: Array, name: str) -> None:
    """Refuse NaN and infinity."""
    finite = np.isfinite(array)
    if not finite.all():
        raise ValueError(
            f"{name} must be finite, but {finite.size - finite.sum()} of its values are NaN or "
            "infinity. Remove or replace them."
        )


def as_finite(value: Any, name: str, allow_complex: bool = False) -> Array:
    """Return a finite, C-ordered copy in double precision."""
    array = as_numbers(value, name, allow_complex)
    check_finite(array, name)
    return np.array(array, complex if array.dtype.kind == "c" else float, order="C")


def as_vector(value: Any, name: str, size: int, allow_complex: bool = False) -> Array:
    """Return one finite number for each of ``size`` measurements."""
    vector = as_finite(value, name, allow_complex)
    if vector.shape not in ((size,), (size, 1)):
        raise ValueError(
            f"{name} has shape {vector.shape}, but there are {size} measurements. "
            f"Give it the shape ({size},)."
        )
    if size == 0:
        raise ValueError(f"{name} is empty: there are no observations to fit.")
    return vector.ravel()


def as_measurements(value: Any, size: int, allow_complex: bool = False) -> Array:
    """Return ``y``, if it is of a size whose sixth power double precision can hold."""
    y = as_vector(value, "y", size, allow_complex)
    largest = max(y.view(float).max(), -y.view(float).min())
    if largest and not 1e-50 <= largest <= 1e50:
        raise ValueError(
            f"The largest measurement is {largest:.1e}. Rescale the data, so that it lies between "
            "1e-50 and 1e50: beyond that the arithmetic overflows or underflows."
        )
    return y


def as_weights(value: Any, size: int) -> Array | None:
    """Return a weight for each measurement, or ``None`` for none."""
    if value is None:
        return None
    weights = as_vector(np.full(size, value) if np.ndim(value) == 0 else value, "weights", size)
    if weights.min() < 0:
        raise ValueError(f"weights must not be negative, but the least is {weights.min()}.")
    if not weights.any():
        raise ValueError("weights are all zero: there are no observations to fit.")
    return weights


def as_rank(rank: Any, highest: int, name: str = "rank") -> int:
    """Return a rank between 1 and ``highest``."""
    message = f"{name} must be an integer from 1 to {highest}, got {rank!r}."
    if isinstance(rank, bool | np.bool_) or not isinstance(rank, numbers.Real):
        raise TypeError(message)
    if not isinstance(rank, numbers.Integral) or not 1 <= int(rank) <= highest:
        raise ValueError(message)
    return int(rank)


def as_shape(shape: Any) -> tuple[int, int]:
    """Return the shape of a matrix."""
    try:
        height, width = map(operator.index, shape)
    except (TypeError, ValueError):
        height = width = 0
    if height < 1 or width < 1:
        raise ValueError(f"shape must be two positive integers (p1, p2), got {shape!r}.")
    return height, width


def as_tensor_shape(shape: Any) -> tuple[int, ...]:
    """Return the shape of a tensor."""
    try:
        sizes = tuple(map(operator.index, shape))
    except TypeError:
        sizes = ()
    if len(sizes) < 3 or min(sizes) < 1:
        raise ValueError(
            f"A tensor's shape must be three or more positive integers, got {shape!r}. For a "
            "matrix, use MatrixCompletion, TraceRegression or FixedRankEmbedded."
        )
    return sizes


def as_amount(value: Any, name: str, positive: bool = False) -> float:
    """Return a finite number that is at least zero, or above it if ``positive``."""
    message = f"{name} must be a finite number {'above' if positive else 'of at least'} 0"
    if not isinstance(value, numbers.Real):
        raise TypeError(f"{message}, got {value!r}.")
    amount = float(value)
    if not math.isfinite(amount) or amount < 0 or (positive and amount == 0):
        raise ValueError(f"{message}, got {value!r}.")
    return amount


def as_positions(rows: Any, columns: Any, shape: tuple[int, int]) -> tuple[Array, ...]:
    """Return the positions of entries in a matrix, broadcast against each other."""
    both = as_indices(rows, "rows", shape[0]), as_indices(columns, "columns", shape[1])
    return broadcast_positions(*both)


def broadcast_positions(rows: Array, columns: Array) -> tuple[Array, ...]:
    """Pair each row with a column."""
    try:
        return tuple(np.broadcast_arrays(rows, columns))
    except ValueError:
        raise ValueError(
            f"rows and columns must pair up, but have shapes {rows.shape} and {columns.shape}."
        ) from None


def as_indices(value: Any, name: str, size: int) -> Array:
    """Return positions along an axis. Negative ones count from its end."""
    indices = np.asarray(value)
    if indices.size == 0:
        return indices.astype(int)
    if indices.dtype.kind not in "iu":
        raise TypeError(f"{name} must be integer positions, but holds {indices.dtype}.")
    if indices.min() < -size or indices.max() >= size:
        raise IndexError(
            f"{name} must lie below {size}, but spans {indices.min()} to {indices.max()}."
        )
    return indices


def as_coordinates(axes: dict[str, Any], values: Array, shape: Any) -> tuple[list[Array], Any]:
    """Return the positions of listed entries along each named axis, and the whole shape."""
    if values.size == 0:
        raise ValueError("values is empty: there are no observations to fit.")
    positions = [np.asarray(axis) for axis in axes.values()]
    for name, axis, size in zip(axes, positions, shape or [math.inf] * len(axes), strict=True):
        if axis.shape != values.shape or axis.ndim != 1:
            raise ValueError(
                f"{name} and values must be vectors of one length, but have shapes {axis.shape} "
                f"and {values.shape}."
            )
        if axis.dtype.kind not in "iu":
            raise TypeError(
                f"{name} must be integer positions, but holds {axis.dtype}. For labels, use "
                "numpy.unique(labels, return_inverse=True), or LowRankImputer.fit_entries."
            )
        if axis.min() < 0 or axis.max() >= size:
            limit = f" and below the shape's {size}" if shape else ""
            raise ValueError(
                f"{name} must be at least 0{limit}, but spans {axis.min()} to {axis.max()}."
            )
    return positions, shape or tuple(int(axis.max()) + 1 for axis in positions)
