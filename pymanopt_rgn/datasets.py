"""Seeded generators of the paper's test problems.

Each returns a :class:`Dataset`: the arguments of a problem class, and the true answer,
which the problem itself never sees.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from ._pymanopt import FixedRankPoint
from ._types import Array, Point
from .completion.problem import MatrixCompletion
from .metrics import relative_error
from .phase_retrieval.operator import CodedDiffraction
from .phase_retrieval.problem import PhaseRetrieval
from .regression.convolution import Convolution
from .regression.problem import BlindDeconvolution, RankOneProjections, TraceRegression
from .robust_pca.problem import RobustPCA

__all__ = [
    "Dataset",
    "blind_deconvolution",
    "coded_diffraction",
    "low_rank_matrix",
    "matrix_completion",
    "phase_retrieval",
    "rank_one_projections",
    "robust_pca",
    "trace_regression",
]

Shape = int | tuple[int, int]

# How often a mask is redrawn before its thin rows are topped up instead.
MASK_DRAWS = 200


@dataclasses.dataclass(frozen=True)
class Dataset:
    """A test problem.

    Attributes:
        problem_class: The class that fits these data.
        arguments: Its arguments by name, such as ``A``, ``y`` and ``rank``.
        truth: The point that made the data.
    """

    problem_class: Callable[..., Any]
    arguments: dict[str, Any]
    truth: Point

    def problem(self, **options: Any) -> Any:
        """Build the problem. Options add to the arguments, or replace them."""
        return self.problem_class(**(self.arguments | options))

    def error(self, point: Point) -> float:
        """Return the relative error of a point."""
        return relative_error(point, self.truth)


def _random_basis(rng: Any, side: int, rank: int) -> Array:
    """Return orthonormal columns. The recipe is frozen, so that a seed keeps its matrix."""
    factor = rng.standard_normal((side, rank))
    if factor.size > 4000:
        gram = factor.T @ factor
        norms = np.sqrt(gram.diagonal())
        values, vectors = np.linalg.eigh(gram / norms / norms[:, None])
        if values[-1] < 10 * values[0]:
            return factor @ (vectors / np.sqrt(values) / norms[:, None])
    return np.linalg.qr(factor)[0]


def low_rank_matrix(
    shape: Shape, rank: int, *, condition: float = 1.0, spectrum: str = "paper", seed: Any = 0
) -> Point:
    """Return ``(u, s, vt)`` with random singular vectors and a largest singular value of 3.

    Args:
        shape: ``(p1, p2)``, or ``p`` for a square matrix.
        rank: The rank.
        condition: The ratio κ of the largest singular value to the smallest.
        spectrum: ``"paper"`` has ``s[i] = 3 / κ ** (i / rank)`` for i from 2 to the rank;
            ``"geometric"`` has equal ratios.
        seed: A seed or a NumPy generator.
    """
    sides = (shape, shape) if np.ndim(shape) == 0 else shape
    if not 1 <= rank <= np.min(sides) or not condition >= 1:
        raise ValueError(f"rank must be from 1 to {np.min(sides)}, and condition at least 1.")
    if spectrum not in ("paper", "geometric"):
        raise ValueError(f"spectrum must be 'paper' or 'geometric', got {spectrum!r}.")
    rng = np.random.default_rng(seed)
    u, v = (_random_basis(rng, side, rank) for side in np.ravel(sides))
    powers = np.arange(1, rank + 1) / rank if spectrum == "paper" else np.linspace(0, 1, rank)
    powers[0] = 0
    return FixedRankPoint(u, 3 / condition**powers, v.T)


def _dense(point: Point) -> Array:
    return (point[0] * point[1]) @ point[2]


def trace_regression(
    shape: Shape = 100, rank: int = 3, n: int = 1500, *, condition: float = 1.0,
    spectrum: str = "paper", noise: float = 0.0, seed: Any = 0,
) -> Dataset:  # fmt: skip
    """Draw n standard normal matrices ``A``, and ``y`` with noise of deviation ``noise``.

    The other arguments are those of :func:`low_rank_matrix`.
    """
    rng = np.random.default_rng(seed)
    truth = low_rank_matrix(shape, rank, condition=condition, spectrum=spectrum, seed=rng)
    matrix = _dense(truth)
    stack = rng.standard_normal((n, *matrix.shape))
    y = stack.reshape(n, -1) @ matrix.ravel() + noise * rng.standard_normal(n)
    return Dataset(TraceRegression, {"A": stack, "y": y, "rank": rank}, truth)


def rank_one_projections(
    shape: Shape = 100, rank: int = 3, n: int = 2400, *, condition: float = 1.0,
    spectrum: str = "paper", noise: float = 0.0, seed: Any = 0,
) -> Dataset:  # fmt: skip
    """Draw standard normal ``left`` and ``right``, as :func:`trace_regression` draws ``A``."""
    rng = np.random.default_rng(seed)
    u, s, vt = truth = low_rank_matrix(
        shape, rank, condition=condition, spectrum=spectrum, seed=rng
    )
    left, right = rng.standard_normal((n, len(u))), rng.standard_normal((n, vt.shape[1]))
    y = ((left @ u) * (right @ vt.T)) @ s + noise * rng.standard_normal(n)
    return Dataset(RankOneProjections, {"left": left, "right": right, "y": y, "rank": rank}, truth)


def matrix_completion(
    shape: Shape = 500, rank: int = 3, n: int = 12000, *, condition: float = 1.0,
    spectrum: str = "paper", noise: float = 0.0, seed: Any = 0,
) -> Dataset:  # fmt: skip
    """Observe n entries at random, as a sparse ``data``, with noise of deviation ``noise``.

    The mask is redrawn until every row and column has ``rank`` entries. If that is too
    rare, entries are added to the thin ones, so that there are slightly more than n.
    """
    rng = np.random.default_rng(seed)
    u, s, vt = truth = low_rank_matrix(
        shape, rank, condition=condition, spectrum=spectrum, seed=rng
    )
    sides = len(u), vt.shape[1]
    rows, columns = _draw_mask(sides, rank, n, rng)
    y = noise * rng.standard_normal(len(rows))
    for left, right in zip((u * s).T, vt, strict=True):
        y += left[rows] * right[columns]
    data = scipy.sparse.coo_array((y, (rows, columns)), sides)
    return Dataset(MatrixCompletion, {"data": data, "rank": rank}, truth)


def _draw_mask(shape: tuple[int, int], rank: int, n: int, rng: np.random.Generator) -> list[Array]:
    for _ in range(MASK_DRAWS):
        cells = rng.choice(shape[0] * shape[1], n, replace=False, shuffle=False)
        mask = list(np.divmod(np.sort(cells), shape[1]))
        if all(np.bincount(mask[k], minlength=shape[k]).min() >= rank for k in (0, 1)):
            break
    for own, other in ((0, 1), (1, 0)):
        counts = np.bincount(mask[own], minlength=shape[own])
        for line in np.flatnonzero(counts < rank):
            free = np.setdiff1d(np.arange(shape[other]), mask[other][mask[own] == line])
            added = rng.choice(free, rank - counts[line], replace=False)
            mask[other] = np.append(mask[other], added)
            mask[own] = np.append(mask[own], np.full(len(added), line))
    return [indices.astype(np.int32) for indices in mask]


def robust_pca(
    shape: Shape = 100, rank: int = 3, outliers: float = 0.02, *, condition: float = 1.0,
    spectrum: str = "paper", magnitude: float | None = None, observed: float = 1.0,
    noise: float = 0.0, seed: Any = 0,
) -> Dataset:  # fmt: skip
    """Corrupt the share ``outliers`` of a matrix, and keep the share ``observed`` of it.

    Outliers are normal with deviation 10, as in the paper. Given ``magnitude``, they are
    instead uniform up to that many times the mean size of an entry.
    """
    rng = np.random.default_rng(seed)
    truth = low_rank_matrix(shape, rank, condition=condition, spectrum=spectrum, seed=rng)
    data = _dense(truth)
    if magnitude is None:
        errors = 10 * rng.standard_normal(data.shape)
    else:
        errors = magnitude * abs(data).mean() * rng.uniform(-1, 1, data.shape)
    data += errors * (rng.random(data.shape) < outliers) + noise * rng.standard_normal(data.shape)
    data[rng.random(data.shape) >= observed] = np.nan
    return Dataset(RobustPCA, {"data": data, "rank": rank}, truth)


def blind_deconvolution(
    shape: Shape = 50, n: int = 300, *, noise: float = 0.0, seed: Any = 0
) -> Dataset:
    """Convolve two signals of length n from Gaussian subspaces of dimensions ``shape``."""
    rng = np.random.default_rng(seed)
    u, s, vt = truth = low_rank_matrix(shape, 1, seed=rng)
    first, second = rng.standard_normal((n, len(u))), rng.standard_normal((n, vt.shape[1]))
    y = Convolution(first, second).forward(u * s, vt.T) + noise * rng.standard_normal(n)
    return Dataset(BlindDeconvolution, {"B": first, "C": second, "y": y}, truth)


def phase_retrieval(
    p: int = 1200, n: int = 6000, *, rank: int = 1, complex: bool = False,  # noqa: A002
    noise: float = 0.0, seed: Any = 0,
) -> Dataset:  # fmt: skip
    """Measure the intensities of a random ``(p, rank)`` array of norm one, by Gaussian rows."""
    rng = np.random.default_rng(seed)

    def draw(*shape: int) -> Array:
        real = rng.standard_normal(shape)
        return (real + 1j * rng.standard_normal(shape)) / np.sqrt(2) if complex else real

    truth, matrix = draw(p, rank), draw(n, p)
    truth /= np.linalg.norm(truth)
    y = (abs(matrix @ truth) ** 2).sum(axis=1) + noise * rng.standard_normal(n)
    return Dataset(PhaseRetrieval, {"A": matrix, "y": y, "rank": rank}, truth)


def coded_diffraction(
    signal: Any, patterns: int = 6, *, noise: float = 0.0, seed: Any = 0
) -> Dataset:
    """Measure the diffraction of a signal or an image, through masks of random phases.

    The truth is the signal as one column. The masks take the values 1, i, −1 and −i.
    """
    rng = np.random.default_rng(seed)
    truth = np.asarray(signal, np.complex128).reshape(-1, 1)
    operator = CodedDiffraction(1j ** rng.integers(4, size=(patterns, *np.shape(signal))))
    y = abs(operator @ truth[:, 0]) ** 2 + noise * rng.standard_normal(operator.shape[0])
    return Dataset(PhaseRetrieval, {"A": operator, "y": y}, truth)
