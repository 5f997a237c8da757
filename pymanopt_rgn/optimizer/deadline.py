"""Keeping ``max_time`` inside a solve. A long loop calls :func:`check` in each round."""

import contextlib
import contextvars
from collections.abc import Callable, Iterator

_is_late: contextvars.ContextVar[Callable[[], bool]] = contextvars.ContextVar("is_late")


class OutOfTime(Exception):
    """The time ran out in the middle of a step."""


@contextlib.contextmanager
def enforced(is_late: Callable[[], bool]) -> Iterator[None]:
    """Let :func:`check` leave the block, in silence, once it is late."""
    token = _is_late.set(is_late)
    try:
        with contextlib.suppress(OutOfTime):
            yield
    finally:
        _is_late.reset(token)


def check() -> None:
    """Leave the block of :func:`enforced`, if there is one and its time is up."""
    if (is_late := _is_late.get(None)) and is_late():
        raise OutOfTime
