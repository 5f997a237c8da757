"""Plain costs that are completion, or only look like it."""

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
import scipy.optimize
from helpers import assert_close, dense, plain, solve
from pymanopt.manifolds import FixedRankEmbedded

from pymanopt_rgn import datasets

DATA = datasets.matrix_completion((120, 100), 3, 2000, condition=1e3)
ENTRIES, TRUTH = DATA.arguments["data"], dense(DATA.truth)
I, J, Y = ENTRIES.row, ENTRIES.col, ENTRIES.data  # noqa: E741
WEIGHTS = (ENTRIES.toarray() != 0) * np.linspace(1, 3, 100)


def by_hand():
    manifold = FixedRankEmbedded(120, 100, 3)
    numpy = pymanopt.function.numpy(manifold)

    @numpy
    def gradient(u, s, vt):
        slope = 2 * WEIGHTS * (u * s @ vt - TRUTH)
        return slope @ vt.T * s, np.diag(u.T @ slope @ vt.T), (u * s).T @ slope

    cost = numpy(lambda u, s, vt: np.sum(WEIGHTS * (u * s @ vt - TRUTH) ** 2))
    return pymanopt.Problem(manifold, cost, euclidean_gradient=gradient)


FORMS = {
    "indexed": lambda u, s, vt: anp.mean(((u * s @ vt)[I, J] - Y) ** 2) + 7,
    "weighted": lambda u, s, vt: anp.sum(WEIGHTS * (TRUTH - u @ anp.diag(s) @ vt) ** 2),
    "gathered": lambda u, s, vt: anp.sum((anp.sum(u[I] * s * vt.T[J], axis=1) - Y) ** 2),
    "unsquared": lambda u, s, vt: anp.linalg.norm(WEIGHTS * (u * s @ vt - TRUTH)),
}


@pytest.mark.parametrize("form", [*FORMS, "by hand"])
def test_ill_conditioned_completion_needs_no_start(form):
    problem = by_hand() if form == "by hand" else plain(TRUTH.shape, 3, FORMS[form])
    result = solve(problem)
    assert result.converged and result.iterations <= 4 and DATA.error(result.point) < 1e-10
    assert "completion kernels" in result.log["optimizer_parameters"]["model"]
    assert result.cost == problem.cost(result.point)


def test_a_hinge_that_the_probes_miss_still_counts():
    def cost(u, s, vt):  # The second term sets in only near the matrix.
        x = u * s @ vt
        near = anp.maximum(1 - anp.sum((x - 0.9 * TRUTH) ** 2), 0) ** 3
        return anp.sum((x - TRUTH) ** 2) - near

    problem = plain(TRUTH.shape, 3, cost)
    line = scipy.optimize.minimize_scalar(
        lambda t: cost(t * DATA.truth[0], *DATA.truth[1:]), (0.9, 1)
    )
    result = solve(problem)
    assert result.converged and result.cost == problem.cost(result.point)
    assert_close(dense(result.point), line.x * TRUTH, 1e-6)


def test_a_huge_sparse_cost_gets_no_wide_factors():
    data, widths = datasets.matrix_completion(6000, 1, 80_000), []
    entries = data.arguments["data"]

    def cost(u, s, vt):
        widths.append(len(s))
        return anp.sum((anp.sum(u[entries.row] * s * vt.T[entries.col], 1) - entries.data) ** 2)

    result = solve(plain(entries.shape, 1, cost))
    assert data.error(result.point) < 1e-9 and max(widths) <= 3
