"""The preconditioner that is probed from a plain cost."""

import autograd.numpy as anp
import numpy as np
from helpers import assert_close, dense, plain, solve, with_gaps

from pymanopt_rgn.costs import entrywise, widened
from pymanopt_rgn.costs.probing import RowBlocks


def test_blocks_are_inverted_in_a_turned_basis(rng):
    weights, basis = rng.random((9, 7)), np.linalg.qr(rng.standard_normal((7, 3)))[0]
    blocks = RowBlocks.probe(lambda a: (weights * (a @ basis.T)) @ basis, 9, basis)
    turned, a = basis @ np.linalg.qr(rng.standard_normal((3, 3)))[0], rng.standard_normal((9, 3))
    image = (weights * (a @ turned.T)) @ turned + 0.3 * a
    assert_close(blocks.inverse(turned, 0.3)(image), a)


def test_a_cost_that_couples_rows_has_no_blocks(rng):
    coupling = rng.standard_normal((9, 9))
    assert RowBlocks.probe(lambda a: coupling.T @ coupling @ a, 9, np.eye(7, 3)) is None


def test_probing_saves_gradients_when_rows_differ(monkeypatch):
    truth, data = with_gaps((60, 50), share=0.4)
    weights, calls = np.isfinite(data) * np.logspace(0, 1.5, 60)[:, None], []

    def cost(u, s, vt):
        calls.append(None)
        return anp.sum(weights * ((u * s) @ vt - truth) ** 2)

    def count():
        calls.clear()
        result = solve(plain(truth.shape, 2, cost), np.nan_to_num(data) / 0.4)
        assert_close(dense(result.point), truth, 1e-11)
        return len(calls)

    monkeypatch.setattr(entrywise, "FEWEST_CELLS", np.inf)
    probed = count()
    monkeypatch.setattr(widened, "SETTLED", 0.0)
    assert probed < 0.7 * count()
