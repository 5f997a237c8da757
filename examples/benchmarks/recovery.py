"""Count how often the default call finds the answer, on easy and on hard cases.

    python examples/benchmarks/recovery.py [--quick] [--only WORD] [--data FOLDER] [--limits]

``--data`` names a folder with the trimmed matrices of github.com/jhh37/lrmf-datasets.
``--limits`` maps the success of completion over sampling and conditioning instead, and saves
recovery_limits.png. ρ is the number of observations for each degree of freedom.
"""

import argparse
import pathlib
import time
import warnings
from functools import partial

import numpy as np
import peers
import scipy.io

import pymanopt_rgn as rgn
from pymanopt_rgn import datasets

# The rank, and the best known RMS from Hong and Fitzgibbon (ICCV 2015), Table 4.
REAL = {
    "dino_trimmed": (4, 1.084673),
    "giraffe": (6, 0.322795),
    "face_trimmed": (4, 0.022461),
    "um_giraffe_bg": (4, 0.603904),
}


def solve(problem, start=None, max_time=60):
    return rgn.RiemannianGaussNewton(verbosity=0, max_time=max_time).run(problem, start)


def thin(p, rank, oversampling, condition, seed, **options):
    n = round(oversampling * (2 * p - rank) * rank)
    options |= {"condition": condition, "spectrum": "geometric", "seed": seed}
    return datasets.matrix_completion(p, rank, n, **options)


def recovers(make, target=1e-8, as_plain_cost=False):
    def trial(seed):
        dataset = make(seed=seed)
        result = solve(
            peers.plain_cost(dataset.arguments)[0] if as_plain_cost else dataset.problem()
        )
        return dataset.error(result.point) <= target, result

    return trial


def is_as_good_as_from_the_truth(make):
    def trial(seed):
        dataset = make(seed=seed)
        result, informed = (solve(dataset.problem(), start) for start in (None, dataset.truth))
        return dataset.error(result.point) <= 1.2 * dataset.error(informed.point), result

    return trial


def finds_the_rank(seed, p=200):
    rank = 2 + seed % 7
    size = np.linalg.norm(datasets.low_rank_matrix(p, rank, condition=3, spectrum="geometric")[1])
    dataset = thin(p, rank, 5, 3, seed, noise=0.01 * size / p)
    with warnings.catch_warnings():  # The data cannot determine a matrix at the limit, rank 15.
        warnings.simplefilter("ignore", rgn.UnderdeterminedWarning)
        result = rgn.select_rank(dataset.problem(rank=15))
    return len(result.point[1]) == rank, result


def cases():
    """Yield each case's name, its number of seeds, and a function from a seed to the outcome."""
    for kappa in (1, 50, 500):
        make = partial(datasets.trace_regression, condition=kappa)
        yield f"trace regression 100², r=3, n=1500, κ={kappa}, to 1e-10", 20, recovers(make, 1e-10)
    for kappa in (1, 50, 500):
        make = partial(datasets.matrix_completion, condition=kappa)
        yield f"completion 500², r=3, n=12000, κ={kappa}", 20, recovers(make)
    make = partial(datasets.matrix_completion, condition=50)
    yield "the same at κ=50, as a plain autograd cost", 10, recovers(make, as_plain_cost=True)
    make = partial(thin, 500, 3, 2.5, 1e4)
    yield "plain autograd cost, 500², r=3, ρ=2.5, κ=1e4", 10, recovers(make, as_plain_cost=True)
    for rho, kappa in ((2.5, 1e5), (1.9, 1e5), (1.5, 10)):
        make = partial(thin, 1000, 5, rho, kappa)
        yield f"completion 1000², r=5, ρ={rho}, κ={kappa:g}", 20, recovers(make)
    make = partial(thin, 1000, 10, 4, 1e10)
    yield "completion 1000², r=10, ρ=4, κ=1e10, to 1e-12", 10, recovers(make, 1e-12)
    for kappa in (1, 50, 100):
        make = partial(datasets.robust_pca, condition=kappa)
        yield f"robust PCA 100², r=3, 2% outliers, κ={kappa}", 20, recovers(make)
    for share, kappa in ((0.1, 100), (0.4, 1)):
        options = {"condition": kappa, "spectrum": "geometric", "magnitude": 10}
        make = partial(datasets.robust_pca, 1000, 5, share, **options)
        yield f"robust PCA 1000², r=5, {share:.0%} outliers, κ={kappa}", 10, recovers(make)
    for make, noise in ((datasets.trace_regression, 0.1), (datasets.matrix_completion, 1e-4)):
        name = f"noisy {make.__name__.replace('_', ' ')}, κ=5: within 1.2× of a start at the truth"
        yield name, 10, is_as_good_as_from_the_truth(partial(make, condition=5, noise=noise))
    yield "select_rank 200², limit 15, rank 2 to 8, ρ=5, 1% noise", 20, finds_the_rank
    for n in (4800, 3000, 2400):
        make = partial(datasets.phase_retrieval, 1200, n)
        yield f"phase retrieval p=1200, n={n}, to 1e-10", 20, recovers(make, 1e-10)
    make = partial(datasets.phase_retrieval, 256, 1024, complex=True)
    yield "complex phase retrieval p=256, n=1024, to 1e-10", 20, recovers(make, 1e-10)
    yield "blind deconvolution K=N=50, n=300", 20, recovers(datasets.blind_deconvolution)
    yield "rank-one projections 100², r=3, n=2400", 20, recovers(datasets.rank_one_projections)


def success_table(options):
    print(
        "| case | solved | iterations, median (most) | seconds, median (most) |\n|---|--:|--:|--:|"
    )
    for name, count, trial in cases():
        if options.only in name:
            seeds = options.first_seed + np.arange(1 if options.quick else count)
            wins, results = zip(*map(trial, seeds), strict=True)
            steps, times = np.transpose([(each.iterations, each.time) for each in results])
            print(
                f"| {name} | {sum(wins)}/{len(wins)} | {np.median(steps):g} ({steps.max():g}) "
                f"| {np.median(times):.2f} ({times.max():.2f}) |",
                flush=True,
            )


def real_table(folder):
    print("| matrix | RMS | best known | seconds |\n|---|--:|--:|--:|")
    for name, (rank, best) in REAL.items():
        data, began = scipy.io.loadmat(folder / f"{name}.mat"), time.perf_counter()
        cost = solve(rgn.MatrixCompletion(data["M"], rank, mask=data["W"]), max_time=1000).cost
        rms, seconds = np.sqrt(2 * cost / np.count_nonzero(data["W"])), time.perf_counter() - began
        print(f"| {name} | {rms:.6f} | {best} | {seconds:.1f} |", flush=True)


def limits_picture(options):
    import matplotlib.pyplot as plt

    p, count, seconds = (60, 1, 1) if options.quick else (1000, 5, 10)
    rhos = (2, 4) if options.quick else (1.1, 1.2, 1.3, 1.5, 1.9, 2.5)
    kappas = (1, 10) if options.quick else (1, 10, 1e3, 1e5)
    wins = np.zeros((len(kappas), len(rhos)), int)
    for i, j, seed in np.ndindex(*wins.shape, count):
        dataset = thin(p, 5, rhos[j], kappas[i], options.first_seed + seed)
        wins[i, j] += dataset.error(solve(dataset.problem(), None, seconds).point) <= 1e-8
    figure, axes = plt.subplots(figsize=(6, 3.2), layout="constrained")
    axes.imshow(wins, "Blues", vmin=0, vmax=1.8 * count, origin="lower", aspect="auto")
    for (i, j), value in np.ndenumerate(wins):
        axes.text(j, i, f"{value}/{count}", ha="center", va="center")
    axes.set_xticks(range(len(rhos)), rhos)
    axes.set_yticks(range(len(kappas)), [f"{kappa:g}" for kappa in kappas])
    axes.set(xlabel="ρ, observations per degree of freedom", ylabel="κ, condition number")
    axes.set_title(f"Completion {p}², rank 5: error 1e-8 within {seconds} s")
    figure.savefig("recovery_limits.png")
    print(wins)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one seed of each")
    parser.add_argument("--only", default="", help="run the cases whose name has this word")
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--data", type=pathlib.Path)
    parser.add_argument("--limits", action="store_true")
    options = parser.parse_args()
    if options.data:
        real_table(options.data)
    elif options.limits:
        limits_picture(options)
    else:
        success_table(options)


if __name__ == "__main__":
    main()
