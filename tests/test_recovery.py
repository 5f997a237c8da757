"""Small versions of the hard cases, each solved by the default call."""

import numpy as np
import pytest
import scipy.sparse
from helpers import assert_close, dense, solve

import pymanopt_rgn as rgn
from pymanopt_rgn import datasets
from pymanopt_rgn.completion import pattern


def thin(p, rank, oversampling, condition, **options):
    n = int(oversampling * (2 * p - rank) * rank)
    return datasets.matrix_completion(
        p, rank, n, condition=condition, spectrum="geometric", **options
    )


HARD = {
    "paper's completion": lambda seed: datasets.matrix_completion(condition=500, seed=seed),
    "ill-conditioned": lambda seed: thin(300, 5, 2.5, 1e5, seed=seed),
    "thin and ill-conditioned": lambda seed: thin(300, 5, 1.9, 1e5, seed=seed),
    "thin": lambda seed: thin(300, 5, 1.5, 10, seed=seed),
    "extremely ill-conditioned": lambda seed: thin(200, 10, 4, 1e10, seed=seed),
    "paper's robust PCA": lambda seed: datasets.robust_pca(condition=100, seed=seed),
    "many outliers": lambda seed: datasets.robust_pca(300, 3, 0.35, magnitude=10, seed=seed),
    "outliers and gaps": lambda seed: datasets.robust_pca(150, 3, 0.05, observed=0.5, seed=seed),
    "real phases": lambda seed: datasets.phase_retrieval(200, 500, seed=seed),
    "complex phases": lambda seed: datasets.phase_retrieval(64, 256, complex=True, seed=seed),
    "covariance": lambda seed: datasets.phase_retrieval(30, 360, rank=3, seed=seed),
    "diffraction": lambda seed: datasets.coded_diffraction(
        np.arange(256.0).reshape(16, 16), seed=seed
    ),
    "deconvolution": lambda seed: datasets.blind_deconvolution(seed=seed),
    "projections": lambda seed: datasets.rank_one_projections(40, 3, 960, seed=seed),
}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("case", HARD)
def test_recovery(case, seed):
    data = HARD[case](seed)
    result = solve(data.problem())
    assert result.converged and data.error(result.point) < 1e-11


@pytest.mark.parametrize(
    "data",
    [
        datasets.trace_regression(30, 3, 600, condition=5, noise=0.3),
        thin(300, 3, 4, 5, noise=1e-3),
        datasets.phase_retrieval(50, 400, noise=0.2),
    ],
)
def test_noise_ends_where_a_start_at_the_truth_ends(data):
    found, best = (solve(data.problem(), start) for start in (None, data.truth))
    assert found.converged and data.error(found.point) < 1.01 * data.error(best.point)


@pytest.mark.parametrize("seed", range(2))
def test_banded_tracks_reach_the_best_minimum(seed):
    rng = np.random.default_rng(seed)
    angles, starts = np.linspace(0, 5, 30)[:, None], rng.integers(-3, 26, 120)
    cameras = np.hstack([np.cos(angles), np.sin(angles), rng.standard_normal((30, 1))])
    truth = cameras @ rng.standard_normal((3, 120))
    age = np.arange(30)[:, None] - starts
    data = np.where((age >= 0) & (age < 8), truth + 1e-3 * rng.standard_normal(truth.shape), np.nan)
    problem = rgn.MatrixCompletion(data, 3)
    assert solve(problem).cost < solve(problem, truth).cost * (1 + 1e-6)


@pytest.mark.parametrize("fraction", [None, 0.3])
@pytest.mark.parametrize("form", [np.array, scipy.sparse.csr_array])
def test_robust_pca_gives_the_outliers(fraction, form):
    data = datasets.robust_pca(60, 2, 0.05, condition=10)
    outliers = data.arguments["data"] - dense(data.truth)
    problem = data.problem(data=form(data.arguments["data"]), outlier_fraction=fraction)
    point = solve(problem).point
    part, mask = problem.sparse_part(point), problem.outlier_mask(point)
    if form is not np.array:
        part, mask = part.toarray(), mask.toarray()
    assert_close(part, outliers, 1e-12)
    assert (mask == (outliers != 0)).all()


def test_noisy_robust_pca_is_near_the_fit_without_outliers():
    data = datasets.robust_pca(80, 2, 0.05, noise=1e-3)
    matrix = data.arguments["data"]
    informed = solve(rgn.MatrixCompletion(matrix, 2, mask=abs(matrix - dense(data.truth)) < 5e-3))
    result = solve(data.problem())
    assert result.converged and data.error(result.point) < 1.1 * data.error(informed.point)


@pytest.mark.parametrize("method", ["plain", "truncated", "optimal", "gradient-descent"])
def test_each_phase_start_leads_to_the_answer(method):
    data = datasets.phase_retrieval(40, 800)
    start = data.problem().spectral_point(method)
    assert data.error(start) < 0.8
    assert data.error(solve(data.problem(), start, globalization="none").point) < 1e-12


def test_the_error_ignores_the_global_phase(rng):
    x = rng.standard_normal((9, 2)) @ [1, 1j]
    assert rgn.relative_error(np.exp(2j) * x, x) < 1e-15
    assert rgn.relative_error(-1.5 * x, x) == pytest.approx(0.5)


@pytest.mark.filterwarnings("ignore::pymanopt_rgn.UnderdeterminedWarning")
@pytest.mark.parametrize("rank", [2, 5])
@pytest.mark.parametrize("condition", [1, 10])
def test_select_rank(rank, condition):
    clean = thin(150, rank, 5, condition)
    data = thin(150, rank, 5, condition, noise=0.01 * clean.arguments["data"].data.std())
    result = rgn.select_rank(data.problem(rank=15))
    assert len(result.point[1]) == rank and data.error(result.point) < 0.01
    assert result.log["rank_selection"][rank] < result.log["rank_selection"][rank - 1]


@pytest.mark.parametrize(
    "data", [datasets.trace_regression(15, 2, 300), datasets.robust_pca(60, 2, noise=1e-4)]
)
def test_select_rank_on_other_problems(data):
    assert len(rgn.select_rank(data.problem(rank=5)).point[1]) == 2


def test_sparse_input_is_never_made_dense():
    side = 300_000  # A dense array would take 720 GB.
    rng = np.random.default_rng(0)
    rows, columns = (
        np.tile(np.arange(side), 4),
        np.concatenate([rng.permutation(side) for _ in range(4)]),
    )
    problem = rgn.MatrixCompletion(scipy.sparse.coo_array((np.ones(4 * side), (rows, columns))), 1)
    point = solve(problem).point
    assert_close(problem.predict(point, [0, 5], [7, 9]), np.ones(2))


def test_noisy_robust_pca_ends_and_frees_rows_that_followed_their_outliers(rng):
    clean = rng.uniform(0.2, 1, (600, 3)) @ rng.uniform(0.1, 0.4, (3, 40))
    covered = rng.random(clean.shape) < np.where(np.arange(600) < 60, 0.3, 0.05)[:, None]
    data = np.where(covered, 1.0, clean) + 0.003 * rng.standard_normal(clean.shape)
    problem = rgn.RobustPCA(data, 3)
    result = solve(problem)
    assert result.converged and result.iterations < 60
    assert result.cost == pytest.approx(problem.cost(result.point))
    assert np.mean(abs(dense(result.point) - clean).max(axis=1) < 0.02) > 0.99


def test_blind_deconvolution_of_an_image_is_in_two_dimensions(rng):
    first, second = rng.standard_normal((2, 12 * 15, 6))
    h, m = rng.standard_normal((2, 6))
    spectra = np.fft.fft2([(first @ h).reshape(12, 15), (second @ m).reshape(12, 15)])
    result = solve(rgn.BlindDeconvolution(first, second, np.fft.ifft2(spectra.prod(axis=0)).real))
    assert_close(dense(result.point), np.outer(h, m))


@pytest.mark.parametrize("weights", [None, np.linspace(1, 2, 200)[None]])
def test_robust_pca_with_so_many_entries_that_it_starts_on_a_sample(weights):
    dataset = datasets.robust_pca(200, 2, 0.2, condition=10, magnitude=10, observed=0.9)
    result = solve(dataset.problem(weights=weights))
    assert result.converged and dataset.error(result.point) < 1e-10


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_clean_data_have_no_outliers(rng, dtype):
    clean = rng.standard_normal((40, 2)) @ rng.standard_normal((2, 30))
    problem = rgn.RobustPCA(clean.astype(dtype), 2)
    assert not problem.outlier_mask(solve(problem).point).any()
    clean[:21] = 0
    assert not rgn.RobustPCA(clean, 2).outlier_mask(clean).any()


def test_at_full_rank_nothing_is_an_outlier():
    assert_close(dense(solve(rgn.RobustPCA(np.eye(5), 5)).point), np.eye(5))


@pytest.mark.parametrize("globalization", ["auto", "armijo"])
@pytest.mark.parametrize(("condition", "scale"), [(1, 1e-45), (500, 1e45), (1e10, 1)])
def test_single_precision_in_large_products_costs_no_accuracy(
    condition, scale, globalization, monkeypatch
):
    data = thin(300, 4, 3, condition)
    problem = data.problem(data=scale * data.arguments["data"])
    options = {"globalization": globalization, "linear_solver": "cg"}
    expected = solve(problem, **options)
    monkeypatch.setattr(pattern, "LOW_PRECISION_BYTES", 0)
    found = solve(problem, **options)
    assert found.converged and found.iterations <= expected.iterations + 1
    assert_close(dense(found.point), scale * dense(data.truth), 1e-12)


def test_phase_retrieval_leaves_a_local_minimum_that_it_reached_without_a_struggle():
    data = datasets.phase_retrieval(30, 120, seed=150)
    assert data.error(solve(data.problem()).point) < 1e-10


@pytest.mark.parametrize("seed", range(4))
def test_no_row_of_a_large_matrix_is_left_following_one_wrong_column(seed):
    data = datasets.matrix_completion(20_000, 1, 300_000, seed=seed)
    result = solve(data.problem(), max_iterations=6)
    assert result.converged and data.error(result.point) < 1e-10
