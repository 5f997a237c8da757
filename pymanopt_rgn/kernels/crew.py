"""Helper threads that stay awake between the jobs of a run.

Linux tends to wake a thread on the core of the one that calls it, above all in a virtual
machine. The two then take turns there for some milliseconds, which is longer than most jobs
last. So, as in OpenBLAS, a thread that will soon be needed waits without falling asleep.
"""

import functools
import os
import sys
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from .helper import Helper

Array = NDArray[np.int64]

# So many turns of waiting take about ten milliseconds on a core that nobody else wants.
TURNS = 15_000


@functools.cache
def _linger() -> Callable[[Array, int, int], None]:
    """Return the waiting loop, compiled here so that no helper does it after its job."""
    if sys.platform != "linux":
        return lambda *_: None
    from .waiting import linger

    linger(np.zeros(1, np.int64), 0, 0)
    return linger


class Crew:
    """One helper for each core, started on first use."""

    def __init__(self) -> None:
        count = os.cpu_count() or 1
        self._helpers = [Helper() for _ in range(count)]
        self._bell = np.zeros(1, np.int64)

    def rouse(self) -> int:
        """End the helpers' wait. Those that then find no job fall asleep."""
        self._bell[0] += 1
        return int(self._bell[0])

    def share(
        self, serve: Callable[[], None], count: int, abort: Callable[[], None], stay: bool
    ) -> None:
        """Call ``serve`` here and on up to ``count`` helpers, and wait for those that began.

        Args:
            serve: Works until nothing is left to do.
            count: How many helpers to ask.
            abort: Leaves nothing to do, should the caller be interrupted.
            stay: Whether more jobs will follow soon.
        """

        def serve_and_tell(done: Array) -> None:
            try:
                serve()
            finally:
                done[0] = 1

        linger, ring, jobs = _linger(), self.rouse(), []
        for helper in self._helpers[:count]:
            done = np.zeros(1, np.int64)
            jobs.append((helper.submit(serve_and_tell, done), done))
            if stay:
                helper.submit(linger, self._bell, ring, TURNS)
        try:
            serve()
        finally:
            abort()
        for job, done in jobs:
            if not job.cancel():  # One that never woke up need not be waited for.
                linger(done, 0, TURNS)
                job.wait()
