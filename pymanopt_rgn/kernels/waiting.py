"""Waiting for another thread without falling asleep. This needs Linux."""

import numpy as np
from numba import types
from numpy.typing import NDArray

from .compiler import kernel

_give_way = types.ExternalFunction("sched_yield", types.int32())


@kernel
def linger(signal: NDArray[np.int64], value: int, turns: int) -> None:
    """Return once ``signal[0]`` is no longer ``value``, or after so many turns.

    Each turn offers the core to any other thread that wants it.
    """
    for _ in range(turns):
        if signal[0] != value:
            return
        _give_way()
