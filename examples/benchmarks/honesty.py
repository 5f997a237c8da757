"""Look for runs that claim to have converged where an independent solver can still descend.

    python examples/benchmarks/honesty.py [--count 10000] [--first-seed 0] [--quick]

Each seed draws a small problem, its units and the optimizer's options. SciPy is then restarted from
the answer, in a parametrisation of its own and in the problem's natural units. A claim is false if
SciPy, within a box of 1%, gains over a millionth of the cost and more than the eleventh digit can.
The second table fits curves in physical units, and counts those that miss SciPy's best fit.
"""

import argparse
import collections
import warnings

import numpy as np
import scipy.optimize
from pymanopt import manifolds as m
from random_problems import FAMILIES, draw_curve

import pymanopt_rgn as rgn


def polish(residual, size, loss="linear", box=0.01):
    """Return the cost at zero, the least that SciPy finds around it, and a negligible gain."""
    options = {"loss": loss, "f_scale": 0.1, "bounds": (-box, box), "gtol": None, "xtol": 1e-14}
    here, best = (
        scipy.optimize.least_squares(residual, np.zeros(size), max_nfev=most, **options)
        for most in (1, 30)
    )
    return here.cost, best.cost, 1e-6 * here.cost + np.sum((1e-11 * here.jac) ** 2)


def examine(seed, family=None):
    """Return the family of a random problem, and how its run ended."""
    rng = np.random.default_rng(seed)
    np.random.seed(seed)
    family = family or rng.choice(list(FAMILIES), p=list(FAMILIES.values()))
    problem, start, loss, around = family(rng)
    optimizer = rgn.RiemannianGaussNewton(
        rng.choice(["auto", "auto", "auto", "none", "armijo", "trust-region"]),
        rng.choice(["auto", "auto", "direct", "cg"]),
        rng.choice(["orthographic", "orthographic", "manifold"]),
        verbosity=0,
        max_iterations=100,
    )
    result = optimizer.run(problem, start)
    if not result.converged:
        return family.__name__, "not converged"
    here, best, negligible = polish(*around(result.point), loss)
    return family.__name__, "false" if here - best > negligible else "confirmed"


def misses_curve(seed):
    residual, start, units, truth = draw_curve(np.random.default_rng(seed))
    problem = rgn.NonlinearLeastSquares(m.Euclidean(3), residual)
    result = rgn.RiemannianGaussNewton(verbosity=0).run(problem, start)
    best = polish(lambda d: residual(units * (truth + d)) / units[0], 3, box=np.inf)[1]
    return not (result.converged and result.cost / units[0] ** 2 <= best * (1 + 1e-6))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=10_000)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--quick", action="store_true")
    options = parser.parse_args()
    count, fits = (150, 40) if options.quick else (options.count, 400)
    seeds, counts = range(options.first_seed, options.first_seed + count), collections.Counter()
    for seed in seeds:
        counts[outcome := examine(seed)] += 1
        if outcome[1] == "false":
            print(f"Seed {seed} claims falsely to have converged.", flush=True)
    kinds = "confirmed", "not converged", "false"
    print(f"| problems | {' | '.join(kinds)} |\n|---|--:|--:|--:|")
    for family in sorted({family for family, _ in counts}):
        print("", family.replace("_", " "), *(counts[family, k] for k in kinds), "", sep=" | ")
    misses = sum(map(misses_curve, range(options.first_seed, options.first_seed + fits)))
    print(f"\nCurve fits in physical units: {misses} of {fits} missed.")


if __name__ == "__main__":
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        main()
