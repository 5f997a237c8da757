"""The local model of ``‖residual(x)‖² / 2`` on any manifold, by automatic differentiation.

The residual is traced once at each point. That gives ``z -> Jᵀ z``, which is linear, so
differentiating it once more gives ``v -> J v``. The Jacobian itself is never formed on the
iterative path.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .._types import Array, Point
from ..geometry.charts.atlas import Atlas
from ..optimizer.model import CALL_WORK, LocalModel, least_squares_noise, norm

# Up to this many unknowns the direct solver is used: it copes with any scaling.
FEW_UNKNOWNS = 50
# A central difference over this share of the scale has about ten good digits.
CENTRAL_STEP = 1e-6


def real_residual(function: Callable[..., Any], like: Sequence[Array]) -> Callable[..., Any]:
    """Return the residual as a flat real function of real arrays.

    A complex argument becomes a real array with a last axis of two, and complex residuals
    are split likewise. That spares us autograd's conventions for complex derivatives.
    """
    import autograd.numpy as anp
    from autograd.builtins import isinstance as is_boxed_instance
    from autograd.tracer import getval

    def flatten(value: Any) -> Any:
        if is_boxed_instance(value, (list, tuple)):
            return anp.concatenate([flatten(part) for part in value])
        value = anp.ravel(value)
        complex_ = np.iscomplexobj(getval(value))
        return anp.concatenate([anp.real(value), anp.imag(value)]) if complex_ else value

    def wrapped(*parts: Any) -> Any:
        arguments = [
            part[..., 0] + 1j * part[..., 1] if array.dtype.kind == "c" else part
            for part, array in zip(parts, like, strict=True)
        ]
        return flatten(function(*arguments))

    return wrapped


def _to_real(arrays: Sequence[Array], like: Sequence[Array]) -> tuple[Array, ...]:
    return tuple(
        np.stack([array.real, array.imag], -1) if model.dtype.kind == "c" else array
        for array, model in zip(arrays, like, strict=True)
    )


def evaluate(function: Callable[..., Any], arrays: Sequence[Array]) -> Array:
    """Return the flat real residual at some arrays."""
    return np.asarray(real_residual(function, arrays)(*_to_real(arrays, arrays)), float)


class ResidualModel(LocalModel):
    """The model in the coordinates of a chart."""

    name = "Gauss-Newton by automatic differentiation"

    def __init__(self, function: Callable[..., Any], atlas: Atlas, point: Point) -> None:
        self.function, self.atlas = function, atlas
        self.chart = atlas.chart(point)
        self.point = self.chart.point
        self.residual = evaluate(function, self.chart.arrays)
        self.cost = 0.5 * float(self.residual @ self.residual)
        self.scale, self.floor = self.chart.scale, 0.0

    @cached_property
    def _backward(self) -> Callable[[Array], Any]:
        from autograd import make_vjp

        arrays = self.chart.arrays
        trace = make_vjp(real_residual(self.function, arrays), tuple(range(len(arrays))))
        return trace(*_to_real(arrays, arrays))[0]

    @cached_property
    def _forward(self) -> Callable[[Any], Array]:
        from autograd import make_vjp
        from autograd.builtins import tuple as boxed_tuple

        return make_vjp(lambda z: boxed_tuple(self._backward(z)))(np.zeros_like(self.residual))[0]

    def slopes(self, z: Array) -> list[Array]:
        """Return the derivatives of ``z @ residual`` in the point's arrays."""
        return [
            slope[..., 0] + 1j * slope[..., 1] if array.dtype.kind == "c" else slope
            for slope, array in zip(self._backward(z), self.chart.arrays, strict=True)
        ]

    def jacobian(self, step: Array) -> Array:
        """Return ``J @ step``."""
        return self._forward(_to_real(self.chart.velocity(step), self.chart.arrays))

    @cached_property
    def gradient(self) -> Array:
        """The Riemannian gradient, ``Jᵀ r``."""
        return self.chart.pull(self.slopes(self.residual))

    def product(self, step: Array) -> Array:
        """Apply ``Jᵀ J``."""
        return self.chart.pull(self.slopes(self.jacobian(step)))

    def hessian(self, step: Array) -> Array:
        """Add the curvature term: how ``Jᵀ r`` changes with the point, for a fixed ``r``."""
        tangent = self.chart.to_coordinates(self.chart.to_vector(step))
        share = CENTRAL_STEP * (self.scale or 1.0) / (norm(tangent) or 1.0)
        change = self._pull_after(share * tangent) - self._pull_after(-share * tangent)
        return self.product(step) + change / (2 * share)

    def _pull_after(self, step: Array) -> Array:
        there = self.move(step)
        return self.chart.carry(there.chart, there.chart.pull(there.slopes(self.residual)))

    @property
    def work(self) -> tuple[float, float]:
        """Declare small problems cheap for the direct solver."""
        product = 10 * CALL_WORK
        return product, product * (1 if self.chart.size <= FEW_UNKNOWNS else self.chart.size)

    @cached_property
    def noise(self) -> float:
        """The rounding error of the cost, from how much the point's last digits matter."""
        arrays = self.chart.arrays
        return least_squares_noise(self.cost, norm(self._forward(_to_real(arrays, arrays))))

    def move(self, step: Array) -> "ResidualModel":
        """Retract the step."""
        return ResidualModel(self.function, self.atlas, self.chart.retract(step))
