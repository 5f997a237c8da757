"""PyTorch, whose graph is retained for all the products at a point."""

import contextlib
import functools
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import torch

from .base import ArrayMap, Arrays, Trace, Tracer, as_list


def _tensors(arrays: Arrays) -> list[Any]:
    return [torch.from_numpy(np.array(array, order="C")) for array in arrays]


def _arrays(tensors: Any) -> Arrays:
    return [tensor.numpy(force=True) for tensor in tensors]


def _sweep(outputs: Any, inputs: Any, seeds: Any, recorded: bool = False) -> list[Any]:
    """Return the derivatives of ``seeds · outputs``, with zeros where there is no path."""
    live = [(y, z.to(y.dtype)) for y, z in zip(outputs, seeds, strict=True) if y.requires_grad]
    if not live:
        return [torch.zeros_like(x) for x in inputs]
    ends, weights = zip(*live, strict=True)
    slopes = torch.autograd.grad(ends, inputs, weights, True, recorded, allow_unused=True)
    return [torch.zeros_like(x) if s is None else s for x, s in zip(inputs, slopes, strict=True)]


class TorchTrace(Trace):
    """The graph of one call."""

    def __init__(self, function: Callable[..., Any], arrays: Arrays) -> None:
        self._inputs = [tensor.requires_grad_() for tensor in _tensors(arrays)]
        try:
            with torch.enable_grad():
                self._outputs = [torch.as_tensor(y) for y in as_list(function(*self._inputs))]
        except torch.linalg.LinAlgError as error:
            raise np.linalg.LinAlgError(str(error)) from error
        self.values = _arrays(self._outputs)

    def pull(self, z: Arrays) -> Arrays:
        """Return ``Jᵀ z``."""
        return _arrays(_sweep(self._outputs, self._inputs, _tensors(z)))

    @cached_property
    def _transposed(self) -> tuple[Any, Any]:
        seeds = [torch.zeros_like(y, requires_grad=True) for y in self._outputs]
        with torch.enable_grad():
            return _sweep(self._outputs, self._inputs, seeds, recorded=True), seeds

    def push(self, velocity: Arrays) -> Arrays:
        """Return ``J @ velocity``, by differentiating ``Jᵀ z`` in ``z``."""
        return _arrays(_sweep(*self._transposed, _tensors(velocity)))

    def second(self, z: Arrays) -> tuple[Arrays, ArrayMap]:
        """Record the backward sweep."""
        inputs = self._inputs
        with torch.enable_grad():
            slopes = _sweep(self._outputs, inputs, _tensors(z), recorded=True)
        return _arrays(slopes), lambda v: _arrays(_sweep(slopes, inputs, _tensors(v)))


def tracer(function: Callable[..., Any]) -> Tracer:
    """Return what traces the function at any point."""
    return functools.partial(TorchTrace, function)


class _Watcher(torch.overrides.TorchFunctionMode):
    """Notes the coarsest type among the tensors that depend on the arguments."""

    precision = torch.finfo(torch.float64).eps

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        result = func(*args, **(kwargs or {}))
        if isinstance(result, torch.Tensor) and result.requires_grad:
            self.precision = max(self.precision, torch.finfo(result.dtype).eps)
        return result


def inner_precision(function: Callable[..., Any], arrays: Arrays) -> float:
    """Return that type's precision, which a later cast to double precision would hide."""
    watcher = _Watcher()
    with contextlib.suppress(Exception), torch.enable_grad(), watcher:  # Others explain failures.
        function(*(tensor.requires_grad_() for tensor in _tensors(arrays)))
    return float(watcher.precision)
