"""Measurement maps that come as a matrix or a linear operator on ``X.ravel()``."""

from typing import Any

import numpy as np

from .._types import Array
from .base import Operator


class FlatOperator(Operator):
    """A SciPy ``LinearOperator`` on the row-major entries. Products form ``X`` densely."""

    def __init__(self, operator: Any, shape: tuple[int, int]) -> None:
        self.operator, self.shape, self.size = operator, shape, operator.shape[0]

    def forward(self, left: Array, right: Array) -> Array:
        """Return the measurements of ``left @ right.T``."""
        return np.ravel(self.operator.matvec((left @ right.T).ravel()))

    def adjoint(self, z: Array) -> Array:
        """Return the adjoint as a p₁ × p₂ array."""
        return np.asarray(self.operator.rmatvec(z)).reshape(self.shape)
