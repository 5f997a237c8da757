"""The scikit-learn face of the imputer: its options, inputs and outputs."""

from typing import Any

import numpy as np
import scipy.sparse
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from .. import _checks
from .._types import Array
from ..completion.observations import read_observations, what_is_undetermined
from ..completion.pattern import Pattern
from ..kernels.threads import single_threaded_blas
from ..problem import warn_underdetermined
from .fitting import Fitter
from .offsets import Prior, solve_rows
from .search import best_fit
from .units import units


class LowRankImputer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Fill in missing values from a low-rank matrix plus row and column offsets.

    Missing values are NaN, masked, or not stored in a sparse matrix. Observed values come
    back unchanged.

    Args:
        rank: The rank, offsets not counted, or ``"auto"`` to choose it on held-out entries.
        regularization: The penalty on the sum of singular values of the standardized data,
            or ``"auto"`` to choose it likewise.
        max_rank: The highest rank that ``"auto"`` tries.
        standardize: ``True`` gives each column its own unit, and ``False`` one unit to all.
            ``"auto"`` is ``True``, except for sparse data whose columns are of like size,
            such as ratings.
        random_state: Chooses the held-out entries.

    Attributes:
        rank_: The rank of the fit.
        regularization_: Its penalty.
    """

    def __init__(
        self,
        rank: int | str = "auto",
        regularization: float | str = "auto",
        *,
        max_rank: int = 30,
        standardize: bool | str = "auto",
        random_state: Any = 0,
    ) -> None:
        self.rank = rank
        self.regularization = regularization
        self.max_rank = max_rank
        self.standardize = standardize
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None) -> "LowRankImputer":
        """Fit the observed entries of ``X``. Sparse data stay sparse, and ``y`` is ignored."""
        entries, values, _ = read_observations(self._validated(X, reset=True), None, None)
        rank, highest_rank, penalty = self._options(min(entries.shape))
        warn_underdetermined(what_is_undetermined(entries, 1, regularized=True))
        self._centres, self._scales, own_units = units(entries, values, self.standardize)
        values = self._standardized(values, entries.by_row)
        rng = check_random_state(self.random_state)
        with single_threaded_blas(), np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            fit = best_fit(Fitter(entries, values, own_units), rank, highest_rank, penalty, rng)
        self.rank_, self.regularization_ = fit.rank, fit.regularization
        # Only plain arrays are kept, so that a pickle depends on no other class of ours.
        self._row_prior = fit.row_prior.centre, fit.row_prior.ridges
        self._right = fit.right * (self._scales > 0)[:, None]  # A constant says nothing of a row.
        self._left = self._solve_rows(entries.by_row, values)
        return self

    def transform(self, X: Any) -> Any:
        """Fill in the missing values of any rows, by one small regression for each.

        Returns:
            A DataFrame for a DataFrame, and else a dense array.
        """
        check_is_fitted(self)
        data = self._validated(X, reset=False)
        if np.isnan(data.data if scipy.sparse.issparse(data) else data).all():
            filled = self._unscaled(np.tile(self._right[:, -1], (data.shape[0], 1)))
        else:
            entries, values, _ = read_observations(data, None, None)
            pattern = entries.by_row
            left = self._solve_rows(pattern, self._standardized(values, pattern))
            filled = self._unscaled(left @ self._right.T)
            # An entry that is stored twice comes back as its mean.
            cells = pattern.rows.astype(np.int64) * data.shape[1] + pattern.columns
            first = np.flatnonzero(np.diff(cells, prepend=-1))
            repeats = np.diff(first, append=len(cells))
            filled.ravel()[cells[first]] = np.add.reduceat(values, first) / repeats
        filled = filled.astype(np.float32 if data.dtype == np.float32 else float, copy=False)
        return type(X)(filled, index=X.index, columns=X.columns) if hasattr(X, "iloc") else filled

    def predict_entries(self, rows: Any, columns: Any) -> Array:
        """Return the fit at integer positions in the training data, without forming it."""
        check_is_fitted(self)
        rows, columns = _checks.as_positions(rows, columns, (len(self._left), len(self._right)))
        fit = np.einsum("...k,...k->...", self._left[rows], self._right[columns])
        return self._unscaled(fit, columns)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def _validated(self, X: Any, reset: bool) -> Any:
        options = {"reset": reset, "ensure_all_finite": "allow-nan"}
        if scipy.sparse.issparse(X):  # A change of type would add up repeated entries.
            return validate_data(self, X.tocoo(), accept_sparse="coo", dtype=None, **options)
        if np.ma.isMaskedArray(X):
            X = _checks.as_numbers(X, "X")
        elif hasattr(X, "iloc") and any(map(_is_awkward, np.ravel(X.dtypes))):
            X = X.astype(object).where(X.notna(), np.nan)
        return validate_data(self, X, dtype=[np.float64, np.float32], **options)

    def _options(self, side: int) -> tuple[int | None, int, float | None]:
        """Return the rank, the highest rank and the penalty, with ``None`` for "auto"."""
        if self.standardize not in (True, False, "auto"):
            raise ValueError(
                f"standardize must be True, False or 'auto', got {self.standardize!r}."
            )
        rank = None if self.rank == "auto" else _checks.as_rank(self.rank, side)
        highest = min(side, _checks.as_rank(self.max_rank, 10**6, "max_rank"))
        if self.regularization == "auto":
            return rank, highest, None
        return rank, highest, _checks.as_amount(self.regularization, "regularization")

    def _standardized(self, values: Array, pattern: Pattern) -> Array:
        scales = np.where(self._scales > 0, self._scales, np.inf)
        return (values - self._centres[pattern.columns]) / scales[pattern.columns]

    def _unscaled(self, values: Array, columns: Any = slice(None)) -> Array:
        return values * self._scales[columns] + self._centres[columns]

    def _solve_rows(self, pattern: Pattern, values: Array) -> Array:
        return solve_rows(pattern, values, self._right, Prior(*self._row_prior))[1]


def _is_awkward(dtype: Any) -> bool:
    """Recognise the columns of a DataFrame whose gaps scikit-learn cannot read."""
    return str(dtype).startswith(("object", "Sparse"))
