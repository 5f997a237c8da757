"""Recognising a sum of squares in a recorded graph.

The search walks back from the cost through sums and positive factors, carrying the weight
that each entry has in the total, until it meets ``r**2``, ``r * r``, ``r @ r`` or ``norm(r)**2``.
"""

from typing import Any

import autograd.numpy as anp
import numpy as np

from .tape import Node

Terms = list[tuple[Node, Any]]

# These are linear in each argument, so their own derivative hands the weights on.
LINEAR = {
    anp.add, anp.subtract, anp.negative, anp.sum, anp.reshape, anp.ravel, anp.transpose,
}  # fmt: skip
# These are linear if only the first argument varies, and the products if either one does.
QUOTIENTS = {anp.divide, anp.true_divide}
PRODUCTS = {anp.multiply, anp.dot, anp.matmul, anp.inner}


def sum_of_squares(cost: Node) -> Terms | None:
    """Return pairs ``(r, weights)`` with ``cost = Σ weights |r|²`` plus a constant, if any."""
    terms: Terms = []
    pending: Terms = [(cost, np.ones(()))]
    while pending:
        node, weights = pending.pop()
        if np.iscomplexobj(node.value):
            return None
        if (base := _squared(node)) is not None:
            if np.min(weights, initial=0) < 0:
                return None
            terms.append(_without_norm(base, weights))
        elif node.fun is anp.sum and not np.ndim(weights):  # One weight stays one number.
            pending.append((node.parents[0], weights))
        elif _is_linear(node):
            whole = np.broadcast_to(weights, np.shape(node.value))
            pending += zip(node.parents, node.rule()(whole), strict=True)
        else:
            return None
    return terms


def _is_linear(node: Node) -> bool:
    if node.fun in PRODUCTS:
        return len(node.parents) == 1
    return (
        node.fun in LINEAR
        or _name(node) == "mean"
        or (node.fun in QUOTIENTS and node.argnums == (0,))
    )


def _squared(node: Node) -> Node | None:
    """Return ``r`` if the node holds its squares, or their sum."""
    if node.fun is anp.power and node.argnums == (0,):
        return node.parents[0] if np.ndim(node.args[1]) == 0 and node.args[1] == 2 else None
    if node.fun in PRODUCTS and len(node.parents) == 2 and node.parents[0] is node.parents[1]:
        return node.parents[0] if node.fun is anp.multiply or np.ndim(node.args[0]) < 2 else None
    return node.parents[0] if node.fun is anp.square else None


def _without_norm(node: Node, weights: Any) -> tuple[Node, Any]:
    """Return ``r`` for ``abs(r)`` or the Euclidean ``norm(r)``, which have its squares."""
    if _name(node) == "norm":
        options = dict(zip(("ord", "axis"), node.args[1:], strict=False)) | node.kwargs
        if options.get("ord") in (None, "fro"):
            axis = None if options.get("keepdims") else options.get("axis")
            return node.parents[0], weights if axis is None or not np.ndim(
                weights
            ) else np.expand_dims(weights, axis)
    return (node.parents[0] if _name(node) in ("abs", "absolute") else node), weights


def _name(node: Node) -> str:
    """Name the operation. Autograd wraps some in another function, so identity cannot tell."""
    return getattr(node.fun, "__name__", "")
