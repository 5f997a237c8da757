"""Robust PCA on a matrix without gaps."""

import numpy as np
import pytest
from helpers import assert_close, dense, solve

import pymanopt_rgn as rgn
from pymanopt_rgn.optimizer.source import Settings
from pymanopt_rgn.robust_pca.full import FullModel


def corrupted(rng, shape=(700, 60), noise=0.0):
    truth = 100 + 10 * np.outer(rng.standard_normal(shape[0]), rng.standard_normal(shape[1]))
    wrong = rng.random(shape) < 0.05
    return truth, np.where(
        wrong, rng.uniform(0, 255, shape), truth + noise * rng.standard_normal(shape)
    )


def test_the_model_is_that_of_the_entries(rng):
    problem = rgn.RobustPCA(corrupted(rng, noise=1.0)[1], 2)
    point = solve(problem, max_iterations=1).point
    fast = problem.source.model(point, Settings(True, "orthographic", True, None, None))
    plain, step = problem.model_at(point), rng.standard_normal(problem.manifold.dim)
    assert isinstance(fast, FullModel) and np.isclose(fast.cost, plain.cost, 1e-12)
    assert_close(fast.gradient, plain.gradient, 1e-7)
    assert_close(fast.product(step), plain.product(step))
    assert_close(fast.hessian(step), plain.hessian(step))


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize("noise", [0.0, 2.0])
def test_the_background_is_found(turned, noise, rng):
    truth, data = (each.T if turned else each for each in corrupted(rng, noise=noise))
    problem = rgn.RobustPCA(data, 2)
    result = solve(problem)
    assert result.converged and np.isclose(result.cost, problem.cost(result.point))
    assert np.sqrt(np.mean((dense(result.point) - truth) ** 2)) < 1e-10 + 0.25 * noise


@pytest.mark.parametrize("case", ["zero rows", "spare rank", "ill-conditioned"])
def test_no_part_of_exact_data_is_trimmed_away(case):
    """With mostly zero columns the rule is degenerate, so a few entries stay wrong."""
    rng = np.random.default_rng(1)
    shape, rank, share = {
        "zero rows": ((200, 200), 2, 0.05),
        "spare rank": ((200, 200), 4, 0.0),
    }.get(case, ((2000, 20), 2, 0.1))
    u, v = (np.linalg.qr(rng.standard_normal((side, 2)))[0] for side in shape)
    truth = 200 * (u * [1, 1e-6 if case == "ill-conditioned" else 0.5]) @ v.T
    truth[80 if case == "zero rows" else None :] *= case != "zero rows"
    data = truth + (rng.random(shape) < share) * rng.uniform(-10, 10, shape)
    assert_close(
        dense(solve(rgn.RobustPCA(data, rank)).point), truth, 0.05 if case == "zero rows" else 1e-11
    )
