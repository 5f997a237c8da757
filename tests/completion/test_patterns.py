"""Every way to run over the entries gives what the dense formulas do."""

import numpy as np
import pytest
from helpers import assert_close
from hypothesis import given
from hypothesis import strategies as st

from pymanopt_rgn.completion import pattern
from pymanopt_rgn.completion.small import SmallPattern


@pytest.mark.parametrize("way", ["kernels", "panels", "numpy"])
@given(st.integers(1, 9), st.integers(1, 30), st.integers(1, 6), st.integers(0, 99))
def test_products_and_blocks(way, height, width, rank, seed):
    rng = np.random.default_rng(seed)
    w = rng.random((height, width)) * (rng.random((height, width)) < 0.7)
    w[0, 0], seen = 1.0, w > 0
    seen[0, 0], y = True, rng.standard_normal(w.shape)
    (left, a), (right, b) = (rng.standard_normal((2, side, rank)) for side in w.shape)
    kind = SmallPattern if way == "numpy" else pattern.Pattern
    with pytest.MonkeyPatch.context() as patch:
        if way == "panels":
            patch.setattr(pattern, "PANEL_WIDTH", 4)
            patch.setattr(pattern, "SHORTEST_CUT", 1)
        rows = kind.grouping(*np.array(np.nonzero(seen), np.uint32), w.shape)[0]
        seen, mask = (rows.rows, rows.columns), seen
        assert np.array_equal(rows.counts, mask.sum(1))
        residual, normal = left @ right.T - y, w * (a @ right.T + left @ b.T) @ right
        assert_close(rows.sample(left, right), (left @ right.T)[seen])
        assert_close(rows.multiply(y[seen], right), y * mask @ right)
        pull, squares = rows.misfit(w[seen], y[seen], left, right)
        assert_close(pull, w * residual @ right)
        assert_close(squares, (w * residual**2).sum(1))
        assert_close(rows.normal(w[seen], left, right, a, b), normal)
        assert_close(rows.hessian(w[seen], y[seen], left, right, a, b), normal + y * mask @ b)
        patch.setattr(pattern, "LOW_PRECISION_BYTES", 0)
        rough = rows.normal(w[seen], 1e30 * left, 1e-30 * right, 1e30 * a, 1e-30 * b, single=True)
        assert np.allclose(1e30 * rough, normal, rtol=1e-4, atol=1e-3)
        grams = np.einsum("ij,ja,jb->iab", w, right, right)
        assert_close(
            rows.gram(w[seen], right).invert(0.5).array, np.linalg.inv(grams + np.eye(rank) / 2)
        )
