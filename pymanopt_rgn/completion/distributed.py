"""Entries that stay on Dask's workers.

Each *part* of the entries is sorted once, where it lies. All that completion asks of a pattern is
a sum over entries. So a task runs the usual kernel on each part, and the results, of the size of a
factor, are added. Values of the entries are Dask arrays with a chunk for each part. The tasks are
pure, so Dask repeats those of a lost worker.
"""

import math
from functools import cached_property
from typing import Any

import dask
import dask.array as da
import numpy as np

from .. import _checks
from .._dask import checked_dask_array, total
from .._types import Array
from ..low_rank.losses import make_loss
from ..low_rank.model import Objective
from .observations import Observations, sort_entries
from .operator import Entries
from .pattern import UNWEIGHTED, Blocks, Pattern

# A part holds at most this many entries, which bounds the memory of sorting it.
LARGEST_PART = 25_000_000


def read_objective(
    rows: Any, columns: Any, values: Any, shape: Any, weights: Any = None, loss: str = "linear",
    loss_scale: float = 1.0, regularization: float = 0.0,
) -> Objective:  # fmt: skip
    """Check a list of entries on the workers, and return its cost."""
    smooth, penalty = (
        make_loss(loss, loss_scale, None),
        _checks.as_amount(regularization, "regularization"),
    )
    if loss != "linear":
        raise ValueError(f"On Dask arrays, loss must be 'linear', got {loss!r}.")
    given = {"rows": rows, "columns": columns, "values": values}
    arrays = _in_parts(given if weights is None else given | {"weights": weights})
    if shape is None:
        shape = [int(last) + 1 for last in dask.compute(arrays[0].max(), arrays[1].max())]
    shape = _checks.as_shape(shape)
    chunks = zip(*(array.to_delayed() for array in arrays), strict=True)
    parts = dask.persist(*(dask.delayed(_read_part)(shape, *chunk) for chunk in chunks))
    entries = RemoteEntries(parts, shape)
    y = entries.by_row.values([part.y for part in entries.parts]).persist()
    if weights is not None:
        smooth = smooth.reweighted(
            entries.by_row.values([p.weights for p in entries.parts]).persist()
        )
    return Objective(entries, y, smooth, penalty)


def _in_parts(given: dict[str, Any]) -> list[Any]:
    """Cut the arrays alike, into as few parts as keep every worker busy."""
    size, arrays = len(checked_dask_array(da.asarray(given["values"]), "values")), []
    if not size:
        raise ValueError("values is empty: there are no observations to fit.")
    scheduler: Any = getattr(dask.base.get_scheduler(), "__self__", None)
    workers = len(scheduler.nthreads()) if hasattr(scheduler, "nthreads") else 1
    count = max(workers, 1) * math.ceil(size / max(workers, 1) / LARGEST_PART)
    for name, array in given.items():
        array = checked_dask_array(da.asarray(array), name)
        array = da.full(size, array) if name == "weights" and not array.ndim else array
        _checks.check_kind(array.dtype, name)
        if array.shape != (size,):
            raise ValueError(
                f"{name} must be a vector of length {size}, but has shape {array.shape}."
            )
        arrays.append(array.rechunk(math.ceil(size / count)))
    return arrays


def _read_part(
    shape: tuple[int, int], rows: Array, columns: Array, y: Array, weights: Any = None
) -> Observations:
    _checks.as_coordinates({"rows": rows, "columns": columns}, y, shape)
    if np.isinf(y).any():
        raise ValueError("values holds infinity. Mark entries that are missing with NaN.")
    kept = ~np.isnan(y)
    if weights is not None:
        if not (np.isfinite(weights) & (weights >= 0))[kept].all():
            raise ValueError("weights must be finite and not negative.")
        kept &= weights > 0
    positions = (axis[kept].astype(np.uint32) for axis in (rows, columns))
    weights = None if weights is None else weights[kept].astype(float)
    return sort_entries(*positions, y[kept].astype(float), weights, shape)  # type: ignore[call-arg, arg-type]


def _call(part: Observations, side: str, method: str, *arguments: Any) -> Any:
    """Run a method of one of a part's patterns, and return its result as one array."""
    result = getattr(getattr(part.entries, side), method)(*arguments)
    return (
        np.column_stack(result) if isinstance(result, tuple) else getattr(result, "stack", result)
    )


class RemotePattern(Pattern):
    """The pattern by rows or by columns: the ``side`` of each part."""

    is_compiled = False

    def __init__(self, parts: list[Any], sizes: list[int], side: str) -> None:
        self._parts, self._sizes, self._side = parts, sizes, side
        self.counts = total([getattr(part.entries, side).counts for part in parts]).compute()
        self.height = len(self.counts)

    def values(self, chunks: list[Any]) -> Any:
        """Return the Dask array of these tasks, one for each part."""
        pairs = zip(chunks, self._sizes, strict=True)
        return da.concatenate([da.from_delayed(chunk, (size,), float) for chunk, size in pairs])

    def _tasks(self, method: str, *arguments: Any) -> list[Any]:
        spread = [
            each.to_delayed(optimize_graph=False)
            if isinstance(each, da.Array)
            else [dask.delayed(each)] * len(self._parts)
            for each in arguments
        ]
        call = dask.delayed(_call)
        return [
            call(part, self._side, method, *own)
            for part, *own in zip(self._parts, *spread, strict=True)
        ]

    def _sum(self, method: str, *arguments: Any) -> Array:
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"}):
            return np.require(
                total(self._tasks(method, *arguments)).compute(), requirements=["C", "W"]
            )

    def sample(self, left: Array, right: Array) -> Any:
        """Return the entries of ``left @ right.T``, as a Dask array."""
        return self.values(self._tasks("sample", left, right))

    def multiply(self, values: Any, right: Array) -> Array:
        """Return ``Z @ right`` for the sparse matrix ``Z`` that holds ``values``."""
        return self._sum("multiply", values, right)

    def misfit(self, weights: Any, values: Any, left: Array, right: Array) -> tuple[Array, Array]:
        """Return the least-squares gradient in ``left``, and each row's sum of squares."""
        both = self._sum("misfit", weights, values, left, right)
        return np.ascontiguousarray(both[:, :-1]), both[:, -1]

    def normal(
        self, weights: Any, left: Array, right: Array, left_step: Array, right_step: Array,
        single: bool = False,
    ) -> Array:  # fmt: skip
        """Return the ``left`` half of the Gauss-Newton product."""
        return self._sum("normal", weights, left, right, left_step, right_step, single)

    def hessian(self, weights: Any, residual: Any, *factors: Array) -> Array:
        """Return :meth:`normal` of the four factors, plus the term that the residual adds."""
        return self._sum("hessian", weights, residual, *factors)

    def gram(self, weights: Any, right: Array) -> Blocks:
        """Return the r × r normal matrix of each row's own least squares."""
        return Blocks(self._sum("gram", weights, right))


class RemoteEntries(Entries):
    """Observe the entries of all parts."""

    is_local = is_full = False
    by_row: RemotePattern

    def __init__(self, parts: Any, shape: tuple[int, int]) -> None:
        sizes = dask.compute(*(part.entries.size for part in parts))
        self.parts = [part for part, size in zip(parts, sizes, strict=True) if size]
        self.shape, self.size = shape, sum(sizes)
        if not self.size:
            raise ValueError("values has no observations: every entry is missing.")
        self._sizes = [size for size in sizes if size]
        self.by_row = RemotePattern(self.parts, self._sizes, "by_row")

    @cached_property
    def by_column(self) -> RemotePattern:
        """The pattern by columns."""
        return RemotePattern(self.parts, self._sizes, "by_column")

    def both_ways(self, values: Any) -> tuple[Any, Any]:
        """Return values of the entries in row order and in column order, within each part."""
        if values is None:
            return UNWEIGHTED, UNWEIGHTED
        pairs = zip(self.parts, values.to_delayed(optimize_graph=False), strict=True)
        turned = self.by_row.values([part.entries.both_ways(chunk)[1] for part, chunk in pairs])
        return dask.persist(values, turned)

    def linked_blocks(self) -> int:
        """Assume one block, since the search would need all entries in one place."""
        return 1
