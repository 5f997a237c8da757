"""`converged` is true in any units."""

import time

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
import scipy.optimize
from helpers import assert_close, dense, solve
from hypothesis import given
from hypothesis import strategies as st
from pymanopt import manifolds as m
from scipy.sparse.linalg import aslinearoperator

import pymanopt_rgn as rgn
from pymanopt_rgn.geometry.factors import from_factors


def peak(p, w):
    return p[0] * anp.exp(-(((w - p[1]) / p[2]) ** 2) / 2)


@pytest.mark.parametrize("kind", ["autograd", "numpy", "cost"])
def test_a_spectral_line_in_physical_units(kind):
    w, truth, manifold = np.linspace(4000, 5000, 200), np.array([3e-17, 4450, 120]), m.Euclidean(3)

    def residual(p):
        return peak(p, w) - peak(truth, w)

    if kind == "cost":
        cost = pymanopt.function.autograd(manifold)(lambda p: anp.sum(residual(p) ** 2))
        problem = pymanopt.Problem(manifold, cost)
    else:
        problem = rgn.NonlinearLeastSquares(manifold, residual, backend=kind)
    result = solve(problem, np.array([4e-17, 4600, 200]))
    assert result.converged and np.allclose(result.point / truth, 1, 1e-8)


@given(st.floats(-18, 12), st.floats(-9, 9))
def test_units_change_nothing(height, width):
    x = np.linspace(0, 2, 40)
    y = peak([1, 1, 0.2], x) + 0.01 * np.cos(40 * x)
    units, start = 10.0 ** np.array([height, width, width]), np.array([1.2, 0.9, 0.25])
    expected = scipy.optimize.least_squares(lambda p: peak(p, x) - y, start, xtol=1e-14).x
    problem = rgn.NonlinearLeastSquares(
        m.Euclidean(3), lambda p: peak(p, units[1] * x) - units[0] * y
    )
    result = solve(problem, units * start)
    assert result.converged and np.allclose(result.point / units, expected, 1e-6)


# The models, first starts and rough answers of NIST's hardest regressions, on exact data.
HARD = {
    "MGH10": (
        lambda b, x: b[0] * anp.exp(b[1] / (x + b[2])),
        np.arange(50, 130, 5.0), [2, 4e5, 2.5e4], [5.6096364710e-3, 6181.3463463, 345.22363462],
    ),
    "MGH17": (
        lambda b, x: b[0] + b[1] * anp.exp(-x * b[3]) + b[2] * anp.exp(-x * b[4]),
        np.arange(0, 330, 10.0), [50, 150, -100, 1, 2], [0.375, 1.94, -1.46, 0.0129, 0.0221],
    ),
    "Bennett5": (
        lambda b, x: b[0] * (b[1] + x) ** (-1 / b[2]),
        np.linspace(7.4, 12.3, 154), [-2000, 50, 0.8], [-2523.5058, 46.736565, 0.93218483],
    ),
}  # fmt: skip


@pytest.mark.parametrize("name", HARD)
def test_hard_regressions_from_far_starts(name):
    model, x, start, truth = HARD[name]
    y = model(truth, x)
    problem = rgn.NonlinearLeastSquares(m.Euclidean(len(start)), lambda b: model(b, x) - y)
    result = solve(problem, np.array(start, float))
    assert result.converged
    assert_close(model(result.point, x), y, 1e-10)


@pytest.mark.parametrize(
    "manifold", [m.PoincareBall(3, k=2), m.SpecialHermitianPositiveDefinite(2)], ids=str
)
def test_a_metric_hides_no_gradient(manifold):
    for _ in range(20):
        target = manifold.random_point()
        result = solve(rgn.NonlinearLeastSquares(manifold, lambda x, target=target: x - target))
        assert result.converged
        assert_close(result.point, target, 1e-8)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("uneven", ["one feature", "rows and columns"])
def test_regression_on_features_in_unlike_units(uneven, seed):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((600, 12, 10))
    truth, units = rng.standard_normal((12, 2)) @ rng.standard_normal((2, 10)), 1.0
    if uneven == "one feature":
        A[:, 0, 0] *= 1e6
    else:
        units = np.outer(np.logspace(-2, 2, 12), np.logspace(3, 0, 10))
    result = solve(rgn.TraceRegression(A * units, np.tensordot(A, truth), 2))
    assert result.converged and result.iterations < 40
    assert_close(dense(result.point) * units, truth, 1e-7)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("linear_solver", ["auto", "cg"])
@pytest.mark.parametrize("noise", [0, 0.01])
def test_the_answer_keeps_its_digits_in_any_units_of_rows_and_columns(noise, linear_solver, seed):
    """The entries span up to 16 orders of magnitude."""
    rng = np.random.default_rng(seed)
    A, truth = rng.standard_normal((120, 5, 6)), rng.normal(size=(5, 2)) @ rng.normal(size=(2, 6))
    y = np.tensordot(A, truth) + noise * rng.standard_normal(120)
    units = np.outer(*(10 ** rng.uniform(-4, 4, p) for p in (5, 6)))
    even = dense(solve(rgn.TraceRegression(A, y, 2)).point)
    result = solve(rgn.TraceRegression(A * units, y, 2), linear_solver=linear_solver)
    assert result.converged
    assert_close(dense(result.point) * units, even, 1e-7 if noise else 1e-11)


@pytest.mark.parametrize("form", [np.asarray, aslinearoperator])
@pytest.mark.parametrize("linear_solver", ["direct", "cg"])
def test_a_claim_holds_in_even_units_too(form, linear_solver):
    """Each start is wrong only in its weakest row, which no solve resolves as given."""
    for seed in range(6):
        rng = np.random.default_rng(seed)
        A, truth = rng.standard_normal((80, 5, 6)), np.outer(*(rng.normal(size=p) for p in (5, 6)))
        y = np.tensordot(A, truth) + 0.01 * rng.standard_normal(80)
        best = solve(rgn.TraceRegression(A, y, 1))
        rows, columns = np.logspace(0, -14, 5), np.logspace(0, -4, 6)
        flat = form((A * np.outer(rows, columns)).reshape(80, 30))
        u, s, vt = best.point
        start = from_factors(u * s / rows[:, None] * [[1], [1], [1], [1], [2]], (vt / columns).T)
        problem = rgn.LowRankLeastSquares(flat, y, 1, shape=(5, 6))
        options = {"globalization": "none", "linear_solver": linear_solver, "max_iterations": 10}
        result = solve(problem, start, **options)
        assert not result.converged or result.cost <= best.cost * (1 + 1e-6)


def test_a_tiny_step_that_fits_much_better_is_not_rounding():
    for seed in range(20):
        rng = np.random.default_rng(seed)
        A, units = rng.standard_normal((80, 4)), np.array([1e5, 1, 1e-2, 1e-5])
        y = np.sum((A @ rng.standard_normal((4, 2))) ** 2, axis=1)
        result = solve(
            rgn.PhaseRetrieval(A * units, y, 2), linear_solver="direct", max_iterations=40
        )
        assert not result.converged or result.cost < 1e-20 * (y @ y)


@pytest.mark.parametrize("seed", range(3))
def test_nearly_equal_features_give_the_direct_answer(seed):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((2500, 40, 40))
    A[:, 1] = A[:, 0] + 1e-5 * A[:, 1]
    truth = rng.standard_normal((40, 3)) @ rng.standard_normal((3, 40))
    result = solve(rgn.TraceRegression(A, np.tensordot(A, truth), 3), linear_solver="cg")
    assert result.converged
    assert_close(dense(result.point), truth, 1e-8)


def test_max_time_holds_inside_a_solve(monkeypatch):
    """The clock is one that advances with each call of the residual."""
    calls = []
    monkeypatch.setattr(time, "perf_counter", lambda: float(len(calls)))

    def residual(x):
        calls.append(1)
        return np.cumsum(x) ** 2 - 1

    problem = rgn.NonlinearLeastSquares(m.Euclidean(300), residual, backend="numpy")
    result = solve(problem, max_time=2000)
    assert result.status is rgn.Status.MAX_TIME and len(calls) < 2050
