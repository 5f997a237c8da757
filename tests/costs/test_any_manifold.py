"""Plain costs on every manifold and backend."""

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
import scipy.linalg
from helpers import assert_close, best_approximation, dense, logged, solve
from hypothesis import given
from hypothesis import strategies as st
from pymanopt import manifolds as m
from pymanopt.manifolds.manifold import Manifold, RiemannianSubmanifold

import pymanopt_rgn as rgn
from pymanopt_rgn.geometry.charts.atlas import arrays_of

RNG = np.random.default_rng(3)
A, B = RNG.standard_normal((2, 6, 6))
SYMMETRIC, HERMITIAN = A + A.T, A + A.T + 1j * (B - B.T)
FIRST, SECOND = A @ A.T + np.eye(6), B @ B.T + np.eye(6)
BACKENDS = ["autograd", "gradient", "hessian", "riemannian", "jax", "pytorch", "tensorflow"]


def problem_in(backend, manifold, make):
    """`make` takes an einsum, an inverse, a conjugate, a real part and a converter of constants."""
    tools = anp.einsum, anp.linalg.inv, anp.conj, anp.real, np.asarray
    if backend == "jax":
        jnp = pytest.importorskip("jax.numpy")
        tools = jnp.einsum, jnp.linalg.inv, jnp.conj, jnp.real, np.asarray
    elif backend == "pytorch":
        torch = pytest.importorskip("torch")
        tools = torch.einsum, torch.linalg.inv, torch.conj, torch.real, torch.tensor
    elif backend == "tensorflow":
        tf = pytest.importorskip("tensorflow")
        tools = tf.einsum, tf.linalg.inv, tf.math.conj, tf.math.real, tf.constant
    cost = make(*tools)
    if backend not in ("gradient", "hessian", "riemannian"):
        return pymanopt.Problem(manifold, getattr(pymanopt.function, backend)(manifold)(cost))
    automatic, numpy = (
        each(manifold) for each in (pymanopt.function.autograd, pymanopt.function.numpy)
    )
    slope, bend = automatic(cost).get_gradient_operator(), automatic(cost).get_hessian_operator()
    derivatives = {"euclidean_gradient": numpy(lambda *x: slope(*x))}
    if backend == "hessian":
        derivatives["euclidean_hessian"] = numpy(lambda *x: bend(*x))
    if backend == "riemannian":
        if isinstance(manifold, m.Product):
            pytest.skip("Pymanopt cannot group a Riemannian gradient of these.")
        derivatives = {
            "riemannian_gradient": numpy(
                lambda x: manifold.euclidean_to_riemannian_gradient(x, slope(x))
            )
        }
    return pymanopt.Problem(manifold, numpy(cost), **derivatives)


def plain(manifold, cost, **options):
    return pymanopt.Problem(manifold, pymanopt.function.autograd(manifold)(cost), **options)


def projector(matrix, count):
    vectors = np.linalg.eigh(matrix)[1][:, :count]
    return vectors @ vectors.conj().T


def offsets(e, inv, conj, real, c):
    def cost(u, s, vt, b):
        residual = (u * s) @ vt + b - c(A)
        return e("ij,ij->", residual, residual)

    return cost


CASES = {
    "eigenvector": (
        m.Sphere(6), lambda e, i, j, r, c: lambda x: e("i,ij,j->", x, c(SYMMETRIC), x),
        lambda x: np.outer(x, x), projector(SYMMETRIC, 1),
    ),
    "complex subspace": (
        m.ComplexGrassmann(6, 2),
        lambda e, i, j, r, c: lambda x: r(e("ik,ij,jk->", j(x), c(HERMITIAN), x)),
        lambda x: x @ x.conj().T, projector(HERMITIAN, 2),
    ),
    "procrustes": (
        m.Stiefel(6, 3), lambda e, i, j, r, c: lambda x: -e("ij,ij->", x, c(A[:, :3])),
        lambda x: x, scipy.linalg.polar(A[:, :3])[0],
    ),
    "geometric mean": (
        m.SymmetricPositiveDefinite(6),
        lambda e, inv, j, r, c: lambda x: e("ij->", inv(x) * c(FIRST) + x * inv(c(SECOND))),
        lambda x: x, FIRST @ scipy.linalg.sqrtm(np.linalg.solve(FIRST, SECOND)),
    ),
    "svd and offsets": (
        m.Product([m.FixedRankEmbedded(6, 6, 2), m.Euclidean(6)]), offsets,
        lambda x: dense(x[0]) + x[1], best_approximation(A - A.mean(0), 2) + A.mean(0),
    ),
}  # fmt: skip


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("case", CASES)
def test_known_optima(case, backend):
    manifold, make, answer, expected = CASES[case]
    result = solve(problem_in(backend, manifold, make))
    assert result.converged and result.iterations < 60
    assert_close(answer(result.point), expected, 1e-7)


class OwnSphere(RiemannianSubmanifold):
    def __init__(self, size):
        super().__init__("own sphere", size - 1)

    def inner_product(self, point, a, b):
        return a @ b

    def norm(self, point, a):
        return self.inner_product(point, a, a) ** 0.5

    def projection(self, point, a):
        return a - (point @ a) * point

    def retraction(self, point, a):
        return (point + a) / np.linalg.norm(point + a)

    def random_point(self):
        return self.retraction(0, np.random.randn(self.dim + 1))

    def random_tangent_vector(self, point):
        return self.projection(point, np.random.randn(len(point)))

    def zero_vector(self, point):
        return 0 * point

    def weingarten(self, point, a, normal):
        return -(point @ normal) * a


class Simplex(Manifold):
    """With Fisher's metric, and no Hessian."""

    norm, random_tangent_vector = OwnSphere.norm, OwnSphere.random_tangent_vector
    zero_vector = OwnSphere.zero_vector

    def __init__(self, size):
        super().__init__("simplex", size - 1)

    def inner_product(self, point, a, b):
        return a @ (b / point)

    def projection(self, point, a):
        return a - a.sum() * point

    def euclidean_to_riemannian_gradient(self, point, slope):
        return self.projection(point, point * slope)

    def retraction(self, point, a):
        return scipy.special.softmax(np.log(point) + a / point)

    def random_point(self):
        return np.random.dirichlet(np.full(self.dim + 1, 9))


MANIFOLDS = [
    m.Euclidean(5, 4), m.ComplexEuclidean(3), m.Symmetric(3, k=2), m.SkewSymmetric(3),
    m.Sphere(2, 3), m.SphereSubspaceIntersection(A[:, :3]),
    m.SphereSubspaceComplementIntersection(A[:, :2]),
    m.Stiefel(4, 2, k=3), m.Oblique(3, 5), m.ComplexCircle(9), m.SpecialOrthogonalGroup(3),
    m.SpecialOrthogonalGroup(2, k=3), m.UnitaryGroup(2, k=2), m.SymmetricPositiveDefinite(3, k=2),
    m.HermitianPositiveDefinite(3), m.SpecialHermitianPositiveDefinite(2),
    m.SpecialHermitianPositiveDefinite(3, k=2), m.Positive(4, 4), m.PoincareBall(3, k=2),
    m.Grassmann(5, 2, k=2), m.ComplexGrassmann(4, 2), m.PSDFixedRank(7, 2),
    m.PSDFixedRankComplex(4, 2), m.Elliptope(7, 3), OwnSphere(20), Simplex(5), Simplex(30),
    m.Product([m.Sphere(3), m.Euclidean(2)]),
    m.Product([m.UnitaryGroup(2), m.Positive(3, 2), Simplex(3)]),
]  # fmt: skip


@pytest.mark.parametrize("backend", ["autograd", "gradient"])
@pytest.mark.parametrize("manifold", MANIFOLDS, ids=str)
def test_every_manifold_from_a_random_start(manifold, backend):
    quotient = any(word in type(manifold).__name__ for word in ("Grassmann", "PSD", "Elliptope"))

    def embed(x):
        return x @ anp.swapaxes(anp.conj(x), -1, -2) if quotient else x

    truth = arrays_of(manifold, manifold.random_point())

    def cost(*arrays):  # No sum of squares, though it has the same minimum.
        gaps = [embed(x) - embed(t) for x, t in zip(arrays, truth, strict=True)]
        return anp.sqrt(1 + sum(anp.sum(anp.real(gap * anp.conj(gap))) for gap in gaps))

    result = solve(problem_in(backend, manifold, lambda *_: cost))
    assert result.converged and "Newton" in result.log["optimizer_parameters"]["model"]
    for found, expected in zip(arrays_of(manifold, result.point), truth, strict=True):
        assert_close(embed(found), embed(expected), 1e-7)


@given(st.integers(0, 10**6), st.sampled_from(["auto", "armijo", "trust-region"]))
def test_iterates_stay_orthonormal(seed, globalization):
    matrix = np.random.default_rng(seed).standard_normal((6, 6))
    problem = plain(m.Stiefel(6, 3), lambda x: anp.sum(x * (matrix @ x) * np.arange(1, 4)))
    log = logged(problem, globalization=globalization)
    assert max(abs(x.T @ x - np.eye(3)).max() for x in log["point"]) < 1e-14
    assert log["cost"][-1] == pytest.approx(
        np.linalg.eigvalsh(matrix + matrix.T)[:3] @ [3, 2, 1] / 2
    )


def test_a_square_frame_ends_in_the_component_of_its_start():
    target = scipy.linalg.polar(A[:4, :4])[0]
    problem = plain(m.Stiefel(4, 4), lambda q: anp.linalg.norm(q - target) ** 2)
    for _ in range(6):
        start = problem.manifold.random_point()
        result = solve(problem, start)
        assert result.converged
        assert result.cost == pytest.approx(
            0 if np.linalg.det(start @ target) > 0 else 4, abs=1e-12
        )


@pytest.mark.parametrize(
    ("total", "is_squares"),
    [
        (lambda r: anp.sum(r**2) / 2, True), (lambda r: anp.linalg.norm(r) ** 2, True),
        (lambda r: r @ r + 1, True), (lambda r: anp.mean(np.arange(1, 7) * (r * r)), True),
        (lambda r: anp.sum(r**4 + r**2), False), (lambda r: anp.sum(r**2) - r[0] ** 2 / 2, False),
    ],
)  # fmt: skip
def test_squares_are_recognised_and_the_cost_is_traced_once_a_point(total, is_squares):
    calls = []
    problem = plain(m.Euclidean(6), lambda x: calls.append(1) or total(FIRST @ x - 1))
    result = solve(problem, max_iterations=0)
    assert ("Gauss-Newton" in result.log["optimizer_parameters"]["model"]) == is_squares
    calls.clear()
    result = solve(problem)
    assert result.converged and len(calls) <= result.cost_evaluations + 8
    assert_close(result.point, np.linalg.solve(FIRST, np.ones(6)), 1e-7)


def test_a_failed_factorization_or_nan_is_a_rejected_step():
    def by_cholesky(x):
        return anp.sum(FIRST * x) - 2 * anp.sum(anp.log(anp.diag(anp.linalg.cholesky(x))))

    assert_close(
        solve(plain(m.Symmetric(6), by_cholesky), 9 * np.eye(6)).point, np.linalg.inv(FIRST), 1e-7
    )
    result = solve(plain(m.Euclidean(2), lambda x: anp.sum(x - anp.log(x))), [30.0, 0.1])
    assert result.converged and np.allclose(result.point, 1)


def test_the_preconditioner_saves_products():
    weights, calls = np.logspace(0, 5, 200), []
    manifold = m.Sphere(200)
    numpy = pymanopt.function.numpy(manifold)
    derivatives = {
        "euclidean_gradient": numpy(lambda x: 2 * weights * x),
        "euclidean_hessian": numpy(lambda x, v: calls.append(1) or 2 * weights * v),
    }
    counts = []
    for helper in (None, lambda x, v: manifold.projection(x, v / weights)):
        calls.clear()
        problem = pymanopt.Problem(
            manifold, numpy(lambda x: weights @ x**2), preconditioner=helper, **derivatives
        )
        result = solve(problem, np.ones(200), linear_solver="cg")
        assert result.converged and result.cost == pytest.approx(1)
        counts.append(len(calls))
    assert counts[1] < counts[0] / 3


def test_the_arguments_of_other_optimizers():
    problem = plain(m.Sphere(30), lambda x: np.arange(30) @ x**2)
    optimizer = rgn.RiemannianGaussNewton(verbosity=0, log_verbosity=1)
    result = optimizer.run(
        problem, Delta_bar=0.1, Delta0=0.01, maxinner=3, mininner=2, reuse_line_searcher=True
    )
    steps = result.log["iterations"]["step_size"][1:]
    assert result.converged and abs(result.point[0]) == pytest.approx(1)
    assert steps[0] == pytest.approx(0.01) and max(steps) == pytest.approx(0.1)
    with pytest.raises(ValueError, match="Delta_bar"):
        optimizer.run(problem, Delta_bar=-1)
    with pytest.raises(TypeError, match="beta_rule is an option of ConjugateGradient.*Drop it"):
        rgn.RiemannianGaussNewton(beta_rule="PolakRibiere")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("backend", ["autograd", "pytorch"])
@pytest.mark.parametrize("noise", [0, 1])
def test_a_cost_in_single_precision_converges(backend, noise):
    torch = pytest.importorskip("torch") if backend == "pytorch" else None
    single = (lambda x: torch.as_tensor(x).float()) if torch else (lambda x: x.astype(np.float32))
    target = best_approximation(A, 2) + noise * A
    for manifold, matrix, expected in (
        (m.FixedRankEmbedded(6, 6, 2), lambda u, s, vt: u * s @ vt, best_approximation(target, 2)),
        (m.Oblique(6, 6), lambda x: x, target / np.linalg.norm(target, axis=0)),
        (m.Euclidean(6, 6), lambda x: x, target),
    ):

        def cost(*arrays):
            return ((matrix(*map(single, arrays)) - single(target)) ** 2).sum()  # noqa: B023

        result = solve(
            pymanopt.Problem(manifold, getattr(pymanopt.function, backend)(manifold)(cost))
        )
        assert result.converged
        assert_close(matrix(*arrays_of(manifold, result.point)), expected, 2e-3)


def test_a_cost_that_cancels_converges():
    answer = np.linalg.solve(FIRST, A[0])
    for offset in (answer @ A[0], answer @ A[0] + 1e-9):
        problem = plain(m.Euclidean(6), lambda x: x @ FIRST @ x - 2 * A[0] @ x + offset)  # noqa: B023
        for _ in range(5):
            result = solve(problem)
            assert result.converged and np.allclose(result.point, answer)


def test_compare_runs_on_a_product():
    manifold, make, _, _ = CASES["svd and offsets"]
    comparison = rgn.compare(problem_in("autograd", manifold, make))
    ours, theirs = (
        comparison[name].cost[-1] for name in ("RiemannianGaussNewton", "ConjugateGradient")
    )
    assert ours == pytest.approx(theirs) and comparison["TrustRegions"].failure


def test_an_einsum_of_many_arrays(rng):
    manifold, tensor = rgn.manifolds.TuckerFixedRank((6, 5, 4), 2), rng.standard_normal((6, 5, 4))

    @pymanopt.function.autograd(manifold)
    def cost(*arrays):
        return anp.sum((anp.einsum("abc,ia,jb,kc->ijk", *arrays) - tensor) ** 2)

    problem = pymanopt.Problem(manifold, cost)
    result = solve(problem)
    assert result.converged
    assert manifold.norm(result.point, problem.riemannian_gradient(result.point)) < 1e-6


@pytest.mark.parametrize("term", [lambda x: anp.log(1 + x**2), lambda x: anp.cosh(x) - 1])
def test_a_cost_that_cancels_at_the_origin(term):
    manifold = pymanopt.manifolds.Euclidean(2)
    cost = pymanopt.function.autograd(manifold)(lambda x: anp.sum(term(x)))
    result = solve(pymanopt.Problem(manifold, cost))
    assert result.converged and abs(result.point).max() < 1e-7


def test_a_submanifold_without_a_weingarten_map():
    class FirstOrder(pymanopt.manifolds.Sphere):
        weingarten = pymanopt.manifolds.manifold.RiemannianSubmanifold.weingarten

        def projection(self, point, vector):
            return vector - point * (point @ vector)

    manifold = FirstOrder(5)
    cost = pymanopt.function.autograd(manifold)(lambda x: anp.arange(1, 6) @ x**2)
    result = solve(pymanopt.Problem(manifold, cost))
    assert result.converged and np.isclose(result.cost, 1)


def test_single_precision_inside_a_pytorch_cost(rng):
    torch = pytest.importorskip("torch")
    manifold = pymanopt.manifolds.FixedRankEmbedded(20, 10, 2)
    target = rng.standard_normal((20, 2)) @ rng.standard_normal((2, 10))

    @pymanopt.function.pytorch(manifold)
    def cost(u, s, vt):
        return ((((u * s) @ vt).float() - torch.from_numpy(target)) ** 2).sum()

    result = solve(pymanopt.Problem(manifold, cost))
    assert result.converged and rgn.relative_error(result.point, target) < 1e-5
