"""Spread a kernel over threads, and keep BLAS out of their way.

Kernels release the GIL and work on a range of rows, so ordinary threads can share
the rows. Numba's own thread pools are not used, because the ones that it ships
abort either after ``fork`` or when two threads call at once.
"""

import collections
import contextlib
import functools
import os
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._types import Array
from .worker import Worker, share

# Waking a thread costs as much as about this many multiplications.
WORK_PER_THREAD = 400_000
# Large jobs are cut finer than the threads, so that a slow thread takes fewer parts.
PARTS_PER_THREAD = 8


class _State:
    """What the threads of one process share."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.pool = [Worker() for _ in range(os.cpu_count() or 1)]
        self.sections: set[object] = set()  # A token for each call in `single_threaded_blas`.
        self.blas_threads = 1  # What BLAS was allowed before the first of them.
        self.keeper = Worker()
        self.held = contextlib.ExitStack()

    def hold(self) -> None:
        self.held.enter_context(_blas().limit(limits=1))

    def leave(self, token: object) -> None:
        """End a section, and lift the limit after the last. A second call does no harm."""
        with self.lock:
            self.sections.discard(token)
            if not self.sections:
                self.keeper.submit(self.held.close).wait()


_state = _State()


def _start_afresh() -> None:
    """A forked child inherits no threads, and so no reason to limit BLAS."""
    global _state
    _state.held.close()
    _state = _State()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_start_afresh)


@functools.cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def blas_threads() -> int:
    """Return how many threads the user allows BLAS, whatever we have set meanwhile."""
    if _state.sections:
        return _state.blas_threads
    counts = [library.num_threads for library in _blas().lib_controllers]
    return min(counts, default=len(_state.pool))


def thread_count() -> int:
    """Return the lower of the user's limits on Numba and on BLAS."""
    count = blas_threads()
    import numba

    try:
        numba.threading_layer()
    except ValueError:  # Numba's pool is not running, and asking would start it.
        return min(count, numba.config.NUMBA_NUM_THREADS)
    return min(count, numba.get_num_threads())


@contextlib.contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Hold BLAS to one thread: its idle threads spin on the cores that kernels need.

    Some libraries have one limit for the process, which only the thread that set it may
    lift. So a keeper thread holds that one while any call is inside. Others have a limit
    for each thread, which the caller sets for itself.
    """
    state, token = _state, object()
    try:
        with state.lock:
            state.blas_threads = blas_threads()
            state.sections.add(token)
            if len(state.sections) == 1:
                state.keeper.submit(state.hold).wait()
        held = all(library.num_threads == 1 for library in _blas().lib_controllers)
        with contextlib.nullcontext() if held else _blas().limit(limits=1):
            yield
    finally:
        try:
            state.leave(token)
        except KeyboardInterrupt:  # The limit must be lifted all the same.
            state.leave(token)
            raise


def spread(
    kernel: Callable[..., Any],
    rows: int | Array,
    work: int,
    *arguments: Any,
    parts: int = 0,
) -> list[Any]:
    """Call ``kernel(start, stop, *arguments)`` on ranges that cover all rows.

    Args:
        kernel: A function that releases the GIL.
        rows: The number of rows or, where their lengths differ, their offsets.
        work: A rough count of multiplications, to decide how many threads pay.
        *arguments: Passed on to the kernel.
        parts: The number of calls, if a sum over them should not depend on the threads.

    Returns:
        What each call returned, in the order of the rows.
    """
    count = rows if isinstance(rows, int) else len(rows) - 1
    threads = min(work // WORK_PER_THREAD, count)
    if threads <= 1 or ((threads := min(threads, thread_count())) == 1 and not parts):
        return [kernel(0, count, *arguments)]
    each = min(PARTS_PER_THREAD, 1 + work // (4 * threads * WORK_PER_THREAD))
    parts = min(count, parts or threads * each)
    if isinstance(rows, int):
        cuts = [count * part // parts for part in range(parts + 1)]
    else:
        cuts = [0, *rows.searchsorted(rows[-1] * np.arange(1, parts) // parts).tolist(), count]
    queue, results = collections.deque(range(parts)), [None] * parts

    def serve() -> None:
        while True:
            try:
                part = queue.popleft()
            except IndexError:
                return
            results[part] = kernel(cuts[part], cuts[part + 1], *arguments)

    share(serve, _state.pool[: threads - 1], queue.clear)
    return results


def convert(array: Array, factor: float, dtype: type) -> Array:
    """Return ``factor * array`` as another type, multiplied in double precision and in threads."""
    out: Array = np.empty(array.shape, dtype)

    def write(start: int, stop: int) -> None:
        if factor == 1:
            out[start:stop] = array[start:stop]
        else:
            double = np.result_type(array.dtype, float)
            np.multiply(array[start:stop], factor, out=out[start:stop], dtype=double)

    spread(write, len(out), 2 * out.size)
    return out


@functools.cache
def lanes_for(width: int, itemsize: int = 8) -> tuple[int, ...]:
    """Return the ``lanes`` argument of a kernel for rows of ``width`` numbers.

    It fills whole chunks of 32 bytes, so neighbouring ranks share their compiled code.
    """
    return (0,) * (width + -width % (32 // itemsize))
