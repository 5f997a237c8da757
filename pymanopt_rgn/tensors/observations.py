"""Reading a tensor with missing entries."""

import math
from typing import Any

import numpy as np

from .. import _checks
from .._types import Array
from ..completion.observations import kernels, listed, read_mask
from ..problem import too_few
from .operator import TensorEntries

Observed = tuple[TensorEntries, Array, Array | None]


def from_array(data: Any, mask: Any, weights: Any) -> Observed:
    """Return the entries of an array that are neither NaN nor masked, their values and weights."""
    data = _checks.as_numbers(data, "data")
    shape, observed = _checks.as_tensor_shape(data.shape), ~np.isnan(data)
    indices = np.nonzero(observed if mask is None else observed & read_mask(mask, shape))
    if weights is not None:
        weights = _checks.as_numbers(weights, "weights")
        fits = all(map(lambda a, b: a in (1, b), weights.shape[::-1], shape[::-1]))
        if fits and weights.ndim <= data.ndim and weights.shape != indices[0].shape:
            weights = np.broadcast_to(weights, shape)[indices]
    return _checked(list(indices), data[indices], weights, shape)


def from_list(indices: Any, values: Any, shape: Any, weights: Any) -> Observed:
    """Return the same from positions: a tuple with an array for each mode, or rows of positions."""
    values = _checks.as_numbers(values, "values")
    if not isinstance(indices, tuple):
        array = np.asarray(indices) if len(set(map(np.shape, indices[:9]))) == 1 else None
        by_rows = array is not None and array.ndim == 2 and len(array) == len(values)
        indices = np.transpose(array) if by_rows else indices  # type: ignore[arg-type]
    shape = None if shape is None else _checks.as_tensor_shape(shape)
    if shape and len(indices) != len(shape):
        raise ValueError(f"indices has {len(indices)} modes, but shape has {len(shape)}.")
    axes = {f"indices[{mode}]": axis for mode, axis in enumerate(indices)}
    positions, shape = _checks.as_coordinates(axes, values, shape)
    return _checked(positions, values, weights, _checks.as_tensor_shape(shape))


def _checked(indices: list[Array], y: Array, weights: Any, shape: tuple[int, ...]) -> Observed:
    if np.isinf(y).any():
        raise ValueError("data holds infinity. Mark entries that are missing with NaN.")
    kept = ~np.isnan(y)
    if not kept.any():
        raise ValueError("data has no observations: every entry is missing or masked.")
    if (weights := _checks.as_weights(weights, len(y))) is not None:
        kept &= weights > 0
    order = np.flatnonzero(kept)
    order = order[np.lexsort([axis[order] for axis in indices[::-1]])]  # So that all forms agree.
    entries = TensorEntries([axis[order] for axis in indices], shape)
    return entries, y[order], None if weights is None else weights[order]


def what_is_undetermined(
    entries: TensorEntries, rank: tuple[int, ...], regularized: bool
) -> list[str]:
    """List what no method could know from these entries."""
    reasons = []
    for mode, (slices, r) in enumerate(zip(entries.slices, rank, strict=True)):
        counts, name = np.diff(slices.offsets), f"mode-{mode} slice"
        if len(empty := np.flatnonzero(counts == 0)):
            reasons.append(f"{listed(name, empty)} no observed entries")
        if not regularized and len(thin := np.flatnonzero((counts > 0) & (counts < r))):
            reasons.append(f"{listed(name, thin)} fewer entries than the rank, {r}")
    if (blocks := _linked_blocks(entries)) > 1:
        reasons.append(f"the entries form {blocks} disconnected blocks")
    freedom = math.prod(rank) + sum((p - r) * r for p, r in zip(entries.shape, rank, strict=True))
    return reasons + ([] if regularized else too_few(entries.size, freedom))


def _linked_blocks(entries: TensorEntries) -> int:
    """Count the groups of slices that share no entry."""
    firsts = np.cumsum([0, *entries.shape], dtype=np.uint32)
    slices = (np.stack(entries.indices, 1) + firsts[:-1]).ravel()
    offsets = np.arange(0, len(slices) + 1, len(entries.shape))
    in_use = sum(np.count_nonzero(np.diff(each.offsets)) for each in entries.slices)
    return kernels.linked_groups(offsets, slices, (entries.size, int(firsts[-1])), int(in_use))
