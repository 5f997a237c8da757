"""The starts of a tensor problem."""

import dataclasses

import numpy as np
from scipy.sparse.linalg import LinearOperator, aslinearoperator, eigsh

from .._types import Array, Point
from ..geometry.multilinear import fold, multiply, truncate
from ..optimizer.source import Settings
from .model import TensorObjective, TuckerModel
from .operator import FEW_SLICES

# A row of a first factor is cut back to this many times the usual length.
SPIKE = 2.0
# Each stage of rank continuation takes so many steps.
STEPS_PER_RANK = 3


def _leading(gram: LinearOperator, count: int) -> Array:
    size = gram.shape[0]
    if size <= max(FEW_SLICES, 3 * count):
        blocks = np.array_split(np.eye(size), 1 + size // 16, axis=1)
        return np.linalg.eigh(np.hstack([gram @ block for block in blocks]))[1][
            :, : -count - 1 : -1
        ]
    start = np.random.default_rng(0).standard_normal(size)
    if not (gram @ start).any():
        return np.eye(size, count)
    return eigsh(gram, count, which="LA", v0=start, tol=1e-3)[1][:, ::-1]


def without_spikes(factor: Array) -> Array:
    """Shorten the longest rows: the singular vectors of thin data pile up on single slices."""
    lengths, limit = (
        np.linalg.norm(factor, axis=1, keepdims=True),
        SPIKE * (factor.shape[1] / len(factor)) ** 0.5,
    )
    return np.linalg.qr(factor * limit / np.maximum(lengths, limit))[0]


def spectral_factors(
    objective: TensorObjective, weights: Array | None, rank: tuple[int, ...]
) -> list[Array]:
    """Return the leading eigenvectors of each unfolding's Gram matrix."""
    return [_leading(_gram(objective, weights, mode), r) for mode, r in enumerate(rank)]


def _gram(objective: TensorObjective, weights: Array | None, mode: int) -> LinearOperator:
    z = objective.y if weights is None else weights * objective.y
    return aslinearoperator(objective.operator.gram(z / (abs(z).max() or 1.0), mode))


def with_core(objective: TensorObjective, weights: Array | None, factors: list[Array]) -> Point:
    """Project ``A*(y)`` on the factors, and scale it to fit ``y``."""
    y, rank = objective.y, [u.shape[1] for u in factors]
    z = y if weights is None else weights * y
    core = fold(factors[0].T @ objective.operator.adjoint(z)(0, factors), 0, rank)
    core = core / (abs(core).max() or 1.0)
    fit = objective.operator.forward(core, factors)
    energy = fit @ (fit if weights is None else weights * fit)
    return truncate(core * (fit @ z / energy if energy else 0.0), factors, rank)


def _widened(objective: TensorObjective, point: Point, rank: list[int]) -> Point:
    """Give each factor that is short of the rank the residual's leading directions outside it."""
    model, factors = TuckerModel(objective, point), list(point[1:])
    rest, weights = dataclasses.replace(objective, y=-model.residual), model.fit.weights
    for mode, u in enumerate(point[1:]):
        if u.shape[1] < rank[mode]:
            outside = LinearOperator((len(u),) * 2, lambda x, u=u: x - u @ (u.T @ x), dtype=float)
            new = without_spikes(
                _leading(outside @ _gram(rest, weights, mode) @ outside, rank[mode] - u.shape[1])
            )
            factors[mode] = np.linalg.qr(np.hstack([u, new]))[0]
    core, *factors = with_core(rest, weights, factors)
    turns = [new.T @ old for new, old in zip(factors, point[1:], strict=True)]
    return (core + multiply(point[0], turns), *factors)


def continue_rank(
    objective: TensorObjective, weights: Array | None, rank: tuple[int, ...], settings: Settings
) -> Point:
    """Fit the strong components first, and raise the rank by about a third at a time."""
    first = spectral_factors(objective, weights, (1,) * len(rank))
    point = with_core(objective, weights, [without_spikes(u) for u in first])
    while True:
        point = settings.descend(TuckerModel(objective, point), STEPS_PER_RANK).point
        if point[0].shape == rank:
            return point
        level = max(point[0].shape)
        point = _widened(objective, point, [min(level + max(level // 3, 1), r) for r in rank])
