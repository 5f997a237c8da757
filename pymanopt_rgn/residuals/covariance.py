"""How well the residuals determine the parameters: ``σ² V (Jᵀ W J)⁻¹ Vᵀ``.

``J`` is the Jacobian in tangent coordinates, and ``V`` takes those to the raveled arguments.
"""

from collections.abc import Iterator

import numpy as np

from .._types import Array
from ..optimizer.model import images
from ..problem import warn_underdetermined
from .factorization import RIDGE, factorize
from .function import flatten, unflatten
from .model import ResidualModel

# An argument is not determined if a direction that the residuals ignore has this share in it.
INVOLVED = 1e-6
# Beyond this many unknowns, standard errors come from a sparse factorization if there is one.
MOST_DENSE = 500
BLOCK = 256


def residual_variance(model: ResidualModel, dimension: int) -> float:
    """Return RSS / (n − dimension) or, under a robust loss, Huber's estimate (1981, 7.6)."""
    fit, given = model.fit, model.run.loss.weights
    given = np.ones(len(model.residual)) if given is None else given
    counted = given > 0
    if counted.sum() <= dimension:
        warn_underdetermined(
            [f"{counted.sum()} residuals for {dimension} unknowns leave none to estimate the noise"]
        )
        return np.inf
    slopes = (model.roots**2 * model.residual)[counted]
    bends = given if fit.bends is None else fit.bends
    squares = float(slopes @ (slopes / given[counted])) / (counted.sum() - dimension)
    # The Jacobian is weighted by `roots`, which the second factor undoes on average.
    return (
        squares
        / np.mean(bends[counted] / given[counted]) ** 2
        * np.mean(model.roots[counted] ** 2 / given[counted])
    )


def _root(model: ResidualModel) -> tuple[Array, Array]:
    """Return ``R`` with ``R Rᵀ = V (Jᵀ W J)⁺ Vᵀ``, and which arguments are not determined."""
    chart, jacobian = model.chart, model.least_squares()[0]
    velocities = images(
        lambda v: flatten(chart.velocity(model.units * v), chart.arrays), chart.size
    ).T
    _, s, vt = np.linalg.svd(np.linalg.qr(jacobian, "r"))
    rank = np.count_nonzero(s > model.accuracy * s[0])
    ignored = np.linalg.norm(velocities @ vt[rank:].T, axis=1)
    return velocities @ vt[:rank].T / s[:rank], ignored > INVOLVED * np.linalg.norm(
        velocities, axis=1
    )


def _warn(open_: Array) -> None:
    if open_.any():
        positions = np.flatnonzero(open_)
        shown = ", ".join(map(str, positions[:8])) + (", ..." if len(positions) > 8 else "")
        warn_underdetermined(
            [
                f"the parameters at positions {shown} of the raveled arguments are not determined, "
                "so their variance is infinite (hold one of them fixed, or add a residual for it)"
            ]
        )


def covariance(model: ResidualModel, dimension: int) -> Array:
    """Return the whole matrix, with infinite rows and columns for what is not determined."""
    root, open_ = _root(model)
    _warn(open_)
    variance = residual_variance(model, dimension)
    matrix = variance * root @ root.T if variance < np.inf else np.full((len(root),) * 2, np.inf)
    matrix[open_] = matrix[:, open_] = np.inf
    return matrix


def variances(model: ResidualModel, dimension: int) -> Array:
    """Return its diagonal, without forming the rest."""
    normal = model.sparse_normal_matrix() if model.chart.size > MOST_DENSE else None
    if normal is None or model.run.pattern.dense_rows.any():
        root, open_ = _root(model)
        diagonal = (root**2).sum(axis=1)
    else:
        solve, parts = factorize(normal), []
        for rows in _velocity_rows(model):
            solved = solve(rows.T).T
            parts.append([(rows * solved).sum(axis=1), RIDGE * solved**2 @ normal.diagonal()])
        diagonal, from_ridge = np.hstack(parts)
        unused = flatten(model.chart.velocity(1.0 * (normal.diagonal() == 0)), model.chart.arrays)
        open_ = (from_ridge > diagonal / 2) | (unused != 0)
    _warn(open_)
    variance = residual_variance(model, dimension)
    return np.where(open_, np.inf, variance * diagonal if variance < np.inf else np.inf)


def _velocity_rows(model: ResidualModel) -> Iterator[Array]:
    chart = model.chart
    size = len(flatten(chart.arrays, chart.arrays))
    for first in range(0, size, BLOCK):
        units = np.eye(min(BLOCK, size - first), size, first)
        yield model.units * np.array([chart.pull(unflatten(unit, chart.arrays)) for unit in units])
