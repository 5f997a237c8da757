"""Choosing the local model of a plain Pymanopt cost on fixed-rank matrices.

The fast model, in ``widened``, calls the cost with factors that are not an SVD. That is
right only if the cost and its gradient depend on the product ``u @ diag(s) @ vt`` alone.
So we probe for that first, and otherwise take the model in ``on_manifold``.
"""

import math
from collections.abc import Sequence

import numpy as np
import pymanopt

from .._pymanopt import was_given
from .._types import Array, Point
from ..geometry.retractions import Retraction
from ..optimizer.model import LocalModel
from .cost import check_gradient
from .on_manifold import on_manifold_model
from .widened import MatrixCost, WidenedModel

# Two evaluations of the same thing agree to this share of their size.
AGREEMENT = 1e-9
# A cost counts as quadratic if it is so at the size of the point, and this far out.
FAR_AWAY = 1e6


def fixed_rank_model(problem: pymanopt.Problem, point: Point, retract: Retraction) -> LocalModel:
    """Return the best model that is valid for this problem."""
    if not was_given(problem, "riemannian_gradient"):
        slopes = check_gradient(problem, point)
        try:
            cost = _probe(problem, point, slopes)
        except Exception:  # The user's code may refuse wide factors in any way it likes.
            cost = None
        if cost is not None:
            return WidenedModel(cost, point, retract)
    return on_manifold_model(problem, point, retract)


def _probe(problem: pymanopt.Problem, point: Point, slopes: Sequence[Array]) -> MatrixCost | None:
    """Return the cost as a function of the matrix, or ``None`` if it is not one."""
    u, s, vt = point
    rng = np.random.default_rng(0)
    value = float(np.asarray(problem.cost(point)).item())
    cost = _classify(MatrixCost(problem), point, rng)

    # Scramble the factors, keeping their product. Neither value nor slope may notice.
    mix = np.linalg.qr(rng.standard_normal((2 * len(s), len(s))))[0].T
    middle = rng.uniform(0.5, 2.0, 2 * len(s))
    scrambled = (u * s) @ mix / (1.5 * middle), middle, 1.5 * mix.T @ vt
    if not cost.agrees(value, problem.cost(scrambled), point):
        return None
    du, _, dvt = problem.euclidean_gradient(scrambled)
    found = (du / (1.5 * middle)) @ mix.T * s, 1.5 * mix @ dvt
    for got, expected in zip(found, (slopes[0], slopes[2]), strict=True):
        size = np.linalg.norm(expected) + cost.stiffness(value) * (s @ s)
        if not np.linalg.norm(got - expected) <= AGREEMENT * size and value != 0:
            return None
    return cost


def _classify(cost: MatrixCost, point: Point, rng: np.random.Generator) -> MatrixCost:
    """Find the curvature along a random line, and whether the cost or its square is quadratic."""
    u, s, vt = point
    line = rng.standard_normal(u.shape)
    line /= np.linalg.norm(line)

    def sample(distance: float) -> tuple[float, Array]:
        factors = u * s + distance * line, np.ones(len(s)), np.ascontiguousarray(vt)
        return float(np.asarray(cost.problem.cost(factors)).item()), np.asarray(
            cost.problem.euclidean_gradient(factors)[0]
        )

    size = float(np.linalg.norm(s)) or 1.0
    distances = np.array([-FAR_AWAY, -1.0, 0.5, FAR_AWAY]) * size
    try:
        values, slopes = zip(*map(sample, distances), strict=True)
    except Exception:  # The cost is not defined everywhere, so it is not quadratic.
        return cost
    for power in (1, 2):
        pulls = [slope * value ** (power - 1) for value, slope in zip(values, slopes, strict=True)]
        far = (pulls[3] - pulls[0]) / (distances[3] - distances[0])
        middle = (pulls[3] + pulls[0]) / 2
        noise = np.linalg.norm(middle) + np.linalg.norm(far) * size
        errors = [np.linalg.norm(pulls[i] - middle - distances[i] * far) for i in (1, 2)]
        bend = float(np.vdot(line, far))
        if max(errors) <= 1e-7 * noise and 0 < bend < math.inf:
            return MatrixCost(cost.problem, power, bend)
    return cost
