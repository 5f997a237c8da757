"""Backends, Jacobians, losses, covariances and sparsity, against SciPy."""

import importlib

import autograd.numpy as anp
import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
import scipy.special
from helpers import assert_close, solve
from pymanopt import manifolds as m

import pymanopt_rgn as rgn
from pymanopt_rgn.residuals.sparsity import SparsePattern

X = np.linspace(0, 3, 30)
Y = 2 * np.exp(-1.5 * X) + 0.02 * np.random.default_rng(0).standard_normal(30)
START = np.array([1.0, 1.0])


def decay(p):
    return p[0] * anp.exp(-p[1] * X) - Y


def decay_jacobian(p):
    return np.exp(-p[1] * X)[:, None] * np.stack([X**0, -p[0] * X], 1)


def scipy_fit(residual=decay, start=START, **options):
    return scipy.optimize.least_squares(
        residual, start, xtol=1e-15, ftol=1e-15, gtol=1e-15, **options
    ).x


@pytest.mark.parametrize(
    ("backend", "module"), [("jax", "jax.numpy"), ("pytorch", "torch"), ("numpy", "numpy")]
)
def test_backends(backend, module):
    pytest.importorskip(module)
    xp = importlib.import_module(module)

    def residual(p):
        return p[0] * xp.exp(-p[1] * xp.asarray(X)) - xp.asarray(Y)

    result = solve(rgn.NonlinearLeastSquares(m.Euclidean(2), residual, backend=backend), START)
    assert result.converged
    assert_close(result.point, scipy_fit(), 1e-7)


def test_plain_scipy_code_needs_the_numpy_backend():
    def residual(p):
        return p[0] * scipy.special.erf(p[1] * X) - 2 * scipy.special.erf(0.7 * X)

    with pytest.raises(TypeError, match='backend="numpy"'):
        solve(rgn.NonlinearLeastSquares(m.Euclidean(2), residual), START)
    result = solve(rgn.NonlinearLeastSquares(m.Euclidean(2), residual, backend="numpy"), START)
    assert_close(result.point, np.array([2, 0.7]))


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array, scipy.sparse.coo_matrix])
def test_a_given_jacobian(form):
    def fit(sign):
        problem = rgn.NonlinearLeastSquares(
            m.Euclidean(2), decay, jacobian=lambda p: form(sign * decay_jacobian(p))
        )
        return solve(problem, START)

    assert_close(fit(1).point, scipy_fit(), 1e-7)
    with pytest.raises(ValueError, match="jacobian is wrong"):
        fit(-1)


@pytest.mark.parametrize("loss", ["linear", "huber", "soft_l1", "cauchy", "arctan"])
def test_weights_and_losses_mean_what_they_do_in_scipy(loss, rng):
    weights = rng.integers(0, 4, 30)
    expected = scipy_fit(lambda p: np.repeat(decay(p), weights), [2, 1.5], loss=loss, f_scale=0.03)
    problem = rgn.NonlinearLeastSquares(
        m.Euclidean(2), decay, weights=weights, loss=loss, loss_scale=0.03
    )
    assert_close(solve(problem, np.array([2, 1.5])).point, expected, 1e-6)


def test_the_covariance_is_curve_fits():
    sigma = 1 + X
    values, expected = scipy.optimize.curve_fit(lambda x, *p: decay(p) + Y, X, Y, START, sigma)
    problem = rgn.NonlinearLeastSquares(m.Euclidean(2), decay, weights=sigma**-2)
    assert_close(problem.covariance(values), expected, 1e-4)
    assert_close(problem.standard_errors(values), expected.diagonal() ** 0.5, 1e-4)


def test_a_parameter_that_is_not_determined():
    problem = rgn.NonlinearLeastSquares(m.Euclidean(3), lambda p: decay([p[0] * p[2], p[1]]))
    result = solve(problem, np.ones(3))
    with pytest.warns(rgn.UnderdeterminedWarning, match="positions 0, 2"):
        errors = problem.standard_errors(result.point)
    assert result.converged and np.isinf(errors).tolist() == [True, False, True]


@pytest.mark.parametrize("backend", ["autograd", "numpy"])
def test_a_long_chain_with_a_free_gauge_is_factorized(backend, rng):
    gaps = rng.uniform(1, 2, 1499)
    problem = rgn.NonlinearLeastSquares(
        m.Euclidean(1500), lambda x: anp.sinh(x[1:] - x[:-1]) - np.sinh(gaps), backend=backend
    )
    result = solve(problem, np.arange(1500.0))
    assert result.converged and "sparse" in result.log["optimizer_parameters"]["model"]
    assert_close(np.diff(result.point), gaps)


def test_a_pattern_that_proves_wrong_is_corrected(rng):
    first = scipy.sparse.random(400, 300, 0.01, "csr", random_state=1)
    second = first + scipy.sparse.random(400, 300, 0.002, "csr", random_state=2)
    pattern = SparsePattern()
    for matrix in (first, second):
        found = pattern.jacobian(matrix.dot, matrix.shape, 1e-13)
        assert_close(found.toarray(), matrix.toarray())


@pytest.mark.parametrize("coarse", [np.float32, lambda values: values.round(6)])
def test_differences_see_through_coarse_rounding(coarse):
    problem = rgn.NonlinearLeastSquares(
        m.Euclidean(2), lambda p: coarse(decay(p) + Y) - Y, backend="numpy"
    )
    assert_close(solve(problem, START).point, scipy_fit(), 1e-3)


def test_differences_beside_a_large_baseline():
    def errors(backend):
        problem = rgn.NonlinearLeastSquares(
            m.Euclidean(3), lambda p: decay(p) + p[2] - 1e8, backend=backend
        )
        return problem.standard_errors(solve(problem, np.array([2, 1, 1e8])).point)

    assert_close(errors("numpy"), errors("autograd"), 1e-2)


def test_a_detached_graph_does_not_converge():
    torch = pytest.importorskip("torch")
    problem = rgn.NonlinearLeastSquares(
        m.Euclidean(2), lambda p: torch.stack([p[0] - 3, p[1].detach() - 3]), backend="pytorch"
    )
    assert solve(problem, START).status is rgn.Status.PLATEAU


def test_a_jacobian_may_vanish_at_the_start():
    problem = rgn.NonlinearLeastSquares(
        m.Euclidean(2), lambda p: p**3, jacobian=lambda p: np.diag(3 * p**2)
    )
    assert solve(problem, np.zeros(2)).converged
