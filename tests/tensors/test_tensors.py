"""Tensor completion and regression."""

import pickle

import numpy as np
import pytest
import tensorly
from helpers import assert_close, check_derivatives, logged, solve
from hypothesis import given
from hypothesis import strategies as st

import pymanopt_rgn as rgn


def full(point):
    return tensorly.tucker_to_tensor((point[0], list(point[1:])))


def tensor(shape, rank, rng):
    factors = (rng.standard_normal(size) for size in zip(shape, rank, strict=True))
    return full((rng.standard_normal(rank), *factors))


def with_gaps(rng, shape=(14, 12, 10), rank=(3, 2, 2), share=0.4, noise=0.0):
    truth = tensor(shape, rank, rng)
    noisy = truth + noise * rng.standard_normal(shape)
    return truth, np.where(rng.random(shape) < share, noisy, np.nan)


def both(rng, noise=0.0, **options):
    truth, data = with_gaps(rng, (7, 6, 5), share=0.8, noise=noise)
    A = rng.standard_normal((200, *truth.shape))
    y = np.tensordot(A, truth, 3) + noise * rng.standard_normal(200)
    kinds = (rgn.TensorCompletion, data), (rgn.TensorRegression, A, y)
    return truth, [kind(*given, (3, 2, 2), **options) for kind, *given in kinds]


@pytest.mark.parametrize("options", [{}, {"linear_solver": "direct"}, {"globalization": "armijo"}])
def test_exact_data_are_recovered(options, rng):
    truth, problems = both(rng)
    for problem in problems:
        result = solve(pickle.loads(pickle.dumps(problem)), **options)
        assert result.converged and rgn.relative_error(result.point, truth) < 1e-10
        assert_close(full(result.point), truth)


@pytest.mark.parametrize("options", [{}, {"loss": "cauchy", "weights": 2}, {"regularization": 1}])
def test_derivatives(options, rng):
    for problem in both(rng, 0.1, **options)[1]:
        point, manifold = problem.manifold.random_point(), problem.manifold
        check_derivatives(problem, point, 1e-4)
        gradient = manifold.euclidean_to_riemannian_gradient(
            point, problem.euclidean_gradient(point)
        )
        assert manifold.norm(point, gradient - problem.riemannian_gradient(point)) < 1e-8
        assert solve(problem).converged


@given(
    st.lists(st.tuples(st.integers(1, 6), st.integers(0, 3)), min_size=3, max_size=5),
    st.integers(0, 99),
)
def test_the_cost_and_predictions_at_any_order(modes, seed):
    rng = np.random.default_rng(seed)
    rank = [min(r, sorted(r for r, _ in modes)[-2]) for r, _ in modes]
    shape = [r + extra for r, (_, extra) in zip(rank, modes, strict=True)]
    data = rng.standard_normal(shape)
    problem = rgn.TensorCompletion(data, rank, regularization=0.5)
    point = problem.manifold.random_point()
    x = full(point)
    nuclear = np.mean([np.linalg.norm(tensorly.unfold(x, k), "nuc") for k in range(x.ndim)])
    assert np.isclose(problem.cost(point), np.sum((x - data) ** 2) / 2 + 0.5 * nuclear)
    assert_close(problem.predict(point, *np.indices(shape)), x)


@pytest.mark.parametrize(("shape", "rank", "share"), [((100,) * 3, 5, 0.01), ((30,) * 4, 3, 0.02)])
def test_few_entries_and_quadratic_convergence(shape, rank, share, rng):
    truth, data = with_gaps(rng, shape, (rank,) * len(shape), share)
    errors = [
        rgn.relative_error(x, truth) for x in logged(rgn.TensorCompletion(data, rank))["point"]
    ]
    assert errors[-1] < 1e-12 and sum(1e-11 < error < 1e-3 for error in errors) <= 3


def test_every_form_gives_the_same_result(rng):
    data = with_gaps(rng, noise=0.1)[1]
    seen, original, rank = ~np.isnan(data), data.copy(), (3, 2, 2)
    expected, order = (
        full(solve(rgn.TensorCompletion(data, rank)).point),
        rng.permutation(seen.sum()),
    )
    for problem in (
        rgn.TensorCompletion(np.ma.masked_invalid(np.asfortranarray(data)), rank),
        rgn.TensorCompletion(np.nan_to_num(data, nan=np.inf).tolist(), rank, seen * 1),
        rgn.TensorCompletion.from_entries(np.nonzero(seen), data[seen], rank),
        rgn.TensorCompletion.from_entries(
            np.argwhere(seen)[order], data[seen][order], rank, data.shape
        ),
    ):
        assert_close(full(solve(problem).point), expected, 1e-13)
    np.testing.assert_array_equal(data, original)


@pytest.mark.parametrize("scale", [0, 1e-8, 1e8])
@pytest.mark.parametrize("rank", [(3, 2, 2), (4, 3, 3)])
def test_scales_and_spare_ranks(scale, rank, rng):
    truth, data = with_gaps(rng, share=0.7)
    result = solve(rgn.TensorCompletion(scale * data, rank))
    assert result.converged and result.point[0].shape == rank
    assert_close(full(result.point), scale * truth, 1e-6)
    assert all(np.allclose(u.T @ u, np.eye(u.shape[1])) for u in result.point[1:])


def test_starts_in_any_form(rng):
    truth, data = with_gaps(rng)
    problem = rgn.TensorCompletion(data, (3, 2, 2))
    core, *factors = solve(problem).point
    for start in (truth, [core / 8, *(2 * u for u in factors)], (core, factors)):
        result = solve(problem, start)
        assert result.converged and result.iterations <= 1


def test_a_robust_loss_ignores_outliers(rng):
    truth, data = with_gaps(rng, share=0.7)
    data += 100 * (rng.random(data.shape) < 0.03)
    result = solve(rgn.TensorCompletion(data, (3, 2, 2), loss="cauchy", loss_scale=0.01))
    assert rgn.relative_error(result.point, truth) < 1e-5


def test_a_penalty_makes_too_high_a_rank_safe():
    truth, data = with_gaps(np.random.default_rng(5), share=0.2, noise=1.0)
    with pytest.warns(rgn.UnderdeterminedWarning, match="runs wild"):
        assert (
            rgn.relative_error(solve(rgn.TensorCompletion(data, 5), max_iterations=70).point, truth)
            > 1
        )
    result = solve(rgn.TensorCompletion(data, 5, regularization=1.0))
    assert result.converged and rgn.relative_error(result.point, truth) < 0.7
    result = solve(rgn.TensorCompletion(data, 3, regularization=1e9))
    assert result.converged and abs(result.point[0]).max() < 1e-9


def test_an_empty_slice_warns_once(rng):
    truth, data = with_gaps(rng)
    data[:, 3] = np.nan
    with pytest.warns(rgn.UnderdeterminedWarning, match="mode-1 slice 3 has no") as caught:
        result = solve(rgn.TensorCompletion(data, (3, 2, 2)))
    assert len(caught) == 1
    assert_close(np.delete(full(result.point), 3, 1), np.delete(truth, 3, 1))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"rank": (2, 2, 5)}, "product of the others"),
        ({"rank": 0}, "from 1 to 5"),
        ({"rank": (2, 2.5, 2)}, "from 1 to 6"),
        ({"rank": (2, 2)}, "each of 3 modes"),
        ({"data": np.ones((4, 4))}, "MatrixCompletion"),
        ({"data": np.full((3, 3, 3), np.nan)}, "no observations"),
        ({"data": np.full((3, 3, 3), np.inf)}, "infinity"),
        ({"mask": np.ones((5, 6))}, "mask has shape"),
        ({"weights": -1}, "negative"),
    ],
)
def test_bad_input_is_named(change, words):
    with pytest.raises(ValueError, match=words):
        rgn.TensorCompletion(**({"data": np.ones((5, 6, 7)), "rank": 2} | change))


def test_matrix_completion_points_to_tensors():
    with pytest.raises(ValueError, match="TensorCompletion"):
        rgn.MatrixCompletion(np.ones((3, 3, 3)), 1)


def test_compare(rng):
    truth, (problem, _) = both(rng)
    race = rgn.compare(problem, truth=truth)
    assert all(trace.failure is None and trace.error[-1] < 1e-5 for trace in race.values())
