"""Starts for phase retrieval.

A spectral start takes the leading eigenvectors of ``A* diag(T(y)) A``. The starts differ
in the function ``T``. None of them forms that p × p matrix.
"""

from collections.abc import Callable

import numpy as np
import scipy

from .._types import Array
from ..kernels.matrix_map import MatrixMap
from .operator import intensity, leading_vectors

# Block Lanczos steps for the paper's starts, and for the default with few and with ample data.
ACCURATE_STEPS, ROUGH_STEPS, QUICK_STEPS = 60, 20, 10
# Chen and Candès leave out the intensities above this many times their mean.
TRUNCATION = 9.0
# The paper's warm-up: its steps, and their size, from the analysis of Ma et al.
WARM_UP_STEPS, WARM_UP_RATE = 200, 0.1
# The amplitude loss is smoothed by this share of each intensity.
SMOOTHING = 1.0
MAX_AMPLITUDE_STEPS = 500
# Gauss-Newton takes over once the amplitudes fit to this share.
AMPLITUDE_FIT = 0.05


def scaled_to_fit(matrix: MatrixMap, y: Array, point: Array) -> Array:
    """Scale a point so that its mean intensity is the observed one."""
    total = intensity(matrix.forward(point)).sum()
    return point * np.sqrt(np.maximum(y, 0).sum() / total) if total else 0 * point


def plain_spectral(matrix: MatrixMap, y: Array, rank: int) -> Array:
    """Take ``T(y) = y``, as Candès, Li and Soltanolkotabi do."""
    return scaled_to_fit(matrix, y, leading_vectors(matrix, y, rank, ACCURATE_STEPS)[1])


def truncated_spectral(matrix: MatrixMap, y: Array, rank: int) -> Array:
    """Leave out the largest intensities, as the paper's experiments do."""
    weights = y * (abs(y) <= TRUNCATION * abs(y.mean()))
    return scaled_to_fit(matrix, y, leading_vectors(matrix, weights, rank, ACCURATE_STEPS)[1])


def optimal_spectral(matrix: MatrixMap, y: Array, rank: int, steps: int = ACCURATE_STEPS) -> Array:
    """Take ``T(y) = 1 − 1/y``, optimal by Luo, Alghamdi and Lu, kept bounded near zero.

    The bound is that of Mondelli and Montanari. Small intensities say the most: they
    belong to the rows that are nearly orthogonal to the answer.
    """
    positive = np.maximum(y, 0)
    relative = positive / (positive.mean() or 1.0)
    oversampling = (1 if matrix.is_complex else 2) * matrix.shape[0] / matrix.shape[1]
    weights = (relative - 1) / (relative + max(np.sqrt(oversampling / rank) - 1, 0.1))
    return scaled_to_fit(matrix, y, leading_vectors(matrix, weights, rank, steps)[1])


def warm_up(matrix: MatrixMap, y: Array, rank: int) -> Array:
    """Take the paper's steps of gradient descent from the plain spectral start.

    The step size is the paper's for standard normal rows, and scales with other rows.
    """
    point = plain_spectral(matrix, y, rank)
    if not point.any():
        return point
    rate = WARM_UP_RATE * np.linalg.norm(point) ** 2 / np.maximum(y, 0).mean() ** 2 / len(y)
    for _ in range(WARM_UP_STEPS):
        field = matrix.forward(point)
        point = point - rate / 2 * matrix.adjoint((intensity(field) - y)[:, None] * field)
    return point


def fit_amplitudes(
    matrix: MatrixMap, y: Array, point: Array, out_of_time: Callable[[], bool]
) -> Array:
    """Fit smoothed amplitudes by L-BFGS.

    The loss ``(√(|z|² + βy) − √(y + βy))²`` grows like a square, not a fourth power, and
    needs far fewer samples than the intensity loss to be free of local minima. It is the
    perturbed amplitude loss of Gao, Sun, Wang and Xu.
    """
    size, total = float(np.linalg.norm(point)), float(np.maximum(y, 0).sum())
    if size == 0 or total == 0:
        return point
    share = np.maximum(y, 0) / total
    target, floor = np.sqrt((1 + SMOOTHING) * share), SMOOTHING * share + 1e-12 / len(y)

    def unpack(flat: Array) -> Array:
        return size * flat.view(point.dtype).reshape(point.shape)

    def loss(flat: Array) -> tuple[float, Array]:
        field = matrix.forward(unpack(flat))
        amplitude = np.sqrt(intensity(field) / total + floor)
        gradient = matrix.adjoint((1 - target / amplitude)[:, None] * field) * (2 * size / total)
        return float(((amplitude - target) ** 2).sum()), gradient.ravel().view(float)

    def stop(intermediate_result: "scipy.optimize.OptimizeResult") -> None:
        if intermediate_result.fun < AMPLITUDE_FIT**2 or out_of_time():
            raise StopIteration

    options = {"maxiter": MAX_AMPLITUDE_STEPS, "maxcor": 5, "ftol": 1e-7, "gtol": 0}
    start = (point / size).ravel().view(float)
    return unpack(
        scipy.optimize.minimize(
            loss, start, jac=True, method="L-BFGS-B", callback=stop, options=options
        ).x
    )
