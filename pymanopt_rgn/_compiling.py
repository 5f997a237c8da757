"""The time spent on compiling kernels, which a run does not count against its limit."""

import contextlib
import sys
import time
from collections.abc import Iterator

NOTICE = "Compiling kernels, for a few seconds. They are cached for later runs and processes."


class Clock:
    """Adds up compile time. Numba compiles under one lock, so calls nest but never overlap."""

    def __init__(self) -> None:
        self.seconds, self._began, self._depth = 0.0, 0.0, 0
        self._listeners: set[object] = set()

    def start(self) -> None:
        """Note that a kernel begins to compile, and say so if a run wants to hear it."""
        if self._listeners:
            self._listeners.clear()
            print(NOTICE, file=sys.stderr)
        self._began, self._depth = (
            self._began if self._depth else time.perf_counter(),
            self._depth + 1,
        )

    def stop(self) -> None:
        """Note that it is done."""
        self._depth -= 1
        self.seconds += 0.0 if self._depth else time.perf_counter() - self._began

    @contextlib.contextmanager
    def announcing(self, wanted: bool) -> Iterator[None]:
        """Announce the first compiling in the block, if that is wanted."""
        token = object()
        if wanted:
            self._listeners.add(token)
        try:
            yield
        finally:
            self._listeners.discard(token)


clock = Clock()
