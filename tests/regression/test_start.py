"""The start of trace regression, and the shrinkage inside it."""

from unittest import mock

import numpy as np
import pytest
from helpers import assert_close, best_approximation, dense, solve

import pymanopt_rgn as rgn
from pymanopt_rgn import datasets
from pymanopt_rgn.regression import problem as regression
from pymanopt_rgn.regression.shrinkage import Estimate


@pytest.mark.parametrize("strength", [30, 60, 1e9])
def test_shrinkage_predicts_its_error_and_beats_truncation(strength, rng):
    u, _, vt = datasets.low_rank_matrix((400, 250), 4)
    truth = strength * u @ vt
    estimate = Estimate(truth + rng.standard_normal(truth.shape), 1.0, 4)
    error = np.sum((estimate.matrix - truth) ** 2)
    assert estimate.freedom == pytest.approx(error, rel=0.15)
    assert strength > 100 or error < 0.95 * np.sum((dense(estimate.point) - truth) ** 2)


def test_power_steps_follow_the_svd(rng):
    truth = 100 * dense(datasets.low_rank_matrix((60, 40), 3, condition=3))
    first, second = (truth + rng.standard_normal(truth.shape) for _ in range(2))
    estimate = Estimate(second, 1.0, 3, Estimate(first, 1.0, 3).bases)
    u, s, vt = np.linalg.svd(second)
    assert_close(dense(estimate.point), u[:, :3] * s[:3] @ vt[:3], 1e-3)


@pytest.mark.parametrize("scale", [1e-45, 1, 1e45])
def test_the_start_finds_a_component_that_the_spectral_point_misses(scale):
    data = datasets.trace_regression(40, 2, 500, condition=1000)
    problem = data.problem(A=data.arguments["A"] * scale, y=data.arguments["y"] * scale)
    weak, start = data.truth[0][:, -1], solve(problem, max_iterations=0).point
    assert np.linalg.norm(weak @ problem.spectral_point()[0]) < 0.5
    assert np.linalg.norm(weak @ start[0]) > 0.7


@pytest.mark.parametrize(("condition", "noise"), [(1, 0), (500, 0), (5, 1e-6), (5, 0.5)])
def test_a_start_on_the_rounded_copy_ends_at_the_exact_answer(condition, noise):
    data = datasets.trace_regression((80, 70), 2, 800, condition=condition, noise=noise)
    descend_rounded = mock.Mock(wraps=regression.descend_rounded)
    with mock.patch.object(regression, "descend_rounded", descend_rounded):
        result = solve(data.problem())
    assert descend_rounded.called and result.converged
    assert_close(dense(result.point), dense(solve(data.problem(), data.truth).point), 1e-7)
    assert noise or (data.error(result.point) < 1e-13 and result.iterations <= 3)


@pytest.mark.parametrize(("p", "n"), [(30, 250), (80, 800)])
@pytest.mark.parametrize("values", [[1, 1, 1], [1, 0.1, 0.003], [1, 0.5, -0.1]])
def test_symmetric_measurements_give_the_symmetric_answer(p, n, values, rng):
    stack, u = rng.standard_normal((n, p, p)), datasets.low_rank_matrix(p, 3)[0]
    stack, truth = stack + stack.transpose(0, 2, 1), u * values @ u.T
    result = solve(rgn.TraceRegression(stack, np.tensordot(stack, truth), 3))
    assert rgn.relative_error(result.point, truth) < 1e-11


@pytest.mark.parametrize(
    "distort",
    [abs, lambda a: a + 0.6 * np.roll(a, 1, 2), lambda a: a * np.logspace(0, 1, 30)],
    ids=["positive", "correlated", "uneven"],
)
def test_designs_that_are_not_isotropic_are_still_solved(distort):
    data = datasets.trace_regression(30, 2, 400, condition=100)
    stack = distort(data.arguments["A"])
    result = solve(data.problem(A=stack, y=np.tensordot(stack, dense(data.truth))))
    assert data.error(result.point) < 1e-11


@pytest.mark.parametrize(("p", "rank"), [(20, 7), (30, 7), (50, 2)])
@pytest.mark.parametrize("condition", [1.5, 3, 10])
def test_an_orthogonal_design_gives_the_truncated_svd(condition, p, rank):
    matrix = dense(datasets.low_rank_matrix(p, rank + 1, condition=condition, spectrum="geometric"))
    result = solve(rgn.TraceRegression(np.eye(p * p).reshape(-1, p, p), matrix.ravel(), rank))
    assert_close(dense(result.point), best_approximation(matrix, rank), 1e-6)
