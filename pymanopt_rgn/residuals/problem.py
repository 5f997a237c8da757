"""Nonlinear least squares on any Pymanopt manifold."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
from pymanopt.manifolds.manifold import Manifold

from .. import _checks
from .._types import Array, Point
from ..backends import inner_precision
from ..backends.base import Arrays, as_list, explaining_autograd
from ..costs.chart_model import precision_of
from ..geometry.charts.atlas import arrays_of, make_atlas, point_of
from ..geometry.points import depends_on_products_only
from ..low_rank.losses import SmoothLoss, make_loss
from ..optimizer.model import LocalModel, norm
from ..optimizer.source import Settings
from ..problem import OwnProblem, OwnSource
from . import covariance
from .difference_model import DifferenceModel
from .function import BACKENDS, Residual, flatten, unflatten
from .model import ResidualModel, Run

# A given Jacobian must agree with a difference of residuals to this share.
AGREEMENT = 1e-2
# A run that struggles tries so many more starts, for so many steps.
MORE_STARTS, STEPS_PER_START = 3, 20


class NonlinearLeastSquares(OwnProblem):
    """Minimise half the sum of squares of ``residual(point)`` over a manifold.

    Args:
        manifold: Any Pymanopt manifold, products included.
        residual: A function that takes the arguments of a Pymanopt cost on the manifold, and
            returns an array or a list of arrays. The real and imaginary parts of a complex
            value count as two residuals.
        backend: What the function is written in: ``"autograd"``, ``"jax"``, ``"pytorch"``,
            ``"tensorflow"``, or ``"numpy"``, which is differentiated by differences.
        jacobian: A function of the same arguments that returns the derivatives of the raveled
            residuals in the raveled arguments, as an array or a SciPy sparse matrix.
        weights: How many times each residual counts: ``1 / sigma**2`` for known errors.
            They have the form of the residual, or are flat, and act after a robust loss.
        loss: ``"linear"``, or the robust ``"huber"``, ``"soft_l1"``, ``"cauchy"`` or
            ``"arctan"``, as in ``scipy.optimize.least_squares``.
        loss_scale: The residual at which a robust loss sets in: SciPy's ``f_scale``.
    """

    source: "ResidualSource"

    def __init__(
        self,
        manifold: Any,
        residual: Callable[..., Any],
        *,
        backend: str = "autograd",
        jacobian: Callable[..., Any] | None = None,
        weights: Any = None,
        loss: str = "linear",
        loss_scale: float = 1.0,
    ) -> None:
        if not isinstance(manifold, Manifold):
            raise TypeError(f"manifold must be a Pymanopt manifold, got {type(manifold).__name__}.")
        if not callable(residual):
            raise TypeError(f"residual must be a function, got {type(residual).__name__}.")
        if not (jacobian is None or callable(jacobian)):
            raise TypeError(f"jacobian must be a function, got {type(jacobian).__name__}.")
        if backend not in BACKENDS:
            raise ValueError(f"backend must be one of {BACKENDS}, got {backend!r}.")
        if weights is not None:
            weights = [_checks.as_finite(part, "weights") for part in as_list(weights)]
            flat = flatten(weights, weights)
            _checks.as_weights(flat, len(flat))
        function = Residual(residual, backend, jacobian)
        super().__init__(
            ResidualSource(manifold, function, make_loss(loss, loss_scale, None), weights)
        )
        self.residual = residual

    def cost(self, point: Point) -> float:
        """Return half the weighted sum of squared residuals, or their robust loss."""
        values = self.source.function.values(arrays_of(self.manifold, point))
        return self.source.weighted_loss(values)(flatten(values, values)).cost

    def riemannian_gradient(self, point: Point) -> Any:
        """Return the Riemannian gradient."""
        model = self.model_at(point)
        return model.chart.to_vector(model.pull(model.slopes))

    def riemannian_hessian(self, point: Point, tangent_vector: Any) -> Any:
        """Apply the Riemannian Hessian."""
        model = self.model_at(point)
        step = model.chart.to_coordinates(tangent_vector)
        return model.chart.to_vector(model.chart_operator(True, step))

    def covariance(self, point: Point) -> Array:
        """Return the covariance of the raveled arguments at a fitted point.

        The variance of the residuals is estimated as RSS / (n − dimension). A parameter that
        they do not determine gets infinite variance, and an :class:`UnderdeterminedWarning`.
        A complex argument counts as its real parts and then its imaginary ones.
        """
        return covariance.covariance(self.model_at(self.source.read(point)), self.manifold.dim)

    def standard_errors(self, point: Point) -> Point:
        """Return the roots of the diagonal of :meth:`covariance`, shaped like the point."""
        model = self.model_at(self.source.read(point))
        variances, like = covariance.variances(model, self.manifold.dim), model.chart.arrays
        with np.errstate(invalid="ignore"):
            parts = [part.real + part.imag for part in unflatten(variances, like)]
        return point_of(self.manifold, [np.sqrt(np.where(np.isnan(p), np.inf, p)) for p in parts])


class ResidualSource(OwnSource):
    """Gauss-Newton from the given or a random point."""

    def __init__(
        self, manifold: Any, function: Residual, loss: SmoothLoss, weights: Arrays | None
    ) -> None:
        self.manifold, self.function, self.loss, self.weights = manifold, function, loss, weights

    def check_direct(self) -> None:
        """Refuse nothing yet, since the Jacobian may be sparse."""

    def weighted_loss(self, values: Arrays) -> SmoothLoss:
        """Return the loss, with a weight for each real residual."""
        if self.weights is None:
            return self.loss
        flat, sizes = flatten(self.weights, self.weights), [value.size for value in values]
        if len(flat) == sum(sizes):
            parts = np.split(flat, np.cumsum(sizes)[:-1])
        else:
            try:
                given = [flat] * len(values) if len(flat) == 1 else self.weights
                parts = [np.broadcast_to(w, v.shape) for w, v in zip(given, values, strict=True)]
            except ValueError:
                raise ValueError(
                    f"weights has {len(flat)} values, but there are {sum(sizes)} residuals. Give "
                    "it the form of the residual."
                ) from None
        return self.loss.reweighted(flatten([part * (1 + 1j) for part in parts], values))

    def _model(
        self, point: Point, retraction: str = "orthographic", guard: bool = False
    ) -> ResidualModel:
        function, arrays = self.function, arrays_of(self.manifold, point)
        values = function.values(arrays)
        if not sum(value.size for value in values):
            raise ValueError("residual returned an empty array: there is nothing to fit.")
        precision = precision_of(
            np.concatenate([np.ravel(value) for value in values]),
            lambda: np.concatenate(
                [np.ravel(v) for v in function.values([1.001 * a + 1e-9 for a in arrays])]
            ),
        )
        precision = max(precision, inner_precision(function.backend, function.function, arrays))
        product_only = depends_on_products_only(function.vector, self.manifold, point, precision)
        atlas = make_atlas(self.manifold, point, product_only, retraction, guard, whole=True)
        run = Run(function, self.weighted_loss(values), atlas, precision)
        remedy = ' For any other code, pass backend="numpy", which takes differences.'
        if function.by_differences:
            return DifferenceModel(run, point)
        if not function.is_traced:
            return ResidualModel(run, point)
        with explaining_autograd("residual", remedy):
            model = ResidualModel(run, point)
            model.push(model.pull(model.slopes))
        return model

    def textbook_model(self, point: Point) -> ResidualModel:
        """Return the model at a point."""
        return self._model(point)

    def first_model(self, initial_point: Point, settings: Settings) -> LocalModel:
        """Check the residual, and return the model at the start."""
        point = self.read(self.manifold.random_point() if initial_point is None else initial_point)
        self.function = copy.copy(self.function)  # Compiled afresh, in case its data changed.
        model = self._model(point, settings.retraction, settings.adaptive)
        if self.function.jacobian is not None and np.isfinite(model.cost):
            _check_jacobian(model)
        return model

    def second_start(self, model: LocalModel, settings: Settings) -> LocalModel | None:
        """Try more random points, if the first was one."""
        if settings.given_start:
            return None
        starts = (self.first_model(None, settings) for _ in range(MORE_STARTS))
        ends = (settings.descend(start, STEPS_PER_START) for start in starts)
        return min(ends, key=lambda end: np.nan_to_num(end.cost, nan=np.inf))


def _check_jacobian(model: ResidualModel) -> None:
    """Refuse a given Jacobian that matches no difference of residuals, short or long."""
    step = model.units * np.random.default_rng(0).standard_normal(model.chart.size)
    image, velocity, errors = model.push(step), model.chart.velocity(step), []
    if not image.any():  # No ratio can judge that. If it is wrong, the run ends on a plateau.
        return
    size = (model.reach + norm(model.residual)) / model.chart.size**0.5 or 1.0
    for share in size * np.array([1e-5, 1e-8, 1e-3, 1e-11, 1e-13]):
        ahead, behind = (
            model.run.function.vector(
                [a + t * v for a, v in zip(model.chart.arrays, velocity, strict=True)]
            )
            for t in (share, -share)
        )
        difference = (ahead - behind) / (2 * share)
        errors.append(norm(difference - image) / (norm(difference) + norm(image) or 1.0))
        if not errors[-1] > AGREEMENT:
            return
    raise ValueError(
        f"jacobian is wrong: along a random step it differs from the residual's change by "
        f"{min(errors):.0%}. Check its signs, and the order of its rows and columns."
    )
