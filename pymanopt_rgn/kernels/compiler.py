"""How a loop becomes a kernel."""

from collections.abc import Callable
from typing import Any

import numba
from numba.core import event

from .._compiling import clock

# Sums may be reordered and fused, but NaN and infinity must still come through:
# input checks and the optimizer both look for them.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": {"reassoc", "contract", "nsz"},
    "error_model": "numpy",
    # Kernels need neither, and compile faster without.
    "no_cfunc_wrapper": True,
    "no_rewrites": True,
}


class _Timer(event.Listener):
    """Runs the clock while Numba compiles one of our kernels."""

    def on_start(self, happening: Any) -> None:
        if happening.data["dispatcher"].__module__.startswith("pymanopt_rgn."):
            clock.start()

    def on_end(self, happening: Any) -> None:
        if happening.data["dispatcher"].__module__.startswith("pymanopt_rgn."):
            clock.stop()


event.register("numba:compile", _Timer())


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile ``function`` on first call, and cache it on disk where possible."""
    if numba.config.DISABLE_JIT:
        raise RuntimeError(
            "NUMBA_DISABLE_JIT is set, but these kernels use vector instructions that have no "
            "meaning in plain Python. Unset it."
        )
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # Numba found no folder that it may write to.
        return numba.njit(**_OPTIONS)(function)
