"""How residuals add up to a cost.

As in ``scipy.optimize.least_squares``, a residual r costs ``C² ρ(r² / C²) / 2``, where
``C`` is the scale at which a robust loss starts to discount it. An observation of
weight w counts w times. A complex residual counts by its modulus.
"""

import dataclasses
from typing import NamedTuple, Protocol

import numpy as np

from .. import _checks
from .._types import Array


class Fit(NamedTuple):
    """A loss, evaluated at some residuals.

    Attributes:
        cost: The total.
        weights: ``slope / residual``, with ``None`` for all ones. Least squares with
            these weights has the same gradient, and Gauss-Newton uses them.
        bends: The second derivatives, which Newton's method uses instead.
        frozen: If the loss chose among the residuals, the loss with that choice fixed.
    """

    cost: float
    weights: Array | None
    bends: Array | None
    frozen: "SmoothLoss | None" = None


class Loss(Protocol):
    """Anything that turns residuals into a :class:`Fit`."""

    def __call__(self, residual: Array) -> Fit:
        """Evaluate the loss."""


def _squares(values: Array) -> Array:
    return (values.conj() * values).real


def _huber(z: Array) -> tuple[Array, Array, Array]:
    root = np.sqrt(np.maximum(z, 1))
    return np.where(z <= 1, z, 2 * root - 1), 1 / root, (z <= 1) * 1.0


def _soft_l1(z: Array) -> tuple[Array, Array, Array]:
    root = np.sqrt(1 + z)
    return 2 * z / (root + 1), 1 / root, root**-3


def _cauchy(z: Array) -> tuple[Array, Array, Array]:
    slope = 1 / (1 + z)
    return np.log1p(z), slope, (1 - z) * slope**2


def _arctan(z: Array) -> tuple[Array, Array, Array]:
    slope = 1 / (1 + z**2)
    return np.arctan(z), slope, (1 - 3 * z**2) * slope**2


# Each gives ρ(z), ρ′(z) and ρ′(z) + 2 z ρ″(z).
ROBUST_LOSSES = {"huber": _huber, "soft_l1": _soft_l1, "cauchy": _cauchy, "arctan": _arctan}


@dataclasses.dataclass(frozen=True)
class SmoothLoss:
    """Weighted least squares (``"linear"``), or one of the robust losses."""

    kind: str = "linear"
    scale: float = 1.0
    weights: Array | None = None

    def __call__(self, residual: Array) -> Fit:
        """Evaluate the loss."""
        if self.kind == "linear":
            return weighted_squares(residual, self.weights)
        terms = ROBUST_LOSSES[self.kind](_squares(residual / self.scale))
        value, slope, bend = terms if self.weights is None else (t * self.weights for t in terms)
        return Fit(0.5 * self.scale**2 * float(value.sum()), slope, bend)

    def terms(self, residual: Array) -> Array:
        """Return what each residual adds to the cost."""
        z = _squares(residual / self.scale)
        rho = z if self.kind == "linear" else ROBUST_LOSSES[self.kind](z)[0]
        terms = 0.5 * self.scale**2 * rho
        return terms if self.weights is None else self.weights * terms

    def reweighted(self, weights: Array | None) -> "SmoothLoss":
        """Return the same loss with other weights on the observations."""
        return dataclasses.replace(self, weights=weights)


def weighted_squares(residual: Array, weights: Array | None) -> Fit:
    """Return the fit of weighted least squares."""
    weighted = residual if weights is None else weights * residual
    return Fit(0.5 * float((weighted.conj() @ residual).real), weights, weights)


def make_loss(kind: str, scale: float, weights: Array | None) -> SmoothLoss:
    """Check the arguments ``loss`` and ``loss_scale``."""
    if kind not in ("linear", *ROBUST_LOSSES):
        raise ValueError(f"loss must be one of {('linear', *ROBUST_LOSSES)}, got {kind!r}.")
    return SmoothLoss(kind, _checks.as_amount(scale, "loss_scale", positive=True), weights)
