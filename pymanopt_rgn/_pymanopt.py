"""Every use of a private name of Pymanopt, so that a change there is mended here."""

from typing import Any

from pymanopt.manifolds.fixed_rank import _FixedRankPoint as FixedRankPoint
from pymanopt.manifolds.fixed_rank import _FixedRankTangentVector as FixedRankVector
from pymanopt.manifolds.product import _ProductTangentVector as ProductVector

__all__ = [
    "FixedRankPoint",
    "FixedRankVector",
    "ProductVector",
    "fixed_rank_sizes",
    "has_own_hessian",
    "has_own_riemannian_gradient",
]


def fixed_rank_sizes(manifold: Any) -> tuple[tuple[int, int], int]:
    """Return the shape and the rank of a ``FixedRankEmbedded``."""
    return (manifold._m, manifold._n), manifold._k


def _was_given(function: Any) -> bool:
    """Tell a function of the user from the closure that Pymanopt puts in its place."""
    return not getattr(function, "__qualname__", "").startswith("Problem.riemannian_")


def has_own_riemannian_gradient(problem: Any) -> bool:
    """Tell whether the user wrote the problem's Riemannian gradient."""
    return _was_given(problem.riemannian_gradient)


def has_own_hessian(problem: Any) -> bool:
    """Tell whether the user wrote the problem's Riemannian Hessian."""
    return _was_given(problem.riemannian_hessian)
