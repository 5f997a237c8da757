"""Two other ways to sketch: each step is least squares in ``a Vᵀ + U bᵀ``.

Alternating minimization solves for ``a`` and for ``b`` in turn. R2RILS solves for both, as
Gauss-Newton does, but with the core counted twice and an averaging update.
"""

from collections.abc import Iterator

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg, lsqr

from .._types import Array, Point
from ..geometry.factors import from_factors
from ..low_rank.model import Objective
from .base import LowRankBaseline, weigh

# Each correction to a factor is solved to this accuracy, far beyond what a sweep gains.
TOLERANCE = 1e-3
# R2RILS solves from zero, to get the solution of least norm, and so needs every digit.
FULL_ACCURACY, MAX_LSQR_STEPS = 1e-15, 1000


class AlternatingMinimization(LowRankBaseline):
    """Solve for the left factor with the right one fixed, then the other way round."""

    def _iterates(self, data: Objective, start: Point) -> Iterator[Point]:
        point = start
        while True:
            point = _solve_for(1, data, _solve_for(0, data, point))
            yield point


def _solve_for(side: int, data: Objective, point: Point) -> Point:
    """Return the best point with the same right (``side`` 0) or left (1) singular vectors."""
    u, s, v = point[0], point[1], point[2].T
    sketch = data.operator.sketch(u, v)
    residual = sketch.measure(s) - data.y
    weights, gradient = data.loss(residual).weights, sketch.adjoint(weigh(data, residual))[side]
    normal, inverse = sketch.normal(weights), sketch.inverses(weights, 0 * s)[side]

    def product(step: Array) -> Array:
        return (normal(0 * u, step) if side else normal(step, 0 * v))[side]

    matrix, preconditioner = (
        LinearOperator(
            (gradient.size,) * 2, lambda x, f=f: f(x.reshape(gradient.shape)).ravel(), dtype=float
        )
        for f in (product, inverse)
    )
    step = cg(matrix, -gradient.ravel(), rtol=TOLERANCE, maxiter=200, M=preconditioner)[0]
    step = step.reshape(gradient.shape)
    return from_factors(u, v * s + step) if side else from_factors(u * s + step, v)


class R2RILS(LowRankBaseline):
    """Rank 2r iterative least squares, of Bauch, Nadler and Zuk, for matrix completion."""

    def _iterates(self, data: Objective, start: Point) -> Iterator[Point]:
        u, v = start[0], start[2].T
        while True:
            a, b = _least_norm_fit(data, u, v)
            yield from_factors(np.hstack([a, u]), np.hstack([v, b]), u.shape[1])
            u, v = _unit_columns(u + _unit_columns(a)), _unit_columns(v + _unit_columns(b))


def _least_norm_fit(data: Objective, u: Array, v: Array) -> tuple[Array, Array]:
    sketch, roots = data.operator.sketch(u, v), np.sqrt(weigh(data, np.ones(len(data.y))))
    jacobian = LinearOperator(
        (len(data.y), u.size + v.size),
        matvec=lambda flat: roots * sketch.forward(*sketch.unstack(flat)),
        rmatvec=lambda z: np.vstack(sketch.adjoint(roots * z)).ravel(),
        dtype=float,
    )
    limits = {"atol": FULL_ACCURACY, "btol": FULL_ACCURACY, "iter_lim": MAX_LSQR_STEPS}
    return sketch.unstack(lsqr(jacobian, roots * data.y, **limits)[0])


def _unit_columns(matrix: Array) -> Array:
    lengths = np.linalg.norm(matrix, axis=0)
    return matrix / np.where(lengths > 0, lengths, 1.0)
