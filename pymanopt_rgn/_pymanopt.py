"""Every use of a private name of Pymanopt, so that a change there is mended here."""

import copy
import inspect
from typing import Any

import numpy as np
from pymanopt import Problem
from pymanopt.autodiff import Function
from pymanopt.manifolds import SpecialOrthogonalGroup
from pymanopt.manifolds.fixed_rank import _FixedRankPoint as FixedRankPoint
from pymanopt.manifolds.fixed_rank import _FixedRankTangentVector as FixedRankVector
from pymanopt.manifolds.product import _ProductTangentVector as ProductVector

__all__ = ["FixedRankPoint", "FixedRankVector", "ProductVector"]


def option(optimizer: Any, name: str) -> Any:
    """Return an option that was given to ``Optimizer.__init__``, such as ``max_time``."""
    return getattr(optimizer, f"_{name}")


def with_options(optimizer: Any, **options: Any) -> Any:
    """Return a copy of an optimizer with some of those options changed."""
    other = copy.copy(optimizer)
    vars(other).update({f"_{name}": value for name, value in options.items()})
    return other


def fixed_rank_sizes(manifold: Any) -> tuple[tuple[int, int], int]:
    """Return the shape and the rank of a ``FixedRankEmbedded``."""
    return (manifold._m, manifold._n), manifold._k


def point_sample(manifold: Any) -> Any:
    """Return something with the shape and type of a point, without using up random numbers."""
    if type(manifold) is SpecialOrthogonalGroup:  # Its random points are drawn one by one.
        return manifold.zero_vector(None)
    state = np.random.get_state()  # noqa: NPY002
    try:
        return manifold.random_point()
    finally:
        np.random.set_state(state)  # noqa: NPY002


def subspace_projector(manifold: Any) -> Any:
    """Return the projector of a sphere that is cut by a subspace."""
    return manifold._subspace_projector


def _is_overridden(problem: Any, name: str) -> bool:
    return getattr(type(problem), name, None) is not getattr(Problem, name, None)


def was_given(problem: Any, name: str) -> bool:
    """Tell whether the user wrote a derivative, such as ``"euclidean_gradient"``."""
    if _is_overridden(problem, name):
        return True
    # Pymanopt fills the same attribute with its own function, once that is asked for.
    return isinstance(inspect.unwrap(getattr(problem, f"_{name}")), Function)


def given_function(problem: Any, name: str) -> Any:
    """Return such a derivative as the user decorated it: a function of flat arguments."""
    function = inspect.unwrap(getattr(problem, f"_{name}"))
    return function if isinstance(function, Function) else None


def traceable_cost(problem: Any) -> tuple[str, Any]:
    """Return the name of the cost's backend, and the cost as the user wrote it."""
    if _is_overridden(problem, "cost"):
        return "numpy", None
    cost = problem._original_cost
    return str(cost._backend).lower(), cost._original_function


def has_own_preconditioner(problem: Any) -> bool:
    """Tell whether the user wrote the problem's preconditioner."""
    return not getattr(problem.preconditioner, "__qualname__", "").startswith("Problem.__init__")
