"""Only huge matrices are cut into panels. Forced on small ones, panels must change no answer."""

import numpy as np
import pytest
import scipy.sparse
from helpers import assert_close, dense, solve, with_gaps
from hypothesis import given
from hypothesis import strategies as st

import pymanopt_rgn as rgn
from pymanopt_rgn.completion import pattern
from pymanopt_rgn.completion.observations import read_observations
from pymanopt_rgn.imputer import LowRankImputer
from pymanopt_rgn.robust_pca.loss import quantile


@pytest.fixture(scope="module", autouse=True)
def narrow_panels():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pattern, "PANEL_WIDTH", 25)
        patch.setattr(pattern, "SHORTEST_CUT", 1)
        yield


@given(st.integers(40, 300), st.integers(40, 300), st.integers(0, 99))
def test_shuffled_and_sorted_entries_end_in_one_order(height, width, seed):
    rng = np.random.default_rng(seed)
    matrix = rng.random((height, width)) * (rng.random((height, width)) < 0.6)
    ordered = scipy.sparse.coo_array(matrix)
    mix = rng.permutation(ordered.nnz)
    lists = ordered.data[mix], (ordered.row[mix], ordered.col[mix])
    entries, y, weights = read_observations(scipy.sparse.coo_array(lists), None, 2 * lists[0])
    assert np.array_equal(y, read_observations(ordered, None, None).y)
    assert np.array_equal(weights, 2 * y)
    patterns = entries.by_row, entries.by_column
    for side, values, full in zip(patterns, entries.both_ways(y), (matrix, matrix.T), strict=True):
        assert side.panels > 1
        assert np.array_equal(full[side.rows, side.columns], values)
        assert np.array_equal(side.in_rows(3, 7), np.flatnonzero(np.isin(side.rows, range(3, 7))))
        medians = np.nanquantile(np.where(full > 0, full, np.nan), 0.5, 1, method="lower")
        assert np.array_equal(quantile(side, values, 0.5), medians)
        part, kept = side.of_rows(odd := np.arange(len(full)) % 2 == 1)
        assert np.array_equal(full[odd][part.rows, part.columns], values[kept])
    entries.forget_order()
    assert np.array_equal(entries.both_ways(y)[1], values)


def test_a_row_links_its_panels(rng):
    data = rng.random((160, 160))
    data[::2, 1::2] = data[1::2, ::2] = np.nan
    entries = read_observations(data, None, None).entries
    assert entries.linked_blocks() == 2
    assert all(np.array_equal(groups, np.arange(160) % 2) for groups in entries.blocks())


def _complete(data, **options):
    return dense(solve(rgn.MatrixCompletion(data, 2), **options).point)


def _with_outliers(data):
    data = data + 50 * (np.random.default_rng(0).random(data.shape) < 0.05)
    return dense(solve(rgn.RobustPCA(data, 2)).point)


def _in_a_band(data):
    seen = abs(np.arange(130) - np.linspace(0, 130, 170)[:, None]) < 18
    return _complete(np.where(seen, data, np.nan))


def _errors(data):
    problem = rgn.MatrixCompletion(data, 2)
    return problem.predict(solve(problem).point, [0, 169], [129, 3], return_std=True)[1]


JOBS = {
    "iterative": lambda data: _complete(data, linear_solver="cg"),
    "direct": lambda data: _complete(data, linear_solver="direct"),
    "complex": lambda data: _complete(data * (1 + 2j)),
    "band": _in_a_band,
    "robust": _with_outliers,
    "errors": _errors,
    "imputer": lambda data: LowRankImputer(2).fit_transform(data),
}


@pytest.mark.parametrize("name", JOBS)
def test_the_answer_is_that_of_a_single_panel(name, monkeypatch):
    data = with_gaps((170, 130), noise=0.01)[1]
    found = JOBS[name](data)
    monkeypatch.setattr(pattern, "PANEL_WIDTH", 1000)
    assert_close(found, JOBS[name](data), 1e-6)
