"""Phase retrieval, and covariance sketching as its version of higher rank."""

import contextlib
from typing import Any

import numpy as np
from pymanopt.manifolds import PSDFixedRank, PSDFixedRankComplex

from .. import _checks
from .._types import Array
from ..geometry.complement import adjoint
from ..geometry.psd import HorizontalSpace
from ..kernels.matrix_map import MatrixMap
from ..kernels.threads import single_threaded_blas
from ..low_rank.maps import as_linear_map
from ..optimizer.model import LocalModel
from ..optimizer.source import Settings
from ..problem import OwnProblem, OwnSource, too_few, warn_underdetermined
from . import start
from .model import Intensities, IntensityModel

STARTS = {
    "truncated": start.truncated_spectral,
    "plain": start.plain_spectral,
    "optimal": start.optimal_spectral,
    "gradient-descent": start.warm_up,
}
# With this many measurements per unknown, Gauss-Newton converges from the spectral start.
AMPLE = 3.5


class PhaseRetrieval(OwnProblem):
    """Find ``Y`` from the intensities ``y[i] = norm(A[i] @ Y) ** 2``.

    Points are ``(p, rank)`` arrays on ``PSDFixedRank`` or, for a complex ``A``, on
    ``PSDFixedRankComplex``. They are fixed only up to a sign, phase or rotation, which
    :func:`relative_error` ignores. The cost is half the sum of squared residuals.

    Args:
        A: An ``(n, p)`` array, sparse matrix or linear operator, such as
            :class:`CodedDiffraction`.
        y: The n intensities. Noise may have made some negative.
        rank: 1 for phase retrieval; more to recover a covariance ``Y @ Y.conj().T``.
    """

    source: "PhaseSource"

    def __init__(self, A: Any, y: Any, rank: int = 1) -> None:
        super().__init__(PhaseSource(as_linear_map(A, "A", allow_complex=True), y, rank))
        self.rank = self.source.rank
        warn_underdetermined(too_few(len(self.source.y), self.manifold.dim))

    def cost(self, point: Array) -> float:
        """Return the cost at a ``(p, rank)`` array."""
        return self.model_at(point).cost

    def euclidean_gradient(self, point: Array) -> Array:
        """Return the gradient, which on this manifold is also the Riemannian one."""
        return self.model_at(point).euclidean_gradient.copy()

    riemannian_gradient = euclidean_gradient

    def riemannian_hessian(self, point: Array, tangent_vector: Array) -> Array:
        """Apply the exact Riemannian Hessian."""
        model = self.model_at(point)
        return model.space.to_vector(model.hessian(model.space.to_coordinates(tangent_vector)))

    def spectral_point(self, method: str = "truncated") -> Array:
        """Return a spectral start.

        Args:
            method: ``"truncated"``, as in the paper's experiments; ``"plain"``;
                ``"gradient-descent"``, the paper's warm-up from the plain one; or
                ``"optimal"``, with the preprocessing of Luo, Alghamdi and Lu.
        """
        if method not in STARTS:
            raise ValueError(f"method must be one of {tuple(STARTS)}, got {method!r}.")
        return STARTS[method](self.source.matrix, self.source.y, self.rank)


class PhaseSource(OwnSource):
    """The optimal spectral start, followed by a fit of amplitudes if the data are few."""

    def __init__(self, matrix: Any, y: Any, rank: int) -> None:
        self.matrix = MatrixMap(matrix)
        size, width = matrix.shape
        self.rank, self.y = _checks.as_rank(rank, width), _checks.as_measurements(y, size)
        kind = PSDFixedRankComplex if self.matrix.is_complex else PSDFixedRank
        self.manifold = kind(width, self.rank)

    def textbook_model(self, point: Array) -> IntensityModel:
        """Return the paper's model."""
        return IntensityModel(Intensities(self.matrix, self.y), self.read(point, "point"))

    def read(self, point: Any, name: str = "initial_point") -> Array:
        """Return the factor that a vector, a factor or a p × p matrix stands for."""
        array = _checks.as_finite(point, name, self.matrix.is_complex).astype(self.matrix.dtype)
        shape = self.matrix.shape[1], self.rank
        if array.shape == shape or (self.rank == 1 and array.shape == shape[:1]):
            return array.reshape(shape)
        if array.shape == (shape[0], shape[0]):
            values, vectors = np.linalg.eigh(0.5 * (array + adjoint(array)))
            return vectors[:, -self.rank :] * np.sqrt(np.maximum(values[-self.rank :], 0))
        raise ValueError(f"{name} must have shape {shape}, but has shape {array.shape}.")

    def threads(self) -> contextlib.AbstractContextManager[Any]:
        """Hold BLAS to one thread beside our kernels."""
        compiled = self.matrix.compiled and self.rank == 1
        return single_threaded_blas() if compiled else contextlib.nullcontext()

    def first_model(self, initial_point: Any, settings: Settings) -> LocalModel:
        """Return the model at the given point, or at the own start."""
        if initial_point is not None:
            return self._model(self.read(initial_point), settings)
        if self._is_ample:
            return self._model(self._spectral(start.QUICK_STEPS), settings)
        return self._amplitude_start(settings)

    def second_start(self, model: LocalModel, settings: Settings) -> LocalModel | None:
        """Fit amplitudes, unless the run began that way."""
        return self._amplitude_start(settings) if settings.given_start or self._is_ample else None

    def escape(self, model: LocalModel, settings: Settings) -> LocalModel | None:
        """Failing the model's own escape, fit amplitudes: their loss has fewer local minima."""
        jump = super().escape(model, settings)
        if jump or not settings.adaptive:
            return jump
        return self._amplitude_fit(model.point, settings)

    @property
    def _is_ample(self) -> bool:
        return len(self.y) >= AMPLE * self.manifold.dim

    def _amplitude_start(self, settings: Settings) -> LocalModel:
        return self._amplitude_fit(self._spectral(start.ROUGH_STEPS), settings)

    def _amplitude_fit(self, point: Array, settings: Settings) -> LocalModel:
        point = start.fit_amplitudes(self.matrix.low_precision, self.y, point, settings.out_of_time)
        return self._model(point, settings)

    def _spectral(self, steps: int) -> Array:
        return start.optimal_spectral(self.matrix.low_precision, self.y, self.rank, steps)

    def _model(self, point: Array, settings: Settings) -> IntensityModel:
        own = settings.retraction == "manifold"
        retract = HorizontalSpace.add if own else HorizontalSpace.truncate
        return IntensityModel(Intensities(self.matrix, self.y, retract), point)
