"""The sketch that is carried over a tiny step, against a new pass."""

from unittest import mock

import numpy as np
import pytest
from helpers import assert_close, dense, solve
from hypothesis import given
from hypothesis import strategies as st

from pymanopt_rgn import datasets
from pymanopt_rgn.geometry.fixed_rank import TangentSpace
from pymanopt_rgn.operators import dense as dense_operator
from pymanopt_rgn.operators.carried import CarriedSketch


@given(st.integers(1, 4), st.sampled_from([1, 30]), st.integers(0, 99))
def test_it_measures_to_rounding_and_multiplies_to_the_length_of_the_step(rank, condition, seed):
    rng = np.random.default_rng(seed)
    stack, z = rng.standard_normal((40, 9, 7)), rng.standard_normal(40)
    space = TangentSpace(datasets.low_rank_matrix((9, 7), rank, condition=condition, seed=seed))
    old = dense_operator.DenseStack(stack)._sketch(space.u, space.v)
    u, s, vt = point = space.retract(1e-9 * space.s[-1] * rng.standard_normal(space.dimension))
    carried = CarriedSketch(old, space.s, old.measure(space.s), u, vt.T)

    a, b = rng.standard_normal((9, rank)), rng.standard_normal((7, rank))
    pull = np.tensordot(z, stack, 1)
    assert_close(carried.measure(s), np.tensordot(stack, dense(point)), 1e-14)
    assert_close(carried.forward(a, b), np.tensordot(stack, a @ vt + u @ b.T), 1e-7)
    assert_close(np.vstack(carried.adjoint(z)), np.vstack([pull @ vt.T, pull.T @ u]), 1e-7)


@pytest.mark.parametrize(("noise", "passes"), [(0, 1), (1e-11, 2)])
def test_only_an_exact_fit_saves_its_pass(noise, passes, rng):
    data = datasets.trace_regression(20, 2, 400, noise=noise)
    problem, space = data.problem(), TangentSpace(data.truth)
    start = space.retract(1e-10 * rng.standard_normal(space.dimension))
    counted = mock.Mock(wraps=dense_operator.sketch_stack)
    with mock.patch.object(dense_operator, "sketch_stack", counted):
        result = solve(problem, start, max_iterations=1, linear_solver="direct")
    assert (result.iterations, counted.call_count) == (1, passes)
    y = data.arguments["y"]
    residual = np.linalg.norm(np.tensordot(data.arguments["A"], dense(result.point)) - y)
    assert abs(np.sqrt(2 * result.cost) - residual) < 1e-14 * np.linalg.norm(y)
