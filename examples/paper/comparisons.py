"""The experiments that set RISRO beside other methods."""

from harness import HEADER, draw, header, panels, row, summary

from pymanopt_rgn import baselines, datasets

STEP_SIZES = 5e-3, 1e-3, 5e-4
STEPPING = {"SVP": baselines.SingularValueProjection, "GD": baselines.FactoredGradientDescent}
SUCCESS = 1e-2


def low_rank_methods(scale, step_sizes):
    return scale.ours() | {
        "AltMin": baselines.AlternatingMinimization(**scale.limits),
        **{name: kind(step_sizes[name], **scale.limits) for name, kind in STEPPING.items()},
        "NNM": baselines.NuclearNormMinimization(**scale.limits),
    }


def best_step_sizes(scale, n, **options):
    """Return which of the paper's three step sizes does best in a short trial run."""
    problem = datasets.trace_regression(scale(100), 3, n, **options).problem()
    trial = {"max_iterations": min(scale.iterations, 20), "verbosity": 0}
    sizes = [size / scale.size for size in STEP_SIZES]
    return {
        name: min(sizes, key=lambda size, kind=kind: kind(size, **trial).run(problem).cost)
        for name, kind in STEPPING.items()
    }


def phase_methods(scale):
    flows = {
        "WF": baselines.WirtingerFlow(**scale.limits),
        "TWF": baselines.TruncatedWirtingerFlow(**scale.limits),
    }
    return scale.ours() | flows


def regression_race(scale, **options):
    methods = low_rank_methods(scale, best_step_sizes(scale, scale(1500), **options))
    return scale.race(methods, datasets.trace_regression, scale(100), 3, scale(1500), **options)


def show(results, axes, title, *cells, target=1e-10):
    for name, traces in results.items():
        row(*cells, name, *summary(traces, target))
        for panel, along in zip(axes, ("iteration", "time"), strict=True):
            draw(panel, traces, name, along)
            panel.set_title(title)


def condition_numbers(scale):
    """Trace regression at each κ"""
    figure, axes = panels(2, 3)
    header("κ", "method", *HEADER)
    for column, kappa in zip(axes.T, (1, 50, 500), strict=True):
        show(regression_race(scale, condition=kappa), column, f"κ = {kappa}", kappa)
    return figure


def with_noise(scale):
    """Trace regression with κ = 5 and σ = 1e-6"""
    figure, axes = panels(1, 2)
    header("method", "reach 1e-6", *HEADER[1:])
    show(regression_race(scale, condition=5, noise=1e-6), axes, "σ = 1e-6", target=1e-6)
    return figure


def phase_retrieval(scale):
    """Phase retrieval"""
    figure, axes = panels(1, 2)
    header("method", *HEADER)
    results = scale.race(phase_methods(scale), datasets.phase_retrieval, scale(1200), scale(6000))
    show(results, axes, "phase retrieval")
    return figure


def success_rates(scale):
    """Runs that end below an error of 1e-2"""
    figure, axes = panels(1, 2)
    regression = low_rank_methods(scale, best_step_sizes(scale, scale(1050), condition=5))
    cases = {
        "trace regression": (
            regression, datasets.trace_regression, (scale(100), 3), {"condition": 5},
            (600, 750, 900, 1050, 1200, 1500),
        ),
        "phase retrieval": (
            phase_methods(scale), datasets.phase_retrieval, (scale(1200),), {},
            (2400, 3000, 3600, 4200, 4800, 6000),
        ),
    }  # fmt: skip
    for panel, (title, (methods, make, sizes, options, samples)) in zip(
        axes, cases.items(), strict=True
    ):
        header(f"{title}, n", *methods)
        samples, rates = [scale(n) for n in samples], []
        for n in samples:
            results = scale.race(methods, make, *sizes, n, **options).values()
            wins = [sum(trace.error[-1] < SUCCESS for trace in traces) for traces in results]
            row(n, *(f"{count}/{scale.runs}" for count in wins))
            rates.append([count / scale.runs for count in wins])
        print()
        panel.plot(samples, rates, "o-", label=list(methods), alpha=0.7)
        panel.set(title=title, xlabel="n", ylabel="share of successes")
        panel.legend(fontsize="x-small")
    return figure
