"""Linear measurement maps, and their restriction to a tangent space."""

import abc
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from .._types import Array, LinearMap
from ..optimizer.model import CALL_WORK

Pair = tuple[Array, Array]


class Operator(abc.ABC):
    """A linear map from p₁ × p₂ matrices to n measurements.

    To add a measurement map, set the two attributes and write :meth:`forward` and
    :meth:`adjoint`. :class:`LowRankLeastSquares` checks that they agree.

    Attributes:
        shape: ``(p1, p2)``.
        size: The number of measurements, n.
    """

    shape: tuple[int, int]
    size: int

    @abc.abstractmethod
    def forward(self, left: Array, right: Array) -> Array:
        """Return the n measurements of ``left @ right.T``, of any inner size."""

    @abc.abstractmethod
    def adjoint(self, z: Array) -> Any:
        """Return the p₁ × p₂ matrix ``sum(z[i] * A[i])``.

        For complex data, conjugate ``A[i]``.
        It may be an array, a sparse matrix or a SciPy ``LinearOperator``: only its
        ``shape``, ``.T`` and ``@`` with a dense matrix are used.
        """


class MeasurementMap(Operator):
    """An operator as the models see it, which can also be sketched."""

    # Whether the work is in our kernels, so that BLAS should keep to one thread.
    compiled = False
    # Whether it gives complex measurements even of a real matrix.
    is_complex = False
    # Whether its features may differ in size at all.
    may_be_uneven = True

    def sketch(self, u: Array, v: Array) -> "Sketch":
        """Restrict the map to the matrices ``a @ v.T + u @ b.T``."""
        return Sketch(self, u, v)

    def feature_sizes(self) -> Array | None:
        """Return how large the coefficient of each entry is, roughly, if that is cheap to tell."""
        return None


class Sketch:
    """An operator restricted to a tangent space: ``(a, b) -> A(a Vᵀ + U bᵀ)``.

    This is the paper's importance sketch. The class needs only ``forward`` and
    ``adjoint`` of the operator; subclasses use its structure to be faster.

    Wherever ``weights`` appear, ``None`` stands for all ones. In adjoints, complex ``U`` and ``V``
    are conjugated.
    """

    # Whether `inverses` knows nothing that tells one row from another.
    is_uniform = True

    def __init__(self, operator: MeasurementMap, u: Array, v: Array) -> None:
        self.operator, self.u, self.v = operator, u, v

    def measure(self, s: Array) -> Array:
        """Return the measurements of ``U diag(s) Vᵀ``."""
        return self.operator.forward(self.u * s, self.v)

    def forward(self, a: Array, b: Array) -> Array:
        """Return the measurements of ``a Vᵀ + U bᵀ``."""
        return self.operator.forward(np.hstack([a, self.u]), np.hstack([self.v, b]))

    def adjoint(self, z: Array) -> Pair:
        """Return ``Z V`` and ``Zᵀ U``, where ``Z`` is the operator's adjoint of ``z``."""
        matrix = self.operator.adjoint(z)
        return matrix @ self.v.conj(), matrix.T @ self.u.conj()

    def normal(self, weights: Array | None) -> Callable[[Array, Array], Pair]:
        """Return the map ``(a, b) -> adjoint(weights * forward(a, b))``."""
        factor = 1.0 if weights is None else weights
        return lambda a, b: self.adjoint(factor * self.forward(a, b))

    def low_precision_normal(self, weights: Array | None) -> Callable[[Array, Array], Pair]:
        """Return :meth:`normal`, in single precision if that is faster."""
        return self.normal(weights)

    def normal_matrix(self, weights: Array | None) -> Array:
        """Return :meth:`normal` as a matrix that acts on ``vstack([a, b]).ravel()``."""
        normal, size = self.normal(weights), self.u.size + self.v.size
        return np.array([np.vstack(normal(*self.unstack(row))).ravel() for row in np.eye(size)])

    def unstack(self, flat: Array) -> Pair:
        """Split the last axis, ``vstack([a, b]).ravel()``, into ``a`` and ``b``."""
        rows = flat.reshape(*flat.shape[:-1], -1, self.u.shape[1])
        return rows[..., : len(self.u), :], rows[..., len(self.u) :, :]

    @property
    def work(self) -> tuple[float, float]:
        """Rough multiplication counts of one normal product and of the normal matrix."""
        product = CALL_WORK + 4 * self.operator.size * self.u.shape[1]
        return product, product * (self.u.size + self.v.size)

    def inverses(self, weights: Array | None, shifts: Array) -> tuple[LinearMap, LinearMap]:
        """Roughly invert ``normal + diag(shifts)`` on ``a`` alone and on ``b`` alone."""
        level = self._probe.mean() if weights is None else np.mean(weights * self._probe)
        diagonal = level * self.operator.size + shifts
        scale = 1 / np.where(diagonal > 0, diagonal, 1.0)
        return (lambda a: a * scale), (lambda b: b * scale)

    @cached_property
    def _probe(self) -> Array:
        """The squared measurements of a random unit vector."""
        flat = np.random.default_rng(0).standard_normal(self.u.size + self.v.size)
        return abs(self.forward(*self.unstack(flat / np.linalg.norm(flat)))) ** 2
