import io
import sys

import numpy as np
import pymanopt
import pytest
from helpers import assert_close, assert_on_manifold, dense, logged, solve, with_gaps

import pymanopt_rgn as rgn
from pymanopt_rgn import Status, datasets
from pymanopt_rgn.optimizer import monitor

CASES = {
    "regression": datasets.trace_regression((9, 12), 2, 200, condition=2),
    "completion": datasets.matrix_completion((25, 20), 2, 350, condition=2),
    "projections": datasets.rank_one_projections((8, 6), 2, 200),
    "deconvolution": datasets.blind_deconvolution((6, 8), 100),
    "phases": datasets.phase_retrieval(10, 120),
    "covariance": datasets.phase_retrieval(6, 200, rank=2, complex=True),
    "outliers": datasets.robust_pca(30, 2),
}
NOISY = datasets.trace_regression(10, 2, 120, noise=1.0)


@pytest.mark.parametrize("retraction", ["orthographic", "manifold"])
@pytest.mark.parametrize("solver", ["auto", "direct", "cg"])
@pytest.mark.parametrize("globalization", ["auto", "none", "armijo", "trust-region"])
@pytest.mark.parametrize("case", CASES)
def test_every_option_solves_every_problem(case, globalization, solver, retraction):
    options = {"globalization": globalization, "linear_solver": solver, "retraction": retraction}
    result = solve(CASES[case].problem(), **options)
    assert result.converged and CASES[case].error(result.point) < 1e-12


@pytest.mark.parametrize("name", ["SteepestDescent", "ConjugateGradient", "TrustRegions"])
@pytest.mark.parametrize("case", CASES)
def test_pymanopts_optimizers_solve_our_problems(case, name):
    problem = CASES[case].problem()
    optimizer = getattr(pymanopt.optimizers, name)(verbosity=0)
    result = optimizer.run(problem, initial_point=problem.spectral_point())
    assert isinstance(problem, pymanopt.Problem) and CASES[case].error(result.point) < 1e-4


@pytest.mark.parametrize("solver", ["direct", "cg"])
@pytest.mark.parametrize("globalization", ["armijo", "trust-region"])
@pytest.mark.parametrize("data", [NOISY, CASES["completion"], CASES["phases"]])
def test_textbook_methods_are_monotone_from_random_starts(data, globalization, solver):
    problem = data.problem()
    for _ in range(3):
        start = problem.manifold.random_point()
        log = logged(problem, start, globalization=globalization, linear_solver=solver)
        assert (np.diff(log["cost"]) <= 0).all()
        assert log["gradient_norm"][-1] < 1e-6 * log["gradient_norm"][0]


def test_large_residuals_bring_in_newtons_method():
    problem = datasets.trace_regression(10, 2, 150, noise=30, seed=1).problem()
    plain, auto = solve(problem, globalization="armijo"), solve(problem)
    assert auto.converged and auto.cost <= plain.cost * (1 + 1e-9)
    assert auto.iterations < plain.iterations / 2


@pytest.mark.parametrize(
    ("option", "status"),
    [
        ({"max_iterations": 1}, Status.MAX_ITERATIONS),
        ({"max_time": 0}, Status.MAX_TIME),
        ({"max_cost_evaluations": 2}, Status.MAX_COST_EVALUATIONS),
        ({"min_step_size": 1e-2}, Status.MIN_STEP_SIZE),
        ({"callback": lambda state: state.iteration == 2}, Status.CALLBACK),
        ({"callback": lambda state: next(iter(()))}, Status.CALLBACK),
    ],
)
def test_a_run_cut_short_does_not_claim_convergence(option, status):
    result = solve(NOISY.problem(), **option)
    assert result.status is status and not result.converged
    assert status.message in result.stopping_criterion
    assert_on_manifold(result.point, (10, 10), 2)


@pytest.mark.parametrize("tolerance", [1.0, 1e-10])
def test_min_gradient_norm_means_what_it_means_in_pymanopt(tolerance):
    problem = NOISY.problem()
    result = solve(problem, min_gradient_norm=tolerance, log_verbosity=1)
    assert result.status is Status.MIN_GRADIENT_NORM
    gradient = problem.riemannian_gradient(result.point)
    assert problem.manifold.norm(result.point, gradient) < tolerance
    assert result.log["iterations"]["gradient_norm"][-2] >= tolerance


@pytest.mark.parametrize("data", [NOISY, datasets.matrix_completion(30, 2, 400, noise=0.01)])
def test_the_log_runs_from_the_start_to_the_result(data):
    problem = data.problem()
    start = problem.spectral_point()
    result = solve(problem, start, max_iterations=3, log_verbosity=1)
    theirs = pymanopt.optimizers.SteepestDescent(max_iterations=1, verbosity=0, log_verbosity=1)
    layout, log = theirs.run(problem, initial_point=start).log, result.log["iterations"]
    assert result.log.keys() == layout.keys() and log.keys() >= layout["iterations"].keys()
    assert log["iteration"] == [0, 1, 2, 3] and result.iterations == 3
    assert_close(dense(log["point"][0]), dense(start), 1e-15)
    assert log["point"][-1] is result.point
    assert_close(np.array(log["cost"]), np.array([problem.cost(x) for x in log["point"]]))
    norms = [problem.manifold.norm(x, problem.riemannian_gradient(x)) for x in log["point"]]
    assert_close(np.array(log["gradient_norm"]), np.array(norms))


def test_verbosity(capsys):
    lines = []
    for verbosity in range(3):
        solve(NOISY.problem(), verbosity=verbosity, max_iterations=3)
        lines.append(len(capsys.readouterr().out.strip().splitlines()))
    assert lines == [0, 2, 8]


@pytest.mark.parametrize("terminal", [False, True])
def test_a_long_run_shows_progress_in_a_terminal(terminal, monkeypatch):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(monitor, "PATIENCE", 0)
    solve(NOISY.problem(), verbosity=1)
    assert ("iteration 1" in stream.getvalue()) == terminal


@pytest.mark.parametrize(
    "option",
    [{"globalization": "lm"}, {"linear_solver": None}, {"retraction": "qr"}, {"max_time": -1},
     {"callback": 3}],
)  # fmt: skip
def test_a_bad_option_is_named(option):
    with pytest.raises((ValueError, TypeError), match=next(iter(option))):
        rgn.RiemannianGaussNewton(**option)


def test_a_direct_solve_that_cannot_fit_is_refused():
    problem = datasets.matrix_completion((200_000, 30), 2, 5_000_000).problem()
    with pytest.raises(ValueError, match=r'400056 x 400056.*"cg"'):
        solve(problem, linear_solver="direct")


def test_a_tolerance_stops_early_and_close():
    data = with_gaps((60, 50), rank=3, noise=0.5)[1]
    problem = rgn.MatrixCompletion(data, 4, regularization=1.0)
    full, early = solve(problem), solve(problem, tolerance=1e-4)
    assert early.status is rgn.Status.TOLERANCE and early.converged
    assert early.iterations < full.iterations and early.cost < (1 + 1e-3) * full.cost
    with pytest.raises(ValueError, match="tolerance"):
        solve(problem, tolerance=-1)
