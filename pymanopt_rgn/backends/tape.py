"""A record of autograd's operations, and sweeps back through it.

Autograd traces a function anew for each derivative, and sorts the graph anew for each sweep.
Here the graph is kept. A sweep that runs on boxed values is recorded too, and so a sweep
through *that* gives second derivatives. All uses of autograd's inner parts are in this file.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from autograd import core
from autograd import tracer as tracing
from autograd.builtins import SequenceBox

from .rules import direct_rule

_clock = itertools.count()


class Node(tracing.Node):
    """One operation: ``value = fun(*args, **kwargs)``, where ``args[argnums]`` are ``parents``."""

    __slots__ = "value", "fun", "args", "kwargs", "argnums", "parents", "time"

    def __init__(
        self,
        value: Any,
        fun: Any = None,
        args: Any = (),
        kwargs: Any = None,
        argnums: Sequence[int] = (),
        parents: Sequence["Node"] = (),
    ) -> None:
        self.value, self.fun, self.args, self.kwargs = value, fun, args, kwargs
        self.argnums, self.parents, self.time = argnums, parents, next(_clock)

    def boxed(self, level: int) -> Any:
        """Return the value such that operations on it are recorded."""
        return tracing.new_box(self.value, level, self)

    def rule(self, level: int | None = None) -> Callable[[Any], Any]:
        """Return the map to the parents' derivatives. Given a level, it is recorded there."""
        if self.fun not in core.primitive_vjps:
            raise NotImplementedError(f"autograd has no derivative of {self.fun.__name__}")
        value, args = self.value, self.args
        if level is not None:
            value, args = self.boxed(level), list(args)
            for index, parent in zip(self.argnums, self.parents, strict=True):
                args[index] = parent.boxed(level)
        general = core.primitive_vjps[self.fun]
        return direct_rule(self, value, args) or general(
            self.argnums, value, tuple(args), self.kwargs
        )


# Comparisons, shapes and the like have no derivative, for us as for autograd's own nodes.
tracing.notrace_primitives[Node] = tracing.notrace_primitives[core.VJPNode]


def record(function: Callable[..., Any], inputs: Sequence[Node]) -> list[Node]:
    """Call ``function(level, *boxes)``, and return the nodes of the arrays that it returns."""
    with tracing.trace_stack.new_trace() as level:
        return _nodes(function(level, *(n.boxed(level) for n in inputs)))


def _nodes(output: Any) -> list[Node]:
    if isinstance(output, list | tuple | SequenceBox):
        return [node for part in output for node in _nodes(part)]
    if np.asarray(tracing.getval(output)).dtype == object:
        raise TypeError("it returns an array of objects")
    return [output._node if tracing.isbox(output) else Node(output)]


class Sweep:
    """The linear map from derivatives in some outputs to derivatives in the inputs."""

    def __init__(
        self, outputs: Sequence[Node], inputs: Sequence[Node], level: int | None = None
    ) -> None:
        self._outputs, self._inputs = outputs, inputs
        found, pending = set(outputs), list(outputs)
        while pending:
            for parent in pending.pop().parents:
                if parent not in found:
                    found.add(parent)
                    pending.append(parent)
        latest_first = sorted(found, key=lambda node: -node.time)
        self._rules = [(node, node.rule(level)) for node in latest_first if node.parents]

    def __call__(self, seeds: Sequence[Any]) -> list[Any]:
        """Apply the chain rule, from the last operation to the first."""
        sums: dict[Node, Any] = {}
        for node, seed in zip(self._outputs, seeds, strict=True):
            sums[node] = _add(sums.get(node), seed)
        for node, rule in self._rules:
            for parent, term in zip(node.parents, rule(sums.pop(node)[0]), strict=True):
                sums[parent] = _add(sums.get(parent), term)
        return [sums[n][0] if n in sums else np.zeros_like(n.value) for n in self._inputs]


def _add(total: Any, term: Any) -> tuple[Any, bool]:
    """Add to a sum, which autograd holds with a flag that says whether it may be overwritten."""
    if not total and type(term) is np.ndarray:
        return term, False
    if total and type(term) is type(total[0]) is np.ndarray and term.ndim:
        in_place = total[1] and total[0].dtype == term.dtype
        return np.add(total[0], term, out=total[0] if in_place else None), True
    return core.add_outgrads(total, term)
