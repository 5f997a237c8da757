"""What the problem classes share: being a Pymanopt problem, and having a local model."""

import abc
import copy
import inspect
import warnings
from typing import Any, NoReturn

import numpy as np
import pymanopt

from ._types import Array, Point
from .geometry.points import as_manifold_point
from .optimizer.source import ModelSource

# A fit is wild if it has an entry this many times the largest observed, and misses the data by
# more than this share.
WILD, EXACT = 5.0, 1e-8


class UnderdeterminedWarning(UserWarning):
    """The observations do not determine all of the matrix."""


def warn_underdetermined(reasons: list[str]) -> None:
    """Give one warning for all the reasons, if there are any, at the caller's line."""
    if not reasons:
        return
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith("pymanopt_rgn."):
        level, frame = level + 1, frame.f_back
    message = f"The fit cannot be determined from the data alone: {'; '.join(reasons)}."
    warnings.warn(message, UnderdeterminedWarning, stacklevel=level)


def warn_if_wild(largest: float, y: Array, cost: float, hint: str) -> None:
    """Warn if an inexact fit has an entry far beyond all the observed ones, ``y``."""
    if cost > EXACT**2 * np.vdot(y, y).real and largest > WILD * (observed := float(abs(y).max())):
        reason = (
            f"it runs wild where nothing was observed, up to {largest:.3g} in size against "
            f"{observed:.3g} in the data. Pass regularization=, or lower the rank ({hint})"
        )
        warn_underdetermined([reason])


def too_few(observations: int, freedom: int) -> list[str]:
    """Return the reason to warn, if there are more unknowns than observations."""
    if observations >= freedom:
        return []
    return [
        f"{observations} observations are fewer than the {freedom} degrees of freedom, "
        "so many answers fit them (try a lower rank)"
    ]


class OwnSource(ModelSource):
    """The source of one of our problem classes, which Pymanopt's optimizers also draw on."""

    def read(self, point: Any) -> Point:
        """Return a checked copy of a start that the user gave, in the manifold's form."""
        return as_manifold_point(point, self.manifold)

    @abc.abstractmethod
    def textbook_model(self, point: Point) -> Any:
        """Return the model with the exact gradient and Hessian at a point on the manifold."""


class OwnProblem(pymanopt.Problem):
    """A Pymanopt problem whose cost and derivatives are methods.

    A subclass checks the user's input, and hands it to a source, which does the work.

    ``Problem.__init__`` only wraps functions in closures, which cannot be pickled. So
    we leave it out, and subclasses override the properties that would return them.
    """

    def __init__(self, source: OwnSource) -> None:
        self.manifold, self.source = source.manifold, source
        self._latest: tuple[Any, Any] | None = None

    def preconditioner(self, point: Point, tangent_vector: Any) -> Any:
        """Return the vector as it is, like the default of Pymanopt."""
        return tangent_vector

    def euclidean_hessian(self, point: Point, tangent_vector: Any) -> NoReturn:
        """Refuse: optimizers use ``riemannian_hessian``, which is given directly."""
        raise NotImplementedError("Use riemannian_hessian.")

    def model_at(self, point: Point) -> Any:
        """Return that model, reusing the last: ``TrustRegions`` asks many times at a point."""
        latest = self._latest
        if latest is None or not _same(latest[0], point):
            point = copy.deepcopy(point)
            self._latest = latest = point, self.source.textbook_model(point)
        return latest[1]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_latest": None}


def _same(first: Point, second: Point) -> bool:
    if isinstance(first, tuple | list):
        return all(map(_same, first, second))
    return np.array_equal(first, second)
