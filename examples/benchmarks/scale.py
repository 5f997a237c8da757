"""Measure the largest cases, threads, and the cost of importing and compiling.

    python examples/benchmarks/scale.py [--quick] [--only WORD]

Each measurement runs in a process of its own. The dense case needs 15 GB of memory and 14 GB in
the temporary folder. Peak memory is read with ``resource``, so this does not run on Windows.
"""

import argparse
import concurrent.futures
import multiprocessing
import os
import resource
import subprocess
import sys
import tempfile
import time
import tracemalloc
from unittest import mock

import numpy as np
import peers
import threadpoolctl

import pymanopt_rgn as rgn
from pymanopt_rgn import datasets
from pymanopt_rgn.regression import operator

FIRST_SOLVE = """
import time, pymanopt_rgn as rgn
dataset = rgn.datasets.{}()
began = time.perf_counter()
rgn.RiemannianGaussNewton(verbosity=0).run(dataset.problem())
print(time.perf_counter() - began)
"""
SMALL_TABLE = """
import time, numpy as np, pymanopt_rgn as rgn
from pymanopt_rgn.imputer import LowRankImputer
rng = np.random.default_rng(0)
table = rng.standard_normal((200, 3)) @ rng.standard_normal((3, 60)) + rng.normal(0, 0.1, (200, 60))
table[rng.random(table.shape) < 0.3] = np.nan
solve = lambda rank: rgn.RiemannianGaussNewton(verbosity=0).run(rgn.MatrixCompletion(table, rank))
began = time.perf_counter()
{}
print(time.perf_counter() - began)
"""
IMPORT = """
import time, pymanopt
began = time.perf_counter()
{}
print(time.perf_counter() - began)
"""


def solve(problem):
    return rgn.RiemannianGaussNewton(verbosity=0).run(problem)


def apart(function, *arguments):
    with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def complete(p, seed, threads=None):
    """Return the seconds to 1e-9, those of the whole call, and the process's peak in GB."""
    solve(datasets.matrix_completion(200, 10, 20_000).problem())
    dataset = datasets.matrix_completion(p, 10, 100 * p, seed=seed)
    with threadpoolctl.threadpool_limits(threads):
        times = peers.time_ours(lambda: (dataset.problem(), None), dataset.error, 1e-9)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return *times, peak / (1e9 if sys.platform == "darwin" else 1e6)


def completion(quick):
    p, seeds = (3000, [100]) if quick else (100_000, range(100, 105))
    runs = [[apart(complete, *case) for case in ((p // 10, s), (p, s), (p, s, 1))] for s in seeds]
    small, large, single = np.median(runs, axis=0)
    for side, (seconds, whole, peak) in ((p // 10, small), (p, large)):
        print(
            f"| completion {side}², r=10, {100 * side} entries | {seconds:.2f} s to 1e-9, "
            f"{whole:.2f} s in all, {peak:.2f} GB peak |"
        )
    print(f"| growth | {large[0] / small[0]:.1f}× in time, {large[2] / small[2]:.1f}× in memory |")
    print(f"| all threads against one | {single[0] / large[0]:.2f}× |", flush=True)


def regress(p, dtype, path):
    """Solve from memory or, given a path, from a memory map."""
    solve(datasets.trace_regression(20, 3, 300).problem(A=np.ones((300, 20, 20), dtype)))
    rng, shape, truth = np.random.default_rng(100), (14 * p, p, p), datasets.low_rank_matrix(p, 3)
    stack = np.memmap(path, dtype, "w+", shape=shape) if path else np.empty(shape, dtype)
    matrix, y = (truth[0] * truth[1]) @ truth[2], np.empty(len(stack))
    for i, each in enumerate(stack):
        each[:] = rng.standard_normal((p, p), np.float32)
        y[i] = np.vdot(each, matrix)
    if path:
        stack.flush()
    tracemalloc.start()
    with mock.patch.object(operator, "_pieces", wraps=operator._pieces) as passes:
        began = time.perf_counter()
        result = solve(rgn.TraceRegression(stack, y, 3))
    return (
        f"{time.perf_counter() - began:.1f} s, {passes.call_count} passes over "
        f"{stack.nbytes / 1e9:.1f} GB, {tracemalloc.get_traced_memory()[1] / 1e9:.2f} GB allocated,"
        f" error {rgn.relative_error(result.point, truth):.0e}"
    )


def regression(quick):
    p = 30 if quick else 500
    for dtype, place in (("float64", "memory"), ("float64", "a memmap"), ("float32", "a memmap")):
        with tempfile.TemporaryDirectory() as folder:
            outcome = apart(regress, p, dtype, None if place == "memory" else f"{folder}/A")
        print(f"| trace regression {p}², n={14 * p}, {dtype} in {place} | {outcome} |", flush=True)


def printed(code, **variables):
    return float(subprocess.check_output([sys.executable, "-c", code], env=os.environ | variables))


def importing(quick):
    for line in ("import pymanopt_rgn", "from pymanopt_rgn import *"):
        seconds = np.median([printed(IMPORT.format(line)) for _ in range(1 if quick else 7)])
        print(f"| `{line}`, after `import pymanopt` | {seconds:.3f} s |", flush=True)


def compiling(quick):
    kinds = ["trace_regression", "matrix_completion", "robust_pca", "phase_retrieval"]
    for kind in kinds[: 1 if quick else None]:
        with tempfile.TemporaryDirectory() as cache:
            cold, warm = (
                printed(FIRST_SOLVE.format(kind), NUMBA_CACHE_DIR=cache) for _ in range(2)
            )
        name = kind.replace("_", " ")
        print(
            f"| first solve, {name} | {cold:.1f} s; {warm:.1f} s in a later process |", flush=True
        )


def first_calls(quick):
    calls = {
        "completion": "solve(3)",
        "ranks 1 to 9": "[solve(rank) for rank in range(1, 10)]",
        "the imputer": "LowRankImputer().fit_transform(table)",
    }
    for name, call in list(calls.items())[: 1 if quick else None]:
        with tempfile.TemporaryDirectory() as cache:
            seconds = printed(SMALL_TABLE.format(call), NUMBA_CACHE_DIR=cache)
        print(f"| first call on a 200 × 60 table, {name} | {seconds:.2f} s |", flush=True)


def random_factors(p, seed):
    return np.random.default_rng(seed).standard_normal((2, p, 10))


def random_entries(p, count, seed, part=1):
    """Return unsorted entries of a matrix of rank 10, with little memory beside them."""
    left, right = random_factors(p, seed)
    rows, columns = np.random.default_rng([seed, part]).integers(p, size=(2, count), dtype=np.int32)
    values = np.empty(count)
    for run in (slice(first, first + 10**5) for first in range(0, count, 10**5)):
        values[run] = np.einsum("ik,ik->i", left[rows[run]], right[columns[run]])
    return rows, columns, values


def timed_entries(p, entries, seed=1):
    began = time.perf_counter()
    result = solve(rgn.MatrixCompletion.from_entries(*entries, 10, (p, p)))
    seconds = time.perf_counter() - began
    left, right = random_factors(p, seed)
    assert rgn.relative_error(result.point, (left, np.ones(10), right.T)) < 1e-9
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def locally(p, seed=1):
    timed_entries(2000, random_entries(2000, 400_000, 1))
    return timed_entries(p, random_entries(p, 200 * p, seed), seed)


def on_two_workers(p):
    import dask
    import dask.array as da
    from dask.distributed import Client

    def remote(p):
        parts = [dask.delayed(random_entries)(p, 100 * p, 1, part) for part in (1, 2)]
        return [
            da.concatenate([da.from_delayed(part[k], (100 * p,), kind) for part in parts])
            for k, kind in enumerate([np.int32, np.int32, float])
        ]

    with Client(n_workers=2, threads_per_worker=1, dashboard_address=None):
        timed_entries(3000, remote(3000))
        entries = dask.persist(*remote(p))
        dask.distributed.wait(entries)
        return timed_entries(p, entries)


def hundred_million(quick):
    sides, seeds = ([2000], [100]) if quick else ([50_000, 500_000], range(100, 105))
    runs = np.array([[apart(locally, p, seed) for p in sides] for seed in seeds])
    for p, (seconds, peaks) in zip(sides, runs.transpose(1, 2, 0), strict=True):
        print(
            f"| {200 * p:,} unsorted entries of {p}² | {np.median(seconds):.1f} s "
            f"({seconds.min():.1f} to {seconds.max():.1f}), {peaks.max():.2f} GB peak |"
        )


def cluster(quick):
    for p in (2000,) if quick else (5000, 50_000):
        (here, _), (there, peak) = apart(locally, p), apart(on_two_workers, p)
        print(
            f"| {200 * p:,} entries of {p}² on two Dask workers | {there:.1f} s, against "
            f"{here:.1f} s in one process; {peak:.2f} GB peak in the client |"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small sizes and one seed")
    parser.add_argument(
        "--only", default="", help="run the measurements whose function has this word"
    )
    options = parser.parse_args()
    print("| case | measured |\n|---|---|")
    for measure in (
        completion,
        regression,
        importing,
        compiling,
        first_calls,
        hundred_million,
        cluster,
    ):
        if options.only in measure.__name__:
            measure(options.quick)


if __name__ == "__main__":
    main()
