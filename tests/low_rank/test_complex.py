"""Complex data, in every class that takes them."""

import numpy as np
import pytest
import scipy.sparse
from helpers import assert_close, best_approximation, check_derivatives, dense, solve
from scipy.sparse.linalg import aslinearoperator

import pymanopt_rgn as rgn

SHAPE, N = (12, 9), 200
KINDS = [
    "completion",
    "entries",
    "trace",
    "real trace",
    "flat",
    "sparse",
    "linear",
    "own",
    "rank one",
]


def normal(rng, *shape):
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


class Own(rgn.Operator):
    def __init__(self, stack):
        self.stack, self.size, self.shape = stack, len(stack), stack.shape[1:]

    def forward(self, left, right):
        return np.tensordot(self.stack, left @ right.T)

    def adjoint(self, z):
        return np.tensordot(z, self.stack.conj(), 1)


def make(kind, rng, noise=0.0, **options):
    """Return a problem, its truth, and its measurements as a stack and values."""
    truth = normal(rng, SHAPE[0], 2) @ normal(rng, 2, SHAPE[1])
    A, left, right = normal(rng, N, *SHAPE), normal(rng, N, SHAPE[0]), normal(rng, N, SHAPE[1])
    i, j = np.nonzero(rng.random(SHAPE) < 0.8)
    A = {
        "real trace": A.real,
        "linear": A.real,
        "rank one": left[:, :, None] * right[:, None],
        "completion": np.eye(truth.size).reshape(*SHAPE, *SHAPE)[i, j],
        "entries": np.eye(truth.size).reshape(*SHAPE, *SHAPE)[i, j],
    }.get(kind, A)
    y, flat = np.tensordot(A, truth) + noise * normal(rng, len(A)), A.reshape(len(A), -1)
    if kind == "completion":
        data = np.full(SHAPE, np.nan, complex)
        data[i, j] = y
        problem = rgn.MatrixCompletion(data, 2, **options)
    elif kind == "entries":
        problem = rgn.MatrixCompletion.from_entries(i, j, y, 2, **options)
    elif "trace" in kind:
        problem = rgn.TraceRegression(A, y, 2, **options)
    elif kind == "rank one":
        problem = rgn.RankOneProjections(left, right, y, 2, **options)
    else:
        forms = {"flat": flat, "sparse": scipy.sparse.csr_array(flat), "own": Own(A)}
        operator = forms.get(kind, aslinearoperator(flat))
        problem = rgn.LowRankLeastSquares(operator, y, 2, shape=SHAPE, **options)
    return problem, truth, A, y


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("options", [{}, {"linear_solver": "direct"}, {"globalization": "none"}])
def test_exact_data_are_recovered(kind, options, rng):
    problem, truth, _, _ = make(kind, rng)
    result = solve(problem, **options)
    assert result.converged and rgn.relative_error(result.point, truth) < 1e-10


@pytest.mark.parametrize("kind", ["completion", "trace", "rank one"])
@pytest.mark.parametrize("options", [{}, {"loss": "soft_l1"}, {"regularization": 2.0}])
def test_derivatives_and_stationary_points(kind, options, rng):
    problem, _, A, y = make(kind, rng, 0.3, weights=1.5, **options)
    point = problem.manifold.random_point()
    z = abs(np.tensordot(A, dense(point)) - y) ** 2
    terms = 2 * (np.sqrt(1 + z) - 1) if "loss" in options else z
    penalty = options.get("regularization", 0) * point[1].sum()
    assert np.isclose(problem.cost(point), 1.5 * terms.sum() / 2 + penalty)
    check_derivatives(problem, point, 1e-4)
    for start in (None, point):
        result = solve(problem, start)
        gradient = problem.riemannian_gradient(result.point)
        assert result.converged and problem.manifold.norm(result.point, gradient) < 1e-4


def test_full_data_give_the_svd_and_a_penalty_shrinks_it(rng):
    matrix = normal(rng, 200, 160)
    u, s, vh = np.linalg.svd(matrix, full_matrices=False)
    assert_close(
        dense(solve(rgn.MatrixCompletion(matrix[:20, :9], 2)).point),
        best_approximation(matrix[:20, :9], 2),
        1e-6,
    )
    matrix = (u[:, :3] * [9, 5, 1]) @ vh[:3]
    problem = rgn.MatrixCompletion(matrix, 3, regularization=2)
    assert_close(dense(problem.spectral_point()), matrix)
    assert_close(dense(solve(problem).point), (u[:, :2] * [7, 3]) @ vh[:2], 1e-6)


@pytest.mark.parametrize("real_maps", [False, True])
def test_blind_deconvolution(real_maps, rng):
    B, C = (normal(rng, 120, k).real if real_maps else normal(rng, 120, k) for k in (8, 10))
    h, m = normal(rng, 8), normal(rng, 10)
    problem = rgn.BlindDeconvolution(B, C, np.fft.ifft(np.fft.fft(B @ h) * np.fft.fft(C @ m)))
    check_derivatives(problem, problem.manifold.random_point(), 1e-4)
    assert_close(dense(solve(problem).point), np.outer(h, m))


def test_the_tools_take_complex_problems(rng):
    problem, truth, A, y = make("trace", rng)
    race = rgn.compare(problem, truth=truth)
    assert all(trace.failure is None and trace.error[-1] < 1e-5 for trace in race.values())
    assert len(rgn.select_rank(rgn.TraceRegression(A, y, 4)).point[1]) == 2


def test_a_real_class_says_so(rng):
    with pytest.raises(TypeError, match="only real"):
        rgn.RobustPCA(normal(rng, 5, 5), 1)
    with pytest.raises(TypeError, match="only real"):
        rgn.TensorCompletion(normal(rng, 3, 3, 3), 1)
