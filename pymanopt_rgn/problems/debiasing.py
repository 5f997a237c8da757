"""The start of ill-conditioned trace regression: look past the tangent space.

A spectral start cannot see components that are weaker than its own noise, and returns
random vectors in their place. Gauss-Newton turns those the right way only by a slow
power iteration. But the residual ``z`` that its least squares leaves holds just what the
tangent space misses. For a design that is roughly isotropic,

    point + step − A*(z) / c

is therefore the true matrix plus white noise, which shrinks from round to round. Each
component appears in its SVD as soon as it stands above that noise. A round takes two
passes over ``A``, and saves two or three iterations.
"""

import numpy as np

from .._types import Array
from ..geometry.factors import truncated_svd
from ..models.measured import MeasuredModel
from ..models.source import Settings
from ..optimizer.linear import LinearSolver

# A component is resolved once it is this many times the largest singular value of the noise.
RESOLVED = 1.2
# A round that leaves more than this share of the cost shows noise, or a design unfit for this.
PROGRESS = 0.7


def resolve_weak_components(
    model: MeasuredModel, spectral: Array, settings: Settings
) -> MeasuredModel:
    """Improve on the model at the truncated SVD of ``spectral``, which is ``A*(y)``."""
    operator, rank = model.objective.operator, model.space.rank
    spare = operator.size - model.space.dimension
    weakest = abs(model.space.u[:, -1] @ spectral @ model.space.v[:, -1])
    resolved = weakest >= _noise_edge(spectral)
    while not resolved and spare > 0 and model.cost > model.floor and not settings.out_of_time():
        a, b = model.space.lift(LinearSolver("cg").solve(model).vector)
        residual = model.residual + model.sketch.forward(a, b)
        pull = operator.adjoint(residual)
        if not pull.any():
            break
        pull *= pull.size * (residual @ residual) / np.vdot(pull, pull) / spare
        u, s, v = model.space.u, model.space.s, model.space.v
        trial = model.at(truncated_svd((u * s + a) @ v.T + u @ b.T - pull, rank))
        if not trial.cost < PROGRESS * model.cost:
            return min(model, trial, key=lambda each: each.cost)
        model, resolved = trial, trial.space.s[-1] >= RESOLVED * _noise_edge(pull)
    return model


def _noise_edge(matrix: Array) -> float:
    """Return the largest singular value of white noise as large as this matrix."""
    return float(np.linalg.norm(matrix)) * sum(side**-0.5 for side in matrix.shape)
