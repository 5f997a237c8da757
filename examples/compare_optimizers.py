"""Race Pymanopt's optimizers on the paper's trace regression, and save convergence.png."""

import sys

from pymanopt.optimizers import ConjugateGradient, SteepestDescent, TrustRegions

import pymanopt_rgn as rgn

size = 20 if "--quick" in sys.argv else 100
dataset = rgn.datasets.trace_regression(size, rank=3, n=15 * size, condition=50)
theirs = [
    method(min_gradient_norm=1e-9, min_step_size=0, max_time=3)
    for method in (SteepestDescent, ConjugateGradient, TrustRegions)
]
comparison = rgn.compare(
    dataset.problem(), [rgn.RiemannianGaussNewton(), *theirs], truth=dataset.truth
)
print(comparison)
comparison.plot().savefig("convergence.png")
