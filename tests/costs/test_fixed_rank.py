"""Problems written for Pymanopt's own optimizers, run unchanged."""

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from helpers import (
    approximation,
    assert_close,
    assert_on_manifold,
    best_approximation,
    dense,
    plain,
    solve,
    with_gaps,
)
from pymanopt.manifolds import FixedRankEmbedded, Sphere
from pymanopt.optimizers import ConjugateGradient

from pymanopt_rgn import Status, datasets
from pymanopt_rgn.costs.widened import WidenedModel

SHAPE, RANK = (9, 7), 3
MANIFOLD = FixedRankEmbedded(*SHAPE, RANK)
numpy = pymanopt.function.numpy(MANIFOLD)


def with_spectrum(*values):
    u, _, vt = datasets.low_rank_matrix(SHAPE, len(values))
    return u * values @ vt


MATRICES = [with_spectrum(5, 3, 2, 1.5, 1), with_spectrum(2, 2, 2, 1, 1), with_spectrum(1, 1, 1)]
MATRIX = MATRICES[0]


def path(result):
    return result.log["optimizer_parameters"]["model"]


def with_autograd(a):
    return approximation(a, RANK)


def with_numpy(a, derivatives=("euclidean_gradient",), **options):
    @numpy
    def cost(u, s, vt):
        return np.linalg.norm(u @ np.diag(s) @ vt - a) ** 2

    @numpy
    def euclidean_gradient(u, s, vt):
        slope = 2 * (u * s @ vt - a)
        return slope @ vt.T * s, np.diag(u.T @ slope @ vt.T), (u * s).T @ slope

    @numpy
    def riemannian_gradient(u, s, vt):
        return MANIFOLD.projection((u, s, vt), 2 * (u * s @ vt - a))

    @numpy
    def riemannian_hessian(u, s, vt, up, core, vp):
        normal = (np.eye(len(u)) - u @ u.T) @ a @ (np.eye(vt.shape[1]) - vt.T @ vt)
        bent = up - normal @ vp / s, core, vp - normal.T @ up / s
        return 2 * type(MANIFOLD.zero_vector((u, s, vt)))(*bent)

    given = euclidean_gradient, riemannian_gradient, riemannian_hessian
    names = "euclidean_gradient", "riemannian_gradient", "riemannian_hessian"
    chosen = {name: f for name, f in zip(names, given, strict=True) if name in derivatives}
    return pymanopt.Problem(MANIFOLD, cost, **chosen, **options)


def with_riemannian_gradient(a):
    return with_numpy(a, ["riemannian_gradient"])


def with_hessian(a):
    return with_numpy(a, ["riemannian_gradient", "riemannian_hessian"])


def with_jax(a):
    jnp = pytest.importorskip("jax.numpy")

    @pymanopt.function.jax(MANIFOLD)
    def cost(u, s, vt):
        return jnp.linalg.norm(u @ jnp.diag(s) @ vt - a) ** 2

    return pymanopt.Problem(MANIFOLD, cost)


def with_torch(a):
    torch = pytest.importorskip("torch")

    @pymanopt.function.pytorch(MANIFOLD)
    def cost(u, s, vt):
        return torch.linalg.norm(u @ torch.diag(s) @ vt - torch.from_numpy(a)) ** 2

    return pymanopt.Problem(MANIFOLD, cost)


def with_tensorflow(a):
    tf = pytest.importorskip("tensorflow")

    @pymanopt.function.tensorflow(MANIFOLD)
    def cost(u, s, vt):
        return tf.norm(u @ tf.linalg.diag(s) @ vt - a) ** 2

    return pymanopt.Problem(MANIFOLD, cost)


def unsquared(a):
    return plain(SHAPE, RANK, lambda u, s, vt: anp.linalg.norm(u @ anp.diag(s) @ vt - a))


def assuming_orthonormal(a):
    return plain(SHAPE, RANK, lambda u, s, vt: anp.sum(s**2) - 2 * anp.sum(u * s * (a @ vt.T)))


def with_fixed_inner_size(a):
    return plain(SHAPE, RANK, lambda u, s, vt: anp.sum((u @ (anp.eye(RANK) * s) @ vt - a) ** 2))


@pytest.mark.parametrize("matrix", MATRICES)
@pytest.mark.parametrize(
    ("make", "expected_path"),
    [
        (with_autograd, "Gauss-Newton by widened"),
        (with_numpy, "Gauss-Newton by widened"),
        (with_jax, "Gauss-Newton by widened"),
        (with_torch, "Gauss-Newton by widened"),
        (with_tensorflow, "Gauss-Newton by widened"),
        (unsquared, "on the squared cost"),
        (with_riemannian_gradient, "on the manifold"),
        (with_hessian, "problem's Hessian"),
        (assuming_orthonormal, "on the manifold"),
        (with_fixed_inner_size, "on the manifold"),
    ],
)
def test_low_rank_approximation(make, expected_path, matrix):
    problem = make(matrix)
    for _ in range(3):
        result = solve(problem)
        assert result.converged and expected_path in path(result)
        assert_close(dense(result.point), best_approximation(matrix, RANK), 1e-7)


@pytest.mark.parametrize("globalization", ["none", "armijo", "trust-region"])
@pytest.mark.parametrize("solver", ["direct", "cg"])
def test_least_squares_gets_the_gauss_newton_step(globalization, solver, monkeypatch):
    monkeypatch.delattr(WidenedModel, "tolerances")  # So that both solve equally inexactly.
    data = datasets.trace_regression(SHAPE, RANK, 200, noise=0.1)
    stack, y, _ = data.arguments.values()
    problem = plain(
        SHAPE, RANK, lambda u, s, vt: anp.sum((anp.tensordot(stack, u * s @ vt) - y) ** 2)
    )
    start = data.problem().spectral_point()
    options = {"globalization": globalization, "linear_solver": solver, "max_iterations": 2}
    found, expected = (solve(each, start, **options).point for each in (problem, data.problem()))
    assert_close(dense(found), dense(expected), 1e-9)


@pytest.mark.parametrize("weight", [0.5, 5.0, 9.0])
def test_a_penalty_on_s_shrinks_the_singular_values(weight):
    def cost(u, s, vt):
        return anp.sum((u * s @ vt - MATRIX) ** 2) + weight * anp.sum(s)

    u, s, vt = np.linalg.svd(MATRIX)
    saddle = (s[1] - weight / 2) * np.outer(u[:, 1], vt[1])
    for start in (None, None, None, saddle, np.zeros(SHAPE)):
        result = solve(plain(SHAPE, RANK, cost), start)
        assert result.converged and "on the manifold" in path(result)
        assert_close(
            dense(result.point), u[:, :3] * np.maximum(s[:3] - weight / 2, 0) @ vt[:3], 1e-7
        )


def test_a_penalty_that_sets_in_later_is_noticed():
    def cost(u, s, vt):
        return anp.sum((u * s @ vt - MATRIX) ** 2) + anp.sum(anp.maximum(s - 4, 0) ** 2)

    result = solve(plain(SHAPE, RANK, cost))
    assert result.converged
    assert_close(result.point[1], np.array([4.5, 3, 2]), 1e-7)


TRUTH, GAPS = with_gaps((40, 30), share=0.9)
SEEN, RNG = ~np.isnan(GAPS), np.random.default_rng(1)
SIGNS, COUNTS = np.sign(TRUTH / 2 + RNG.logistic(size=TRUTH.shape)), RNG.poisson(np.exp(TRUTH / 3))
NOISY = TRUTH + RNG.standard_t(3, TRUTH.shape)
LOSSES = {
    "logistic": lambda x: anp.logaddexp(0, -SIGNS * x) + 0.01 * x**2,
    "poisson": lambda x: anp.exp(x) - COUNTS * x,
    "huber": lambda x: anp.where(abs(x - NOISY) < 1, (x - NOISY) ** 2, 2 * abs(x - NOISY) - 1),
    "non-convex": lambda x: anp.log1p((x - NOISY) ** 2 / 4),
}


@pytest.mark.parametrize("loss", LOSSES)
def test_other_smooth_costs_end_no_higher_than_conjugate_gradients(loss):
    problem = plain(TRUTH.shape, 2, lambda u, s, vt: anp.sum(SEEN * LOSSES[loss](u * s @ vt)))
    u, _, vt = np.linalg.svd(TRUTH)
    start = u[:, :2], np.array([2.0, 1.0]), vt[:2]
    result = solve(problem, start)
    theirs = ConjugateGradient(verbosity=0, max_iterations=300).run(problem, initial_point=start)
    assert result.converged and "projected Hessian" in path(result)
    assert problem.manifold.norm(result.point, problem.riemannian_gradient(result.point)) < 1e-5
    assert result.cost <= theirs.cost * (1 + 1e-12)


def test_ill_conditioned_completion():
    data = datasets.matrix_completion(150, 3, 3600, condition=50)
    entries = data.arguments["data"]

    def cost(u, s, vt):
        return anp.sum(((u * s @ vt)[entries.row, entries.col] - entries.data) ** 2)

    result = solve(plain((150, 150), 3, cost), data.problem().spectral_point())
    assert result.converged and data.error(result.point) < 1e-10


@pytest.mark.parametrize("factor", [1e-8, 1e8])
@pytest.mark.parametrize("make", [with_autograd, unsquared, with_riemannian_gradient])
def test_scaled_data(make, factor):
    result = solve(make(factor * MATRIX))
    assert result.converged
    assert_close(dense(result.point) / factor, best_approximation(MATRIX, RANK), 1e-7)


@pytest.mark.parametrize("make", [with_autograd, unsquared, with_riemannian_gradient, with_hessian])
@pytest.mark.parametrize("matrix", [with_spectrum(2, 1), np.zeros(SHAPE)])
def test_data_of_lower_rank(make, matrix):
    for _ in range(3):  # Each run has another random start.
        result = solve(make(matrix))
        assert_on_manifold(result.point, SHAPE, RANK)
        assert result.converged and abs(dense(result.point) - matrix).max() < 1e-8


@pytest.mark.parametrize("derivative", ["euclidean_gradient", "riemannian_gradient"])
def test_the_preconditioner_is_used(derivative):
    calls = []
    problem = with_numpy(
        MATRIX, [derivative], preconditioner=lambda x, v: calls.append(1) or v * 0.5
    )
    assert_close(dense(solve(problem).point), best_approximation(MATRIX, RANK), 1e-7)
    assert calls


@pytest.mark.parametrize("globalization", ["auto", "none", "armijo", "trust-region"])
def test_nan_in_mid_run_returns_the_last_good_point(globalization):
    seen = []

    def cost(u, s, vt):
        return anp.sum((u * s @ vt - MATRIX) ** 2) * (np.nan if len(seen) >= 2 else 1)

    result = solve(plain(SHAPE, RANK, cost), callback=seen.append, globalization=globalization)
    assert result.status is Status.NOT_FINITE and not result.converged
    assert result.point is seen[1].point and np.isfinite(result.cost)


def test_a_wrong_gradient_does_not_converge():
    good, other = with_numpy(MATRIX), with_riemannian_gradient(-MATRIX)
    gradient = numpy(lambda u, s, vt: other.riemannian_gradient((u, s, vt)))
    cost = numpy(lambda u, s, vt: good.cost((u, s, vt)))
    assert not solve(pymanopt.Problem(MANIFOLD, cost, riemannian_gradient=gradient)).converged


def test_usual_mistakes_are_explained():
    with pytest.raises(TypeError, match="autograd.numpy"):
        solve(plain(SHAPE, RANK, lambda u, s, vt: np.linalg.norm(u @ np.diag(s) @ vt - MATRIX)))
    with pytest.raises(TypeError, match="euclidean_gradient="):
        solve(with_numpy(MATRIX, []))
    with pytest.raises(ValueError, match="vt is transposed"):
        solve(with_autograd(MATRIX), np.linalg.svd(MATRIX))
    sphere = Sphere(3)
    with pytest.raises(ValueError, match="use NonlinearLeastSquares"):
        solve(pymanopt.Problem(sphere, pymanopt.function.autograd(sphere)(lambda x: x - 1)))
    with pytest.raises(TypeError, match="autograd.numpy"):
        solve(pymanopt.Problem(sphere, pymanopt.function.autograd(sphere)(lambda x: float(x[0]))))
