"""A thread that runs calls in turn, and that Ctrl-C cannot jam.

``ThreadPoolExecutor`` takes its locks in Python code. An interrupt at the wrong moment leaves
one held, and then all later jobs hang, and so does the exit. ``SimpleQueue`` has no such moment.
"""

import atexit
import contextlib
import ctypes
import os
import queue
import sys
import threading
from collections.abc import Callable
from typing import Any

# After a pause, Linux wakes a worker on its waker's core, and the two take turns there. Keeping
# them apart saves a tenth of a run that lasts under 0.1 s.
_current_core = getattr(ctypes.pythonapi, "sched_getcpu", None) if sys.platform == "linux" else None


class Call:
    """A function with its arguments, run at most once."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self._task = [(function, arguments)]  # Whoever pops it decides whether it runs.
        self._outcome: queue.SimpleQueue[BaseException | None] = queue.SimpleQueue()

    def _take(self) -> Any:
        try:
            return self._task.pop()
        except IndexError:
            return None

    def run(self) -> None:
        """Call the function, unless that was cancelled."""
        try:
            if task := self._take():
                task[0](*task[1])
                del task  # The caller expects its arrays to be free once it hears from us.
            self._outcome.put(None)
        except BaseException as error:
            self._outcome.put(error)

    def cancel(self) -> bool:
        """Keep the call from beginning, and tell whether that was still possible."""
        return self._take() is not None

    def wait(self) -> None:
        """Return when the call has ended, or raise its error."""
        if error := self._outcome.get():
            raise error


class Worker:
    """One thread, started on first use."""

    def __init__(self) -> None:
        self._calls: queue.SimpleQueue[Call | None] = queue.SimpleQueue()
        self._starting = threading.Lock()
        self._thread: threading.Thread | None = None
        self._avoided = -1

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Call:
        """Have the function called after all that were submitted before."""
        with self._starting:
            if self._thread is None:
                self._thread = threading.Thread(target=self._work, name="pymanopt-rgn", daemon=True)
                self._thread.start()
                atexit.register(self._finish)
        self._calls.put(call := Call(function, *arguments))
        return call

    def keep_off(self, core: int) -> None:
        """Run on any core that the calling thread may use, except this one."""
        if self._thread and core != self._avoided:
            self._avoided = core
            with contextlib.suppress(OSError):  # No other core is allowed.
                os.sched_setaffinity(self._thread.native_id or 0, os.sched_getaffinity(0) - {core})

    def _work(self) -> None:
        while call := self._calls.get():
            call.run()

    def _finish(self) -> None:
        """Let no kernel run on while the interpreter shuts down."""
        with self._starting:
            if self._thread and self._thread.is_alive():
                self._calls.put(None)
                self._thread.join()
            self._thread = None


def share(serve: Callable[[], None], workers: list[Worker], abort: Callable[[], None]) -> None:
    """Call ``serve`` here and on the workers, and wait for those that began.

    ``serve`` works until nothing is left to do. ``abort`` leaves nothing, after an interrupt.
    """
    if _current_core:
        for worker in workers:
            worker.keep_off(_current_core())
    calls = [worker.submit(serve) for worker in workers]
    try:
        serve()
    finally:
        abort()
    for call in calls:
        if not call.cancel():
            call.wait()
