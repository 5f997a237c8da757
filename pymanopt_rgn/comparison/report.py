"""The outcome of a comparison, as arrays, a table and a plot."""

import dataclasses
import html
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from .._types import Array

LABELS = {"cost": "cost", "gradient_norm": "gradient norm", "error": "relative error"}
# A reason is cut to this many characters in the table.
REASON_WIDTH = 90
TICKS = 0, 2, 4, 6, 8, 10, 30, 100, 300, 1000, 10000


@dataclasses.dataclass(frozen=True, eq=False)
class Trace:
    """One optimizer's run. The arrays have an entry for the start and for each later point.

    Attributes:
        iteration: The number of iterations taken.
        time: The seconds since the run began.
        cost: The cost.
        gradient_norm: The norm of the Riemannian gradient.
        error: The relative error, or ``None`` if no truth was given.
        result: What the optimizer returned, or ``None`` if it raised an exception.
        failure: Why it failed, or ``None``.
    """

    iteration: Array
    time: Array
    cost: Array
    gradient_norm: Array
    error: Array | None
    result: Any
    failure: str | None


class Comparison(Mapping[str, Trace]):
    """What :func:`compare` returns: a mapping from each optimizer's name to its trace.

    It prints as a table, and shows as one in a notebook.
    """

    def __init__(self, traces: dict[str, Trace]) -> None:
        self._traces = traces
        self._has_errors = any(trace.error is not None for trace in traces.values())

    def __getitem__(self, name: str) -> Trace:
        return self._traces[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._traces)

    def __len__(self) -> int:
        return len(self._traces)

    def _rows(self) -> list[list[str]]:
        measures = list(LABELS)[: 2 + self._has_errors]
        rows = [["optimizer", "iterations", "seconds", *map(LABELS.__getitem__, measures), "end"]]
        for name, trace in self.items():
            counts = trace.iteration[-1], trace.time[-1]
            if trace.result:
                counts = trace.result.iterations, trace.result.time
            values = [f"{getattr(trace, measure)[-1]:.3e}" for measure in measures]
            rows.append([name, f"{counts[0]}", f"{counts[1]:.3f}", *values, _ending(trace)])
        return rows

    def __repr__(self) -> str:
        rows = self._rows()
        first, *widths, _ = (max(map(len, column)) for column in zip(*rows, strict=True))
        return "\n".join(
            "  ".join([name.ljust(first), *map(str.rjust, numbers, widths), ending])
            for name, *numbers, ending in rows
        )

    def _repr_html_(self) -> str:
        def line(tag: str, cells: list[str]) -> str:
            return f"<tr>{''.join(f'<{tag}>{html.escape(cell)}</{tag}>' for cell in cells)}</tr>"

        header, *rows = self._rows()
        body = "".join(line("td", row) for row in rows)
        return f"<table><thead>{line('th', header)}</thead><tbody>{body}</tbody></table>"

    def plot(self, measure: str | None = None, *, axes: Any = None) -> Any:
        """Draw the runs against iterations and against seconds. Needs Matplotlib.

        Args:
            measure: ``"error"``, ``"gradient_norm"`` or ``"cost"``. The default is the
                error if a truth was given, and else the gradient norm.
            axes: Two Matplotlib axes to draw on. By default a new figure is made.

        Returns:
            The figure.
        """
        measure = measure or ("error" if self._has_errors else "gradient_norm")
        if measure not in LABELS:
            raise ValueError(f"measure must be one of {tuple(LABELS)}, got {measure!r}.")
        if measure == "error" and not self._has_errors:
            raise ValueError("To plot the error, give compare() a truth=.")
        if axes is None:
            try:
                from matplotlib import pyplot
            except ImportError as error:
                raise ImportError("plot() needs Matplotlib: pip install matplotlib") from error
            axes = pyplot.subplots(1, 2, figsize=(10, 3.4), sharey=True, layout="constrained")[1]
        curves = {name: getattr(trace, measure) for name, trace in self.items()}
        values = np.concatenate(list(curves.values()))
        for panel, along, label in zip(
            axes, ("iteration", "time"), ("iteration", "seconds"), strict=True
        ):
            for name, trace in self.items():
                marker = "o" if len(trace.time) <= 40 else None
                legend = f"{name} (failed)" if trace.failure else name
                panel.plot(getattr(trace, along), curves[name], marker=marker, ms=3, label=legend)
            panel.set_yscale("log" if (values > 0).any() and not (values < 0).any() else "linear")
            panel.set_xlabel(label)
            panel.grid(alpha=0.3)
        # Methods differ by orders of magnitude in their numbers of iterations.
        axes[0].set_xscale("symlog", linthresh=10, linscale=1)
        most = max(trace.iteration[-1] for trace in self.values())
        ticks = [tick for tick in TICKS if tick <= max(most, 10)]
        axes[0].set_xticks(ticks, map(str, ticks))
        axes[0].set_xlim(left=0)
        axes[0].set_ylabel(LABELS[measure])
        axes[1].legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        return axes[0].figure


def _ending(trace: Trace) -> str:
    """Return why a run ended, on one line and without the counts that the table has."""
    if trace.failure:
        text = f"failed: {' '.join(trace.failure.split())}"
    else:
        counts = r"^Terminated( - )?| ?after [\d., ]*(iterations|seconds)(, [\d.]+ seconds)?[.:]? ?"
        text = re.sub(counts, "", str(trace.result.stopping_criterion)).split(". ")[0].rstrip(".")
    return text if len(text) <= REASON_WIDTH else f"{text[: REASON_WIDTH - 3]}..."
