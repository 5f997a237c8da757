"""Repeat every experiment of the paper's numerical section and appendix.

    python examples/paper [--quick] [--runs N] [--only WORD]

It prints a table for each, and saves the pictures in figures/. At the paper's sizes, the
largest case needs 14 GB of memory. Elsewhere a run ends after 10 seconds, or 1 if quick.
"""

import argparse
import pathlib

import comparisons
import matplotlib.pyplot as plt
import properties
from harness import Scale

EXPERIMENTS = [
    properties.sample_size,
    properties.noise,
    properties.growing_size,
    comparisons.condition_numbers,
    comparisons.phase_retrieval,
    comparisons.with_noise,
    comparisons.success_rates,
    properties.completion_and_robust_pca,
]

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="smaller sizes and two runs")
parser.add_argument("--size", type=float, help="share of the paper's sizes: 1, or 0.4 if quick")
parser.add_argument("--runs", type=int, help="runs of each case: 50, or 2 if quick")
parser.add_argument("--iterations", type=int, default=300, help="the most that a method gets")
parser.add_argument("--only", default="", help="run the experiments whose name has this word")
options = parser.parse_args()
size, runs, seconds = (0.4, 2, 1.0) if options.quick else (1.0, 50, 10.0)
scale = Scale(options.size or size, options.runs or runs, options.iterations, seconds)

folder = pathlib.Path("figures")
folder.mkdir(exist_ok=True)
for experiment in EXPERIMENTS:
    if options.only in experiment.__name__:
        print(f"\n## {experiment.__doc__}\n", flush=True)
        experiment(scale).savefig(folder / f"{experiment.__name__}.png")
        plt.close("all")
