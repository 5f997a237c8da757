"""Which retraction a run on fixed-rank matrices uses."""

from collections.abc import Callable
from typing import Any

import numpy as np
from pymanopt.manifolds import FixedRankEmbedded

from .._types import Array, Point
from .complement import adjoint
from .factors import from_factors
from .fixed_rank import TangentSpace

Retraction = Callable[[TangentSpace, Array], Point]

# The orthographic retraction counts as safe while it adds at most this share of the step.
SAFE_CORRECTION = 0.1


def nearest(space: TangentSpace, step: Array) -> Point:
    """Retract by the SVD, as Pymanopt does, but with orthonormal factors at any rank."""
    return space.retract(step, "svd")


def guarded(space: TangentSpace, step: Array) -> Point:
    """Retract orthographically, unless a nearly singular core would throw the point far."""
    core, d1, d2 = space.blocks(step)
    p, values, qt = np.linalg.svd(core + np.diag(space.s))
    if values[-1] > 0:
        inverse = (adjoint(qt) / values) @ adjoint(p)
        squared_correction = np.vdot(
            inverse, (adjoint(d1) @ d1) @ inverse @ (d2.T @ d2.conj())
        ).real
        if (
            squared_correction <= SAFE_CORRECTION**2 * (step @ step)
            and values[-1] > 1e-12 * values[0]
        ):
            return space.retract(step)
    return nearest(space, step)


def choose_retraction(manifold: Any, name: str, guard: bool) -> Retraction:
    """Return the retraction that the option ``retraction=name`` stands for."""
    if name == "orthographic":
        return guarded if guard else TangentSpace.retract
    if getattr(manifold.retraction, "__func__", None) is FixedRankEmbedded.retraction:
        return nearest

    def custom(space: TangentSpace, step: Array) -> Point:
        u, s, vt = manifold.retraction(space.point, space.to_vector(step))
        return from_factors(u * s, vt.T)

    return custom
