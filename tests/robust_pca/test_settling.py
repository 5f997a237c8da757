import numpy as np
import pytest
import scipy.optimize
from helpers import solve

import pymanopt_rgn as rgn


def share_left(data, kept, point):
    """Return the share of the cost that SciPy still gains on the kept entries."""

    def residual(x):
        return (np.outer(x[: len(data)], x[len(data) :]) - data)[kept]

    start = np.append(point[0] * point[1], point[2])
    return 1 - 2 * scipy.optimize.least_squares(residual, start).cost / np.sum(residual(start) ** 2)


@pytest.mark.parametrize("gaps", [0, 0.1])
def test_converged_holds_on_the_entries_that_the_answer_keeps(gaps):
    shares = {rgn.Status.STATIONARY: [], rgn.Status.UNSETTLED: []}
    for seed in range(50):
        rng = np.random.default_rng(seed)
        data = np.outer(*rng.uniform(1, 2, (2, 12))) + 0.01 * rng.standard_t(3, (12, 12))
        data, seen = data + 10 * (rng.random(data.shape) < 0.05), rng.random(data.shape) >= gaps
        problem = rgn.RobustPCA(data, 1, mask=seen)
        result = rgn.RiemannianGaussNewton(verbosity=0).run(problem)
        kept = seen & ~problem.outlier_mask(result.point)
        shares[result.status].append(share_left(data, kept, result.point))
    converged, unsettled = shares.values()
    assert max(converged) < 1e-4 < min(unsettled)
    assert len(converged) >= 40 and not rgn.Status.UNSETTLED.converged


def test_a_fit_that_runs_wild_at_its_outliers_warns():
    rng = np.random.default_rng(8)
    data = rng.standard_normal((12, 2)) @ rng.standard_normal((2, 10))
    data += 0.01 * rng.standard_normal(data.shape)
    data[rng.random(data.shape) < 0.1] += 3
    with pytest.warns(rgn.UnderdeterminedWarning, match="runs wild"):
        solve(rgn.RobustPCA(data, 3), max_iterations=200)
