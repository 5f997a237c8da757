"""Running optimizers side by side."""

from .recording import compare
from .report import Comparison

__all__ = ["Comparison", "compare"]
