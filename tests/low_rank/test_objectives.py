"""Derivatives, weights, robust losses and the penalty."""

import numpy as np
import oracles
import pytest
import scipy.optimize
from helpers import assert_close, assert_on_manifold, check_derivatives, dense, solve, with_gaps

import pymanopt_rgn as rgn
from pymanopt_rgn import datasets

LINEAR = [
    datasets.trace_regression((7, 5), 2, 90, noise=0.1),
    datasets.matrix_completion((9, 12), 2, 90, noise=0.1),
    datasets.rank_one_projections((5, 6), 2, 90, noise=0.1),
    datasets.blind_deconvolution((5, 6), 90, noise=0.1),
]
WEIGHTS = np.random.default_rng(0).uniform(0.2, 3, 90)
OPTIONS = [
    {},
    {"weights": WEIGHTS},
    {"regularization": 0.3},
    {"loss": "huber", "loss_scale": 0.2},
    {"loss": "soft_l1", "loss_scale": 0.2, "weights": WEIGHTS, "regularization": 0.1},
    {"loss": "cauchy", "loss_scale": 0.5},
]


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize("data", LINEAR)
def test_derivatives_and_stationarity(data, options):
    problem = data.problem(**options)
    u, s, vt = problem.manifold.random_point()
    check_derivatives(problem, (u, s + 1, vt))
    scale = problem.manifold.norm((u, s, vt), problem.riemannian_gradient((u, s, vt)))
    for solver in ("direct", "cg"):
        result = solve(problem, linear_solver=solver)
        gradient = problem.riemannian_gradient(result.point)
        assert result.converged and problem.manifold.norm(result.point, gradient) < 1e-5 * scale
        assert result.cost == pytest.approx(problem.cost(result.point))


@pytest.mark.parametrize("rank", [1, 2])
@pytest.mark.parametrize("is_complex", [False, True])
def test_derivatives_of_phase_retrieval(rank, is_complex):
    problem = datasets.phase_retrieval(6, 60, rank=rank, complex=is_complex).problem()
    check_derivatives(problem, problem.manifold.random_point())


def test_derivatives_of_robust_pca():
    problem = datasets.robust_pca(20, 2, 0.05).problem()
    check_derivatives(problem, problem.spectral_point())


@pytest.mark.parametrize("loss", ["linear", "huber", "soft_l1", "cauchy"])
def test_losses_are_scipys(loss):
    data = datasets.trace_regression((4, 3), 3, 90, noise=0.1)
    stack, y = data.arguments["A"].reshape(90, -1), data.arguments["y"] + 9 * (np.arange(90) < 9)
    expected = scipy.optimize.least_squares(
        lambda x: stack @ x - y, dense(data.truth).ravel(),
        lambda x: stack.copy(),  # Older SciPy scales the Jacobian in place.
        loss=loss, f_scale=0.3, ftol=1e-15, xtol=1e-15, gtol=1e-15,
    )  # fmt: skip
    result = solve(data.problem(y=y, loss=loss, loss_scale=0.3))
    assert result.cost == pytest.approx(expected.cost, rel=1e-10)
    assert_close(dense(result.point).ravel(), expected.x, 1e-6)


@pytest.mark.parametrize("loss", ["huber", "soft_l1", "cauchy"])
def test_a_robust_loss_ignores_wild_entries(loss, rng):
    truth, data = with_gaps((60, 50))
    data += 100 * (rng.random(data.shape) < 0.04)
    result = solve(rgn.MatrixCompletion(data, 2, loss=loss, loss_scale=0.01))
    assert result.converged
    assert_close(dense(result.point), truth, 5e-3)


def test_a_weight_counts_an_observation_that_often(rng):
    data, counts = LINEAR[0], rng.integers(0, 4, 90)
    repeated = {name: np.repeat(data.arguments[name], counts, axis=0) for name in "Ay"}
    weighted, expected = solve(data.problem(weights=counts)), solve(data.problem(**repeated))
    assert weighted.cost == pytest.approx(expected.cost)
    assert_close(dense(weighted.point), dense(expected.point), 1e-7)


@pytest.mark.parametrize("shape", [(12, 8), (8, 12)])
def test_separable_weights_have_a_closed_form(shape, rng):
    matrix, rows, columns = rng.standard_normal(shape), *(rng.uniform(1, 3, n) for n in shape)
    roots = np.outer(rows, columns)
    u, s, vt = np.linalg.svd(roots * matrix)
    result = solve(rgn.MatrixCompletion(matrix, 2, weights=roots**2))
    assert_close(dense(result.point), dense((u[:, :2], s[:2], vt[:2])) / roots, 1e-6)


@pytest.mark.parametrize("globalization", ["auto", "trust-region"])
@pytest.mark.parametrize("regularization", [1.5, 6.0, 14.0])
def test_the_penalty_finds_the_convex_optimum_of_lower_rank(regularization, globalization):
    data = with_gaps(rank=3, noise=0.2)[1]
    expected = oracles.soft_impute(data, regularization, 500)
    assert np.linalg.matrix_rank(expected) < 6
    problem = rgn.MatrixCompletion(data, 6, regularization=regularization)
    for start in (None, np.zeros(data.shape)):
        result = solve(problem, start, globalization=globalization)
        assert result.converged
        assert_on_manifold(result.point, data.shape, 6)
        assert_close(dense(result.point), expected, 1e-6)


@pytest.mark.parametrize("data", LINEAR)
def test_a_huge_penalty_gives_zero(data):
    problem = data.problem(regularization=1e12)
    result = solve(problem)
    assert_on_manifold(result.point, problem.shape, problem.rank)
    assert result.converged and result.point[1].max() < 1e-12
