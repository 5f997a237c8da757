"""A seed gives the data that it gave in every release."""

import pytest

import pymanopt_rgn as rgn


@pytest.mark.parametrize(
    ("side", "rank", "corner"),
    [(20, 2, 0.08383401), (100, 3, 0.02669754), (1000, 5, -0.00077414), (5000, 10, -0.00092602)],
)
def test_a_seed_gives_the_matrix_of_the_first_release(side, rank, corner):
    u, s, vt = rgn.datasets.low_rank_matrix(side, rank, seed=0)
    assert u[0] * s @ vt[:, 0] == pytest.approx(corner, abs=1e-8)
