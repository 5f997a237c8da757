"""A user's residual as one flat real vector, and its derivatives in the point's arrays."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from .._types import Array
from ..backends import AUTOMATIC, make_tracer
from ..backends.base import ArrayMap, Arrays, Trace, as_list

BACKENDS = (*AUTOMATIC, "numpy")


def flatten(arrays: Arrays, like: Arrays) -> Array:
    """Ravel and join arrays. A complex one gives its real parts, and then its imaginary ones."""
    parts = []
    for array, model in zip(arrays, like, strict=True):
        array = np.ravel(array)
        parts += [array.real, array.imag] if model.dtype.kind == "c" else [array.real]
    return np.concatenate(parts, dtype=float)


def unflatten(vector: Array, like: Arrays) -> Arrays:
    """Undo :func:`flatten`."""
    arrays, start = [], 0
    for model in like:
        array, start = vector[start : start + model.size], start + model.size
        if model.dtype.kind == "c":
            array, start = array + 1j * vector[start : start + model.size], start + model.size
        arrays.append(array.reshape(model.shape))
    return arrays


def _split(vector: Array, like: Arrays) -> Arrays:
    parts = np.split(vector, np.cumsum([model.size for model in like])[:-1])
    return [part.reshape(model.shape) for part, model in zip(parts, like, strict=True)]


class GivenJacobian(Trace):
    """The derivatives from the matrix that the user's ``jacobian`` returns."""

    def __init__(self, function: "Residual", arrays: Arrays) -> None:
        self._function, self._arrays, self.values = function, arrays, function.values(arrays)

    @cached_property
    def _matrix(self) -> Any:
        matrix = self._function.call(self._function.jacobian, self._arrays)
        matrix = matrix.tocsr() if scipy.sparse.issparse(matrix) else np.atleast_2d(matrix)
        shape = tuple(sum(array.size for array in side) for side in (self.values, self._arrays))
        if matrix.shape != shape:
            raise ValueError(
                f"jacobian returned shape {matrix.shape}, but {shape[0]} residuals of "
                f"{shape[1]} raveled arguments need {shape}."
            )
        return matrix

    def pull(self, z: Arrays) -> Arrays:
        """Return ``Jᵀ z``."""
        flat = np.concatenate([np.ravel(part) for part in z])
        return _split((self._matrix.T @ flat.conj()).conj(), self._arrays)

    def push(self, velocity: Arrays) -> Arrays:
        """Return ``J @ velocity``."""
        return _split(self._matrix @ np.concatenate([np.ravel(v) for v in velocity]), self.values)

    def second(self, z: Arrays) -> tuple[Arrays, ArrayMap]:
        """Refuse: a Jacobian holds first derivatives only."""
        raise NotImplementedError


class Residual:
    """The user's residual, its backend, and perhaps its Jacobian.

    Attributes:
        is_traced: Whether the backend gives the derivatives.
        by_differences: Whether nothing does.
    """

    def __init__(self, function: Callable[..., Any], backend: str, jacobian: Any) -> None:
        self.function, self.backend, self.jacobian = function, backend, jacobian
        self.is_traced = jacobian is None and backend != "numpy"
        self.by_differences = jacobian is None and backend == "numpy"

    @cached_property
    def _tracer(self) -> Any:
        return make_tracer(self.backend, self.function)

    def __reduce__(self) -> tuple[Any, ...]:
        return Residual, (self.function, self.backend, self.jacobian)

    def call(self, function: Callable[..., Any], arrays: Arrays) -> Any:
        """Call one of the user's functions, with arguments of the backend's own type."""
        if self.backend == "pytorch":
            import torch

            return function(*(torch.from_numpy(np.array(array)) for array in arrays))
        return function(*arrays)

    def values(self, arrays: Arrays) -> Arrays:
        """Evaluate the residual."""
        if self.backend not in ("autograd", "numpy") and self.is_traced:
            return self._tracer(arrays).values
        return [np.array(value) for value in as_list(self.call(self.function, arrays))]

    def vector(self, arrays: Arrays) -> Array:
        """Return the same, flat and real."""
        return flatten(values := self.values(arrays), values)

    def trace(self, arrays: Arrays) -> Trace:
        """Evaluate the residual so that it can be differentiated."""
        return self._tracer(arrays) if self.is_traced else GivenJacobian(self, arrays)
