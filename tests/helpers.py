"""Short forms that many tests use."""

import autograd.numpy as anp
import numpy as np
import pymanopt
from pymanopt.manifolds import FixedRankEmbedded

import pymanopt_rgn as rgn


def solve(problem, start=None, **options):
    optimizer = rgn.RiemannianGaussNewton(**({"verbosity": 0, "max_time": 60} | options))
    return optimizer.run(problem, initial_point=start)


def logged(problem, start=None, **options):
    return solve(problem, start, log_verbosity=1, **options).log["iterations"]


def dense(point):
    return (point[0] * point[1]) @ point[2]


def best_approximation(matrix, rank):
    u, s, vt = np.linalg.svd(matrix, full_matrices=False)
    return dense((u[:, :rank], s[:rank], vt[:rank]))


def assert_close(found, expected, tolerance=1e-9):
    assert np.shape(found) == np.shape(expected)
    assert np.linalg.norm(found - expected) <= tolerance * np.linalg.norm(expected)


def assert_on_manifold(point, shape, rank):
    u, s, vt = point
    assert (u.shape, s.shape, vt.shape) == ((shape[0], rank), (rank,), (rank, shape[1]))
    assert np.isfinite(s).all() and (s >= 0).all()
    assert_close(u.T @ u, np.eye(rank), 1e-11)
    assert_close(vt @ vt.T, np.eye(rank), 1e-11)


def plain(shape, rank, cost):
    manifold = FixedRankEmbedded(*shape, rank)
    return pymanopt.Problem(manifold, pymanopt.function.autograd(manifold)(cost))


def approximation(matrix, rank):
    return plain(
        matrix.shape, rank, lambda u, s, vt: anp.linalg.norm(u @ anp.diag(s) @ vt - matrix) ** 2
    )


def with_gaps(shape=(30, 24), rank=2, share=0.6, noise=0.0, seed=0):
    """Return a low-rank matrix, and a noisy copy with NaN in the place of some entries."""
    rng = np.random.default_rng(seed)
    truth = rng.standard_normal((shape[0], rank)) @ rng.standard_normal((rank, shape[1]))
    noisy = truth + noise * rng.standard_normal(shape)
    return truth, np.where(rng.random(shape) < share, noisy, np.nan)


def check_derivatives(problem, point, tolerance=1e-5):
    """Compare with central differences along a retraction of second order."""
    manifold, h = problem.manifold, 1e-4
    for _ in range(2):
        step, other = (manifold.random_tangent_vector(point) for _ in range(2))
        behind, here, ahead = (
            problem.cost(manifold.retraction(point, t * step)) for t in (-h, 0.0, h)
        )
        gradient = problem.riemannian_gradient(point)
        image = problem.riemannian_hessian(point, step)

        def inner(a, b):
            return np.real(manifold.inner_product(point, a, b))

        size = manifold.norm(point, image)
        slope_error = (ahead - behind) / (2 * h) - inner(gradient, step)
        assert abs(slope_error) < tolerance * manifold.norm(point, gradient)
        assert abs((ahead - 2 * here + behind) / h**2 - inner(image, step)) < 10 * tolerance * size
        mirrored = inner(problem.riemannian_hessian(point, other), step)
        assert abs(inner(image, other) - mirrored) < tolerance * size
