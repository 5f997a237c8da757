"""Manifolds that Pymanopt lacks. Its optimizers run on them, and so does ours."""

from .geometry.complex_fixed_rank import ComplexFixedRankEmbedded
from .geometry.tucker_manifold import TuckerFixedRank

__all__ = ["ComplexFixedRankEmbedded", "TuckerFixedRank"]
