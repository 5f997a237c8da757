"""Swap the optimizer in ordinary programs, and print the table.

    python examples/benchmarks/drop_in.py [--quick] [--only WORD]

All sides get the same autograd cost and random start. Each is timed until its cost has closed all
but 1e-10 of the first gap to the best cost that any reached. Times are medians, in ms.
"""

import argparse
import contextlib
import time

import numpy as np
import pymanopt
from programs import PROGRAMS
from pymanopt.optimizers import ConjugateGradient, TrustRegions

import pymanopt_rgn as rgn

GAP, PATIENCE = 1e-10, 5.0


def history(kind, manifold, cost, start):
    """Return the time and the value of each evaluation of the cost, and the whole time."""
    seen = []

    def watched(*arrays):
        value = cost(*arrays)
        seen.append((time.perf_counter(), value))
        return value

    problem = pymanopt.Problem(manifold, pymanopt.function.autograd(manifold)(watched))
    if kind is rgn.RiemannianGaussNewton:
        states = []
        began = time.perf_counter()
        kind(verbosity=0, callback=states.append).run(problem, initial_point=start)
        return [(state.time, state.cost) for state in states], time.perf_counter() - began
    unlimited = {"min_gradient_norm": 1e-9, "min_step_size": 1e-14, "max_iterations": 5000}
    began = time.perf_counter()
    with (
        contextlib.suppress(IndexError),
        np.errstate(all="ignore"),
    ):  # TrustRegions, on a fixed-rank factor.
        kind(verbosity=0, max_time=PATIENCE, **unlimited).run(problem, initial_point=start)
    return [(t - began, value) for t, value in seen if isinstance(value, float)], np.nan


def race(program, seed):
    np.random.seed(seed)
    manifold, cost = program(np.random.default_rng(seed))
    start = manifold.random_point()
    kinds = ConjugateGradient, TrustRegions, rgn.RiemannianGaussNewton
    runs = [history(kind, manifold, cost, start) for kind in kinds]
    first, best = runs[0][0][0][1], min(value for seen, _ in runs for _, value in seen)
    target = best + GAP * (first - best)
    times = [min((t for t, value in seen if value <= target), default=np.inf) for seen, _ in runs]
    return *times, runs[-1][1], manifold.dim


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one seed")
    parser.add_argument("--only", default="", help="run the programs whose name has this word")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--first-seed", type=int, default=100)
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + (1 if options.quick else options.seeds))

    print("| program | unknowns | ConjugateGradient | TrustRegions | ours | ratio | whole call |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    ratios = []
    for program in (each for each in PROGRAMS if options.only in each.__name__):
        *times, unknowns = np.median([race(program, seed) for seed in seeds], axis=0)
        ratios.append(min(times[:2]) / times[2])
        cg, tr, ours, whole = (
            f"{1e3 * each:.3g}" if each < 1 else f"{1e3 * each:.0f}" for each in times
        )
        name = program.__name__.replace("_", " ")
        print(
            f"| {name} | {unknowns:.0f} | {cg} | {tr} | {ours} | {ratios[-1]:.2f}× | {whole} |",
            flush=True,
        )
    print(f"\nGeometric mean of the ratios: {np.exp(np.mean(np.log(ratios))):.2f}×")


if __name__ == "__main__":
    main()
