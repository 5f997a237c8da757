"""JAX, compiled once a run. Its derivatives are the conjugates of ours.

``jax.vjp`` and ``jax.linearize`` return linear maps that hold their own numbers. Such a map can
leave one compiled function and enter another, so a product repeats no work of the point.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import jax
import numpy as np

from .base import ArrayMap, Arrays, Trace, Tracer, as_list

jax.config.update("jax_enable_x64", True)  # As Pymanopt does.

# What compiling raises if the function branches on its values, or selects by them.
NOT_COMPILABLE = jax.errors.JAXTypeError, jax.errors.JAXIndexError


def _like(arrays: Arrays, models: Arrays) -> list[Any]:
    return [np.asarray(a, model.dtype) for a, model in zip(arrays, models, strict=True)]


def _conjugates(arrays: Any) -> Arrays:
    return [np.asarray(array).conj() for array in arrays]


class _Program:
    """The function and its derivatives, each passed through ``wrap``."""

    def __init__(self, function: Callable[..., Any], wrap: Callable[..., Any]) -> None:
        def outputs(x: Any) -> list[Any]:
            return [jax.numpy.asarray(y) for y in as_list(function(*x))]

        def slopes(x: Any, z: Any) -> Any:
            return jax.vjp(outputs, x)[1](z)[0]

        self.backward = wrap(lambda x: jax.vjp(outputs, x))
        self.pull = wrap(lambda linear, z: linear(z)[0])
        self.push = wrap(lambda linear, z, v: jax.vjp(linear, z)[1]((v,))[0])
        self.second = wrap(lambda x, z: jax.linearize(lambda x: slopes(x, z), x))
        self.apply = wrap(lambda linear, v: linear(v))


class JaxTrace(Trace):
    """The linear maps at one point."""

    def __init__(self, program: _Program, arrays: Arrays) -> None:
        self._program, self._point = program, list(arrays)
        values, self._backward = program.backward(self._point)
        self.values = [np.asarray(value) for value in values]

    @cached_property
    def _zeros(self) -> list[Any]:
        return [jax.numpy.zeros_like(value) for value in self.values]

    def pull(self, z: Arrays) -> Arrays:
        """Return ``Jᵀ z``."""
        return _conjugates(self._program.pull(self._backward, _like(_conjugates(z), self.values)))

    def push(self, velocity: Arrays) -> Arrays:
        """Return ``J @ velocity``, by transposing the backward map."""
        images = self._program.push(self._backward, self._zeros, _like(velocity, self._point))
        return [np.asarray(image) for image in images]

    def second(self, z: Arrays) -> tuple[Arrays, ArrayMap]:
        """Linearize the backward sweep."""
        program, point = self._program, self._point
        slopes, linear = program.second(point, _like(_conjugates(z), self.values))
        return _conjugates(slopes), lambda v: _conjugates(program.apply(linear, _like(v, point)))


def tracer(function: Callable[..., Any]) -> Tracer:
    """Return what traces the function at any point: compiled, if the function allows that."""
    program = _Program(function, jax.jit)

    def trace(arrays: Arrays) -> Trace:
        nonlocal program
        try:
            return JaxTrace(program, arrays)
        except NOT_COMPILABLE:
            program = _Program(function, lambda plain: plain)
            return JaxTrace(program, arrays)

    return trace
