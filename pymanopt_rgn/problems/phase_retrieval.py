"""Phase retrieval, and covariance sketching as its version of higher rank."""

import contextlib
from typing import Any

import numpy as np
from pymanopt.manifolds import PSDFixedRank, PSDFixedRankComplex

from .. import _checks
from .._types import Array
from ..geometry.complement import adjoint
from ..geometry.psd import HorizontalSpace
from ..kernels.threads import single_threaded_blas
from ..models.base import LocalModel
from ..models.intensities import Intensities, IntensityModel
from ..models.source import Settings
from ..operators.fields import FieldMap
from . import phase_starts
from .base import OwnProblem, too_few, warn_underdetermined
from .maps import as_linear_map

STARTS = {
    "truncated": phase_starts.truncated_spectral,
    "plain": phase_starts.plain_spectral,
    "optimal": phase_starts.optimal_spectral,
    "gradient-descent": phase_starts.warm_up,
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

    def __init__(self, A: Any, y: Any, rank: int = 1) -> None:
        self._map = FieldMap(as_linear_map(A, "A", allow_complex=True))
        size, width = self._map.shape
        self.rank = _checks.as_rank(rank, width)
        self._y = _checks.as_measurements(y, size)
        kind = PSDFixedRankComplex if self._map.is_complex else PSDFixedRank
        super().__init__(kind(width, self.rank))
        warn_underdetermined(too_few(size, self.manifold.dim))

    def cost(self, point: Array) -> float:
        """Return the cost at a ``(p, rank)`` array."""
        return self._model_at(point).cost

    def euclidean_gradient(self, point: Array) -> Array:
        """Return the gradient, which on this manifold is also the Riemannian one."""
        return self._model_at(point).euclidean_gradient.copy()

    riemannian_gradient = euclidean_gradient

    def riemannian_hessian(self, point: Array, tangent_vector: Array) -> Array:
        """Apply the exact Riemannian Hessian."""
        model = self._model_at(point)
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
        return STARTS[method](self._map, self._y, self.rank)

    def _build_model(self, point: Array) -> IntensityModel:
        return IntensityModel(Intensities(self._map, self._y), self._read(point, "point"))

    def _read(self, point: Any, name: str = "initial_point") -> Array:
        """Return the factor that a vector, a factor or a p × p matrix stands for."""
        array = _checks.as_finite(point, name, self._map.is_complex).astype(self._map.dtype)
        shape = self._map.shape[1], self.rank
        if array.shape == shape or (self.rank == 1 and array.shape == shape[:1]):
            return array.reshape(shape)
        if array.shape == (shape[0], shape[0]):
            values, vectors = np.linalg.eigh(0.5 * (array + adjoint(array)))
            return vectors[:, -self.rank :] * np.sqrt(np.maximum(values[-self.rank :], 0))
        raise ValueError(f"{name} must have shape {shape}, but has shape {array.shape}.")

    def _threads(self) -> contextlib.AbstractContextManager[Any]:
        compiled = self._map.compiled and self.rank == 1
        return single_threaded_blas() if compiled else contextlib.nullcontext()

    def _first_model(self, initial_point: Any, settings: Settings) -> LocalModel:
        if initial_point is not None:
            return self._model(self._read(initial_point), settings)
        if self._is_ample:
            return self._model(self._spectral(phase_starts.QUICK_STEPS), settings)
        return self._amplitude_start(settings)

    def _second_start(self, model: LocalModel, settings: Settings) -> LocalModel | None:
        return self._amplitude_start(settings) if settings.given_start or self._is_ample else None

    def _escape(self, model: LocalModel, settings: Settings) -> LocalModel | None:
        """Failing the model's own escape, fit amplitudes: their loss has fewer local minima."""
        jump = super()._escape(model, settings)
        if jump or not settings.adaptive:
            return jump
        return self._amplitude_fit(model.point, settings)

    @property
    def _is_ample(self) -> bool:
        return len(self._y) >= AMPLE * self.manifold.dim

    def _amplitude_start(self, settings: Settings) -> LocalModel:
        return self._amplitude_fit(self._spectral(phase_starts.ROUGH_STEPS), settings)

    def _amplitude_fit(self, point: Array, settings: Settings) -> LocalModel:
        point = phase_starts.fit_amplitudes(self._map.rough, self._y, point, settings.out_of_time)
        return self._model(point, settings)

    def _spectral(self, steps: int) -> Array:
        return phase_starts.optimal_spectral(self._map.rough, self._y, self.rank, steps)

    def _model(self, point: Array, settings: Settings) -> IntensityModel:
        own = settings.retraction == "manifold"
        retract = HorizontalSpace.add if own else HorizontalSpace.truncate
        return IntensityModel(Intensities(self._map, self._y, retract), point)
