"""Trace regression on a stack that is large enough for low precision."""

import pickle
from unittest import mock

import numpy as np
import pytest
from helpers import assert_close, best_approximation, dense, solve

from pymanopt_rgn import datasets
from pymanopt_rgn.geometry.factors import symmetric_part
from pymanopt_rgn.geometry.fixed_rank import TangentSpace
from pymanopt_rgn.regression import low_precision
from pymanopt_rgn.regression import problem as regression
from pymanopt_rgn.regression.low_precision import LowPrecisionModel, ScaledStack, descend_rounded

DATA = datasets.trace_regression((80, 70), 2, 800, condition=5)
A, Y = DATA.arguments["A"], DATA.arguments["y"]


def with_copy(**changes):
    problem = DATA.problem(**changes)
    assert problem.source.rounded is not None
    return problem


def exact_model(point):
    objective = DATA.problem().source.objective
    stack = ScaledStack(objective.operator, 1.0)
    return LowPrecisionModel(objective, point, TangentSpace.retract, stack)


@pytest.fixture(params=["a copy", "no copy"])
def either(request, monkeypatch):
    """Make problems with a rounded copy, and as if the stack were too large for one."""
    if request.param == "a copy":
        return with_copy
    monkeypatch.setattr(low_precision, "MOST_BYTES", 0)
    assert DATA.problem().source.rounded is None
    return DATA.problem


@pytest.mark.parametrize("place", [(0, 0, 0), (400, 3, 7), (-1, -1, -1)])
@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
def test_a_number_that_is_not_finite_is_found_even_where_y_is_zero(value, place):
    stack, y = A.copy(), Y.copy()
    stack[place], y[place[0]] = value, 0
    with pytest.raises(ValueError, match="A must be finite"):
        DATA.problem(A=stack, y=y)


def test_a_pickle_holds_the_stack_once():
    assert len(pickle.dumps(with_copy())) < 1.3 * A.nbytes


def test_the_spectral_point_comes_from_the_stack_itself():
    direction = best_approximation(np.tensordot(Y, A, 1), 2)
    fit = np.tensordot(A, direction)
    assert_close(dense(with_copy().spectral_point()), direction * (fit @ Y) / (fit @ fit))


@pytest.mark.parametrize(("design", "answer"), [(1e-45, 1), (1e45, 1), (1, 1e-45), (1, 1e45)])
def test_scales_beyond_single_precision(design, answer, either):
    result = solve(either(A=A * design, y=Y * design * answer))
    assert result.converged
    assert_close(dense(result.point) / answer, dense(DATA.truth), 1e-12)


@pytest.mark.parametrize(
    "distort",
    [
        abs,
        lambda a: a + 0.6 * np.roll(a, 1, 2),
        lambda a: a * np.logspace(0, 1, 70),
        lambda a: a * np.logspace(0, 0.5, 800)[:, None, None],
    ],
    ids=["positive", "correlated", "uneven columns", "uneven matrices"],
)
def test_designs_that_are_not_isotropic(distort, either):
    stack = distort(A)
    result = solve(either(A=stack, y=np.tensordot(stack, dense(DATA.truth))))
    assert result.converged and DATA.error(result.point) < 1e-11


@pytest.mark.parametrize(("stack", "y"), [(1, 0), (0, 1), (0, 0)])
def test_zeros_give_the_zero_matrix(stack, y, either):
    assert not dense(solve(either(A=A * stack, y=Y * y)).point).any()


@pytest.mark.parametrize("noise", [0, 0.1])
@pytest.mark.parametrize(("dtype", "order"), [("f8", "C"), ("f4", "C"), ("f4", "F")])
def test_a_sketch_in_single_precision_costs_no_accuracy(dtype, order, noise, either, rng):
    stack = A.astype(dtype, order=order)
    y = np.tensordot(stack, dense(DATA.truth)) + noise * rng.standard_normal(len(Y))
    with mock.patch.object(regression, "ScaledStack", wraps=ScaledStack) as scaled:
        result = solve(DATA.problem(A=stack, y=y))
    assert scaled.called and result.converged
    u, _, vt = result.point
    slope = np.tensordot(np.tensordot(stack, dense(result.point)) - y, stack, 1)
    size = np.linalg.norm(np.tensordot(y, stack, 1)) * (1e-8 if noise else 1e-13)
    assert np.linalg.norm(slope @ vt.T) < size and np.linalg.norm(u.T @ slope) < size


@pytest.mark.parametrize("seed", [7, 12])
def test_features_that_single_precision_cannot_tell_apart(seed):
    data = datasets.trace_regression(40, 2, 500, condition=100, seed=seed)
    stack = data.arguments["A"].copy()
    stack[:, 1] = stack[:, 0] + 1e-6 * stack[:, 1]
    y = np.tensordot(stack, dense(data.truth))
    y += 0.1 * y.std() * np.random.default_rng(seed).standard_normal(len(y))
    assert solve(data.problem(A=stack, y=y), max_iterations=300).converged


def test_steps_on_the_copy_reach_about_its_accuracy(rng):
    problem, space = with_copy(), TangentSpace(DATA.truth)
    start = space.retract(0.003 * DATA.truth[1][0] * rng.standard_normal(space.dimension))
    model = LowPrecisionModel(
        problem.source.objective, start, TangentSpace.retract, problem.source.rounded
    )
    assert DATA.error(start) > 0.03
    assert 1e-6 < DATA.error(descend_rounded(model, lambda: False)) < 1e-3
    assert descend_rounded(model, lambda: True) is start


@pytest.mark.parametrize(
    ("distance", "weakest", "share", "passes"),
    [(1e-9, 1, 1, 0), (1e-6, 1, 1, 1), (1e-9, 1e-5, 1, 1), (1e-9, 1, 0.5, 1)],
    ids=["the last step", "a long step", "a sharp bend", "half the way"],
)
def test_only_a_step_that_surely_ends_the_run_saves_its_pass(distance, weakest, share, passes, rng):
    u, s, vt = DATA.truth
    space = TangentSpace((u, s * [1, weakest], vt))
    y, away = np.tensordot(A, dense(space.point)), rng.standard_normal(space.dimension)
    start = space.retract(away * (distance * s[0] / np.linalg.norm(away)))
    objective = DATA.problem(y=y).source.objective
    model = LowPrecisionModel(
        objective, start, TangentSpace.retract, stack := ScaledStack(objective.operator, 1.0)
    )
    with mock.patch.object(stack, "linearize", wraps=stack.linearize) as reading:
        end = model.move(share * model.quick_solve(1e-7, 2000)[0])
    assert reading.call_count == passes
    misfit = np.linalg.norm(np.tensordot(A, dense(end.point)) - y)
    assert abs(np.sqrt(2 * end.cost) - misfit) < 1e-14 * np.linalg.norm(y)


def test_the_symmetric_part_is_the_nearest_of_its_rank():
    point = datasets.low_rank_matrix(9, 2, condition=3)
    u, s, vt = point = point[0], point[1], np.linalg.qr(point[0] + 0.1 * point[2].T)[0].T
    assert_close(
        dense(symmetric_part(point)), best_approximation(dense(point) + vt.T * s @ u.T, 2) / 2
    )


@pytest.mark.parametrize("rank", [1, 2, 5])
def test_the_compiled_solve_gives_the_least_squares_step(rank):
    point = datasets.low_rank_matrix((80, 70), rank, seed=1)
    model = exact_model(point)
    tangents = map(model.space.factors, np.eye(model.space.dimension))
    jacobian = A.reshape(len(A), -1) @ np.array([(a @ b.T).ravel() for a, b in tangents]).T
    expected = np.linalg.lstsq(jacobian, Y - np.tensordot(A, dense(point)), rcond=None)[0]
    step, products = model.quick_solve(1e-7, 2000)
    assert products < 2000 and model.quick_solve(1e-7, 3)[1] == 3
    assert_close(step, expected, 1e-3)


def test_the_product_that_confirms_is_linear_to_double_precision(rng):
    model = exact_model(DATA.truth)
    a, b = rng.standard_normal((2, model.space.dimension))
    assert_close(model.product(a + b), model.product(a) + model.product(b), 1e-13)
