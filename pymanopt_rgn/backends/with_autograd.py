"""Autograd. Its derivatives are the conjugates of ours."""

import functools
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import autograd.numpy as anp
import numpy as np

from .base import ArrayMap, Arrays, Trace, Tracer
from .squares import Terms, sum_of_squares
from .tape import Node, Sweep, record


def _conjugates(arrays: Arrays) -> Arrays:
    return [np.asarray(array).conj() for array in arrays]


def _conjugate(box: Any) -> Any:
    return anp.conj(box) if box.dtype.kind == "c" else box


class AutogradTrace(Trace):
    """The recorded graph between some nodes."""

    def __init__(self, inputs: Sequence[Node], outputs: Sequence[Node]) -> None:
        self._inputs, self._outputs = inputs, outputs
        self.values = [np.asarray(node.value) for node in outputs]

    @cached_property
    def _backward(self) -> Sweep:
        return Sweep(self._outputs, self._inputs)

    @cached_property
    def _forward(self) -> Sweep:
        """The backward sweep is linear, so a sweep back through it runs forward."""
        seeds = [Node(np.zeros(v.shape, np.result_type(v, float))) for v in self.values]
        return Sweep(record(lambda _, *z: self._backward(z), seeds), seeds)

    def pull(self, z: Arrays) -> Arrays:
        """Return ``Jᵀ z``."""
        return _conjugates(self._backward(_conjugates(z)))

    def push(self, velocity: Arrays) -> Arrays:
        """Return ``J @ velocity``."""
        return self._forward(velocity)

    def second(self, z: Arrays) -> tuple[Arrays, ArrayMap]:
        """Record the backward sweep, with its dependence on the point."""

        def backward(level: int) -> list[Any]:
            if not self._terms:
                return Sweep(self._outputs, self._inputs, level)(_conjugates(z))
            # Starting from the residuals spares each product the passes of `norm` or `sum`.
            seeds = [2 * z[0].item() * w * _conjugate(node.boxed(level)) for node, w in self._terms]
            return Sweep([node for node, _ in self._terms], self._inputs, level)(seeds)

        slopes = record(backward, [])
        sweep = functools.cache(functools.partial(Sweep, slopes, self._inputs))
        return _conjugates([node.value for node in slopes]), lambda v: _conjugates(sweep()(v))

    @cached_property
    def _terms(self) -> Terms | None:
        is_cost = len(self.values) == 1 and self.values[0].size == 1
        return sum_of_squares(self._outputs[0]) if is_cost else None

    def squares(self) -> tuple[Trace, list[Any]] | None:
        """Read the last operations of the graph."""
        if not self._terms:
            return None
        nodes, weights = zip(*self._terms, strict=True)
        return AutogradTrace(self._inputs, nodes), list(weights)


def tracer(function: Callable[..., Any]) -> Tracer:
    """Return what traces the function at any point."""

    def trace(arrays: Arrays) -> Trace:
        inputs = [Node(array) for array in arrays]
        return AutogradTrace(inputs, record(lambda _, *boxes: function(*boxes), inputs))

    return trace
