import numpy as np
import pytest
from helpers import assert_close, assert_on_manifold, best_approximation, dense
from hypothesis import given
from hypothesis import strategies as st

from pymanopt_rgn import datasets
from pymanopt_rgn.geometry import TangentSpace
from pymanopt_rgn.geometry.factors import distance, from_factors, truncated_svd


@st.composite
def steps(draw):
    shape = draw(st.tuples(st.integers(1, 9), st.integers(1, 9)))
    rank, rng = draw(st.integers(1, min(shape))), np.random.default_rng(draw(st.integers(0, 99)))
    space = TangentSpace(datasets.low_rank_matrix(shape, rank, condition=3, seed=rng))
    step = rng.standard_normal(space.dimension)
    return space, step / np.linalg.norm(step)


def ambient(space, step):
    left, right = space.factors(step)
    return left @ right.T


def projection(space, matrix):
    rows, columns = space.u @ space.u.T, space.v @ space.v.T
    return rows @ matrix + matrix @ columns - rows @ matrix @ columns


@given(steps())
def test_coordinates_are_an_isometry_onto_the_tangent_space(drawn):
    space, step = drawn
    basis = np.array([ambient(space, unit).ravel() for unit in np.eye(space.dimension)])
    assert space.dimension == (len(space.u) + len(space.v) - space.rank) * space.rank
    assert_close(basis @ basis.T, np.eye(space.dimension))
    assert_close(projection(space, ambient(space, step)), ambient(space, step))
    assert_close(space.to_coordinates(space.to_vector(step)), step)


@given(steps())
def test_projection(drawn):
    space, _ = drawn
    matrix = np.random.default_rng(0).standard_normal((len(space.u), len(space.v)))
    coordinates = space.project(matrix, np.eye(len(space.v)))
    assert_close(ambient(space, coordinates), projection(space, matrix))


@given(steps(), st.sampled_from(["orthographic", "svd"]))
def test_retraction_axioms(drawn, method):
    space, step = drawn
    assert_close(dense(space.retract(0 * step, method)), dense(space.point), 1e-13)
    ahead, behind = (dense(space.retract(t * step, method)) for t in (1e-5, -1e-5))
    assert_close((ahead - behind) / 2e-5, ambient(space, step), 1e-7)


@given(steps())
def test_each_retraction_has_its_defining_property(drawn):
    space, step = drawn
    target = dense(space.point) + ambient(space, step / 2)
    assert_close(projection(space, dense(space.retract(step / 2))), target)
    assert_close(dense(space.retract(step / 2, "svd")), best_approximation(target, space.rank))


@pytest.mark.parametrize("method", ["orthographic", "svd"])
def test_a_singular_core_gives_a_point_on_the_manifold(method, rng):
    space = TangentSpace(datasets.low_rank_matrix((7, 5), 2))
    for core in (np.zeros((2, 2)), np.diag([1.0, 0.0])):
        step = rng.standard_normal(space.dimension)
        space.blocks(step)[0][:] = core - np.diag(space.s)
        assert_on_manifold(space.retract(step, method), (7, 5), 2)


def test_the_complement_of_coordinate_axes(rng):
    for u in (np.eye(6, 2), -np.eye(6, 2), np.eye(6)[:, 4:]):
        space = TangentSpace((u, np.ones(2), u.T))
        step = rng.standard_normal(space.dimension)
        assert np.linalg.norm(ambient(space, step)) == pytest.approx(np.linalg.norm(step))


@pytest.mark.parametrize("shape", [(5, 9), (200, 170), (170, 200)])
def test_truncated_svd(shape, rng):
    matrix = rng.standard_normal(shape)
    assert_close(dense(truncated_svd(matrix, 3)), best_approximation(matrix, 3), 1e-8)


@pytest.mark.parametrize("spread", [1, 1e-12, 0])
def test_factors_of_any_condition(spread, rng):
    left, right = rng.standard_normal((2, 3000, 3))
    left[:, 2] = left[:, 1] + spread * left[:, 2]
    point = from_factors(left, right)
    assert_on_manifold(point, (3000, 3000), 3)
    assert_close(dense(point)[:50], left[:50] @ right.T, 1e-13)


def test_distance_resolves_tiny_differences():
    u, s, vt = datasets.low_rank_matrix(9, 2)
    assert distance((u, s, vt), (u, s + [0, 1e-12], vt)) == pytest.approx(1e-12, rel=1e-2)
