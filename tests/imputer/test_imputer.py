import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from helpers import assert_close
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

import pymanopt_rgn as rgn
from pymanopt_rgn.imputer.estimator import LowRankImputer


def table(shape=(120, 16), rank=2, noise=0.0, hidden=0.25, seed=0):
    """Return a low-rank matrix plus offsets, and a noisy copy with gaps."""
    rng = np.random.default_rng(seed)
    truth = rng.standard_normal((shape[0], rank)) @ rng.standard_normal((rank, shape[1]))
    truth += rng.standard_normal((shape[0], 1)) + 5 * rng.standard_normal(shape[1])
    noisy = truth + noise * rng.standard_normal(shape)
    return truth, np.where(rng.random(shape) < hidden, np.nan, noisy)


def stored(data):
    positions = np.nonzero(~np.isnan(data))
    return scipy.sparse.coo_array((data[positions], positions), data.shape)


@pytest.mark.filterwarnings("ignore::pymanopt_rgn.UnderdeterminedWarning")
def test_scikit_learn_accepts_it():
    check_estimator(LowRankImputer(), on_skip=None)


@pytest.mark.parametrize("shape", [(120, 16), (20, 90)])
@pytest.mark.parametrize("standardize", [True, False])
@pytest.mark.parametrize("options", [{}, {"rank": 2}, {"rank": 2, "regularization": 0}])
def test_exact_data_are_restored(shape, standardize, options):
    truth, data = table(shape)
    imputer = LowRankImputer(standardize=standardize, **options)
    assert_close(imputer.fit_transform(data), truth, 1e-6)
    assert imputer.rank_ == 2


def test_noise_is_not_fitted_and_new_rows_need_no_refit():
    truth, data = table((300, 20), rank=3, noise=0.1)
    imputer = LowRankImputer().fit(data[:200])
    filled, missing = imputer.transform(data[200:]), np.isnan(data[200:])
    assert imputer.rank_ == 3
    assert np.sqrt(np.mean((filled - truth[200:])[missing] ** 2)) < 0.1
    np.testing.assert_array_equal(filled[~missing], data[200:][~missing])
    assert_close(imputer.transform(data[205:206]), filled[5:6], 1e-12)
    assert_close(pickle.loads(pickle.dumps(imputer)).transform(data[200:]), filled, 0)


def test_predict_entries_agrees_with_transform():
    data = table(noise=0.3)[1]
    imputer, missing = LowRankImputer().fit(data), np.nonzero(np.isnan(data))
    assert_close(imputer.predict_entries(*missing), imputer.transform(data)[missing], 1e-12)
    with pytest.raises(IndexError, match="rows"):
        imputer.predict_entries([120], [0])


def test_units_do_not_matter():
    data, units = table(noise=0.3)[1], np.logspace(-8, 8, 16)
    converted = LowRankImputer().fit_transform((data + 40) * units) / units - 40
    assert_close(converted, LowRankImputer().fit_transform(data), 1e-6)


def test_every_form_of_input_gives_the_same_values():
    data = table(noise=0.3)[1]
    data[0, 0] = 0.0
    original, imputer = data.copy(), LowRankImputer(2, 1.0)
    expected = imputer.fit_transform(data)
    frame = pd.DataFrame(data, index=range(5, 125), columns=list("abcdefghijklmnop"))
    masked = np.ma.array(np.nan_to_num(data, nan=9.0), mask=np.isnan(data))
    nones = frame.astype(object).where(frame.notna(), None)
    frames = frame.astype("Float64"), frame.astype(pd.SparseDtype(float)), nones, frame
    for form in (masked, stored(data), stored(data).tocsr(), *frames):
        filled = imputer.fit_transform(form)
        assert_close(np.asarray(filled), expected, 1e-12)
    assert filled.index.equals(frame.index) and filled.columns.equals(frame.columns)
    np.testing.assert_array_equal(data, original)


def test_an_entry_stored_twice_comes_back_as_its_mean():
    data = scipy.sparse.coo_array(([3, 5, 1, 2], ([0, 0, 1, 1], [0, 0, 0, 1])))
    assert LowRankImputer(1, 1.0).fit_transform(data)[0, 0] == 4
    assert data.nnz == 4


def test_sparse_data_stay_sparse():
    dataset = rgn.datasets.matrix_completion(4000, 1, 60_000)
    imputer = LowRankImputer(1, 1e-6).fit(dataset.arguments["data"])
    tracemalloc.start()
    imputer.fit(dataset.arguments["data"])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4000**2  # A byte for each cell.
    (u, s, vt), cells = dataset.truth, np.arange(4000)
    assert_close(imputer.predict_entries(cells, cells), s * u[:, 0] * vt[0], 1e-3)


def test_empty_and_constant_lines():
    data = table(noise=0.1)[1]
    data[3], data[:, 2], data[:, 5] = np.nan, np.nan, 7 + 0 * data[:, 5]
    with pytest.warns(rgn.UnderdeterminedWarning, match="column 2 has"):
        imputer = LowRankImputer().fit(data)
    filled = imputer.transform(data)
    assert np.isfinite(filled).all()
    assert_close(filled[:, 5], np.full(120, 7.0))
    assert_close(imputer.transform(data[3:4])[0], filled[3])
    data[:, [2, 5]] = 1e3  # Values that training never saw there must not move the rest.
    assert_close(imputer.transform(data)[:, 6:], filled[:, 6:])
    assert abs(filled[3, 0] - np.nanmean(data[:, 0])) < np.nanstd(data[:, 0])


def test_in_a_pipeline_under_a_grid_search():
    truth, data = table(rank=3, noise=0.05, hidden=0.4)
    pipeline = make_pipeline(LowRankImputer(), Ridge())
    search = GridSearchCV(pipeline, {"lowrankimputer__rank": [1, 3]}, cv=2).fit(data, truth[:, 0])
    assert search.best_params_ == {"lowrankimputer__rank": 3} and search.best_score_ > 0.97


@pytest.mark.parametrize(
    "option",
    [{"rank": 0}, {"rank": 17}, {"regularization": -1}, {"max_rank": 0}, {"standardize": 3}],
)
def test_bad_options_are_named(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        LowRankImputer(**option).fit(table()[1])
