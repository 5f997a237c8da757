"""Direct derivative rules for the commonest operations.

Autograd's own rules handle every shape, and so make a dozen calls where one does the work. On
small arrays that is most of a product's time. Each function here returns one map for each
argument, or ``None`` for a case that is left to autograd. They use operators alone, and so
work on boxed values too.
"""

from collections.abc import Callable
from typing import Any

import autograd.numpy as anp
import numpy as np

Maps = tuple[Callable[[Any], Any], ...] | None


def _add(value: Any, a: Any, b: Any) -> Maps:
    return (lambda z: z), (lambda z: z)


def _subtract(value: Any, a: Any, b: Any) -> Maps:
    return (lambda z: z), (lambda z: -z)


def _multiply(value: Any, a: Any, b: Any) -> Maps:
    return (lambda z: z * b), (lambda z: z * a)


def _divide(value: Any, a: Any, b: Any) -> Maps:
    return (lambda z: z / b), (lambda z: z * (-value / b))


def _power(value: Any, a: Any, b: Any) -> Maps:
    if type(b) not in (int, float) or b == 0:
        return None
    return (lambda z: z * (2 * a if b == 2 else b * a ** (b - 1)),)


def _matmul(value: Any, a: Any, b: Any) -> Maps:
    match a.ndim, b.ndim:
        case 1, 1:
            return _multiply(value, a, b)
        case 2, 2:
            return (lambda z: z @ b.T), (lambda z: a.T @ z)
        case 2, 1:
            return (lambda z: z[:, None] * b), (lambda z: z @ a)
        case 1, 2:
            return (lambda z: b @ z), (lambda z: a[:, None] * z)
    return None


def _sum(value: Any, a: Any, *axis: Any) -> Maps:
    return None if axis else ((lambda z: z * np.ones(a.shape)),)


def _transpose(value: Any, a: Any, *axes: Any) -> Maps:
    return None if axes else ((lambda z: z.T),)


def _trace(value: Any, a: Any, *options: Any) -> Maps:
    return None if options or a.ndim != 2 else ((lambda z: z * np.eye(*a.shape)),)


ELEMENTWISE = {
    anp.add: _add,
    anp.subtract: _subtract,
    anp.multiply: _multiply,
    anp.divide: _divide,
    anp.power: _power,
}
OF_ARRAYS = {
    anp.matmul: _matmul,
    anp.dot: _matmul,
    anp.transpose: _transpose,
    anp.trace: _trace,
    anp.sum: _sum,
}


def _summed(apply: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda z: anp.sum(apply(z))


def direct_rule(node: Any, value: Any, args: Any) -> Callable[[Any], Any] | None:
    """Return the map to the derivatives in a node's parents, if no array is broadcast or cast."""
    if node.fun not in ELEMENTWISE and node.fun not in OF_ARRAYS:
        return None
    if node.kwargs or not isinstance(node.value, np.ndarray | np.generic):
        return None
    if any(np.result_type(parent.value) != node.value.dtype for parent in node.parents):
        return None
    shapes = [np.shape(parent.value) for parent in node.parents]
    if node.fun in ELEMENTWISE and all(shape in ((), node.value.shape) for shape in shapes):
        maps = ELEMENTWISE[node.fun](value, *args)
    elif node.fun in OF_ARRAYS and all(type(each) is np.ndarray for each in node.args):
        maps = OF_ARRAYS[node.fun](value, *args)
    else:
        return None
    if maps is None or len(maps) <= max(node.argnums):
        return None
    chosen = [
        _summed(maps[index])
        if node.fun in ELEMENTWISE and shape != node.value.shape
        else maps[index]
        for index, shape in zip(node.argnums, shapes, strict=True)
    ]
    return lambda z: [apply(z) for apply in chosen]
