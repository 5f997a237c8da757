import tracemalloc

import numpy as np
import pytest
from helpers import assert_close, dense, solve

import pymanopt_rgn as rgn
from pymanopt_rgn import datasets


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_a_memory_map_is_not_copied(dtype, tmp_path):
    data = datasets.trace_regression(70, 1, 700)
    np.save(tmp_path / "A.npy", data.arguments["A"].astype(dtype))
    stack = np.load(tmp_path / "A.npy", mmap_mode="r")
    expected = solve(data.problem(A=np.array(stack, float))).point
    solve(data.problem(A=stack), max_iterations=1)  # Compiling allocates too.
    tracemalloc.start()
    found = solve(data.problem(A=stack)).point
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_close(dense(found), dense(expected))
    assert peak < stack.nbytes / 2


def test_dask_cluster_matches_memory_though_a_worker_restarts():
    import dask.array
    from distributed import Client, LocalCluster

    data = datasets.trace_regression(20, 2, 400)
    expected = solve(data.problem())
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard": False},
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        workers = set(client.nthreads())

        def restart(state):
            if state.iteration == 2:
                client.restart_workers([min(workers)])

        stack = dask.array.from_array(data.arguments["A"], chunks=(40, 20, 10))
        found = solve(data.problem(A=stack), callback=restart)
        assert set(client.nthreads()) != workers
    assert found.converged and found.iterations == expected.iterations
    assert_close(dense(found.point), dense(expected.point), 1e-12)


def test_dask_reads_each_chunk_once_an_iteration():
    import dask.array

    data, reads = datasets.trace_regression(20, 2, 400), []
    stack = dask.array.from_array(data.arguments["A"], chunks=(100, 20, 20))
    counted = stack.map_blocks(lambda chunk: reads.append(1) or chunk, meta=stack._meta)
    result = solve(data.problem(A=counted))
    assert data.error(result.point) < 1e-12
    assert len(reads) == 4 * (result.iterations + 2)  # The start takes two passes.


def test_masked_values_and_unknown_chunk_sizes_are_refused(rng):
    import dask.array as da

    A, y = da.from_array(rng.standard_normal((60, 4, 4)), chunks=(20, 4, 4)), np.ones(60)
    with pytest.raises(ValueError, match="masked"):
        rgn.TraceRegression(da.ma.masked_greater(A, 2), y, 1)
    with pytest.raises(ValueError, match="compute_chunk_sizes"):
        rgn.TraceRegression(A[A[:, 0, 0] < 9], y, 1)
