import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
import scipy.linalg
import scipy.optimize
from helpers import assert_close, best_approximation, check_derivatives, dense, solve, with_gaps
from pymanopt import manifolds as m

from pymanopt_rgn import NonlinearLeastSquares

T = np.arange(1.0, 11.0)
# From Moré, Garbow and Hillstrom (1981), with their starts.
CLASSICS = {
    "rosenbrock": (lambda x: anp.array([10 * (x[1] - x[0] ** 2), 1 - x[0]]), [-1.2, 1]),
    "freudenstein-roth": (
        lambda x: anp.array([x[0] - 13 + ((5 - x[1]) * x[1] - 2) * x[1],
                             x[0] - 29 + ((x[1] + 1) * x[1] - 14) * x[1]]),
        [0.5, -2],
    ),
    "powell badly scaled": (
        lambda x: anp.array([1e4 * x[0] * x[1] - 1, anp.sum(anp.exp(-x)) - 1.0001]), [0, 1]
    ),
    "brown badly scaled": (lambda x: anp.array([x[0] - 1e6, x[1] - 2e-6, x[0] * x[1] - 2]), [1, 1]),
    "beale": (lambda x: anp.array([1.5, 2.25, 2.625]) - x[0] * (1 - x[1] ** T[:3]), [1, 1]),
    "jennrich-sampson": (lambda x: 2 + 2 * T - anp.exp(T * x[0]) - anp.exp(T * x[1]), [0.3, 0.4]),
    "powell singular": (
        lambda x: anp.array([x[0] + 10 * x[1], 5**0.5 * (x[2] - x[3]), (x[1] - 2 * x[2]) ** 2,
                             10**0.5 * (x[0] - x[3]) ** 2]),
        [3, -1, 0, 1],
    ),
    "brown-dennis": (
        lambda x: (x[0] + T / 5 * x[1] - np.exp(T / 5)) ** 2
        + (x[2] + x[3] * np.sin(T / 5) - np.cos(T / 5)) ** 2,
        [25, 5, -5, -1],
    ),
}  # fmt: skip


@pytest.mark.parametrize("solver", ["auto", "cg"])
@pytest.mark.parametrize("name", CLASSICS)
def test_classic_problems_agree_with_scipy(name, solver):
    residual, start = CLASSICS[name]
    expected = scipy.optimize.least_squares(residual, start, ftol=1e-15, xtol=1e-15, gtol=1e-15)
    problem = NonlinearLeastSquares(m.Euclidean(len(start)), residual)
    result = solve(problem, start, linear_solver=solver)
    assert result.converged and result.cost <= expected.cost * (1 + 1e-9) + 1e-20
    if result.cost >= expected.cost * (1 - 1e-9) - 1e-20:
        np.testing.assert_allclose(result.point, expected.x, rtol=1e-5, atol=1e-4)


def test_sphere_gives_the_least_singular_vector(rng):
    matrix = rng.standard_normal((9, 5))
    result = solve(NonlinearLeastSquares(m.Sphere(5), lambda x: matrix @ x))
    assert result.converged
    assert abs(result.point @ np.linalg.svd(matrix)[2][-1]) == pytest.approx(1, abs=1e-12)


def test_procrustes(rng):
    a, b = rng.standard_normal((2, 12, 3))
    u, _, vt = np.linalg.svd(a.T @ b)
    result = solve(NonlinearLeastSquares(m.SpecialOrthogonalGroup(3), lambda q: a @ q - b))
    assert result.converged
    assert_close(result.point, u * [1, 1, np.linalg.det(u @ vt)] @ vt, 1e-7)


class Stretched(m.Euclidean):
    def inner_product(self, point, a, b):
        return a @ ([1, 4, 9] * b)

    def norm(self, point, a):
        return self.inner_product(point, a, a) ** 0.5


MANIFOLDS = [
    m.Euclidean(3, 2), m.ComplexEuclidean(3), m.Symmetric(3), m.SkewSymmetric(3), m.Sphere(2, 3),
    m.Stiefel(5, 2), m.Stiefel(4, 2, k=2), m.Oblique(3, 2), m.ComplexCircle(3),
    m.SpecialOrthogonalGroup(3), m.SpecialOrthogonalGroup(3, k=2), m.UnitaryGroup(2),
    m.SymmetricPositiveDefinite(3), m.HermitianPositiveDefinite(2), m.Positive(2, 2),
    m.PoincareBall(3), Stretched(3), m.Grassmann(5, 2), m.ComplexGrassmann(4, 2),
    m.PSDFixedRank(4, 2), m.PSDFixedRankComplex(4, 2), m.Elliptope(4, 2),
]  # fmt: skip


@pytest.mark.parametrize("solver", ["direct", "cg"])
@pytest.mark.parametrize("manifold", MANIFOLDS, ids=str)
def test_every_manifold(manifold, solver):
    quotient = any(word in type(manifold).__name__ for word in ("Grassmann", "PSD", "Elliptope"))

    def embed(x):
        return x @ anp.conj(x).T if quotient else x

    truth = manifold.random_point()
    start = manifold.retraction(truth, 0.3 * manifold.random_tangent_vector(truth))
    problem = NonlinearLeastSquares(manifold, lambda x: embed(x) - embed(truth))
    step, gradient = manifold.random_tangent_vector(start), problem.riemannian_gradient(start)
    ahead, behind = (problem.cost(manifold.retraction(start, t * step)) for t in (1e-6, -1e-6))
    slope = np.real(manifold.inner_product(start, gradient, step))
    assert (ahead - behind) / 2e-6 == pytest.approx(slope, rel=1e-5)
    result = solve(problem, start, linear_solver=solver, log_verbosity=1)
    assert result.converged and result.iterations < 12
    assert_close(embed(result.point), embed(truth), 1e-11)
    norm = result.log["iterations"]["gradient_norm"][0]
    assert norm == pytest.approx(manifold.norm(start, gradient))


@pytest.mark.parametrize(
    "manifold",
    [m.Sphere(4), m.Stiefel(4, 2, retraction="polar"), m.SymmetricPositiveDefinite(3),
     m.SpecialOrthogonalGroup(3, retraction="polar")],
    ids=str,
)  # fmt: skip
def test_hessian(manifold):
    target = manifold.random_point()
    problem = NonlinearLeastSquares(manifold, lambda x: anp.sin(x) - 2 * target)
    check_derivatives(problem, manifold.random_point(), 1e-4)


def offsets_problem():
    truth, data = with_gaps((20, 15), share=0.8)
    offsets, seen = np.arange(15.0), ~np.isnan(data)
    manifold = m.Product([m.FixedRankEmbedded(20, 15, 2), m.Euclidean(15)])
    observed = (data + offsets)[seen]
    problem = NonlinearLeastSquares(manifold, lambda u, s, vt, b: (u * s @ vt + b)[seen] - observed)
    return problem, truth + offsets


def test_low_rank_plus_offsets():
    problem, expected = offsets_problem()
    result = solve(problem)
    assert result.converged
    assert_close(dense(result.point[0]) + result.point[1], expected)


def test_a_residual_that_uses_the_singular_values(rng):
    matrix = rng.standard_normal((6, 5))
    problem = NonlinearLeastSquares(
        m.FixedRankEmbedded(6, 5, 2), lambda u, s, vt: [u * s @ vt - matrix, s]
    )
    assert_close(dense(solve(problem).point), best_approximation(matrix, 2) / 2, 1e-7)


@pytest.mark.parametrize("name", ["SteepestDescent", "ConjugateGradient", "TrustRegions"])
def test_pymanopts_optimizers_solve_it(name, rng):
    target = rng.standard_normal((4, 2))
    problem = NonlinearLeastSquares(m.Stiefel(4, 2), lambda x: x - target)
    point = getattr(pymanopt.optimizers, name)(verbosity=0).run(problem).point
    assert_close(point, scipy.linalg.polar(target)[0], 1e-5)


def test_mistakes_are_explained():
    with pytest.raises(TypeError, match="autograd.numpy"):
        solve(NonlinearLeastSquares(m.Sphere(3), lambda x: np.asarray(x, float) - 1))
    with pytest.raises(ValueError, match="does not lie on the manifold"):
        solve(NonlinearLeastSquares(m.Sphere(3), lambda x: x - 1), [1, 1, 1])
    with pytest.raises(ValueError, match="has shape"):
        solve(NonlinearLeastSquares(m.Sphere(3), lambda x: x - 1), [1, 0])
