"""The local model of phase retrieval, ``‖ |A Y|² − y ‖² / 2``.

With the field ``Z = A Y``, a step ``δ`` changes the intensity of row i by
``2 Re ⟨Zᵢ, (A δ)ᵢ⟩``. That is the Jacobian, and the least squares on it is the paper's.
It is never formed on the iterative path: a product is one with ``A`` and one with ``A*``.
"""

import dataclasses
from collections.abc import Callable
from functools import cached_property

import numpy as np

from .._types import Array, LinearMap
from ..geometry.psd import HorizontalSpace
from ..kernels.matrix_map import MatrixMap
from ..optimizer.model import LocalModel, exact_fit_cost, least_squares_noise, norm
from .operator import intensity, leading_vectors

# A column of the factor below this share of the largest has no gradient to speak of.
DROPPED = 1e-6
LANCZOS_STEPS = 30


@dataclasses.dataclass(frozen=True)
class Intensities:
    """The data of a run.

    Attributes:
        matrix: ``A``.
        y: The observed intensities.
        retract: A retraction of :class:`HorizontalSpace`.
    """

    matrix: MatrixMap
    y: Array
    retract: Callable[[HorizontalSpace, Array], Array] = HorizontalSpace.truncate


class IntensityModel(LocalModel):
    """The model in the coordinates of :class:`HorizontalSpace`."""

    has_low_precision = True
    name = "Gauss-Newton"

    def __init__(self, data: Intensities, point: Array) -> None:
        self.data, self.point = data, point
        self.field = data.matrix.forward(point)
        self._intensity = intensity(self.field)
        self.residual = self._intensity - data.y
        self.cost = 0.5 * float(self.residual @ self.residual)
        self.scale = float(np.linalg.norm(point))
        self._data_norm = norm(data.y)
        self.floor = exact_fit_cost(self._data_norm)

    @cached_property
    def space(self) -> HorizontalSpace:
        """The tangent coordinates."""
        return HorizontalSpace(self.point)

    @cached_property
    def euclidean_gradient(self) -> Array:
        """The gradient in ``Y``, which is horizontal."""
        return self.data.matrix.adjoint(2 * self.residual[:, None] * self.field)

    @cached_property
    def gradient(self) -> Array:
        """The Riemannian gradient."""
        return self.space.to_coordinates(self.euclidean_gradient)

    def _operator(self, newton: bool, matrix: MatrixMap) -> LinearMap:
        def in_two_passes(direction: Array) -> Array:
            change = matrix.forward(direction)
            overlap = np.einsum("ik,ik->i", self.field.view(float), change.view(float))
            pull = 4 * overlap[:, None] * self.field
            if newton:
                pull += 2 * self.residual[:, None] * change
            return matrix.adjoint(pull)

        apply: LinearMap = in_two_passes
        if self.point.shape[1] == 1 and not matrix.is_complex:
            apply = matrix.weighted(4 * self._intensity + 2 * newton * self.residual)
        return lambda step: self.space.to_coordinates(apply(self.space.to_vector(step)))

    def product(self, step: Array) -> Array:
        """Apply ``Jᵀ J``."""
        return self._operator(False, self.data.matrix)(step)

    def hessian(self, step: Array) -> Array:
        """Apply the Riemannian Hessian."""
        return self._operator(True, self.data.matrix)(step)

    def low_precision(self, newton: bool) -> LinearMap:
        """Use the twin of ``A`` in single precision."""
        return self._operator(newton, self.data.matrix.low_precision)

    def preconditioner(self, damping: float) -> LinearMap:
        """Undo the different sizes of the columns of ``Y``, if it has several."""
        if self.point.shape[1] == 1 or self.scale == 0:
            return super().preconditioner(damping)
        level = 2 * float(self._intensity.sum()) / self.scale**2 * self._intensity.mean()
        stretch = self.space.stretch / self.scale**2
        diagonal = level * (stretch + np.sqrt(2 * self.cost) / (self._data_norm or 1.0)) + damping
        return lambda residual: residual / np.where(diagonal > 0, diagonal, 1.0)

    @property
    def noise(self) -> float:
        """The rounding error of the cost."""
        return least_squares_noise(self.cost, self._data_norm)

    def move(self, step: Array) -> "IntensityModel":
        """Retract the step."""
        return IntensityModel(self.data, self.data.retract(self.space, step))

    def escape(self) -> "IntensityModel | None":
        """Revive a column of zeros, which is stationary even where it ought to grow."""
        u, s, _ = np.linalg.svd(self.point, full_matrices=False)
        if s[-1] > DROPPED * s[0]:
            return None
        pull, vector = leading_vectors(self.data.matrix, -self.residual, 1, LANCZOS_STEPS)
        if pull[0] <= 0:
            return None
        size = np.sqrt(pull[0]) / norm(intensity(self.data.matrix.forward(vector)))
        return IntensityModel(self.data, np.hstack([(u * s)[:, :-1], size * vector]))
