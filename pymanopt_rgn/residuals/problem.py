"""Nonlinear least squares on any Pymanopt manifold."""

from collections.abc import Callable
from typing import Any

import numpy as np
from pymanopt.manifolds import FixedRankEmbedded, Product
from pymanopt.manifolds.manifold import Manifold

from .._types import Array, Point
from ..costs.differences import explaining_autograd
from ..geometry.charts.atlas import Atlas
from ..optimizer.model import LocalModel, norm
from ..optimizer.source import Settings
from ..problem import OwnProblem, OwnSource
from .model import ResidualModel, evaluate

# Two evaluations of the same residual agree to this share of what the point contributes.
AGREEMENT = 1e-10


class NonlinearLeastSquares(OwnProblem):
    """Minimise half the sum of squares of ``residual(point)`` over a manifold.

    Args:
        manifold: Any Pymanopt manifold, products included.
        residual: A function written with ``autograd.numpy``. It takes the arguments of a
            Pymanopt cost on the manifold, and returns an array or a list of arrays, real
            or complex.
    """

    def __init__(self, manifold: Any, residual: Callable[..., Any]) -> None:
        if not isinstance(manifold, Manifold):
            raise TypeError(f"manifold must be a Pymanopt manifold, got {type(manifold).__name__}.")
        if not callable(residual):
            raise TypeError(f"residual must be a function, got {type(residual).__name__}.")
        super().__init__(ResidualSource(manifold, residual))
        self.residual = residual

    def cost(self, point: Point) -> float:
        """Return half the sum of squared residuals."""
        return 0.5 * norm(evaluate(self.residual, _arrays(self.manifold, point))) ** 2

    def riemannian_gradient(self, point: Point) -> Any:
        """Return the exact Riemannian gradient."""
        model = self.model_at(point)
        return model.chart.to_vector(model.gradient)

    def riemannian_hessian(self, point: Point, tangent_vector: Any) -> Any:
        """Apply the Hessian: Gauss-Newton exactly, and the curvature by central differences."""
        model = self.model_at(point)
        return model.chart.to_vector(model.hessian(model.chart.to_coordinates(tangent_vector)))


class ResidualSource(OwnSource):
    """Gauss-Newton by automatic differentiation, from the given or a random point."""

    def __init__(self, manifold: Any, residual: Callable[..., Any]) -> None:
        self.manifold, self.residual = manifold, residual

    def textbook_model(self, point: Point) -> ResidualModel:
        """Return the model at a point."""
        return ResidualModel(self.residual, Atlas(self.manifold, self._product_only(point)), point)

    def first_model(self, initial_point: Point, settings: Settings) -> LocalModel:
        """Check the residual, and return the model at the start."""
        if initial_point is None:
            initial_point = self.manifold.random_point()
        point = self.read(initial_point)
        atlas = Atlas(
            self.manifold, self._product_only(point), settings.retraction, settings.adaptive
        )
        model = ResidualModel(self.residual, atlas, point)
        if not model.residual.size:
            raise ValueError("residual returned an empty array: there is nothing to fit.")
        with explaining_autograd("residual"):
            model.product(model.gradient)
        return model

    def _product_only(self, point: Point) -> bool:
        """Tell whether the residual ignores how fixed-rank matrices are factored."""
        arrays = _arrays(self.manifold, point)
        scrambled = _arrays(self.manifold, point, np.random.default_rng(0))
        if all(a is b for a, b in zip(arrays, scrambled, strict=True)):
            return True
        here = evaluate(self.residual, arrays)
        with np.errstate(all="ignore"):
            change = norm(evaluate(self.residual, scrambled) - here)
            halved = norm(evaluate(self.residual, [array / 2 for array in arrays]) - here)
        return change <= AGREEMENT * (norm(here) + np.nan_to_num(halved, posinf=0))


def _arrays(manifold: Any, point: Point, scramble: Any = None) -> list[Array]:
    """Return the residual's arguments; given a generator, with each SVD factored anew."""
    if isinstance(manifold, Product):
        pairs = zip(manifold.manifolds, point, strict=True)
        return [array for factor, part in pairs for array in _arrays(factor, part, scramble)]
    if not isinstance(manifold, FixedRankEmbedded):
        return [point]
    if scramble is None:
        return list(point)
    u, s, vt = point
    mix = np.linalg.qr(scramble.standard_normal((len(s), len(s))))[0]
    middle = scramble.uniform(2, 3, len(s)) * (s.max() or 1.0)
    return [(u * s) @ mix / (1.5 * middle), middle, 1.5 * mix.T @ vt]
