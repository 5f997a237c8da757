"""Every use of a private name of Pymanopt, so that a change there is mended here."""

import copy
from typing import Any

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


def _was_given(function: Any) -> bool:
    """Tell a function of the user from the closure that Pymanopt puts in its place."""
    defaults = "Problem.riemannian_", "Problem.__init__.<locals>.preconditioner"
    return not getattr(function, "__qualname__", "").startswith(defaults)


def has_own_riemannian_gradient(problem: Any) -> bool:
    """Tell whether the user wrote the problem's Riemannian gradient."""
    return _was_given(problem.riemannian_gradient)


def has_own_preconditioner(problem: Any) -> bool:
    """Tell whether the user wrote the problem's preconditioner."""
    return _was_given(problem.preconditioner)


def has_own_hessian(problem: Any) -> bool:
    """Tell whether the user wrote the problem's Riemannian Hessian."""
    return _was_given(problem.riemannian_hessian)
