"""Each kernel against its NumPy formula, in one thread and in several."""

import numpy as np
import pytest
from helpers import assert_close
from hypothesis import given
from hypothesis import strategies as st

from pymanopt_rgn.completion.pattern import UNWEIGHTED, Blocks, Pattern
from pymanopt_rgn.completion.sorting import gather, sort_keys
from pymanopt_rgn.kernels import threads
from pymanopt_rgn.kernels.matrix_map import MatrixMap
from pymanopt_rgn.regression.operator import combine_stack, sketch_stack
from pymanopt_rgn.robust_pca.loss import quantile

sides, seeds = st.integers(1, 21), st.integers(0, 99)


@pytest.fixture(params=[1, 3], autouse=True, scope="module")
def thread_count(request):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(threads, "WORK_PER_THREAD", 1)
        patch.setattr(threads, "thread_count", lambda: request.param)
        yield


def pattern_of(mask):
    return Pattern(np.append(0, mask.sum(axis=1).cumsum()), mask.nonzero()[1].astype(np.uint32))


@given(sides, sides, st.sampled_from([1, 3, 4, 5, 8, 11]), st.booleans(), seeds)
def test_entry_kernels(height, width, rank, weighted, seed):
    rng = np.random.default_rng(seed)
    mask = rng.random((height, width)) < 0.6
    pattern, values = pattern_of(mask), rng.standard_normal(mask.shape)
    w = mask * (rng.random(mask.shape) if weighted else 1.0)
    weights = w[mask] if weighted else UNWEIGHTED
    left, left_step = rng.standard_normal((2, height, rank))
    right, right_step = rng.standard_normal((2, width, rank))
    residual = left @ right.T - values

    assert_close(pattern.sample(left, right), (left @ right.T)[mask])
    assert_close(pattern.multiply(values[mask], right), (mask * values) @ right)
    gradient, squares = pattern.misfit(weights, values[mask], left, right)
    assert_close(gradient, (w * residual) @ right)
    assert_close(squares, (w * residual**2).sum(axis=1))
    assert_close(
        pattern.normal(weights, left, right, left_step, right_step),
        (w * (left_step @ right.T + left @ right_step.T)) @ right,
    )
    assert_close(pattern.gram(weights, right).array, np.einsum("ij,ja,jb->iab", w, right, right))


@given(sides, st.sampled_from([1, 3, 5, 11]), seeds)
def test_blocks(count, rank, seed):
    rng = np.random.default_rng(seed)
    roots, rows = rng.standard_normal((count, rank, rank + 2)), rng.standard_normal((count, rank))
    blocks, shifts = roots @ roots.swapaxes(1, 2), rng.random(rank)
    expected = np.linalg.solve(blocks + np.diag(shifts), rows[..., None])[..., 0]
    assert_close(Blocks(blocks.reshape(-1, rank)).invert(shifts) @ rows, expected)


def test_a_singular_block_gives_the_solution_of_least_norm():
    v = np.array([[1.0, 2.0, -2.0]])
    assert_close(Blocks(v.T @ v).invert() @ v, v / 9, 1e-6)
    assert not (Blocks(np.zeros((3, 3))).invert() @ v).any()


@given(sides, sides, sides, st.integers(1, 9), st.sampled_from(["f4", "f8", ">f8", "i2"]), seeds)
def test_dense_kernels(n, height, width, rank, dtype, seed):
    rng = np.random.default_rng(seed)
    stack = (9 * rng.standard_normal((n, height, width))).astype(dtype)
    u, v, z = (rng.standard_normal(shape) for shape in ((height, rank), (width, rank), n))
    expected = np.concatenate([stack @ v, stack.swapaxes(1, 2) @ u], axis=1).reshape(n, -1)
    assert_close(sketch_stack(stack, u, v), expected)
    assert_close(combine_stack(stack, z), np.tensordot(z, stack, 1))
    x = rng.standard_normal((expected.shape[1], 1))
    assert_close(MatrixMap(expected).weighted(z)(x), expected.T * z @ expected @ x)
    single = MatrixMap(expected.astype("f4"), dtype="f4")
    assert_close(single.weighted(z)(x), expected.T * z @ expected @ x, 1e-3)


@given(sides, sides, st.floats(0, 1), seeds)
def test_quantiles_with_ties(height, width, level, seed):
    values = np.random.default_rng(seed).integers(-5, 6, (height, width)).astype(float)
    found = quantile(pattern_of(np.ones(values.shape, bool)), values.ravel(), level)
    assert (found == np.sort(abs(values))[:, int(level * (width - 1))]).all()


@given(st.lists(st.integers(0, 9), max_size=60))
def test_counting_sort_is_stable(keys):
    keys = np.array(keys, np.uint32)
    order, offsets = sort_keys(keys, 10)
    assert (order == np.argsort(keys, kind="stable")).all()
    assert (np.diff(offsets) == np.bincount(keys, minlength=10)).all()


@pytest.mark.parametrize("count", [255, 256, 65_536, 100_000])
@pytest.mark.parametrize("size", [1000, 300_000])
def test_sorting_and_gathering_at_every_size(size, count, rng):
    keys = np.append(count - 1, rng.integers(count, size=size)).astype(np.uint32)
    order = sort_keys(keys, count)[0]
    assert (order == np.argsort(keys, kind="stable")).all()
    spaced = rng.random(2 * len(keys))[::2]
    for values in (keys, spaced, spaced * 1j):
        assert (gather(values, order) == values[order]).all()
