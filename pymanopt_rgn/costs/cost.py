"""A plain problem's cost, and where each of its derivatives comes from."""

import contextlib
from typing import Any

import numpy as np
import pymanopt

from .._pymanopt import given_function, traceable_cost, was_given
from .._types import Array, Point
from ..backends import AUTOMATIC, inner_precision, make_tracer
from ..backends.base import Arrays, Tracer, explaining_autograd
from ..geometry.charts.atlas import arrays_of, make_atlas, point_of
from ..geometry.points import depends_on_products_only
from ..optimizer.source import Settings
from .chart_model import precision_of


def value_of(problem: pymanopt.Problem, point: Point) -> float:
    """Return the cost as a Python number, whatever the backend."""
    return float(np.asarray(problem.cost(point)).item().real)


def check_value(problem: pymanopt.Problem, point: Point) -> float:
    """Refuse a cost that is not one real number, and return the precision that it has."""
    value = np.asarray(problem.cost(point))
    if value.size != 1 or abs(value.imag) > 1e-9 * abs(value):
        raise ValueError(
            f"The cost must return one real number, but returned {value.dtype} of "
            f"shape {value.shape}. For a vector of residuals, use NonlinearLeastSquares."
        )

    def nearby() -> Array:
        chart = make_atlas(problem.manifold, point)(point)
        step = np.random.default_rng(0).uniform(-1e-3, 1e-3, chart.size)
        step *= np.where(chart.magnitudes, chart.magnitudes, 1)
        return np.array(value_of(problem, chart.retract(step)))

    inner = inner_precision(*traceable_cost(problem), arrays_of(problem.manifold, point))
    return max(precision_of(value, nearby), inner)


def check_gradient(problem: pymanopt.Problem, point: Point) -> Arrays:
    """Return the Euclidean gradient, and explain the usual reasons for having none."""
    try:
        gradient = problem.euclidean_gradient
    except NotImplementedError as error:
        raise TypeError(
            "A cost under @pymanopt.function.numpy has no automatic gradient. Pass "
            "euclidean_gradient= or riemannian_gradient= to the Problem, or write the cost with "
            "autograd.numpy under @pymanopt.function.autograd."
        ) from error
    with explaining_autograd("cost"):
        slopes = arrays_of(problem.manifold, gradient(point))
    found, expected = (
        [np.shape(a) for a in each] for each in (slopes, arrays_of(problem.manifold, point))
    )
    if found != expected:
        raise ValueError(
            f"euclidean_gradient must return the shapes of the cost's arguments, {expected}, but "
            f"returned {found[:8]}. For (u, s, vt), the gradient G in the matrix gives "
            "G @ vt.T * s, diag(u.T @ G @ vt.T) and (u * s).T @ G."
        )
    return slopes


class Cost:
    """What the models of one run share.

    As in Pymanopt, a derivative that the user wrote is used, and the backend gives the others.

    Attributes:
        given: The names of the derivatives that the user wrote.
        tracer: Traces the cost, if its backend can.
        hessian: The user's Euclidean Hessian, as a function of flat arguments, if it applies.
    """

    def __init__(
        self, problem: pymanopt.Problem, point: Point, precision: float, settings: Settings
    ) -> None:
        self.problem, self.manifold, self.precision = problem, problem.manifold, precision
        kinds = (f"{a}_{b}" for a in ("euclidean", "riemannian") for b in ("gradient", "hessian"))
        self.given = {name for name in kinds if was_given(problem, name)}
        product_only = depends_on_products_only(self._at_arrays, self.manifold, point, precision)
        self.atlas = make_atlas(
            self.manifold, point, product_only, settings.retraction, settings.adaptive
        )
        backend, function = traceable_cost(problem)
        self.tracer: Tracer | None = None
        if backend in AUTOMATIC and not self.given & {"euclidean_hessian", "riemannian_hessian"}:
            self.tracer = make_tracer(backend, function)
        self.hessian: Any = None
        if "euclidean_hessian" in self.given:
            self.hessian = given_function(problem, "euclidean_hessian")
        self.has_slopes = "riemannian_gradient" not in self.given or (
            self.hessian is not None and self._has_euclidean_gradient()
        )

    def _has_euclidean_gradient(self) -> bool:
        with contextlib.suppress(NotImplementedError):
            return bool(self.problem.euclidean_gradient)
        return False

    def _at_arrays(self, arrays: Arrays) -> Array:
        return np.asarray(self.problem.cost(point_of(self.manifold, arrays)))

    def slopes(self, arrays: Arrays) -> Arrays:
        """Return the problem's Euclidean gradient."""
        gradient = self.problem.euclidean_gradient(point_of(self.manifold, arrays))
        return [np.asarray(slope) for slope in arrays_of(self.manifold, gradient)]
