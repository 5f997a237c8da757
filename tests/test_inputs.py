"""The forms that users' data come in, and the mistakes in them."""

import copy
import pickle

import numpy as np
import pandas as pd
import pylops
import pytest
import scipy.sparse as sparse
from helpers import assert_close, assert_on_manifold, best_approximation, dense, solve, with_gaps
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import pymanopt_rgn as rgn
from pymanopt_rgn import datasets

TRUTH, GAPS = with_gaps()
OBSERVED = ~np.isnan(GAPS)
ENTRIES = sparse.coo_array((GAPS[OBSERVED], OBSERVED.nonzero()), GAPS.shape)
COMPLETIONS = [rgn.MatrixCompletion, rgn.RobustPCA]
SMALL = [
    datasets.trace_regression((5, 4), 2, 80),
    datasets.rank_one_projections((5, 4), 2, 120),
    datasets.blind_deconvolution((5, 4), 60),
    datasets.phase_retrieval(5, 60),
    datasets.matrix_completion((12, 10), 2, 100),
    datasets.robust_pca(24, 2),
]
MEASURED = SMALL[:4]


def matrix_of(result):
    point = result.point
    return dense(point) if isinstance(point, tuple) else point @ point.T


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


FORMS = {
    "list": np.ndarray.tolist,
    **{name: lambda a, name=name: a.astype(name) for name in ("int", "uint8", "bool", "f4", ">f8")},
    "fortran": np.asfortranarray,
    "strided": lambda a: np.repeat(a, 2, axis=-1)[..., ::2],
    "read-only": read_only,
    "column": lambda a: a[:, None] if a.ndim == 1 else a,
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("data", [*MEASURED, SMALL[5]])
def test_array_forms_give_what_clean_floats_give(data, form):
    clean = {k: (v > np.median(v)) * 1.0 for k, v in data.arguments.items() if k != "rank"}
    given = {name: FORMS[form](array) for name, array in clean.items()}
    before = pickle.dumps(given)
    found, expected = (solve(data.problem(**each), max_iterations=3) for each in (given, clean))
    assert_close(matrix_of(found), matrix_of(expected), 1e-9)
    assert pickle.dumps(given) == before


def shuffled(entries):
    order = np.random.default_rng(0).permutation(entries.nnz)
    rows, columns = (index[order].astype(np.int64) for index in (entries.row, entries.col))
    return sparse.coo_array((entries.data[order], (rows, columns)), entries.shape)


GAP_FORMS = {
    "masked": {"data": np.ma.array(np.where(OBSERVED, GAPS, np.inf), mask=~OBSERVED)},
    "mask": {"data": np.where(OBSERVED, GAPS, np.inf), "mask": OBSERVED},
    "0/1 mask": {"data": GAPS, "mask": OBSERVED.astype(np.uint8)},
    "sparse mask": {"data": TRUTH, "mask": sparse.csr_array(OBSERVED)},
    "sparse with mask": {"data": sparse.csr_array(TRUTH), "mask": OBSERVED},
    "None": {"data": pd.DataFrame(np.where(OBSERVED, GAPS, None))},
    "list with None": {"data": np.where(OBSERVED, GAPS, None).tolist()},
    "pd.NA": {"data": pd.DataFrame(GAPS).astype("Float64")},
    "shuffled": {"data": shuffled(ENTRIES)},
    **{
        name: {"data": getattr(sparse, name)(ENTRIES)}
        for name in ("coo_matrix", "csr_array", "csr_matrix", "csc_array", "lil_array", "dok_array")
    },
}


@pytest.mark.parametrize("form", GAP_FORMS)
@pytest.mark.parametrize("kind", COMPLETIONS)
def test_every_form_of_gaps_gives_the_same_result(kind, form):
    arguments = copy.deepcopy(GAP_FORMS[form])
    getattr(arguments["data"], "has_canonical_format", None)  # SciPy caches it in the object.
    before = pickle.dumps(arguments)
    found = dense(solve(kind(rank=2, **arguments)).point)
    assert (found == dense(solve(kind(GAPS, 2)).point)).all()
    assert_close(found, TRUTH)
    assert pickle.dumps(arguments) == before


def test_a_stored_zero_is_observed_and_a_repeated_entry_counts_twice():
    data = sparse.coo_array(([3.0, 5.0, 0.0, 7.0], ([0, 0, 0, 0], [0, 0, 1, 2])), (1, 3))
    result = solve(rgn.MatrixCompletion(data, 1))
    assert_close(dense(result.point), np.array([[4.0, 0.0, 7.0]]))
    assert result.cost == pytest.approx(1.0)


@pytest.mark.parametrize(
    ("shape", "rank"),
    [
        ((1, 5), 1),
        ((5, 1), 1),
        ((1, 1), 1),
        ((10, 5), 4),
        ((10, 5), 5),
        ((5, 10), 5),
        ((40, 30), 3),
    ],
)
@pytest.mark.parametrize("solver", ["auto", "direct", "cg"])
def test_full_data_gives_the_truncated_svd(shape, rank, solver, rng):
    matrix = rng.standard_normal(shape)
    stack = np.eye(matrix.size).reshape(-1, *shape)
    for problem in (
        rgn.MatrixCompletion(matrix, rank),
        rgn.TraceRegression(stack, matrix.ravel(), rank),
    ):
        for start in (None, problem.manifold.random_point()):
            result = solve(problem, start, linear_solver=solver)
            assert result.converged
            assert_close(dense(result.point), best_approximation(matrix, rank), 1e-7)


def without(*index, keep=0):
    data = TRUTH.copy()
    data[index][keep:] = np.nan
    return data


BLOCKS = np.where(np.equal.outer(np.arange(30) < 15, np.arange(24) < 12), TRUTH, np.nan)


@pytest.mark.parametrize("globalization", ["auto", "none", "trust-region"])
@pytest.mark.parametrize("kind", COMPLETIONS)
@pytest.mark.parametrize(
    ("data", "message"),
    [
        (without(3), "row 3 has no"),
        (without(..., 4), "column 4 has no"),
        (without(3, keep=1), "row 3 has fewer"),
        (BLOCKS, "2 disconnected blocks"),
        (with_gaps(share=0.1)[1], "degrees of freedom"),
    ],
)
def test_undetermined_patterns_warn_once_and_stay_finite(data, message, kind, globalization):
    with pytest.warns(rgn.UnderdeterminedWarning, match=message) as record:
        result = solve(kind(data, 2), globalization=globalization, max_iterations=50)
    assert len(record) == 1 and record[0].filename == __file__
    assert_on_manifold(result.point, data.shape, 2)
    if kind is rgn.MatrixCompletion and globalization == "auto":
        assert np.nanmax(abs(dense(result.point) - data)) < 1e-6


def test_too_few_measurements_warn():
    with pytest.warns(rgn.UnderdeterminedWarning, match="10 observations"):
        result = solve(datasets.trace_regression(6, 2, 10).problem())
    assert result.cost < 1e-20


def spoiled(array, value):
    array = np.array(array, type(value) if isinstance(value, complex) else float)
    array.flat[1] = value
    return array


@pytest.mark.parametrize(
    "spoil",
    [
        lambda a: spoiled(a, np.nan),
        lambda a: spoiled(a, np.inf),
        lambda a: a.astype(str),
        lambda a: a[:-1],
        lambda a: a[:0],
        lambda a: None,
    ],
)
@pytest.mark.parametrize("data", MEASURED)
def test_bad_arrays_are_refused(data, spoil):
    for name in data.arguments.keys() - {"rank"}:
        with pytest.raises((ValueError, TypeError), match=rf"\b{name}\b|measurement"):
            data.problem(**{name: spoil(data.arguments[name])})


@pytest.mark.parametrize("kind", COMPLETIONS)
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"data": np.full((3, 3), np.nan)}, "no observations"),
        ({"data": sparse.csr_array((3, 3))}, "no observations"),
        ({"data": spoiled(GAPS, np.inf)}, "infinity"),
        ({"data": pd.DataFrame({"a": [1, 2], "b": ["x", "y"]})}, "text"),
        ({"data": [[1, 2], [3]]}, "rectangular"),
        ({"data": GAPS[0]}, "matrix"),
        ({"mask": OBSERVED.T}, "mask has shape"),
        ({"mask": 0.5 * OBSERVED}, "weights="),
        ({"weights": -np.ones(GAPS.shape)}, "negative"),
        ({"weights": np.ones(7)}, "weights has shape"),
        ({"loss": "l1"}, "huber"),
        ({"loss_scale": 0}, "loss_scale"),
        ({"regularization": -1}, "regularization"),
    ],
)
def test_bad_completion_input_is_named(kind, arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        kind(**{"data": GAPS, "rank": 2} | arguments)


@pytest.mark.parametrize("rank", [0, -1, 2.5, 25, "2", None, True])
@pytest.mark.parametrize("data", [each for each in SMALL if "rank" in each.arguments])
def test_a_bad_rank_gives_the_range(data, rank):
    with pytest.raises((ValueError, TypeError), match=r"from 1 to \d+"):
        data.problem(rank=rank)


def scaled(data, factor, *names):
    return data.problem(**{k: factor * v for k, v in data.arguments.items() if k in names})


@pytest.mark.parametrize("globalization", ["auto", "none", "armijo", "trust-region"])
@pytest.mark.parametrize("data", SMALL)
def test_zero_data(data, globalization):
    problem = scaled(data, 0.0, "y", "data")
    result = solve(problem, globalization=globalization)
    assert result.converged and not matrix_of(result).any()
    if isinstance(result.point, tuple):
        assert_on_manifold(result.point, problem.shape, problem.rank)


@pytest.mark.parametrize("factor", [1e-8, 1e8])
@pytest.mark.parametrize("data", SMALL)
def test_scaling_changes_only_the_scale(data, factor):
    expected = solve(data.problem())
    found = solve(scaled(data, factor, "y", "data"))
    assert found.converged and abs(found.iterations - expected.iterations) <= 1
    assert_close(matrix_of(found) / factor, matrix_of(expected), 1e-12)
    if "y" in data.arguments:
        power = 2 if data.problem_class is rgn.PhaseRetrieval else 1
        found = solve(scaled(data, factor, "A", "left", "B"))
        assert_close(matrix_of(found) * factor**power, matrix_of(expected), 1e-12)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "make",
    [
        lambda seed: datasets.trace_regression(12, 2, 260, seed=seed),
        lambda seed: datasets.matrix_completion(40, 2, 1000, seed=seed),
        lambda seed: datasets.robust_pca(40, 2, seed=seed),
        lambda seed: datasets.rank_one_projections(10, 2, 300, seed=seed),
    ],
)
def test_rank_two_data_fitted_at_rank_four(make, seed):
    data = make(seed)
    problem = data.problem(rank=4)
    result = solve(problem)
    assert_on_manifold(result.point, problem.shape, 4)
    assert result.converged and data.error(result.point) < 1e-9


@pytest.mark.parametrize("make", [datasets.trace_regression, datasets.matrix_completion])
def test_singular_values_eight_orders_apart(make):
    data = make(25, 2, 450, condition=1e8, spectrum="geometric")
    assert_close(solve(data.problem()).point[1] / data.truth[1], np.ones(2), 1e-6)


@pytest.mark.parametrize("data", SMALL)
def test_a_start_at_the_solution_stops_at_once(data):
    result = solve(data.problem(), data.truth)
    assert result.converged and result.iterations == 0


@pytest.mark.parametrize("data", [SMALL[0], SMALL[4]])
def test_forms_of_a_start(data, rng):
    problem = data.problem()
    u, s, vt = start = problem.spectral_point()
    mix = rng.standard_normal((2, 2))
    skewed = u * s @ mix, -np.ones(2), -np.linalg.solve(mix, vt)
    for form in (tuple(start), [u.tolist(), s, vt], dense(start), skewed, (u, np.diag(s), vt)):
        point = solve(problem, form, max_iterations=0).point
        assert_on_manifold(point, problem.shape, 2)
        assert_close(dense(point), dense(start), 1e-12)
    for wrong in ((u, s, vt.T), (u * s, vt), dense(start).T, (u, s * np.nan, vt), "random"):
        with pytest.raises((ValueError, TypeError), match="initial_point"):
            solve(problem, wrong)


@pytest.mark.parametrize("data", SMALL)
def test_a_start_at_zero(data):
    zero = 0 * (dense(data.truth) if isinstance(data.truth, tuple) else data.truth)
    assert data.error(solve(data.problem(), zero).point) < 1e-9


class Transposing(rgn.Operator):
    shape, size = (4, 4), 16

    def __init__(self, mistake=1.0):
        self.mistake = mistake

    def forward(self, left, right):
        return (right @ left.T).ravel()

    def adjoint(self, z):
        return self.mistake * z.reshape(4, 4).T


def test_a_users_operator(rng):
    matrix = rng.standard_normal((4, 4))
    result = solve(rgn.LowRankLeastSquares(Transposing(), matrix.ravel(), 2))
    assert_close(dense(result.point), best_approximation(matrix.T, 2))
    with pytest.raises(ValueError, match="adjoint of operator is wrong"):
        rgn.LowRankLeastSquares(Transposing(1.1), matrix.ravel(), 2)


@pytest.mark.parametrize("wrap", [np.array, sparse.csc_matrix, aslinearoperator, pylops.MatrixMult])
def test_linear_operators(wrap):
    stack, y, rank = SMALL[0].arguments.values()
    problem = rgn.LowRankLeastSquares(wrap(stack.reshape(len(y), -1)), y, rank, shape=(5, 4))
    assert SMALL[0].error(solve(problem).point) < 1e-12
    for data in MEASURED[1:]:
        maps = {k: wrap(v) for k, v in data.arguments.items() if k not in ("y", "rank")}
        assert data.error(solve(data.problem(**maps)).point) < 1e-12


@pytest.mark.parametrize("data", MEASURED[1:])
def test_a_wrong_or_missing_adjoint_is_named(data):
    name, matrix = next(iter(data.arguments.items()))
    for adjoint in (lambda z: -matrix.T @ z, None):
        operator = LinearOperator(matrix.shape, matrix.dot, adjoint, dtype=float)
        with pytest.raises((ValueError, TypeError), match="adjoint"):
            data.problem(**{name: operator})


def test_predict():
    problem = rgn.MatrixCompletion(GAPS, 2)
    point = solve(problem).point
    assert_close(problem.predict(point, [0, 29, 3], [5, 0, 3]), TRUTH[[0, 29, 3], [5, 0, 3]])
    with pytest.raises(IndexError, match="columns"):
        problem.predict(point, [0], [24])


@pytest.mark.parametrize("scale", [1e-200, 1e-60, 1e60])
@pytest.mark.parametrize("make", [datasets.rank_one_projections, datasets.phase_retrieval])
def test_data_too_extreme_for_the_arithmetic_are_refused(make, scale):
    data = make(10, n=100)
    with pytest.raises(ValueError, match="Rescale"):
        data.problem(y=scale * data.arguments["y"])
