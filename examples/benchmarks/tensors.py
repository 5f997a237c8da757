"""Measure tensor completion and complex completion.

    python examples/benchmarks/tensors.py [--quick] [--only WORD]

Tensors have a normal core and normal factors, and exact entries at random positions. A run counts
as solved at relative error 1e-8. Times run from arrays to answer, for the default call.
"""

import argparse
import functools
import math
import resource
import time
import warnings

import numpy as np
import peers
from scale import apart
from tensorly.decomposition import tucker

import pymanopt_rgn as rgn


def timed(make):
    began = time.perf_counter()
    result = rgn.RiemannianGaussNewton(verbosity=0, max_iterations=100).run(make())
    return result, time.perf_counter() - began


def draw(shape, rank, share, seed):
    rng, cells = np.random.default_rng(seed), math.prod(shape)
    core = rng.standard_normal((rank,) * len(shape))
    factors = [rng.standard_normal((side, rank)) for side in shape]
    indices = np.unravel_index(rng.choice(cells, round(share * cells), replace=False), shape)
    values = np.empty(len(indices[0]))
    for part in (slice(first, first + 10**4) for first in range(0, len(values), 10**4)):
        partial = factors[0][indices[0][part]] @ core.reshape(rank, -1)
        for factor, index in zip(factors[1:], indices[1:], strict=True):
            partial = np.einsum(
                "ia,iab->ib", factor[index[part]], partial.reshape(len(partial), rank, -1)
            )
        values[part] = partial[:, 0]
    return (core, *factors), indices, values


def complete(shape, rank, share, seed):
    """Return whether it was solved, the iterations, the seconds, and the process's peak in GB."""
    truth, indices, values = draw(shape, rank, share, seed)
    result, seconds = timed(lambda: rgn.TensorCompletion.from_entries(indices, values, rank, shape))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return rgn.relative_error(result.point, truth) < 1e-8, result.iterations, seconds, peak


def recovery(quick):
    cube, four = (100,) * 3, (30,) * 4
    cases = [
        (cube, 5, 0.01, 20),
        (cube, 5, 0.008, 10),
        (cube, 5, 0.006, 5),
        (four, 3, 0.02, 20),
        (four, 3, 0.005, 5),
    ]
    for shape, rank, share, count in [((30,) * 3, 2, 0.1, 1)] if quick else cases:
        solved, iterations, _, _ = np.array(
            [complete(shape, rank, share, 100 + k) for k in range(count)]
        ).T
        print(
            f"| {shape[0]}^{len(shape)}, rank {rank}, {share:.1%} observed | "
            f"{solved.sum():.0f}/{count} solved, "
            f"{np.median(iterations):.0f} iterations |",
            flush=True,
        )


def against_tensorly(quick):
    """TensorLy gets the fewest sweeps that reach the target, to within a tenth."""
    shape, rank, times = (20 if quick else 100,) * 3, 2 if quick else 5, []
    for seed in range(100, 101 if quick else 103):
        truth, indices, values = draw(shape, rank, 0.5 if quick else 0.1, seed)
        data, mask = np.zeros(shape), np.zeros(shape, bool)
        data[indices], mask[indices] = values, True
        ours, whole = peers.time_ours(
            lambda data=data, mask=mask: (rgn.TensorCompletion(data, rank, mask), None),
            functools.partial(rgn.relative_error, truth=truth),
            1e-8,
        )

        def theirs(sweeps, data=data, mask=mask, truth=truth):
            began = time.perf_counter()
            fit = tucker(data, [rank] * 3, mask=mask, n_iter_max=sweeps, tol=0, random_state=0)
            return time.perf_counter() - began, rgn.relative_error(fit, truth)

        (_, first), (_, second) = theirs(20), theirs(100)  # Its convergence is linear.
        sweeps = min(100 + round(80 * np.log(1e-8 / second) / np.log(second / first)), 300)
        while (outcome := theirs(sweeps := max(sweeps, 20)))[1] > 1e-8 and sweeps < 2000:
            sweeps = round(1.1 * sweeps)
        times.append((ours, whole, outcome[0], sweeps))
    ours, whole, seconds, sweeps = np.median(times, axis=0)
    print(
        f"| {shape[0]}^3, rank {rank}, 10% observed | {ours:.2f} s to 1e-8 ({whole:.2f} s in all), "
        f"against {seconds:.1f} s for {sweeps:.0f} sweeps of TensorLy: {seconds / ours:.0f}× |",
        flush=True,
    )


def large(quick):
    side = 200 if quick else 1000
    solved, iterations, seconds, peak = apart(complete, (side,) * 3, 5, 2 / side, 100)
    print(
        f"| {side}^3, rank 5, {2 * side**2:,} entries | {'solved' if solved else 'failed'}, "
        f"{iterations} iterations, {seconds:.1f} s, {peak:.2f} GB peak |",
        flush=True,
    )


def complex_matrices(quick):
    p, runs = 200 if quick else 1000, {float: [], complex: []}
    for seed in range(100, 101 if quick else 120):
        for kind, outcomes in runs.items():
            rng = np.random.default_rng(seed)
            normal = rng.standard_normal((2, p, 10)).view(kind)[..., :5]
            (u, v), s = np.linalg.qr(normal)[0], np.geomspace(1, 0.01, 5)
            rows, columns = np.divmod(
                rng.choice(p * p, int(2.5 * 5 * (2 * p - 5)), replace=False), p
            )
            entries = rows, columns, np.einsum("ik,ik->i", (u * s)[rows], v[columns])
            result, seconds = timed(
                functools.partial(rgn.MatrixCompletion.from_entries, *entries, 5, (p, p))
            )
            outcomes.append((rgn.relative_error(result.point, (u, s, v.T)) < 1e-8, seconds))
    (_, real), (solved, seconds) = (np.array(outcomes).T for outcomes in runs.values())
    print(
        f"| complex completion {p}², r=5, ρ=2.5, κ=100 | {solved.sum():.0f}/{len(solved)} solved, "
        f"{np.median(seconds):.2f} s, against {np.median(real):.2f} s for real data |"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small sizes and one seed")
    parser.add_argument(
        "--only", default="", help="run the measurements whose function has this word"
    )
    options = parser.parse_args()
    warnings.simplefilter("ignore", rgn.UnderdeterminedWarning)
    complete((30,) * 3, 5, 0.3, 0)  # Load the kernels.
    print("| case | measured |\n|---|---|")
    for measure in (recovery, against_tensorly, large, complex_matrices):
        if options.only in measure.__name__:
            measure(options.quick)


if __name__ == "__main__":
    main()
