"""TensorFlow, whose persistent tapes serve all the products at a point."""

import functools
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import tensorflow as tf

from .base import ArrayMap, Arrays, Trace, Tracer, as_list


def _arrays(tensors: Any) -> Arrays:
    return [np.asarray(tensor) for tensor in tensors]


def _sweep(tape: Any, outputs: Any, inputs: Any, seeds: Any) -> list[Any]:
    seeds = [tf.cast(tf.convert_to_tensor(z), y.dtype) for y, z in zip(outputs, seeds, strict=True)]
    slopes = tape.gradient(outputs, inputs, seeds, tf.UnconnectedGradients.ZERO)
    return [tf.convert_to_tensor(slope) for slope in slopes]  # Those of a gather are sparse.


class TensorFlowTrace(Trace):
    """The tapes of one call. The outer one also records sweeps through the inner."""

    def __init__(self, function: Callable[..., Any], arrays: Arrays) -> None:
        self._inputs = [tf.constant(array) for array in arrays]
        self._outer, self._inner = (tf.GradientTape(persistent=True) for _ in range(2))
        try:
            with self._outer, self._inner:
                self._outer.watch(self._inputs)
                self._inner.watch(self._inputs)
                self._outputs = as_list(function(*self._inputs))
        except tf.errors.InvalidArgumentError as error:  # As a failed factorization is reported.
            raise np.linalg.LinAlgError(error.message) from error
        self.values = _arrays(self._outputs)

    def pull(self, z: Arrays) -> Arrays:
        """Return ``Jᵀ z``."""
        return _arrays(_sweep(self._inner, self._outputs, self._inputs, z))

    @cached_property
    def _transposed(self) -> tuple[Any, Any, Any]:
        seeds = [tf.zeros_like(y) for y in self._outputs]
        with tf.GradientTape(persistent=True) as tape:
            tape.watch(seeds)
            return tape, _sweep(self._inner, self._outputs, self._inputs, seeds), seeds

    def push(self, velocity: Arrays) -> Arrays:
        """Return ``J @ velocity``, by differentiating ``Jᵀ z`` in ``z``."""
        return _arrays(_sweep(*self._transposed, velocity))

    def second(self, z: Arrays) -> tuple[Arrays, ArrayMap]:
        """Record the backward sweep."""
        tape, inputs = self._outer, self._inputs
        with tape:
            slopes = _sweep(self._inner, self._outputs, inputs, z)
        return _arrays(slopes), lambda v: _arrays(_sweep(tape, slopes, inputs, v))


def tracer(function: Callable[..., Any]) -> Tracer:
    """Return what traces the function at any point."""
    return functools.partial(TensorFlowTrace, function)
