"""Problems whose measurements are inner products with known matrices."""

from typing import Any

import numpy as np

from .. import _checks
from ..geometry.factors import symmetric_part
from ..geometry.retractions import choose_retraction
from ..models.base import LocalModel
from ..models.drafted import DraftedModel
from ..models.source import Settings
from ..operators.bilinear import RankOne
from ..operators.chunked import ChunkedStack, is_dask_array
from ..operators.convolution import Convolution
from ..operators.dense import DenseStack
from ..operators.rounded import RoundedStack, is_worth_rounding
from .least_squares import LowRankLeastSquares
from .maps import as_linear_map
from .message_passing import is_symmetric, pass_messages
from .rehearsal import rehearse

# Up to this many bytes, an awkward ``A`` is converted once and not on every pass.
SMALL_STACK = 2**28


class TraceRegression(LowRankLeastSquares):
    """Fit ``y[i] ≈ sum(A[i] * X)``, reading ``A`` once per iteration.

    Args:
        A: Of shape ``(n, p1, p2)``: an array, a memory map, or a Dask array. Leave it
            unchanged while you use the problem, which refers to it. Of an array of 32 to
            256 MB, the problem may also keep a rounded draft, a quarter of its size.
        y: The n measurements.
        rank: The rank of the fit.
        **options: ``weights``, ``loss``, ``loss_scale`` and ``regularization``, as in
            :class:`LowRankLeastSquares`.
    """

    _operator: DenseStack
    _draft: RoundedStack | None = None

    def __init__(self, A: Any, y: Any, rank: int, **options: Any) -> None:
        stack = A if is_dask_array(A) else _checks.as_numbers(A, "A")
        _checks.check_kind(stack.dtype, "A")
        if stack.ndim != 3 or not all(size > 0 for size in stack.shape):
            raise ValueError(
                f"A must have shape (n, p1, p2), with at least one observation, but has "
                f"{stack.shape}. For flattened rows, use A.reshape(n, p1, p2)."
            )
        if is_dask_array(stack):
            operator: DenseStack = ChunkedStack(stack)
        elif 8 * stack.size <= SMALL_STACK and stack.dtype != np.float32:
            operator = DenseStack(np.ascontiguousarray(stack, float))
        else:
            operator = DenseStack(stack)
        self._may_copy = not isinstance(A, np.memmap)  # Whoever maps a file is short of memory.
        super().__init__(operator, y, rank, **options)

    @property
    def _is_plain(self) -> bool:
        unweighted = self._loss.kind == "linear" and self._weights is None
        return unweighted and not self._objective.regularization

    def _check_data(self) -> None:
        """Look for NaN in ``A*(y)``, which the start needs anyway. That pass makes the draft."""
        y, weights, stack = self._objective.y, self._start_weights(), self._operator.stack
        with np.errstate(invalid="ignore"):
            if self._may_copy and self._is_plain and is_worth_rounding(stack):
                self._draft = RoundedStack(self._operator, y)
                self._backprojection = self._draft.backprojection
            else:
                self._backprojection = self._operator.adjoint(y if weights is None else weights * y)
        if not np.isfinite(self._backprojection).all():
            raise ValueError("A must be finite, but holds NaN or infinity. Remove those matrices.")
        super()._check_data()

    def _own_start(self, settings: Settings) -> LocalModel:
        if not (settings.adaptive and self._is_plain):
            return super()._own_start(settings)
        draft, y, pull = self._draft, self._objective.y, self._backprojection
        point = pass_messages(draft or self._operator, y, pull, self.rank, settings.out_of_time)
        if point is None:
            return super()._own_start(settings)
        if draft is None:
            return self._model(point, settings)
        retract = choose_retraction(self.manifold, settings.retraction, settings.adaptive)
        rough = DraftedModel(self._objective, point, retract, draft, exact=False)
        point = rehearse(rough, settings.out_of_time)
        if is_symmetric(pull):  # Single precision leaves an asymmetry that no step could undo.
            return self._model(symmetric_part(point), settings)
        return DraftedModel(self._objective, point, retract, draft)

    def _escape(self, model: LocalModel, settings: Settings) -> LocalModel | None:
        """Offer the spectral point, which is the answer if the design is orthogonal.

        There message passing overshoots, and may keep a weak component in place of a strong one.
        Such a design spans all matrices or the symmetric ones, so a smaller one saves this pass.
        """
        may_span = 2 * self._operator.size >= self.shape[0] * self.shape[1]
        if may_span and settings.adaptive and self._is_plain and not settings.given_start:
            return super()._own_start(settings)
        return super()._escape(model, settings)


class RankOneProjections(LowRankLeastSquares):
    """Fit ``y[i] ≈ left[i] @ X @ right[i]``, in memory O(n (p1 + p2)).

    Args:
        left: Of shape ``(n, p1)``.
        right: Of shape ``(n, p2)``.
        y: The n measurements.
        rank: The rank of the fit.
        **options: As in :class:`LowRankLeastSquares`.
    """

    def __init__(self, left: Any, right: Any, y: Any, rank: int, **options: Any) -> None:
        super().__init__(RankOne(*_two_maps(left=left, right=right)), y, rank, **options)


class BlindDeconvolution(LowRankLeastSquares):
    """Find ``h`` and ``m`` from the circular convolution of ``B @ h`` and ``C @ m``.

    The point is the SVD of ``outer(h, m)``: the data fix ``h`` and ``m`` only up to a
    common scale. A product costs O(n log n) if ``B`` and ``C`` are fast operators.

    Args:
        B: The subspace of the first signal: an ``(n, K)`` array or linear operator.
        C: The subspace of the second, ``(n, N)``.
        y: The n real values of the convolution. For an image, give it as one: the
            convolution is then in two dimensions, and ``B`` and ``C`` give raveled images.
        **options: As in :class:`LowRankLeastSquares`.
    """

    def __init__(self, B: Any, C: Any, y: Any, **options: Any) -> None:
        (first, second), y = _two_maps(B=B, C=C), _checks.as_numbers(y, "y")
        grid = y.shape if y.size == first.shape[0] else None
        if grid and np.shape(options.get("weights", 1)) == grid:
            options["weights"] = np.ravel(options["weights"])
        super().__init__(Convolution(first, second, grid), y.ravel() if grid else y, 1, **options)


def _two_maps(**maps: Any) -> list[Any]:
    first, second = checked = [as_linear_map(value, name) for name, value in maps.items()]
    if first.shape[0] != second.shape[0]:
        raise ValueError(
            f"{' and '.join(maps)} need one row for each measurement, but have "
            f"{first.shape[0]} and {second.shape[0]} rows."
        )
    return checked
