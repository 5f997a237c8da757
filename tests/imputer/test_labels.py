"""Labels, frames, bounds and spreads."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import assert_close, with_gaps
from sklearn.datasets import load_wine
from sklearn.exceptions import NotFittedError
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer

from pymanopt_rgn.imputer import LowRankImputer


def ratings(shape=(300, 120)):
    data = with_gaps(shape, share=0.2, noise=0.5)[1] + np.linspace(1, 5, shape[1])
    rows, columns = np.nonzero(np.isfinite(data))
    return rows, columns, data[rows, columns]


LABELS = {
    "ids": lambda i: 10**12 + 7 * i,
    "strings": lambda i: [f"{k:03}" for k in i],
    "dates": lambda i: pd.Series(pd.Timestamp("2020") + pd.to_timedelta(i, "D")),
    "nanoseconds": lambda i: np.datetime64("2020", "ns") + i,
    "durations": lambda i: list(pd.to_timedelta(i, "s")),
    "hashes": lambda i: [2**63 - 30 + int(k) for k in i],
    "pairs": lambda i: tuple((int(k), "a") for k in i),
    "categories": lambda i: pd.Categorical(i),
    "polars": lambda i: pl.Series([f"{k:03}" for k in i]),
    "mixed": lambda i: [str(k) if k % 2 else int(k) for k in i],
}


@pytest.mark.parametrize("kind", LABELS)
def test_labels_of_any_kind(kind):
    (rows, columns, values), label = ratings((60, 40)), LABELS[kind]
    expected = LowRankImputer(2).fit_entries(rows, columns, values).predict_entries(rows, columns)
    imputer = pickle.loads(
        pickle.dumps(LowRankImputer(2).fit_entries(label(rows), columns, values))
    )
    assert_close(imputer.predict_entries(label(rows[:50]), columns[:50]), expected[:50], 1e-6)
    assert np.isfinite(imputer.predict_entries(label(np.array([99])), [0])).all()


@pytest.mark.parametrize("options", [{}, {"rank": 2, "regularization": 1.0}])
def test_spreads_are_calibrated_and_wider_for_strangers(options, rng):
    rows, columns, values = ratings()
    held = rng.random(len(values)) < 0.2
    imputer = LowRankImputer(**options).fit_entries(rows[~held], columns[~held], values[~held])
    found, spreads = imputer.predict_entries(rows[held], columns[held], return_std=True)
    assert 0.87 < np.mean(abs(found - values[held]) < 1.645 * spreads) < 0.93
    found, wider = imputer.predict_entries("new", np.arange(120), return_std=True)
    assert np.corrcoef(found, np.arange(120))[0, 1] > 0.95 and wider.mean() > 1.5 * spreads.mean()
    assert abs(imputer.predict_entries("new", "new") - values.mean()) < 0.2


def test_a_list_of_entries_warns_and_missing_labels_are_refused():
    rows, columns, values = ratings((30, 20))
    with pytest.warns(UserWarning, match="fit_entries"):
        LowRankImputer().fit(pd.DataFrame({"user": rows, "item": columns, "rating": values}))
    with pytest.raises(ValueError, match="rows holds missing labels"):
        LowRankImputer().fit_entries(["a", None], [1, 2], [3, 4])


@pytest.mark.parametrize("library", [pd, pl])
def test_other_columns_pass_through(library):
    data = with_gaps((40, 6), share=0.8, noise=0.1)[1]
    others = {"name": [None] + ["x"] * 39, "day": np.arange(40).astype("datetime64[D]")}
    frame = library.DataFrame(others | dict(zip("abcdef", data.T, strict=True)))
    if library is pl:
        frame = frame.fill_nan(None).with_columns(pl.col("name").cast(pl.Categorical))
    expected = LowRankImputer().fit_transform(data)
    for output in ("default", library.__name__):
        imputer = LowRankImputer().set_output(transform=output)
        filled = imputer.fit_transform(frame)
        assert type(filled) is type(frame) and filled[list(others)].equals(frame[list(others)])
        assert_close(filled[list("abcdef")].to_numpy(), expected, 1e-12)
    gap = np.flatnonzero(np.isnan(data[:, 0]))
    assert_close(imputer.predict_entries(gap, 2), expected[gap, 0])


@pytest.mark.parametrize("bound", [0, [0] * 8, dict.fromkeys(range(8), 0)])
def test_bounds_hold_for_gaps_only(bound, rng):
    table = np.exp(0.8 * rng.standard_normal((300, 3)) @ rng.standard_normal((3, 8)))
    gaps = rng.random(table.shape) < 0.2
    filled = LowRankImputer(min_value=bound, max_value=9).fit_transform(
        np.where(gaps, np.nan, table)
    )
    assert (filled[gaps].min(), filled[gaps].max()) == (0, 9)
    np.testing.assert_array_equal(filled[~gaps], table[~gaps])


def test_a_fit_that_raised_leaves_none():
    data = with_gaps()[1]
    for option, value in (("rank", 99), ("min_value", [1, 2])):
        imputer = LowRankImputer().fit(data).set_params(**{option: value})
        with pytest.raises(ValueError, match=option):
            imputer.fit(data)
        with pytest.raises(NotFittedError):
            imputer.transform(data)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_it_beats_chained_regressions_on_wine(rng):
    table = load_wine().data
    table = (table - table.mean(axis=0)) / table.std(axis=0)
    data = np.where(rng.random(table.shape) < 0.2, np.nan, table)
    ours, theirs = (
        kind().fit_transform(data) - table for kind in (LowRankImputer, IterativeImputer)
    )
    assert np.linalg.norm(ours) < np.linalg.norm(theirs)


def test_a_frame_is_read_by_label_after_a_list_of_entries():
    truth, data = with_gaps((60, 6), share=0.85)
    names, (rows, columns) = np.array(list("fedcba")), np.nonzero(np.isfinite(data))
    imputer = LowRankImputer().fit_entries(rows, names[columns], data[rows, columns])
    assert_close(imputer.transform(pd.DataFrame(data, columns=names)).to_numpy(), truth, 0.1)


def test_long_ids_are_kept_and_an_empty_column_is_unknown():
    frame = pd.DataFrame(
        {"id": 2**60 + np.arange(4), "a": [1, np.nan, 3, 4], "b": [1] + [np.nan] * 3}
    )
    imputer = LowRankImputer()
    assert imputer.fit_transform(frame)["id"].equals(frame["id"])
    assert imputer.predict_entries(3, 2, return_std=True)[1] == np.inf
