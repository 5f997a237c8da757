"""The local model of a residual that no backend can differentiate."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from .._types import Array, Point
from ..optimizer.model import norm
from .differences import dense_jacobian, joint_differences
from .model import FEW_UNKNOWNS, ResidualModel


class DifferenceModel(ResidualModel):
    """The model without a trace, whose Jacobian is always a matrix."""

    _last_steps: Array | None = None
    _data_norm = 0.0

    def _evaluate(self) -> Array:
        return self.run.function.vector(self.chart.arrays)

    @property
    def accuracy(self) -> float:
        """The relative error of a central difference, with room to spare."""
        return 100 * self.precision ** (2 / 3)

    def _after(self, step: Array) -> Array:
        pairs = zip(self.chart.arrays, self.chart.velocity(step), strict=True)
        return self.run.function.vector([array + change for array, change in pairs])

    @cached_property
    def _jacobian_and_steps(self) -> tuple[Any, Array]:
        """Difference many columns at once if the pattern allows it, and else one by one."""
        share, sizes, steps = self.precision ** (1 / 3), self.chart.magnitudes, self._last_steps
        data_norm = max(self._data_norm, norm(self.residual))
        if not (self.is_small or self.run.pattern.is_dense):
            if self.last_units is None:
                common = share * np.maximum(sizes, np.median(sizes) or 1.0)
            else:
                size = (norm(sizes / self.last_units) or 1.0) / len(sizes) ** 0.5
                common = share * size * self.last_units
            push, common, error = joint_differences(
                self._after, self.residual, common, self.precision
            )
            shape = len(self.residual), len(sizes)
            matrix = self.run.pattern.jacobian(push, shape, max(self.accuracy, error))
            if matrix is not None and not self.run.pattern.dense_rows.any():
                return matrix @ scipy.sparse.diags(1 / common), common
            self.run.pattern.is_dense = True
        steps = share * np.where(sizes, sizes, 1.0) if steps is None else steps
        return dense_jacobian(self._after, self.residual, steps, self.precision, data_norm)

    @property
    def _jacobian(self) -> Any:
        return self._jacobian_and_steps[0]

    def push(self, step: Array) -> Array:
        """Return ``J @ step``."""
        return self._jacobian @ step

    def pull(self, z: Array) -> Array:
        """Return ``Jᵀ z``."""
        return self._jacobian.T @ z

    @cached_property
    def dense_jacobian(self) -> Array:
        """``J`` as an array."""
        return self._jacobian.toarray() if scipy.sparse.issparse(self._jacobian) else self._jacobian

    @cached_property
    def sparse_jacobian(self) -> Any:
        """``J`` in our units, if it is sparse."""
        sparse = scipy.sparse.issparse(self._jacobian)
        return self._jacobian @ scipy.sparse.diags(self.units) if sparse else None

    def _curvature(self, step: Array) -> Array:
        """A product would take two more Jacobians, which only a few unknowns can afford."""
        return super()._curvature(step) if self.chart.size <= FEW_UNKNOWNS // 5 else 0 * step

    def at(self, point: Point) -> "DifferenceModel":
        """Return the model at another point, which starts from the steps found here."""
        model = DifferenceModel(self.run, point)
        model._last_steps, model._data_norm = self._jacobian_and_steps[1], self.reach
        return model
