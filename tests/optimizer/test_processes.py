"""Threads, processes, interrupts and global state."""

import gc
import multiprocessing
import os
import pickle
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import threadpoolctl
from helpers import approximation, plain, solve, with_gaps

import pymanopt_rgn as rgn
from pymanopt_rgn import datasets
from pymanopt_rgn._compiling import clock
from pymanopt_rgn.kernels import threads

THREADED = datasets.matrix_completion(1500, 3, 150_000)
PROBLEMS = [
    THREADED,
    datasets.trace_regression(30, 2, 600),
    datasets.trace_regression((80, 70), 2, 800),  # Large enough for a rounded copy.
    datasets.robust_pca(40, 2),
    datasets.phase_retrieval(20, 120),
    datasets.blind_deconvolution(8, 100),
    datasets.coded_diffraction(np.arange(32.0)),
]


def flat(result):
    return np.concatenate([np.ravel(part) for part in result.point])


def limits():
    return [each["num_threads"] for each in threadpoolctl.threadpool_info()]


@pytest.mark.parametrize("data", PROBLEMS)
def test_every_way_to_repeat_a_run_gives_the_same_bits(data):
    problem, optimizer = data.problem(), rgn.RiemannianGaussNewton(verbosity=0)
    state, before = pickle.dumps(np.random.get_state()), limits()
    first = optimizer.run(problem)
    with ThreadPoolExecutor(2) as pool:
        others = list(pool.map(optimizer.run, [problem] * 2))
    problem.cost(first.point)
    thawed = pickle.loads(pickle.dumps((optimizer, problem, first)))
    others += [thawed[0].run(thawed[1]), thawed[2]]
    assert all((flat(other) == flat(first)).all() for other in others)
    assert pickle.dumps(np.random.get_state()) == state and limits() == before


@pytest.mark.parametrize(
    "build",
    [
        *(data.problem for data in PROBLEMS),
        lambda: approximation(np.diag([3.0, 2, 1, 0]), 2),
        lambda: plain((4, 4), 1, lambda u, s, vt: (u[0, 0] - 1) ** 2 + (s[0] - vt[0, 0] - 2) ** 2),
    ],
)
def test_a_run_frees_its_arrays_without_the_garbage_collector(build):
    solve(problem := build())  # Compiling leaves cycles of its own.
    gc.collect()
    gc.set_debug(gc.DEBUG_SAVEALL)
    try:
        solve(problem)
        gc.collect()
        modules = {type(each).__module__ for each in gc.garbage}
    finally:
        gc.set_debug(0)
        gc.garbage.clear()
    assert not {name for name in modules if name.startswith("pymanopt_rgn")}


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("method", multiprocessing.get_all_start_methods()[:2])
def test_multiprocessing_after_a_threaded_run(method):
    optimizer, problem = rgn.RiemannianGaussNewton(verbosity=0), THREADED.problem()
    expected = optimizer.run(problem)
    with multiprocessing.get_context(method).Pool(1) as pool:
        found = pool.apply_async(optimizer.run, [problem]).get(timeout=120)
    assert (flat(found) == flat(expected)).all()


def test_an_interrupt_propagates_and_keeps_the_best_point():
    seen, before = [], limits()

    def interrupt(state):
        seen.append(state)
        raise KeyboardInterrupt

    optimizer = rgn.RiemannianGaussNewton(callback=interrupt, verbosity=0)
    with pytest.raises(KeyboardInterrupt):
        optimizer.run(THREADED.problem())
    assert limits() == before
    assert optimizer.last_result.status is rgn.Status.INTERRUPTED
    assert optimizer.last_result.point is seen[0].point


def test_an_interrupt_while_the_limit_is_lifted_still_lifts_it(monkeypatch):
    before, interrupts = limits(), [KeyboardInterrupt]

    def leave(token, leave=threads._state.leave):
        if interrupts:
            raise interrupts.pop()
        leave(token)

    monkeypatch.setattr(threads._state, "leave", leave)
    with pytest.raises(KeyboardInterrupt), threads.single_threaded_blas():
        assert threads._blas().lib_controllers[0].num_threads == 1
    assert limits() == before


def test_the_users_thread_limit_is_respected(monkeypatch):
    monkeypatch.setattr(threads._state, "pool", [None] * 2)  # Any use of a second thread fails.
    with threadpoolctl.threadpool_limits(1):
        assert solve(THREADED.problem()).converged


def run_python(code, **options):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def test_import_loads_nothing_heavy():
    heavy = "{'numba', 'sklearn', 'matplotlib', 'dask', 'tqdm', 'pandas'}"
    code = "import sys, pymanopt; old = set(sys.modules); import pymanopt_rgn;"
    code += f"print({heavy} & set(sys.modules) - old)"
    assert run_python(code) == "set()"


def test_kernels_compile_where_no_cache_can_be_written(tmp_path):
    package = tmp_path / "pymanopt_rgn"
    shutil.copytree(
        Path(rgn.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__")
    )
    for module in package.rglob("__init__.py"):
        blocked = module.with_name("__pycache__")
        blocked.touch()  # A file in the folder's place stops even the superuser.
    homes = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocked))
    code = (
        "import pymanopt_rgn as rgn; problem = rgn.datasets.trace_regression(6, 1, 60).problem();"
        "print(rgn.__file__, rgn.RiemannianGaussNewton(verbosity=0).run(problem).converged)"
    )
    output = run_python(code, cwd=tmp_path, env=os.environ | homes | {"PYTHONPATH": str(tmp_path)})
    assert output == f"{package / '__init__.py'} True"


def test_a_small_problem_compiles_nothing():
    code = """if True:
        import sys, numpy as np, pymanopt_rgn as rgn
        table = np.random.default_rng(0).standard_normal((200, 60))
        table[table > 1] = np.nan
        rgn.RiemannianGaussNewton(max_iterations=3).run(rgn.MatrixCompletion(table, 3))
        rgn.imputer.LowRankImputer().fit_transform(table)
        assert "numba" not in sys.modules
    """
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)


def test_compiling_is_announced_and_not_counted(monkeypatch, capsys):
    now = [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    monkeypatch.setattr(clock, "seconds", 0.0)

    def compile_for_an_hour(state):
        clock.start()
        now[0] += 3600
        clock.stop()

    problem = rgn.MatrixCompletion(with_gaps()[1], 2)
    assert solve(problem, callback=compile_for_an_hour, verbosity=1).converged
    assert capsys.readouterr().err.count("Compiling") == 1
