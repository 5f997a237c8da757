"""Our two manifolds, against dense formulas."""

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from helpers import assert_close, best_approximation, check_derivatives, solve

import pymanopt_rgn as rgn
from pymanopt_rgn.manifolds import ComplexFixedRankEmbedded, TuckerFixedRank

MANIFOLDS = [
    TuckerFixedRank((5, 6, 4), (2, 3, 2)),
    TuckerFixedRank((3, 4, 3, 2), 2),
    ComplexFixedRankEmbedded(6, 5, 2),
    ComplexFixedRankEmbedded(3, 5, 3),
]
pytestmark = pytest.mark.parametrize("manifold", MANIFOLDS, ids=str)


def full(first, *rest):
    if first.ndim == 2:
        return (first * rest[0]) @ rest[1]
    for factor in rest:
        first = anp.tensordot(first, factor, (0, 1))
    return first


def ambient(manifold, point, vector):
    """Differentiate the product of the arrays, which is linear in each."""
    velocity = manifold.embedding(point, vector)
    return sum(full(*point[:k], each, *point[k + 1 :]) for k, each in enumerate(velocity))


def noise(manifold, rng):
    real, imaginary = rng.standard_normal((2, *manifold.shape))
    return real if isinstance(manifold, TuckerFixedRank) else real + 1j * imaginary


def problem_of(manifold, cost):
    return pymanopt.Problem(manifold, pymanopt.function.autograd(manifold)(cost))


def squares(array):
    return anp.sum(anp.real(array * anp.conj(array)))


def test_the_metric_and_the_projection(manifold, rng):
    point, other, z = manifold.random_point(), manifold.random_point(), noise(manifold, rng)
    vectors = [manifold.random_tangent_vector(point) for _ in range(manifold.dim + 5)]
    span = np.array([ambient(manifold, point, v).ravel().view(float) for v in vectors])
    assert np.linalg.matrix_rank(span, 1e-9) == manifold.dim
    assert np.isclose(manifold.inner_product(point, *vectors[:2]), span[0] @ span[1])

    def oracle(array):
        flat = np.linalg.pinv(span, 1e-9) @ span @ np.ascontiguousarray(array).ravel().view(float)
        return flat.view(z.dtype).reshape(z.shape)

    assert_close(ambient(manifold, point, manifold.projection(point, z)), oracle(z))
    assert_close(ambient(manifold, point, manifold.projection(point, other)), oracle(full(*other)))
    theirs = manifold.random_tangent_vector(other)
    moved = manifold.transport(other, point, theirs)
    assert_close(ambient(manifold, point, moved), oracle(ambient(manifold, other, theirs)))


def test_the_retraction_is_of_second_order(manifold):
    point, t = manifold.random_point(), 1e-4
    vector = manifold.random_tangent_vector(point)
    behind, here, ahead = (full(*manifold.retraction(point, s * vector)) for s in (-t, 0.0, t))
    assert_close((ahead - behind) / (2 * t), ambient(manifold, point, vector), 1e-5)
    assert manifold.norm(point, manifold.projection(point, ahead - 2 * here + behind)) < 1e-4 * t**2


def test_the_derivatives_of_a_plain_cost(manifold, rng):
    z, own = noise(manifold, rng), 0 if isinstance(manifold, TuckerFixedRank) else 1
    point = manifold.random_point()
    problem = problem_of(manifold, lambda *x: squares(full(*x) - z) ** 2 + squares(x[own]) ** 2)
    check_derivatives(problem, point, 1e-4)
    gradient = problem_of(manifold, lambda *x: squares(full(*x) - z) / 2).riemannian_gradient(point)
    expected = manifold.projection(point, full(*point) - z)
    assert manifold.norm(point, gradient - expected) < 1e-10


@pytest.mark.parametrize("name", ["SteepestDescent", "ConjugateGradient", "TrustRegions", "ours"])
def test_optimizers_solve_a_plain_cost(manifold, name, rng):
    target = full(*manifold.random_point())
    if target.ndim == 2:
        target = target + 0.01 * noise(manifold, rng)
    problem = problem_of(manifold, lambda *x: squares(full(*x) - target))
    kind = getattr(pymanopt.optimizers, name, rgn.RiemannianGaussNewton)
    result = kind(verbosity=0).run(problem)
    expected = best_approximation(target, manifold.rank) if target.ndim == 2 else target
    assert rgn.relative_error(result.point, expected) < 1e-4
    assert name != "ours" or result.converged


def test_a_residual_and_compare(manifold):
    truth = manifold.random_point()
    problem = rgn.NonlinearLeastSquares(manifold, lambda *x: full(*x) - full(*truth))
    result = solve(problem)
    assert result.converged and rgn.relative_error(result.point, truth) < 1e-9
    race = rgn.compare(problem, [rgn.RiemannianGaussNewton], truth=truth)
    assert race["RiemannianGaussNewton"].error[-1] < 1e-9
