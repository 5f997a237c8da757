"""Measurement maps in the forms that users give them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._types import Array
from ..kernels.matrix_map import MatrixMap
from ..optimizer.model import CALL_WORK
from .operator import MeasurementMap, Operator, Pair, Sketch

# So many matrices of a stack show the sizes of its features.
SAMPLE = 16


class UserOperator(MeasurementMap):
    """A user's own :class:`Operator`."""

    def __init__(self, operator: Operator) -> None:
        self.operator, self.shape, self.size = operator, operator.shape, operator.size
        self.is_complex = np.iscomplexobj(operator.forward(*(np.ones((p, 1)) for p in self.shape)))

    def forward(self, left: Array, right: Array) -> Array:
        """Return the measurements of ``left @ right.T``."""
        return self.operator.forward(left, right)

    def adjoint(self, z: Array) -> Any:
        """Return ``sum(z[i] * A[i])``."""
        return self.operator.adjoint(z)


class FlatOperator(MeasurementMap):
    """A SciPy ``LinearOperator`` on the row-major entries. Products form ``X`` densely."""

    def __init__(self, operator: Any, shape: tuple[int, int]) -> None:
        self.operator, self.shape, self.size = operator, shape, operator.shape[0]
        self.is_complex = operator.dtype.kind == "c"

    def forward(self, left: Array, right: Array) -> Array:
        """Return the measurements of ``left @ right.T``."""
        return np.ravel(self.operator.matvec((left @ right.T).ravel()))

    def adjoint(self, z: Array) -> Array:
        """Return the adjoint as a p₁ × p₂ array."""
        return np.asarray(self.operator.rmatvec(z)).reshape(self.shape)


class MatrixStack(MeasurementMap):
    """Inner products with the matrices of an array of shape (n, p₁, p₂), in plain NumPy."""

    def __init__(self, stack: Array) -> None:
        self.stack = stack
        self.size, self.shape = stack.shape[0], (stack.shape[1], stack.shape[2])
        self.is_complex = stack.dtype.kind == "c"

    def forward(self, left: Array, right: Array) -> Array:
        """Return ``<A_i, left @ right.T>`` for each i."""
        return np.tensordot(self.stack, left @ right.T)

    def adjoint(self, z: Array) -> Array:
        """Return ``sum(z[i] * A[i])``."""
        return np.tensordot(z.conj(), self.stack, 1).conj()

    def feature_sizes(self) -> Array:
        """Return the largest magnitudes in a few of the matrices."""
        return np.max(abs(np.asarray(self.stack[:SAMPLE]) * 1.0), axis=0)

    def sketch(self, u: Array, v: Array) -> Sketch:
        """Store ``A_i V`` and ``A_iᵀ U``."""
        a_v = (self.stack.reshape(-1, len(v)) @ v).reshape(self.size, len(u), -1)
        rows = np.concatenate([a_v, self.stack.swapaxes(1, 2) @ u], axis=1)
        return StoredSketch(self, u, v, MatrixMap(rows.reshape(self.size, -1)))


class StoredSketch(Sketch):
    """The sketch as an explicit n × (p₁ + p₂) r matrix."""

    def __init__(self, operator: MeasurementMap, u: Array, v: Array, matrix: MatrixMap) -> None:
        super().__init__(operator, u, v)
        self.matrix, self._map = matrix.matrix, matrix
        self.matrix.flags.writeable = False  # As the stack is, so that both share their kernels.

    def measure(self, s: Array) -> Array:
        """Return the measurements of ``U diag(s) Vᵀ``."""
        return self.forward(self.u * s, np.zeros_like(self.v))

    def forward(self, a: Array, b: Array) -> Array:
        """Return the measurements of ``a Vᵀ + U bᵀ``."""
        return self._map.forward(np.concatenate([a, b]).reshape(-1, 1))[:, 0]

    def adjoint(self, z: Array) -> Pair:
        """Return ``Z V`` and ``Zᵀ U``."""
        return self.unstack(self._map.adjoint(z[:, None])[:, 0])

    def normal(self, weights: Array | None) -> Callable[[Array, Array], Pair]:
        """Return the normal product, as one pass over the sketch."""
        return self._normal(self._map, weights)

    def low_precision_normal(self, weights: Array | None) -> Callable[[Array, Array], Pair]:
        """Return the same on a copy in single precision."""
        return self._normal(self._map.low_precision, weights)

    def _normal(self, matrix: MatrixMap, weights: Array | None) -> Callable[[Array, Array], Pair]:
        apply = matrix.weighted(np.ones(len(self.matrix)) if weights is None else weights)
        return lambda a, b: self.unstack(apply(np.concatenate([a, b]).reshape(-1, 1))[:, 0])

    def normal_matrix(self, weights: Array | None) -> Array:
        """Return the normal matrix."""
        matrix = self._map.as_array()
        return matrix.T @ (matrix if weights is None else weights[:, None] * matrix)

    @property
    def work(self) -> tuple[float, float]:
        """Rough multiplication counts of one normal product and of the normal matrix."""
        return CALL_WORK + 2 * self.matrix.size, self.matrix.size * self.matrix.shape[1] / 4
