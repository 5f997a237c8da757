import numpy as np
from helpers import assert_close
from hypothesis import given
from hypothesis import strategies as st

from pymanopt_rgn.geometry.psd import HorizontalSpace


@given(st.integers(3, 7), st.integers(1, 3), st.booleans(), st.integers(0, 99))
def test_coordinates_and_retraction(size, rank, is_complex, seed):
    rng = np.random.default_rng(seed)
    point = rng.standard_normal((size, rank, 2)) @ ([1, 1j] if is_complex else [1, 0])
    space = HorizontalSpace(point)
    dimension = 2 * size * rank - rank**2 if is_complex else size * rank - rank * (rank - 1) // 2
    step = rng.standard_normal(dimension)
    vector = space.to_vector(step)
    assert_close(np.linalg.norm(vector), np.linalg.norm(step))
    assert_close(point.conj().T @ vector, vector.conj().T @ point)
    assert_close(space.to_coordinates(vector), step)
    assert_close(space.truncate(0 * step), point)
    assert_close((space.truncate(1e-6 * step) - space.truncate(-1e-6 * step)) / 2e-6, vector, 1e-5)
