"""Recognising completion in a plain cost, and solving it on the kernels.

A cost ``Σ w (X[i, j] − y)² / 2`` gives its data away. If its squares can be read from a trace,
four matrices of rank one show each residual's ``w``, ``y``, ``i`` and ``j``. Otherwise its
gradient ``w (X − y)`` is read a few columns at a time, at two matrices.

What is read is only a guess: a hinge may set in elsewhere. So the run jumps to the completed
matrix only if the user's cost is lower there, and goes on with that cost to its end.
"""

from typing import Any

import numpy as np
import scipy.sparse

from .._pymanopt import traceable_cost, was_given
from .._types import Array
from ..backends import make_tracer
from ..completion.observations import read_observations
from ..completion.problem import CompletionSource
from ..low_rank.model import make_objective
from ..optimizer.model import LocalModel
from ..optimizer.source import Settings
from .widened import WidenedModel

Entries = tuple[Array, Array, Array, Array]  # Rows, columns, values and weights.

# A smaller matrix is solved sooner than the kernels load.
FEWEST_CELLS = 2000
# Wide factors may hold this many numbers for each column times the cells of the matrix, which
# a cost that gathers their rows could allocate. A matrix that takes more calls is not read.
MOST_NUMBERS, MOST_CALLS = 2**25, 40
# The guess must give the cost's gradient to this share.
AGREEMENT = 1e-6
MOST_STEPS = 200


def solve_as_completion(model: WidenedModel, settings: Settings) -> LocalModel | None:
    """Return the user's model at the completed matrix, if the cost looks like completion."""
    shape = len(model.space.u), len(model.space.v)
    if not model.function.power or shape[0] * shape[1] < FEWEST_CELLS:
        return None
    try:
        entries = _from_squares(model, shape)
        if entries is None and _keeps_rows_apart(model):
            entries = _from_gradients(model, shape)
        if entries is None or not _agrees(model, *entries):
            return None
    except Exception:  # The user's code may refuse these arguments in any way it likes.
        return None
    rows, columns, y, weights = entries
    data = scipy.sparse.coo_array((y, (rows, columns)), shape)
    uniform = np.ptp(weights) <= 1e-9 * weights.max()
    observed = read_observations(data, None, None if uniform else weights)
    source = CompletionSource(make_objective(*observed), model.space.rank)
    with source.threads():
        first = source.first_model(model.point if settings.given_start else None, settings)
        end = settings.descend(first, MOST_STEPS, lambda at: source.second_start(at, settings))
    return model.at(end.point, "Gauss-Newton on the completion kernels")


def _from_squares(model: WidenedModel, shape: tuple[int, int]) -> Entries | None:
    problem = model.function.problem
    backend, function = traceable_cost(problem)
    if backend != "autograd" or was_given(problem, "euclidean_gradient"):
        return None
    ones = [np.ones((side, 1)) for side in shape]
    squares = make_tracer(backend, function)([0 * ones[0], np.ones(1), ones[1].T]).squares()
    if squares is None:
        return None
    trace, weights = squares

    def flat(arrays: Any) -> Array:
        return np.concatenate([np.ravel(array) for array in arrays])

    # At X = 0, a step in u alone changes the residuals by those of the matrix `step @ vt`.
    still = np.zeros(1), 0 * ones[1].T
    gains = flat(trace.push([ones[0], *still]))
    weight = flat([w * np.ones(r.shape) for w, r in zip(weights, trace.values, strict=True)])
    seen = np.flatnonzero((gains != 0) & (weight > 0))
    rows = flat(trace.push([np.arange(shape[0])[:, None] * 1.0, *still]))[seen] / gains[seen]
    if not np.allclose(rows, np.rint(rows), 0, 1e-6):
        raise ValueError("The residuals are not single entries.")
    other = make_tracer(backend, function)(
        [0 * ones[0], np.ones(1), np.arange(shape[1])[None] * 1.0]
    )
    columns = flat(other.squares()[0].push([ones[0], *still]))[seen] / gains[seen]  # type: ignore[index]
    y = -flat(trace.values)[seen] / gains[seen]
    return (
        np.rint(rows).astype(int),
        np.rint(columns).astype(int),
        y,
        2 * weight[seen] * gains[seen] ** 2,
    )


def _keeps_rows_apart(model: WidenedModel) -> bool:
    """Tell whether moving the even rows leaves the gradient of the odd ones as it is."""
    space = model.space
    step = space.u * (np.arange(len(space.u)) % 2 == 0)[:, None]
    change = model.change(step, 0 * space.v)[0]
    return bool(abs(change[1::2]).max(initial=0) <= AGREEMENT * abs(change).max())


def _from_gradients(model: WidenedModel, shape: tuple[int, int]) -> Entries | None:
    width = min(shape[1], MOST_NUMBERS // (shape[0] * shape[1]))
    if width * MOST_CALLS < shape[1]:
        return None
    problem, parts = model.function.problem, []

    def gradient(block: Array, selector: Array) -> Array:
        point = block, np.ones(len(selector)), selector
        factor = np.asarray(problem.cost(point)) if model.function.power == 2 else 1.0
        return factor * np.asarray(problem.euclidean_gradient(point)[0])

    for first in range(0, shape[1], width):
        selector = np.eye(min(width, shape[1] - first), shape[1], first)
        pulls = gradient(np.zeros((shape[0], len(selector))), selector)
        size = float(abs(pulls).max()) / model.function.bend or 1.0
        weights = (gradient(np.full(pulls.shape, size), selector) - pulls) / size
        rows, columns = seen = np.nonzero(weights > 0)
        parts.append((rows, columns + first, -pulls[seen] / weights[seen], weights[seen]))
    rows, columns, y, weights = map(np.concatenate, zip(*parts, strict=True))
    return rows, columns, y, weights


def _agrees(model: WidenedModel, rows: Array, columns: Array, y: Array, weights: Array) -> bool:
    """Compare the gradient of the guess with the cost's, at the model's point."""
    space = model.space
    residual = np.einsum("ik,ik->i", (space.u * space.s)[rows], space.v[columns]) - y
    matrix = scipy.sparse.coo_array(
        (weights * residual, (rows, columns)), (len(space.u), len(space.v))
    )
    guess = space.reduce(matrix @ space.v, matrix.T @ space.u)
    gradient = model.gradient * (model.cost if model.function.power == 2 else 1.0)
    return bool(np.linalg.norm(guess - gradient) < AGREEMENT * np.linalg.norm(gradient))
