"""The experiments on RISRO alone."""

import dataclasses

import numpy as np
from harness import HEADER, draw, final_error, header, panels, row, summary

from pymanopt_rgn import datasets


def sample_size(scale):
    """Convergence by sample size"""
    figure, axes = panels(1, 2)
    header("problem", "n", "method", *HEADER)
    cases = {
        "trace regression": (datasets.trace_regression, (scale(100), 3), range(1200, 2401, 300)),
        "phase retrieval": (datasets.phase_retrieval, (scale(1200),), range(4800, 9601, 1200)),
    }
    for panel, (title, (make, sizes, samples)) in zip(axes, cases.items(), strict=True):
        for n in map(scale, samples):
            results = scale.race(scale.ours(), make, *sizes, n)
            for name, traces in results.items():
                row(title, n, name, *summary(traces))
            draw(panel, results["RISRO"], f"n = {n}")
        panel.set_title(f"RISRO, {title}")
    return figure


def noise(scale):
    """Quadratic, then linear convergence under noise"""
    figure, axes = panels(1, 2)
    header("σ", "method", "iterations", "gradient norm, last / first", "last ratio", "final error")
    for power in (0, -1, -2, -3, -5, -14):
        sizes = scale(100), 3, scale(1500)
        results = scale.race(scale.ours(), datasets.trace_regression, *sizes, noise=10.0**power)
        for panel, (name, traces) in zip(axes, results.items(), strict=True):
            norms = [trace.gradient_norm for trace in traces]
            steps, total, last = np.median(
                [(len(g) - 1, g[-1] / g[0], g[-1] / g[-2]) for g in norms], 0
            )
            row(
                f"1e{power}",
                name,
                f"{steps:g}",
                f"{total:.0e}",
                f"{last:.0e}",
                f"{final_error(traces):.1e}",
            )
            draw(panel, traces, f"σ = 1e{power}", measure="gradient_norm")
            panel.set_title(name)
    return figure


def growing_size(scale):
    """Growing p at a fixed sample size (one run of each)"""
    figure, axes = panels(1, 2)
    header("p", "method", *HEADER)
    once, sides, ends = (
        dataclasses.replace(scale, runs=1, seconds=1000),
        [scale(100 * k) for k in range(1, 6)],
        {},
    )
    for p in sides:
        results = once.race(once.ours(), datasets.trace_regression, p, 3, scale(7000))
        for name, traces in results.items():
            row(p, name, *summary(traces))
            ends.setdefault(name, []).append((traces[0].error[-1], traces[0].time[-1]))
    for name, values in ends.items():
        for panel, curve, label in zip(axes, np.array(values).T, ("error", "seconds"), strict=True):
            panel.semilogy(sides, curve, "o-", label=name)
            panel.set(xlabel="p", ylabel=label)
    axes[0].set_ylim(1e-17, 1e-9)
    axes[0].legend()
    return figure


def completion_and_robust_pca(scale):
    """Matrix completion and robust PCA"""
    figure, axes = panels(1, 2)
    header("problem", "κ", "method", *HEADER)
    cases = {
        "completion": (
            datasets.matrix_completion,
            (scale(500), 3, 24 * scale(500)),
            {},
            (1, 50, 500),
        ),
        "robust PCA": (
            datasets.robust_pca,
            (scale(100), 3, 0.02),
            {"outlier_fraction": 0.3},
            (1, 50, 100),
        ),
    }
    for panel, (title, (make, sizes, options, conditions)) in zip(axes, cases.items(), strict=True):
        for kappa in conditions:
            results = scale.race(scale.ours(), make, *sizes, options=options, condition=kappa)
            for name, traces in results.items():
                row(title, kappa, name, *summary(traces))
            draw(panel, results["RISRO"], f"κ = {kappa}")
        panel.set(title=f"RISRO, {title}", xlim=(0, 20))
    return figure
