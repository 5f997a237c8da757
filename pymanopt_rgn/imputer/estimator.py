"""The scikit-learn face of the imputer: its options, inputs and outputs."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import check_array, check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from .. import _checks, _frames
from .._types import Array
from ..completion.observations import as_entries, read_observations, what_is_undetermined
from ..kernels.threads import single_threaded_blas
from ..problem import warn_underdetermined
from . import labels
from .model import FittedModel, fit_model


class LowRankImputer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Fill in missing values from a low-rank matrix plus row and column offsets.

    Missing values are NaN, masked, or not stored in a sparse matrix. Observed values come
    back unchanged, and so do columns that hold no numbers.

    Args:
        rank: The rank, offsets not counted, or ``"auto"`` for the rank that the data support.
        regularization: The penalty on the sum of singular values of the standardized data,
            or ``"auto"`` to learn priors and noise from the data, by variational Bayes.
        max_rank: The highest rank that ``"auto"`` tries.
        standardize: ``True`` gives each column its own unit, and ``False`` one unit to all.
            ``"auto"`` is ``True``, except for sparse data whose columns are of like size,
            such as ratings.
        random_state: Seeds the search for the first components.
        min_value: The least value to fill in: a number, or one for each column.
        max_value: The greatest.

    Attributes:
        rank_: The rank of the fit.
        regularization_: Its penalty, or the one that acts about as the learned priors do.
    """

    # What an imputer lacks that was pickled in format 1.
    min_value = max_value = None
    _labels: Any = None
    _numeric: Any = None

    def __init__(
        self,
        rank: int | str = "auto",
        regularization: float | str = "auto",
        *,
        max_rank: int = 30,
        standardize: bool | str = "auto",
        random_state: Any = 0,
        min_value: Any = None,
        max_value: Any = None,
    ) -> None:
        self.rank = rank
        self.regularization = regularization
        self.max_rank = max_rank
        self.standardize = standardize
        self.random_state = random_state
        self.min_value = min_value
        self.max_value = max_value

    def fit(self, X: Any, y: Any = None) -> "LowRankImputer":
        """Fit the observed entries of ``X``. Sparse data stay sparse, and ``y`` is ignored."""
        self._forget()
        data = self._validated(X, reset=True)
        if not scipy.sparse.issparse(data):
            _frames.warn_if_listed(X if _frames.is_frame(X) else data)
        return self._fit(data, getattr(X, "columns", range(data.shape[1])))

    def fit_entries(self, rows: Any, columns: Any, values: Any) -> "LowRankImputer":
        """Fit a list of entries, such as users, items and ratings.

        Labels may be ids, strings or dates. :meth:`transform` then reads a frame by its labels.
        In an array, or a list of bounds, the columns are in the order of their sorted labels.
        """
        self._forget()
        known = labels.distinct(rows, "rows"), labels.distinct(columns, "columns")
        positions = map(labels.positions_of, (rows, columns), known, ("rows", "columns"))
        data = as_entries(*positions, values, None)  # type: ignore[call-arg]
        self._labels, self.n_features_in_ = known, data.shape[1]
        return self._fit(data, known[1].tolist())

    def _forget(self) -> None:
        """Drop the last fit, so that a new one that fails leaves none."""
        for name in (
            "_model",
            "_labels",
            "_numeric",
            "rank_",
            "regularization_",
            "feature_names_in_",
        ):
            self.__dict__.pop(name, None)

    def _fit(self, data: Any, names: Any) -> "LowRankImputer":
        entries, values, _ = read_observations(data, None, None)
        rank, highest, penalty = self._options(min(entries.shape))
        self._bounds = self._read_bounds(list(names))
        warn_underdetermined(what_is_undetermined(entries, 1, regularized=True))
        options = rank, highest, penalty, self.standardize, check_random_state(self.random_state)
        with single_threaded_blas(), np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            model, self.rank_, self.regularization_ = fit_model(entries, values, *options)
        self._model = vars(model)  # Plain arrays, so that a pickle depends on no other class.
        return self

    def transform(self, X: Any) -> Any:
        """Fill in the missing values of any rows, by one small regression for each.

        Returns:
            A DataFrame for a DataFrame of pandas or Polars, and else a dense array.
        """
        check_is_fitted(self)
        if self._labels is not None and _frames.is_frame(X):
            return self._transform_by_label(X)
        data, model = self._validated(X, reset=False), FittedModel(**self._model)
        filled = model.fill(data, self._bounds[:, :-1])
        filled = filled.astype(np.float32 if data.dtype == np.float32 else float, copy=False)
        if not _frames.is_frame(X):
            if self._numeric is None:
                return filled
            whole = np.array(X, object)
            whole[:, self._numeric] = filled
            return whole
        # Long ids have no gaps, and would lose digits as floats.
        kept = np.isnan(data).any(axis=0) | (abs(data) < 2**53).all(axis=0)
        return _frames.with_columns(X, self._positions()[kept], filled[:, kept])

    def _transform_by_label(self, frame: Any) -> Any:
        known = self._labels[1]
        positions = labels.positions_of(list(frame.columns), known, "X.columns")
        if sorted(positions) != list(range(len(known))):
            raise ValueError(
                f"X must have the {len(known)} columns that fit_entries saw, each once."
            )
        data = _checks.as_numbers(frame, "X").astype(float)[:, np.argsort(positions)]
        filled = FittedModel(**self._model).fill(data, self._bounds[:, :-1])
        return _frames.with_columns(frame, np.arange(len(known)), filled[:, positions])

    def predict_entries(self, rows: Any, columns: Any, return_std: bool = False) -> Any:
        """Return the fit at some entries of the training data, without forming it.

        Args:
            rows: Positions after :meth:`fit`, and labels after :meth:`fit_entries`. A label
                that was never seen falls back on the offsets.
            columns: The same.
            return_std: Whether to return also the standard deviation of a new observation.
        """
        check_is_fitted(self)
        model = FittedModel(**self._model)
        if self._labels is None:
            shape = len(model.left) - 1, self.n_features_in_
            rows, columns = _checks.as_positions(rows, columns, shape)
            rows, columns = (
                rows % np.int64(shape[0]),
                self._among_numeric(columns % np.int64(shape[1])),
            )
        else:
            found = map(labels.positions_of, (rows, columns), self._labels, ("rows", "columns"))
            rows, columns = _checks.broadcast_positions(*found)
        values = model.predict(rows, columns).clip(*self._bounds[:, columns])
        return (values, model.deviations(rows, columns)) if return_std else values

    def __sklearn_is_fitted__(self) -> bool:
        return "_model" in vars(self)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Bring a pickle of format 1 to the present one."""
        if "_right" in state:
            parts = (
                state.pop(f"_{name}")
                for name in ("centres", "scales", "left", "right", "row_prior")
            )
            state["_model"] = vars(model := FittedModel.from_factors(*parts))
            state["_bounds"] = np.outer([-np.inf, np.inf], np.ones(len(model.right)))
        super().__setstate__(state)

    def _positions(self) -> Array:
        return np.arange(self.n_features_in_) if self._numeric is None else self._numeric

    def _among_numeric(self, columns: Array) -> Array:
        if len(others := np.setdiff1d(columns, self._positions())):
            raise ValueError(f"columns includes {others[0]}, which holds no numbers.")
        return self._positions().searchsorted(columns)

    def _validated(self, X: Any, reset: bool) -> Any:
        """Return the columns that hold numbers, with NaN in the gaps."""
        if scipy.sparse.issparse(X):  # A change of type would add up repeated entries.
            options: dict[str, Any] = {
                "accept_sparse": "coo",
                "dtype": None,
                "ensure_all_finite": "allow-nan",
            }
            return validate_data(self, X.tocoo(), reset=reset, **options)
        options = {"dtype": [np.float64, np.float32], "ensure_all_finite": "allow-nan"}
        if not _frames.is_frame(X) and self._numeric is None:
            X = _checks.as_numbers(X, "X") if np.ma.isMaskedArray(X) else X
            return validate_data(self, X, reset=reset, **options)
        validate_data(self, X, reset=reset, skip_check_array=True)
        if reset and len(numeric := _frames.numeric_columns(X)) < X.shape[1]:
            if not len(numeric):
                raise ValueError("X has no column of numbers, so there is nothing to fill in.")
            self._numeric = numeric
        if not _frames.is_frame(X):
            return check_array(np.asarray(X)[:, self._numeric], **options)
        return check_array(_checks.as_numbers(_frames.select(X, self._positions()), "X"), **options)

    def _read_bounds(self, names: list[Any]) -> Array:
        """Return the least and greatest value of each column of numbers, and of an unseen one."""
        positions, bounds = self._positions(), []
        for name, sign in (("min_value", -1), ("max_value", 1)):
            given: Any = sign * np.inf if getattr(self, name) is None else getattr(self, name)
            if isinstance(given, Mapping) or hasattr(given, "iloc"):
                if odd := [key for key in given.keys() if key not in names]:  # noqa: SIM118
                    raise ValueError(f"{name} names {odd[0]!r}, which is no column.")
                given = [given.get(label) for label in names]
            values = _checks.as_numbers(np.atleast_1d(given), name).astype(float)
            if values.shape not in ((1,), (len(names),), positions.shape):
                raise ValueError(
                    f"{name} must be a number, or one for each of the {len(names)} columns, "
                    f"but has shape {values.shape}."
                )
            values = values[positions] if len(values) == len(names) else values + 0 * positions
            values = np.where(np.isnan(values), sign * np.inf, values)
            bounds.append(np.append(values, sign * max(sign * values)))
        if (bounds[0] > bounds[1]).any():
            raise ValueError("min_value must not exceed max_value.")
        return np.array(bounds)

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
