"""Running optimizers side by side."""

from .recording import compare
from .report import Comparison, Trace

__all__ = ["Comparison", "Trace", "compare"]
