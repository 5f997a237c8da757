"""Tangent coordinates and retractions, one file a manifold.

:class:`TangentSpace` is public, for teaching and for building other methods.
"""

from .fixed_rank import TangentSpace

__all__ = ["TangentSpace"]
