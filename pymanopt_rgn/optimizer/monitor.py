"""Everything that a run reports: the log, the printed table and the progress bar."""

import collections
import dataclasses
import math
import sys
import time
from collections.abc import Callable
from typing import Any

from pymanopt.tools.printer import ColumnPrinter

from .. import _compiling
from .._pymanopt import option
from .model import LocalModel
from .result import Iterate, Result, Status
from .stopping import Limits

# A run that lasts longer than this many seconds gets a progress bar.
PATIENCE = 2.0
COLUMNS = [("Iteration", "5d"), ("Cost", "+.16e"), ("Gradient norm", ".8e")]


class Monitor:
    """The clock, counters and reports of one run, in Pymanopt's layout."""

    def __init__(
        self,
        name: str,
        parameters: dict[str, Any],
        limits: Limits,
        verbosity: int,
        log_verbosity: int,
        callback: Callable[[Iterate], Any] | None,
    ) -> None:
        self.limits, self.verbosity, self.callback = limits, verbosity, callback
        self.log: dict[str, Any] = {
            "optimizer": name,
            "stopping_criteria": dataclasses.asdict(limits),
            "optimizer_parameters": parameters,
            "iterations": collections.defaultdict(list) if log_verbosity >= 1 else None,
        }
        self.tolerance = parameters.get("tolerance") or 0.0
        self.evaluations = 1
        self.state: Iterate | None = None
        self.best: Iterate | None = None
        self._began, self._compiled = time.perf_counter(), _compiling.clock.seconds
        self._bar: Any = None
        self._table = ColumnPrinter(columns=COLUMNS) if verbosity >= 2 else None
        if verbosity >= 1:
            print("Optimizing...")
        if self._table:
            self._table.print_header()

    @classmethod
    def of(cls, optimizer: Any, parameters: dict[str, Any], callback: Any = None) -> "Monitor":
        """Begin a run under the options of a Pymanopt optimizer."""
        reporting = option(optimizer, "verbosity"), option(optimizer, "log_verbosity"), callback
        return cls(str(optimizer), parameters, Limits.of(optimizer), *reporting)

    @property
    def seconds(self) -> float:
        """The time since the run began."""
        return time.perf_counter() - self._began

    def is_late(self) -> bool:
        """Tell whether ``max_time`` has passed. Compiling does not count."""
        return self.seconds - (_compiling.clock.seconds - self._compiled) >= self.limits.max_time

    def out_of_time(self) -> bool:
        """Tell a start whether it must end now, and show that it is alive."""
        self._show("finding a start")
        return self.is_late()

    def budget_spent(self) -> Status | None:
        """Return which budget has run out, if any."""
        if self.is_late():
            return Status.MAX_TIME
        spent = self.evaluations >= self.limits.max_cost_evaluations
        return Status.MAX_COST_EVALUATIONS if spent else None

    def record(
        self, model: LocalModel, step_size: float = math.nan, status: Status | None = None
    ) -> Status | None:
        """Note a new point, and return why the run should end there, if it should.

        ``status`` is the reason that the caller knows of. Only convergence overrides it.
        """
        iteration = self.state.iteration + 1 if self.state else 0
        if iteration == 0:
            self._first_scale = model.scale
        self.state = state = Iterate(
            iteration, model.point, model.cost, model.gradient_norm, step_size, self.seconds
        )
        if self.best is None or state.cost <= self.best.cost:
            self.best = state
        self.log["optimizer_parameters"]["model"] = model.name
        if self.log["iterations"] is not None:
            for key, value in (vars(state) | {"time": time.time()}).items():
                self.log["iterations"][key].append(value)
        if self._table:
            if self._bar is not None:
                self._bar.clear()
            self._table.print_row([iteration, state.cost, state.gradient_norm])
        self._show(f"iteration {iteration}, cost {state.cost:.6e}")
        stopped = iteration > 0 and self._callback_stops(state)
        limit = self.limits.check(model, state, self._first_scale)
        if limit and limit.converged:
            return limit
        return status or limit or (Status.CALLBACK if stopped else None)

    def _callback_stops(self, state: Iterate) -> bool:
        try:
            return self.callback is not None and bool(self.callback(state))
        except StopIteration:
            return True

    def _show(self, text: str) -> None:
        """Keep a progress bar going, once the run is long and someone is watching."""
        if self._bar is None:
            if self.verbosity < 1 or self.seconds < PATIENCE:
                return
            if not ("ipykernel" in sys.modules or (sys.stderr and sys.stderr.isatty())):
                return
            from tqdm.auto import tqdm

            self._bar = tqdm(bar_format="{desc}", leave=False)
        self._bar.set_description_str(f"{self.seconds:.0f} s: {text}")

    def close(self) -> None:
        """Take the progress bar away."""
        if self._bar is not None:
            self._bar.close()

    def result(self, status: Status, state: Iterate) -> Result:
        """Return the result of a run that ended in ``state``."""
        reason = f"Terminated after {state.iteration} iterations, {self.seconds:.2f} seconds. "
        if self.verbosity >= 1:
            print(reason + status.message, end="\n\n")
        return Result(
            point=state.point,
            cost=state.cost,
            iterations=state.iteration,
            stopping_criterion=reason + status.message,
            time=self.seconds,
            cost_evaluations=self.evaluations,
            step_size=state.step_size,
            gradient_norm=state.gradient_norm,
            log=self.log,
            status=status,
        )
