"""What the experiments share: sizes, runs, tables and curves.

"RISRO" is the paper's iteration, ``globalization="none"``. "default" is this package's default
optimizer. Every method begins at the paper's spectral start, whose time is not counted.
"""

import dataclasses

import matplotlib.pyplot as plt
import numpy as np

import pymanopt_rgn as rgn

TARGET = 1e-10
HEADER = "reach 1e-10", "iterations to it", "seconds to it", "final error"


@dataclasses.dataclass(frozen=True)
class Scale:
    size: float
    runs: int
    iterations: int
    seconds: float

    def __call__(self, number):
        """Scale a dimension or a sample size of the paper."""
        return round(self.size * number)

    @property
    def limits(self):
        return {"max_iterations": self.iterations, "max_time": self.seconds}

    def ours(self):
        return {
            "RISRO": rgn.RiemannianGaussNewton("none", **self.limits),
            "default": rgn.RiemannianGaussNewton(**self.limits),
        }

    def race(self, optimizers, make, *arguments, options=None, **keywords):
        """Return each optimizer's traces, one for each seed of the generator ``make``."""
        traces = {name: [] for name in optimizers}
        for seed in range(self.runs):
            dataset = make(*arguments, seed=seed, **keywords)
            comparison = rgn.compare(
                dataset.problem(**options or {}), optimizers, truth=dataset.truth
            )
            for name, trace in comparison.items():
                traces[name].append(trace)
            del dataset  # Two of the largest would not fit in memory.
        return traces


def to_reach(traces, along, target=TARGET):
    """Return the median iterations or time to an error; infinity if most never get there."""
    firsts = [getattr(t, along)[t.error <= target][:1] for t in traces]
    return np.median([first[0] if first.size else np.inf for first in firsts])


def final_error(traces):
    return np.median([trace.error[-1] for trace in traces])


def summary(traces, target=TARGET):
    reached = sum(np.nanmin(trace.error) <= target for trace in traces)
    iterations, seconds = (to_reach(traces, along, target) for along in ("iteration", "time"))
    return (
        f"{reached}/{len(traces)}",
        f"{iterations:g}",
        f"{seconds:.3g}",
        f"{final_error(traces):.1e}",
    )


def header(*cells):
    row(*cells)
    print("|---" * len(cells) + "|")


def row(*cells):
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def panels(rows, columns):
    size = 4.4 * columns, 3.2 * rows
    return plt.subplots(rows, columns, figsize=size, layout="constrained")


def draw(panel, traces, label, along="iteration", measure="error"):
    """Draw the median over the runs. A run that has ended keeps its last value."""
    steps = np.linspace(0, np.median([getattr(trace, along)[-1] for trace in traces]), 300)
    steps = np.unique(steps.round()) if along == "iteration" else steps
    logs = [
        np.interp(steps, getattr(t, along), np.log(getattr(t, measure) + 1e-300)) for t in traces
    ]
    panel.semilogy(steps, np.exp(np.median(logs, axis=0)), label=label)
    panel.set(xlabel=along.replace("time", "seconds"), ylabel=measure.replace("_", " "))
    panel.legend(fontsize="x-small")
