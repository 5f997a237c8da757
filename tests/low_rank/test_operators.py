"""Every operator and its sketch, against the explicit matrices of its measurements."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from helpers import assert_close
from scipy.sparse.linalg import aslinearoperator

from pymanopt_rgn import CodedDiffraction
from pymanopt_rgn.completion.observations import read_observations
from pymanopt_rgn.kernels import matrix_map
from pymanopt_rgn.low_rank.adapters import FlatOperator, MatrixStack
from pymanopt_rgn.regression.bilinear import RankOne
from pymanopt_rgn.regression.chunked import ChunkedStack
from pymanopt_rgn.regression.convolution import Convolution
from pymanopt_rgn.regression.low_precision import RoundedStack, ScaledStack
from pymanopt_rgn.regression.operator import DenseStack


def stack(rng):
    matrices = rng.standard_normal((11, 5, 4))
    return DenseStack(matrices), matrices


def plain_stack(rng):
    matrices = rng.standard_normal((11, 5, 4))
    return MatrixStack(matrices), matrices


def flat(rng):
    matrices = rng.standard_normal((11, 5, 4))
    return FlatOperator(aslinearoperator(matrices.reshape(11, -1)), (5, 4)), matrices


def entries(rng):
    cells = np.sort(rng.integers(20, size=11))
    data = scipy.sparse.coo_array((np.ones(11), np.divmod(cells, 4)), (5, 4))
    return read_observations(data, None, None).entries, np.eye(20)[cells].reshape(11, 5, 4)


def rank_one(rng):
    left, right = rng.standard_normal((11, 5)), rng.standard_normal((11, 4))
    return RankOne(left, right), left[:, :, None] * right[:, None]


def convolution(rng, n=11):
    first, second = rng.standard_normal((n, 5)), rng.standard_normal((n, 4))
    matrices = np.stack([scipy.linalg.circulant(column) @ second for column in first.T], 1)
    return Convolution(aslinearoperator(first), second), matrices


def even_convolution(rng):
    return convolution(rng, 12)


@pytest.mark.parametrize(
    "make", [stack, plain_stack, flat, entries, rank_one, convolution, even_convolution]
)
def test_operator_and_sketch(make, rng):
    operator, matrices = make(rng)
    (u, a), (v, b) = rng.standard_normal((2, 5, 2)), rng.standard_normal((2, 4, 2))
    z, weights = rng.standard_normal(len(matrices)), rng.random(len(matrices))
    assert_close(operator.forward(u, v), np.tensordot(matrices, u @ v.T))
    assert_close(operator.adjoint(z) @ np.eye(4), np.tensordot(z, matrices, 1))
    assert_close(operator.adjoint(z).T @ np.eye(5), np.tensordot(z, matrices, 1).T)

    sketch, step = operator.sketch(u, v), np.vstack([a, b]).ravel()
    jacobian = np.concatenate([matrices @ v, matrices.swapaxes(1, 2) @ u], 1).reshape(len(z), -1)
    normal = jacobian.T * weights @ jacobian
    assert_close(sketch.measure(np.array([2.0, 3.0])), np.tensordot(matrices, u * [2, 3] @ v.T))
    assert_close(sketch.forward(a, b), jacobian @ step)
    assert_close(np.vstack(sketch.adjoint(z)).ravel(), z @ jacobian)
    assert_close(np.vstack(sketch.normal(weights)(a, b)).ravel(), normal @ step)
    assert_close(sketch.normal_matrix(weights), normal)


@pytest.mark.parametrize("shape", [(6,), (3, 4)])
def test_coded_diffraction(shape, rng):
    masks = rng.standard_normal((2, *shape, 2)) @ [1, 1j]
    fourier = np.ones((1, 1))
    for side in shape:
        fourier = np.kron(fourier, scipy.linalg.dft(side))
    matrix = np.vstack([fourier * mask.ravel() for mask in masks])
    operator = CodedDiffraction(masks)
    assert_close(operator @ np.eye(matrix.shape[1]), matrix)
    assert_close(operator.H @ np.eye(len(matrix)), matrix.conj().T)


@pytest.mark.parametrize("scale", [1e-60, 1, 1e60])
@pytest.mark.parametrize("unit", [0, 1j])
def test_the_low_precision_map_has_single_precision_at_any_scale(scale, unit, rng, monkeypatch):
    monkeypatch.setattr(matrix_map, "LOW_PRECISION_SIZE", 0)
    matrix = scale * rng.standard_normal((30, 9, 2)) @ [1, unit]
    x, weights = rng.standard_normal((9, 1, 2)) @ [1, unit], rng.random(30)
    rough = matrix_map.MatrixMap(matrix).low_precision
    assert_close(rough.forward(x), matrix @ x, 1e-5)
    assert_close(rough.weighted(weights)(x), matrix.conj().T * weights @ matrix @ x, 1e-5)


@pytest.mark.parametrize("scale", [1e-100, 1.0, 1e100])
@pytest.mark.parametrize("shape", [(7, 16), (10, 13)])
def test_rounded_stack_has_four_digits_in_each_matrix(shape, scale, rng):
    sizes = scale * rng.permutation(np.logspace(-6, 6, 301))
    matrices = rng.standard_normal((301, *shape)) * sizes[:, None, None]
    matrices[5] = 0
    matrix, target = rng.standard_normal(shape), rng.standard_normal(301) * sizes
    rounded = RoundedStack(DenseStack(matrices), target)
    assert_close(rounded.backprojection / scale**2, np.tensordot(target, matrices, 1) / scale**2)
    z, pull = rounded.backproject(target, matrix)
    exact = target - np.tensordot(matrices, matrix)
    assert_close(z / sizes, exact / sizes, 1e-4)
    assert_close(pull / scale**2, np.tensordot(exact, matrices, 1) / scale**2, 1e-4)

    even = rng.standard_normal(301) * scale**2 / sizes  # Now the small matrices count as much.
    pull = rounded.backproject(even, np.zeros(shape))[1]
    assert_close(pull / scale**2, np.tensordot(even, matrices, 1) / scale**2, 1e-4)


@pytest.mark.parametrize("scale", [1e-60, 1.0, 1e60])
@pytest.mark.parametrize(("shape", "rank"), [((7, 16), 1), ((10, 13), 3), ((11, 9), 5)])
@pytest.mark.parametrize(("exact", "digits", "kept"), [(True, 1e-13, 1e-6), (False, 3e-4, 3e-4)])
def test_one_pass_gives_the_sketch_the_residual_and_the_gradient(
    exact, digits, kept, shape, rank, scale, rng
):
    matrices = scale * rng.standard_normal((41, *shape)) * rng.uniform(0.1, 10, (41, 1, 1))
    (u, a), (v, b) = (rng.standard_normal((2, side, rank)) for side in shape)
    s, y = rng.random(rank), scale * rng.standard_normal(41)
    operator = DenseStack(matrices)
    stack = ScaledStack(operator, scale) if exact else RoundedStack(operator, y)
    sketch, residual, pull = stack.linearize(u, s, v, y)
    jacobian = np.concatenate([matrices @ v, matrices.swapaxes(1, 2) @ u], 1).reshape(41, -1)
    expected, normal = np.tensordot(matrices, u * s @ v.T) - y, jacobian.T @ jacobian
    assert_close(residual, expected, digits)
    assert_close(np.vstack(pull).ravel(), expected @ jacobian, digits)
    assert_close(sketch.normal_matrix(None), normal, kept)
    product = np.vstack(sketch.low_precision_normal(None)(a, b)).ravel()
    assert_close(product, normal @ np.vstack([a, b]).ravel(), kept)


@pytest.mark.parametrize("dtype", ["f8", "f4", "i2"])
@pytest.mark.parametrize("chunks", [None, (5, 3, 7)])
def test_one_pass_gives_the_residual_and_its_adjoint(dtype, chunks, rng):
    import dask.array

    matrices = (9 * rng.standard_normal((51, 5, 7))).astype(dtype)
    matrix, target = rng.standard_normal((5, 7)), rng.standard_normal(51)
    stack = (
        ChunkedStack(dask.array.from_array(matrices, chunks)) if chunks else DenseStack(matrices)
    )
    z, pull = stack.backproject(target, matrix)
    assert_close(z, target - np.tensordot(matrices, matrix))
    assert_close(pull, np.tensordot(z, matrices, 1))
