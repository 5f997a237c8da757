"""Problems whose measurements are inner products with known matrices."""

from typing import Any

import numpy as np

from .. import _checks
from .._dask import checked_dask_array, is_dask_array
from ..geometry.factors import symmetric_part
from ..geometry.retractions import choose_retraction
from ..low_rank.adapters import MatrixStack
from ..low_rank.maps import as_linear_map
from ..low_rank.model import make_objective
from ..low_rank.problem import LowRankLeastSquares
from ..low_rank.source import LowRankSource
from ..optimizer.model import LocalModel
from ..optimizer.source import Settings
from .bilinear import RankOne
from .chunked import ChunkedStack
from .convolution import Convolution
from .low_precision import (
    LowPrecisionModel,
    RoundedStack,
    ScaledStack,
    descend_rounded,
    is_worth_lowering,
    is_worth_rounding,
)
from .operator import DenseStack
from .start import is_symmetric, pass_messages

# Up to this many bytes, an awkward ``A`` is converted once and not on every pass.
SMALL_STACK = 2**28


class TraceRegression(LowRankLeastSquares):
    """Fit ``y[i] ≈ sum(A[i] * X)``, reading ``A`` once per iteration.

    Args:
        A: Of shape ``(n, p1, p2)``: an array, a memory map, or a real Dask array. Leave it
            unchanged while you use the problem, which refers to it. Of an array of 2 to
            268 MB, the problem may also keep a rounded copy, a quarter of its size.
        y: The n measurements.
        rank: The rank of the fit.
        **options: ``weights``, ``loss``, ``loss_scale`` and ``regularization``, as in
            :class:`LowRankLeastSquares`.
    """

    def __init__(self, A: Any, y: Any, rank: int, **options: Any) -> None:
        stack = A if is_dask_array(A) else _checks.as_numbers(A, "A", allow_complex=True)
        y = _checks.as_numbers(y, "y", allow_complex=not is_dask_array(A))
        _checks.check_kind(stack.dtype, "A", allow_complex=not is_dask_array(A))
        if is_dask_array(stack):
            stack = checked_dask_array(stack, "A")
        if stack.ndim != 3 or not all(size > 0 for size in stack.shape):
            raise ValueError(
                f"A must have shape (n, p1, p2), with at least one observation, but has "
                f"{stack.shape}. For flattened rows, use A.reshape(n, p1, p2)."
            )
        if "c" in (stack.dtype.kind, y.dtype.kind):  # The kernels are real, so NumPy does the work.
            _checks.check_finite(stack, "A")
            plain = MatrixStack(np.ascontiguousarray(stack, complex))
            self.adopt(LowRankSource(make_objective(plain, y, **options), rank))
            return
        if is_dask_array(stack):
            operator: DenseStack = ChunkedStack(stack)
        elif 8 * stack.size <= SMALL_STACK and stack.dtype != np.float32:
            operator = DenseStack(np.ascontiguousarray(stack, float))
        else:
            operator = DenseStack(stack)
        source = RegressionSource(make_objective(operator, y, **options), rank)
        source.may_copy = not isinstance(A, np.memmap)  # Whoever maps a file is short of memory.
        self.adopt(source)


class RegressionSource(LowRankSource):
    """Message passing for plain least squares, on a rounded copy of ``A`` where that pays."""

    operator: DenseStack
    may_copy = False
    rounded: RoundedStack | None = None

    @property
    def _is_plain(self) -> bool:
        unweighted = self.loss.kind == "linear" and self.weights is None
        return unweighted and not (self.objective.regularization or self.units)

    def check_data(self) -> None:
        """Look for NaN in ``A*(y)``, which the start needs anyway. That pass makes the copy."""
        y, weights, stack = self.objective.y, self.start_weights(), self.operator.stack
        with np.errstate(invalid="ignore"):
            if self.may_copy and self._is_plain and is_worth_rounding(stack):
                self.rounded = RoundedStack(self.operator, y)
                self.backprojection = self.rounded.backprojection
            else:
                self.backprojection = self.operator.adjoint(y if weights is None else weights * y)
        if not np.isfinite(self.backprojection).all():
            raise ValueError(
                "A must be finite, but holds NaN, infinity or masked values. Remove those matrices."
            )
        super().check_data()

    def own_start(self, settings: Settings) -> LocalModel:
        """Pass messages. If that works, the design is even enough for low precision."""
        if not (settings.adaptive and self._is_plain) or self.backprojection is None:
            return super().own_start(settings)
        operator, y, pull = self.operator, self.objective.y, self.backprojection
        design, lower = self.rounded or operator, is_worth_lowering(operator.stack)
        point = pass_messages(design, y, pull, self.rank, settings.out_of_time, must_try=lower)
        if point is None:
            return super().own_start(settings)
        if not lower:
            return self.model(point, settings)
        retract = choose_retraction(self.manifold, settings.retraction, settings.adaptive)
        if self.rounded:
            coarse = LowPrecisionModel(self.objective, point, retract, self.rounded)
            point = descend_rounded(coarse, settings.out_of_time)
        if is_symmetric(pull):  # Single precision leaves an asymmetry that no step could undo.
            return self.model(symmetric_part(point), settings)
        stack = ScaledStack(operator, abs(pull).max() / np.linalg.norm(y))
        return LowPrecisionModel(self.objective, point, retract, stack)

    def escape(self, model: LocalModel, settings: Settings) -> LocalModel | None:
        """Offer the spectral point, which is the answer if the design is orthogonal.

        There message passing overshoots, and may keep a weak component in place of a strong one.
        Such a design spans all matrices or the symmetric ones, so a smaller one saves this pass.
        """
        may_span = 2 * self.operator.size >= self.shape[0] * self.shape[1]
        if may_span and settings.adaptive and self._is_plain and not settings.given_start:
            return super().own_start(settings)
        return super().escape(model, settings)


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
        operator = RankOne(*_two_maps(left=left, right=right))
        self.adopt(LowRankSource(make_objective(operator, y, **options), rank))


class BlindDeconvolution(LowRankLeastSquares):
    """Find ``h`` and ``m`` from the circular convolution of ``B @ h`` and ``C @ m``.

    The point is the SVD of ``outer(h, m)``: the data fix ``h`` and ``m`` only up to a
    common scale. A product costs O(n log n) if ``B`` and ``C`` are fast operators.

    Args:
        B: The subspace of the first signal: an ``(n, K)`` array or linear operator.
        C: The subspace of the second, ``(n, N)``.
        y: The n values of the convolution. For an image, give it as one: the
            convolution is then in two dimensions, and ``B`` and ``C`` give raveled images.
        **options: As in :class:`LowRankLeastSquares`.
    """

    def __init__(self, B: Any, C: Any, y: Any, **options: Any) -> None:
        (first, second), y = _two_maps(B=B, C=C), _checks.as_numbers(y, "y", allow_complex=True)
        grid = y.shape if y.size == first.shape[0] else None
        if grid and np.shape(options.get("weights", 1)) == grid:
            options["weights"] = np.ravel(options["weights"])
        operator = Convolution(first, second, grid, y.dtype.kind == "c")
        self.adopt(LowRankSource(make_objective(operator, y.ravel() if grid else y, **options), 1))


def _two_maps(**maps: Any) -> list[Any]:
    first, second = checked = [as_linear_map(value, name, True) for name, value in maps.items()]
    if first.shape[0] != second.shape[0]:
        raise ValueError(
            f"{' and '.join(maps)} need one row for each measurement, but have "
            f"{first.shape[0]} and {second.shape[0]} rows."
        )
    return checked
