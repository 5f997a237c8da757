"""Completion on Dask arrays."""

import dask.array as da
import numpy as np
import pytest
from helpers import assert_close, dense, solve, with_gaps

import pymanopt_rgn as rgn
from pymanopt_rgn.completion import distributed


def listed(noise=0.1):
    data = with_gaps((200, 180), share=0.2, noise=noise)[1]
    order = np.random.default_rng(0).permutation(np.isfinite(data).sum())
    rows, columns = (axis[order] for axis in np.nonzero(np.isfinite(data)))
    return rows, columns, data[rows, columns]


def lazily(arrays):
    return [da.from_array(array, 1000 + 7 * k) for k, array in enumerate(arrays)]


@pytest.mark.parametrize("extra", ["", "weights", "regularization", "start"])
def test_threads_give_the_local_answer(extra, monkeypatch, rng):
    monkeypatch.setattr(distributed, "LARGEST_PART", 3000)
    entries = listed()
    options = {"weights": rng.uniform(0.5, 2, len(entries[0])), "regularization": 1.0}
    options = {name: value for name, value in options.items() if name == extra}
    local, remote = (
        rgn.MatrixCompletion.from_entries(*x, 2, **options) for x in (entries, lazily(entries))
    )
    start = local.spectral_point() if extra == "start" else None
    expected, result = solve(local, start), solve(remote, start)
    assert result.converged and np.isclose(remote.cost(result.point), expected.cost)
    assert_close(dense(result.point), dense(expected.point), 1e-7)


def test_a_lost_worker_changes_nothing():
    from distributed import Client

    entries = listed(noise=0.0)
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with Client(**options, silence_logs=50) as client:
        problem = rgn.MatrixCompletion.from_entries(*lazily(entries), 2)

        def lose_one(state):
            if state.iteration == 1:
                client.restart_workers([max(held := client.has_what(), key=lambda w: len(held[w]))])

        result = solve(problem, callback=lose_one)
    assert result.converged and result.iterations > 1
    assert_close(problem.predict(result.point, *entries[:2]), entries[2])


def test_what_cannot_be_done_is_named():
    rows, columns, values = lazily(listed())
    make = rgn.MatrixCompletion.from_entries
    for arguments, words in [
        ((rows, columns[1:], values, 2), "columns must be a vector"),
        ((rows, columns, values, 2, (10, 10)), "rows must be at least 0"),
        ((rows, columns, values * np.inf, 2), "infinity"),
        ((rows, columns, values * np.nan, 2), "no observations"),
        ((rows[rows >= 0], columns, values, 2), "compute_chunk_sizes"),
    ]:
        with pytest.raises(ValueError, match=words):
            make(*arguments)
    with pytest.raises(ValueError, match="in this process"):
        solve(make(rows, columns, values, 2), linear_solver="direct")
