"""The paper's algorithms and theorems."""

import itertools

import numpy as np
import oracles
import pytest
from helpers import assert_close, dense, logged, solve

from pymanopt_rgn import datasets

LITERAL = {"globalization": "none", "linear_solver": "direct", "max_iterations": 4}


def assert_follows(points, step):
    expected = points[0]
    assert len(points) >= 4
    for point in points[1:]:
        expected = step(expected)
        assert_close(point, expected, 1e-9)


@pytest.mark.parametrize("solver", ["direct", "cg"])
@pytest.mark.parametrize("noise", [0, 0.1])
def test_algorithm_1(noise, solver):
    data = datasets.trace_regression((12, 9), 2, 150, condition=3, noise=noise)
    problem, (stack, y, rank) = data.problem(), data.arguments.values()
    points = logged(problem, problem.spectral_point(), **LITERAL | {"linear_solver": solver})[
        "point"
    ]
    assert_follows(list(map(dense, points)), lambda x: oracles.algorithm_1(stack, y, x, rank))


def test_completion_algorithm():
    data = datasets.matrix_completion((20, 25), 2, 300, condition=2)
    problem, matrix = data.problem(), data.arguments["data"].toarray()
    matrix[matrix == 0] = np.nan
    points = logged(problem, problem.spectral_point(), **LITERAL)["point"]
    assert_follows(list(map(dense, points)), lambda x: oracles.completion(matrix, x, 2))


@pytest.mark.parametrize("observed", [1.0, 0.8])
def test_robust_pca_algorithm(observed):
    data = datasets.robust_pca((30, 25), 2, observed=observed, noise=1e-2)
    problem, matrix = data.problem(outlier_fraction=0.3), data.arguments["data"]
    points = logged(problem, problem.spectral_point(), **LITERAL)["point"]
    assert_follows(list(map(dense, points)), lambda x: oracles.robust_pca(matrix, x, 2, 0.3))


def test_phase_retrieval_algorithm():
    data = datasets.phase_retrieval(15, 120)
    problem, (matrix, y, _) = data.problem(), data.arguments.values()
    points = logged(problem, problem.spectral_point(), **LITERAL)["point"]
    assert_follows([x @ x.T for x in points], lambda x: oracles.phase_retrieval(matrix, y, x))


@pytest.mark.parametrize("globalization", ["none", "auto"])
@pytest.mark.parametrize(
    "data",
    [
        datasets.trace_regression(20, 2, 400),
        datasets.matrix_completion(200, 2, 6000),
        datasets.phase_retrieval(100, 800),
        datasets.phase_retrieval(50, 500, complex=True),
    ],
)
def test_convergence_is_quadratic(data, globalization):
    problem = data.problem()
    log = logged(problem, problem.spectral_point(), globalization=globalization, linear_solver="cg")
    errors = list(map(data.error, log["point"]))
    pairs = [(a, b) for a, b in itertools.pairwise(errors) if 1e-12 < a < 1e-2]
    assert 1 <= len(pairs) <= 4 and errors[-1] < 1e-13
    assert all(b < max(100 * a**2, 1e-13) for a, b in pairs)


def test_noise_turns_quadratic_convergence_linear():
    rates = []
    for noise in (1e-2, 1e-1):
        problem = datasets.trace_regression(20, 2, 400, noise=noise).problem()
        points = logged(problem, globalization="none", min_gradient_norm=0)["point"]
        errors = np.array([np.linalg.norm(dense(x) - dense(points[-1])) for x in points])
        early, late = (
            errors[errors > noise / 100],
            errors[(errors < noise**2 / 1e3) & (errors > 1e-13)],
        )
        assert (np.diff(early[1:] / early[:-1])[1:] < 0).all()
        ratios = late[1:] / late[:-1]
        assert ratios.max() < 2 * ratios.min()
        rates.append(ratios.mean())
    assert 5 < rates[1] / rates[0] < 20  # The linear rate is proportional to the noise.


@pytest.mark.parametrize("seed", range(5))
def test_the_direction_descends(seed):
    problem = datasets.trace_regression(10, 2, 100, noise=1, seed=seed).problem()
    start = problem.manifold.random_point()
    after = solve(problem, start, **LITERAL | {"max_iterations": 1}).point
    direction = problem.manifold.projection(start, dense(after) - dense(start))
    assert problem.manifold.inner_product(start, problem.riemannian_gradient(start), direction) < 0


@pytest.mark.parametrize("condition", [1, 50, 500])
def test_the_papers_trace_regression(condition):
    data = datasets.trace_regression(condition=condition, seed=condition)
    result = solve(data.problem())
    assert result.converged and data.error(result.point) < 1e-10
    assert condition > 1 or result.iterations <= 7
