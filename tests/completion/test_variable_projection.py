"""The reduced cost's derivatives, against dense formulas and differences."""

import numpy as np
import pytest
import threadpoolctl
from helpers import assert_close, solve
from hypothesis import given
from hypothesis import strategies as st

import pymanopt_rgn as rgn
from pymanopt_rgn.completion import variable_projection
from pymanopt_rgn.completion.model import RidgeModel
from pymanopt_rgn.completion.operator import Entries
from pymanopt_rgn.completion.pattern import Pattern
from pymanopt_rgn.completion.variable_projection import OrientedData


@pytest.mark.parametrize("one_pass_bytes", [0, 2**20], ids=["two passes", "one pass"])
@given(st.integers(1, 6), st.booleans(), st.booleans(), st.integers(0, 99))
def test_the_product_is_the_schur_complement(one_pass_bytes, rank, weighted, newton, seed):
    rng, ridge = np.random.default_rng(seed), 0.5
    seen, y = rng.random((9, 7)) < 0.6, rng.standard_normal((9, 7))
    w, (v, step) = seen * (rng.random(seen.shape) if weighted else 1.0), rng.random((2, 7, rank))
    pattern = Pattern(np.append(0, seen.sum(1).cumsum()), np.nonzero(seen)[1].astype(np.uint32))
    data = OrientedData(Entries(pattern, 7), y[seen], w[seen] if weighted else None)
    rows = data.solve_rows(v, ridge)

    inverses = np.linalg.inv(np.einsum("ij,ja,jb->iab", w, v, v) + ridge * np.eye(rank))
    left = np.einsum("iab,ib->ia", inverses, w * y @ v)
    z = newton * w * (left @ v.T - y)
    follow = -np.einsum("iab,ib->ia", inverses, w * (left @ step.T) @ v + z @ step)
    expected = (w * (left @ step.T + follow @ v.T)).T @ left + z.T @ follow
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(variable_projection, "ONE_PASS_BYTES", one_pass_bytes)
        assert_close(rows.product(step, newton), expected)


@pytest.mark.parametrize("shape", [(12, 8), (8, 12)])
def test_the_gradient_norm_under_a_penalty_is_that_of_the_problem(shape, rng):
    table = np.where(rng.random(shape) < 0.7, rng.standard_normal(shape), np.nan)
    problem = rgn.MatrixCompletion(table, 3, regularization=0.3)
    objective = problem.source.objective
    data = OrientedData(problem.source.operator, objective.y, None)
    model = RidgeModel(objective, data, rng.standard_normal((8, 3)))
    gradient = problem.riemannian_gradient(model.point)
    assert_close(model.gradient_norm, problem.manifold.norm(model.point, gradient))


def test_an_indefinite_hessian_costs_few_steps(rng):
    """Pure noise has no gap between its singular values, and so saddles all the way."""
    tables = np.where(rng.random((8, 300, 200)) < 0.15, rng.standard_normal((8, 300, 200)), np.nan)
    results = [solve(rgn.MatrixCompletion(table, 6, regularization=3.0)) for table in tables]
    assert all(result.converged for result in results)
    assert np.mean([result.cost_evaluations for result in results]) < 50


def test_the_answer_does_not_depend_on_the_number_of_threads():
    problem = rgn.datasets.matrix_completion(1500, 3, 150_000).problem()
    with threadpoolctl.threadpool_limits(1):
        alone = solve(problem).point
    assert all(map(np.array_equal, alone, solve(problem).point))
