"""Fitting a tensor of given multilinear rank."""

import contextlib
import dataclasses
from typing import Any

import numpy as np

from .. import _checks
from .._types import Array, Point
from ..geometry.multilinear import multiply
from ..geometry.tucker_manifold import TuckerFixedRank
from ..kernels.threads import single_threaded_blas
from ..low_rank.losses import make_loss
from ..low_rank.source import STAGES, STEPS_PER_STAGE, widened_loss
from ..optimizer.model import LocalModel
from ..optimizer.source import Settings
from ..problem import OwnProblem, OwnSource, too_few, warn_if_wild, warn_underdetermined
from . import observations, start
from .model import TensorObjective, TuckerModel
from .operator import TensorEntries, TensorMap, TensorStack

# So many of the longest rows of the factors are searched for the largest entry, in all.
LONGEST = 1e6


class TensorSource(OwnSource):
    """The Gauss-Newton model, from the spectral start."""

    def __init__(
        self, operator: TensorMap, y: Any, rank: Any, weights: Any = None, *, loss: str = "linear",
        loss_scale: float = 1.0, regularization: float = 0.0,
    ) -> None:  # fmt: skip
        self.manifold = TuckerFixedRank(operator.shape, rank)
        y = _checks.as_measurements(y, operator.size)
        smooth = make_loss(loss, loss_scale, _checks.as_weights(weights, operator.size))
        penalty = _checks.as_amount(regularization, "regularization")
        self.objective = TensorObjective(operator, y, smooth, penalty)

    def threads(self) -> contextlib.AbstractContextManager[Any]:
        """Hold BLAS to one thread beside our kernels."""
        return (
            single_threaded_blas() if self.objective.operator.compiled else contextlib.nullcontext()
        )

    def textbook_model(self, point: Point) -> TuckerModel:
        """Return the model at a point."""
        return TuckerModel(self.objective, tuple(map(np.asarray, point)))

    @property
    def _start_weights(self) -> Array | None:
        """The weights, which under a robust loss discount wild data."""
        loss, y = self.objective.loss, self.objective.y
        return loss.weights if loss.kind == "linear" else widened_loss(loss, y)(y).weights

    def spectral_point(self) -> Point:
        """Return the factors from the unfoldings' Gram matrices, with the core that suits them."""
        factors = start.spectral_factors(self.objective, self._start_weights, self.manifold.rank)
        if isinstance(self.objective.operator, TensorEntries):
            factors = [start.without_spikes(u) for u in factors]
        return start.with_core(self.objective, self._start_weights, factors)

    def first_model(self, initial_point: Point, settings: Settings) -> LocalModel:
        """Return the model at the given point, or at the own start."""
        if initial_point is not None:
            return self.textbook_model(self.read(initial_point))
        return self._tightened(self.spectral_point(), settings)

    def _tightened(self, point: Point, settings: Settings) -> LocalModel:
        """Shrink a robust loss with the residuals, since a narrow one has many local minima."""
        model, loss, previous = self.textbook_model(point), self.objective.loss, np.inf
        for _ in range(0 if loss.kind == "linear" else STAGES):
            stage = widened_loss(loss, model.residual)
            if stage.scale == loss.scale or stage.scale > 0.95 * previous:
                break
            wide = TuckerModel(dataclasses.replace(self.objective, loss=stage), model.point)
            end, previous = settings.descend(wide, STEPS_PER_STAGE), stage.scale
            model = self.textbook_model(end.point)
        return model

    def second_start(self, model: LocalModel, settings: Settings) -> LocalModel | None:
        """Grow the rank from one. A penalty already keeps weak components from going astray."""
        if self.objective.regularization:
            return None
        point = start.continue_rank(
            self.objective, self._start_weights, self.manifold.rank, settings
        )
        return self._tightened(point, settings)

    def review(self, point: Point, cost: float) -> None:
        """Warn of a wild completion, which shows where the factors have their longest rows."""
        has_warned = len(self.objective.y) < self.manifold.dim and not self.objective.regularization
        if isinstance(self.objective.operator, TensorEntries) and not has_warned:
            count = int(LONGEST ** (1 / point[0].ndim)) // 2
            longest = [u[np.argsort(-(u**2).sum(axis=1))[:count]] for u in point[1:]]
            largest = float(abs(multiply(point[0], longest)).max())
            warn_if_wild(largest, self.objective.y, cost, "held-out entries tell how far")


class _TensorProblem(OwnProblem):
    """The derivatives that both problems give to Pymanopt's optimizers."""

    source: TensorSource

    def __init__(self, source: TensorSource) -> None:
        super().__init__(source)
        self.shape, self.rank = self.manifold.shape, self.manifold.rank

    def cost(self, point: Point) -> float:
        """Return the cost at ``(core, u1, ..., ud)``."""
        return self.model_at(point).cost

    def riemannian_gradient(self, point: Point) -> Any:
        """Return the exact Riemannian gradient."""
        model = self.model_at(point)
        return model.space.to_vector(model.gradient)

    def riemannian_hessian(self, point: Point, tangent_vector: Any) -> Any:
        """Apply the exact Riemannian Hessian."""
        model = self.model_at(point)
        return model.space.to_vector(model.hessian(model.space.to_coordinates(tangent_vector)))

    def euclidean_gradient(self, point: Point) -> tuple[Array, ...]:
        """Return the derivatives of the cost in the core and the factors."""
        return self.model_at(point).euclidean_gradient

    def spectral_point(self) -> Point:
        """Return the start: a truncated HOSVD of ``A*(y)``, scaled to fit the data."""
        with self.source.threads():
            return self.source.spectral_point()


class TensorCompletion(_TensorProblem):
    """Fit a real tensor of given multilinear rank to the entries that were observed.

    Points are ``(core, u1, ..., ud)`` on ``TuckerFixedRank``. The cost is half the sum of squares.

    Args:
        data: An array of three or more dimensions, masked or with NaN where entries are missing.
        rank: One for each mode, or one integer for all.
        mask: True or 1 where an entry is observed. Values elsewhere are ignored.
        weights: An array that broadcasts to the data, or one value for each observation.
        **options: ``loss`` and ``loss_scale``, as in :class:`LowRankLeastSquares`; and
            ``regularization``, which adds this much times the sum of an unfolding's singular
            values, averaged over the modes.
    """

    def __init__(
        self, data: Any, rank: Any, mask: Any = None, *, weights: Any = None, **options: Any
    ) -> None:
        self._adopt(observations.from_array(data, mask, weights), rank, options)

    @classmethod
    def from_entries(
        cls,
        indices: Any,
        values: Any,
        rank: Any,
        shape: Any = None,
        *,
        weights: Any = None,
        **options: Any,
    ) -> "TensorCompletion":
        """Return the problem of a list of entries. One that is listed twice counts twice.

        Args:
            indices: An array of positions for each mode, as from ``numpy.nonzero``; or an array
                with a row for each entry, as from ``numpy.argwhere``.
            values: The value of each entry.
            rank: The rank of the fit.
            shape: The shape of the tensor. By default it ends at the last positions.
            weights: One for each entry.
            **options: Those of the class.
        """
        problem = cls.__new__(cls)
        problem._adopt(observations.from_list(indices, values, shape, weights), rank, options)
        return problem

    def _adopt(self, observed: observations.Observed, rank: Any, options: dict[str, Any]) -> None:
        entries, y, weights = observed
        super().__init__(TensorSource(entries, y, rank, weights, **options))
        regularized = self.source.objective.regularization > 0
        warn_underdetermined(observations.what_is_undetermined(entries, self.rank, regularized))

    def predict(self, point: Point, *indices: Any) -> Array:
        """Return the entries ``X[indices]`` of a point, without forming ``X``.

        Give an array of positions for each mode, or all in one as to :meth:`from_entries`.
        """
        order = len(self.shape)
        if len(indices) == 1:
            by_rows = not isinstance(indices[0], tuple) and np.shape(indices[0])[-1:] == (order,)
            indices = tuple(np.moveaxis(indices[0], -1, 0) if by_rows else indices[0])
        if len(indices) != order:
            raise ValueError(f"indices must give {order} modes, but gives {len(indices)}.")
        checked = map(_checks.as_indices, indices, ["indices"] * order, self.shape)
        axes = np.broadcast_arrays(*checked)
        if not axes[0].size:
            return np.zeros(axes[0].shape)
        flat = [axis.ravel() % np.int64(size) for axis, size in zip(axes, self.shape, strict=True)]
        core, *factors = self.source.read(point)
        return TensorEntries(flat, self.shape).forward(core, factors).reshape(axes[0].shape)


class TensorRegression(_TensorProblem):
    """Fit ``y ≈ numpy.tensordot(A, X, X.ndim)`` for a real tensor of given multilinear rank.

    Args:
        A: Of shape ``(n, p1, ..., pd)``. Leave it unchanged while you use the problem.
        y: The n measurements.
        rank: One for each mode, or one integer for all.
        **options: ``weights``, and those of :class:`TensorCompletion`.
    """

    def __init__(self, A: Any, y: Any, rank: Any, **options: Any) -> None:
        stack = np.ascontiguousarray(_checks.as_numbers(A, "A"), float)
        if stack.ndim < 4 or not stack.size:
            raise ValueError(
                f"A must have shape (n, p1, ..., pd) with d at least 3, and an observation, but "
                f"has {stack.shape}. For matrices, use TraceRegression."
            )
        _checks.check_finite(stack, "A")
        super().__init__(source := TensorSource(TensorStack(stack), y, rank, **options))
        weights = source.objective.loss.weights
        if not source.objective.regularization:
            count = len(stack) if weights is None else int(np.count_nonzero(weights))
            warn_underdetermined(too_few(count, self.manifold.dim))
