import numpy as np
import pytest
from helpers import assert_close, dense, solve, with_gaps
from oracles import soft_impute

import pymanopt_rgn as rgn
from pymanopt_rgn import baselines, datasets

LOW_RANK = [
    baselines.AlternatingMinimization,
    baselines.SingularValueProjection,
    baselines.FactoredGradientDescent,
    baselines.NuclearNormMinimization,
    baselines.R2RILS,
]
PHASE = [baselines.WirtingerFlow, baselines.TruncatedWirtingerFlow]


@pytest.mark.parametrize("method", LOW_RANK)
@pytest.mark.parametrize(
    "dataset",
    [datasets.trace_regression((12, 9), 2, 300), datasets.matrix_completion((30, 24), 2, 520)],
)
def test_low_rank_methods_solve_an_easy_case(method, dataset):
    result = method(verbosity=0).run(dataset.problem())
    assert dataset.error(result.point) < 1e-8


@pytest.mark.parametrize("method", PHASE)
@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("scale", [1.0, 1e-4])
def test_flows_solve_an_easy_case_at_any_scale(method, is_complex, scale):
    dataset = datasets.phase_retrieval(20, 240, complex=is_complex)
    problem = rgn.PhaseRetrieval(scale * dataset.arguments["A"], scale**2 * dataset.arguments["y"])
    assert dataset.error(method(verbosity=0).run(problem).point) < 1e-8


def test_a_sweep_of_alternating_minimization_is_two_least_squares():
    dataset = datasets.trace_regression((8, 6), 2, 100, noise=0.5)
    stack, y, problem = dataset.arguments["A"], dataset.arguments["y"], dataset.problem()
    v = problem.spectral_point()[2].T
    left = np.linalg.lstsq((stack @ v).reshape(100, -1), y, rcond=None)[0].reshape(8, 2)
    right = np.linalg.lstsq((left.T @ stack).reshape(100, -1), y, rcond=None)[0].reshape(2, 6)
    result = baselines.AlternatingMinimization(max_iterations=1, verbosity=0).run(problem)
    assert_close(dense(result.point), left @ right, 1e-3)


def test_nuclear_norm_minimization_reaches_the_convex_optimum():
    data = with_gaps(noise=0.2)[1]
    problem = rgn.MatrixCompletion(data, 4, regularization=3.0)
    result = baselines.NuclearNormMinimization(verbosity=0).run(problem)
    assert_close(dense(result.point), soft_impute(data, 3.0, 1000), 1e-7)


@pytest.mark.parametrize("method", LOW_RANK[:3])
def test_weights_lead_to_the_weighted_optimum(method, rng):
    problem = datasets.trace_regression((8, 6), 2, 200, noise=0.3).problem(weights=rng.random(200))
    assert_close(dense(method(verbosity=0).run(problem).point), dense(solve(problem).point), 1e-6)


def test_options_and_log_are_those_of_pymanopt(capsys):
    problem = datasets.trace_regression((8, 6), 2, 200).problem()
    result = baselines.SingularValueProjection(max_iterations=3, log_verbosity=1).run(problem)
    log = result.log["iterations"]
    assert log["iteration"] == [0, 1, 2, 3] and "max_iterations" in capsys.readouterr().out
    assert log["cost"][-1] == result.cost == problem.cost(result.point) < log["cost"][0]
    result = baselines.SingularValueProjection(min_gradient_norm=1e-2, verbosity=0).run(problem)
    assert 1e-3 < result.gradient_norm < 1e-2


def test_a_step_that_is_far_too_long_is_shortened():
    dataset = datasets.trace_regression((8, 6), 2, 200)
    result = baselines.FactoredGradientDescent(1e3, verbosity=0).run(dataset.problem())
    assert dataset.error(result.point) < 1e-8


def test_problems_that_a_method_cannot_solve_are_refused():
    data = with_gaps()[1]
    with pytest.raises(TypeError, match="PhaseRetrieval"):
        baselines.WirtingerFlow().run(rgn.MatrixCompletion(data, 2))
    with pytest.raises(TypeError, match="LowRankLeastSquares"):
        baselines.R2RILS().run(datasets.phase_retrieval(5, 40).problem())
    with pytest.raises(ValueError, match="robust"):
        baselines.R2RILS().run(rgn.RobustPCA(data, 2))
    with pytest.raises(ValueError, match="regularization"):
        baselines.R2RILS().run(rgn.MatrixCompletion(data, 2, regularization=1))
    with pytest.raises(ValueError, match="step_size"):
        baselines.SingularValueProjection(step_size=0)


@pytest.mark.parametrize("method", LOW_RANK + PHASE)
def test_all_zero_data_end_at_once(method):
    dataset = (
        datasets.phase_retrieval(4, 40) if method in PHASE else datasets.trace_regression(4, 1, 40)
    )
    result = method(verbosity=0).run(dataset.problem(y=np.zeros(40)))
    assert (
        result.cost == 0 and result.iterations <= 1 and "diverged" not in result.stopping_criterion
    )
