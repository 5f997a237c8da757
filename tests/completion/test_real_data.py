"""Labels, wild fits, standard errors, and entries in a band."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import skimage.data
from helpers import assert_close, dense, solve, with_gaps

import pymanopt_rgn as rgn
from pymanopt_rgn.completion import uncertainty


def test_frames_are_aligned_by_label(rng):
    truth, data = with_gaps()
    frame = pd.DataFrame(np.nan_to_num(data, nan=5e3), [f"r{i}" for i in range(30)])
    seen = pd.DataFrame(~np.isnan(data), frame.index).iloc[rng.permutation(30), ::-1]
    for name in ("mask", "weights"):
        assert_close(dense(solve(rgn.MatrixCompletion(frame, 2, **{name: seen})).point), truth)
        with pytest.raises(ValueError, match=f"{name} and data have different row labels"):
            rgn.MatrixCompletion(frame, 2, **{name: seen.rename({"r3": "other"})})
    frame, seen = (pl.DataFrame(each) for each in (frame.to_numpy(), ~np.isnan(data)))
    assert_close(dense(solve(rgn.MatrixCompletion(frame, 2, mask=seen[:, ::-1])).point), truth)


@pytest.mark.parametrize(
    "odd", [list("abc"), pd.date_range("2020", periods=3), pd.Categorical([1, 2, 1])]
)
def test_a_column_that_holds_no_numbers_is_named(odd):
    with pytest.raises(TypeError, match="column 'odd'"):
        rgn.MatrixCompletion(pd.DataFrame({"a": [1, 2, 3], "odd": odd}), 1)


def test_a_list_of_entries():
    truth, data = with_gaps()
    rows, columns = np.nonzero(~np.isnan(data))
    table = pd.DataFrame({"user": rows, "item": columns, "rating": data[rows, columns]})[::-1]
    with pytest.warns(UserWarning, match="from_entries.*fit_entries"):
        rgn.MatrixCompletion(table, 2)
    problem = rgn.MatrixCompletion.from_entries(table.user, table["item"], table.rating, 2)
    assert_close(dense(solve(problem).point), truth)
    with pytest.raises(ValueError, match="rows must be at least 0"):
        rgn.MatrixCompletion.from_entries(rows - 1, columns, table.rating, 2)
    with pytest.raises(TypeError, match="fit_entries"):
        rgn.MatrixCompletion.from_entries(["a"], [0], [1.0], 1)


def test_a_wild_fit_warns_and_its_remedy_works(rng):
    image = skimage.data.camera()[::4, ::4]
    data = np.where(rng.random(image.shape) < 0.3, image, np.nan)
    with pytest.warns(rgn.UnderdeterminedWarning, match="runs wild.*regularization"):
        solve(rgn.MatrixCompletion(data, 14), max_iterations=30)
    assert abs(dense(solve(rgn.MatrixCompletion(data, 14, regularization=100)).point)).max() < 400


@pytest.mark.parametrize("sampled", [False, True])
def test_standard_errors_follow_the_dense_formula(sampled, monkeypatch, rng):
    monkeypatch.setattr(uncertainty, "MOST_DENSE", 0 if sampled else 10**6)
    data, weights = with_gaps(noise=0.1)[1], rng.uniform(0.5, 2, (30, 24))
    problem = rgn.MatrixCompletion(data, 2, weights=weights)
    result, seen = solve(problem), np.isfinite(data).ravel()
    u, _, vt = result.point
    jacobian = np.hstack([np.kron(np.eye(30), vt.T), np.kron(u, np.eye(24))])
    inverse = np.linalg.pinv(jacobian[seen].T * weights.ravel()[seen] @ jacobian[seen], 1e-10)
    noise = 2 * result.cost / (seen.sum() - problem.manifold.dim)
    expected = np.sqrt(noise * np.sum(jacobian @ inverse * jacobian, axis=1)).reshape(30, 24)
    errors = problem.predict(result.point, *np.indices((30, 24)), return_std=True)[1]
    assert_close(errors, expected, 0.08 if sampled else 1e-7)


def test_intervals_hold_the_truth(rng):
    truth, data = with_gaps((400, 300), rank=3, share=0.06, noise=0.1)
    problem = rgn.MatrixCompletion(data, 3)
    cells = rng.integers(400, size=5000), rng.integers(300, size=5000)
    values, errors = problem.predict(solve(problem).point, *cells, return_std=True)
    assert 0.93 < np.mean(abs(values - truth[cells]) < 1.96 * errors) < 0.97


@pytest.mark.parametrize("noise", [0.0, 0.01])
def test_a_long_shuffled_band(noise, rng):
    truth = rng.standard_normal((1500, 3)) @ rng.standard_normal((3, 160))
    seen = abs(np.arange(160) - rng.uniform(0, 160, (1500, 1))) < 8
    order, errors = rng.permutation(160), noise * rng.standard_normal(truth.shape)
    result = solve(rgn.MatrixCompletion((truth + errors)[:, order].T, 3, mask=seen[:, order].T))
    assert result.converged and "band" in result.log["optimizer_parameters"]["model"]
    assert result.cost <= np.sum(errors[seen] ** 2) / 2 + 1e-18
    assert rgn.relative_error(result.point, truth[:, order].T) < 1e-9 + 10 * noise


def test_entries_between_blocks_have_no_standard_error():
    data = with_gaps(share=0.9, noise=0.1)[1]
    data[:15, 12:] = data[15:, :12] = np.nan
    with pytest.warns(rgn.UnderdeterminedWarning, match="disconnected"):
        problem = rgn.MatrixCompletion(data, 2)
        errors = problem.predict(solve(problem).point, 0, [0, -1], return_std=True)[1]
    assert errors[0] < 0.1 and errors[1] == np.inf
