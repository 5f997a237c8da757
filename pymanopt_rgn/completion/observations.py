"""Reading a matrix with missing entries, in any of the forms that users have.

Every form ends as the same entries in the same order, and so gives the same result.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from .. import _checks, _frames
from .._types import Array
from ..kernels import OnDemand
from ..problem import too_few
from .complex_pattern import ComplexPattern
from .operator import Entries
from .pattern import Pattern, panels_for
from .small import MOST_CELLS, SmallPattern
from .sorting import gather

kernels = OnDemand("pymanopt_rgn.completion.kernels")


class Observations(NamedTuple):
    """Observed entries, with their values and weights in the order of the operator."""

    entries: Entries
    y: Array
    weights: Array | None


def read_observations(
    data: Any, mask: Any, weights: Any, allow_complex: bool = False
) -> Observations:
    """Check the arguments of a completion problem, and sort its entries."""
    sparse = scipy.sparse.issparse(data)
    mask, weights = _frames.aligned(mask, data, "mask"), _frames.aligned(weights, data, "weights")
    if not sparse:
        data = _checks.as_numbers(data, "data", allow_complex)
    _checks.check_kind(data.dtype, "data", allow_complex)
    if data.ndim != 2:
        remedy = " For a tensor, use TensorCompletion." if data.ndim > 2 else ""
        raise ValueError(f"data must be a matrix, but has shape {data.shape}.{remedy}")
    if not sparse and mask is None and weights is None and (full := _whole_matrix(data)):
        return full
    if mask is not None:
        mask = read_mask(mask, data.shape)
    rows, columns, y = _sparse_entries(data, mask) if sparse else _dense_entries(data, mask)
    if weights is not None:
        weights = _weights_at(weights, data.shape, rows, columns)
    y = y.astype(complex if y.dtype.kind == "c" else float, copy=False)
    if not np.isfinite(y).all():
        if np.isinf(y).any():
            raise ValueError("data holds infinity. Mark entries that are missing with NaN.")
        known = ~np.isnan(y)
        rows, columns, y = rows[known], columns[known], y[known]
        weights = None if weights is None else weights[known]
    if len(y) == 0:
        raise ValueError("data has no observations: every entry is missing or masked.")
    weights = _checks.as_weights(weights, len(y))
    if weights is not None and not weights.all():
        rows, columns, y, weights = (part[weights > 0] for part in (rows, columns, y, weights))
    return sort_entries(_unsigned(rows), _unsigned(columns), y, weights, data.shape)


def _unsigned(positions: Array) -> Array:
    """Return positions as the kernels take them, without a copy if they have 32 bits."""
    same_bits = positions.dtype == np.int32 and positions.flags.carray
    return positions.view(np.uint32) if same_bits else positions.astype(np.uint32)


def _whole_matrix(data: Array) -> Observations | None:
    """Return all entries of a real matrix without gaps, which need no sorting."""
    if not data.size or not np.can_cast(data.dtype, float) or not np.isfinite(data).all():
        return None
    height, width = data.shape
    pattern = (SmallPattern if data.size <= MOST_CELLS else Pattern)(
        width * np.arange(height + 1), np.tile(np.arange(width, dtype=np.uint32), height)
    )
    return Observations(
        Entries(pattern, width, is_full=True), np.array(data, float, order="C").ravel(), None
    )


def as_entries(rows: Any, columns: Any, values: Any, shape: Any) -> Any:
    """Check a list of entries, and return it as a sparse matrix that keeps repeated ones."""
    values = _checks.as_numbers(values, "values", allow_complex=True)
    shape = None if shape is None else _checks.as_shape(shape)
    positions, shape = _checks.as_coordinates({"rows": rows, "columns": columns}, values, shape)
    values = values.astype(np.result_type(values, float), copy=False)
    return scipy.sparse.coo_array((values, tuple(positions)), shape)


def read_mask(mask: Any, shape: tuple[int, ...]) -> Any:
    """Return a boolean array or, for a sparse mask, a boolean CSR array."""
    if scipy.sparse.issparse(mask):
        mask = scipy.sparse.csr_array(mask, copy=True)
        values = mask.data
    else:
        mask = values = _checks.as_numbers(mask, "mask")
    if mask.shape != shape:
        raise ValueError(f"mask has shape {mask.shape}, but data has shape {shape}.")
    if values.dtype != bool and not np.isin(values, (0, 1)).all():
        raise ValueError(
            "mask must hold True or 1 where an entry is observed, and False or 0 elsewhere. "
            "For other numbers, use weights=."
        )
    return mask.astype(bool)


def _dense_entries(data: Array, mask: Any) -> tuple[Array, Array, Array]:
    observed = ~np.isnan(data)
    if mask is not None:
        observed &= mask.toarray() if scipy.sparse.issparse(mask) else mask
    rows = np.repeat(np.arange(len(data), dtype=np.uint32), observed.sum(axis=1))
    columns = np.broadcast_to(np.arange(data.shape[1], dtype=np.uint32), data.shape)
    return rows, columns[observed], data[observed]


def _sparse_entries(data: Any, mask: Any) -> tuple[Array, Array, Array]:
    """Return the stored entries or, given a mask, its entries, stored or zero."""
    stored = data.tocoo()  # This keeps explicit zeros and repeated entries.
    if mask is None:
        return stored.row, stored.col, stored.data
    wanted = np.ravel_multi_index(mask.nonzero(), data.shape)
    positions = np.ravel_multi_index((stored.row, stored.col), data.shape)
    kept, zeros = np.isin(positions, wanted), np.setdiff1d(wanted, positions)
    rows, columns = np.unravel_index(np.concatenate([positions[kept], zeros]), data.shape)
    return rows, columns, np.concatenate([stored.data[kept], np.zeros(len(zeros))])


def _weights_at(weights: Any, shape: tuple[int, int], rows: Array, columns: Array) -> Array:
    if scipy.sparse.issparse(weights):
        if weights.shape == shape:
            matrix = weights.tocoo()
            if np.array_equal(matrix.row, rows) and np.array_equal(matrix.col, columns):
                return matrix.data  # So that a repeated entry keeps its own weight.
            return np.asarray(scipy.sparse.csr_matrix(weights)[rows, columns]).ravel()
    else:
        weights = _checks.as_numbers(weights, "weights")
        if weights.shape == rows.shape:
            return weights
        fits = weights.ndim == 2 and all(map(lambda a, b: a in (1, b), weights.shape, shape))
        if fits or weights.ndim == 0:
            return np.broadcast_to(weights, shape)[rows, columns]
    raise ValueError(
        f"weights has shape {weights.shape}. Give it the shape of data, {shape}, or one value "
        f"for each of the {len(rows)} observations."
    )


def _is_row_major(rows: Array, columns: Array) -> bool:
    """Tell whether a small matrix's entries are in order, without compiling the kernel."""
    cells = rows * MOST_CELLS + columns
    return bool((cells[:-1] <= cells[1:]).all())


def sort_entries(
    rows: Array, columns: Array, y: Array, weights: Array | None, shape: tuple[int, int]
) -> Observations:
    """Sort the entries by panel, row and column. Repeated ones stay separate observations."""
    is_small = shape[0] * shape[1] <= MOST_CELLS
    kind = ComplexPattern if y.dtype.kind == "c" else SmallPattern if is_small else Pattern
    if not (_is_row_major if is_small else kernels.is_row_major)(rows, columns):
        by_column, first = kind.grouping(columns, rows, (shape[1], shape[0]))
        pattern, order = by_column.transpose(shape[0])
        del by_column  # It is as large as the user's own positions.
        order = gather(first, order)
    elif panels_for(len(y), shape) > 1:
        pattern, order = kind.grouping(rows, columns, shape)
    else:
        offsets = rows.searchsorted(np.arange(shape[0] + 1, dtype=rows.dtype))
        pattern = kind(offsets, columns.copy())  # They may be the user's.
        return Observations(Entries(pattern, shape[1]), y, weights)
    weights = None if weights is None else gather(weights, order)
    return Observations(Entries(pattern, shape[1]), gather(y, order), weights)


def what_is_undetermined(entries: Entries, rank: int, regularized: bool) -> list[str]:
    """List what no method could know from these entries.

    A penalty settles what too few entries leave open, but tells nothing about a row
    without any, or about how two unlinked blocks relate.
    """
    reasons: list[str] = []
    if entries.is_full:
        return reasons
    for name, counts in (("row", entries.by_row.counts), ("column", entries.by_column.counts)):
        if len(empty := np.flatnonzero(counts == 0)):
            reasons.append(f"{listed(name, empty)} no observed entries")
        if not regularized and len(thin := np.flatnonzero((counts > 0) & (counts < rank))):
            reasons.append(f"{listed(name, thin)} fewer entries than the rank, {rank}")
    if (blocks := entries.linked_blocks()) > 1:
        reasons.append(
            f"the entries form {blocks} disconnected blocks, and those between blocks are unknown"
        )
    if not regularized:
        reasons += too_few(entries.size, (sum(entries.shape) - rank) * rank)
    return reasons


def listed(name: str, indices: Array) -> str:
    """Begin a sentence about some rows or columns."""
    if len(indices) == 1:
        return f"{name} {indices[0]} has"
    shown = ", ".join(map(str, indices[:5])) + (", ..." if len(indices) > 5 else "")
    return f"{len(indices)} {name}s ({shown}) have"
