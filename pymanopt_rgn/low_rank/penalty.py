"""The local model of ``loss(A(X) − y) + λ Σσ``, whose optimum may have lower rank.

In the balanced factors of :class:`BalancedSpace` the penalty is a plain ridge, so a
singular value can go to zero smoothly, and Newton's method still converges
quadratically. But a zero pair of factor columns has zero gradient even where it should
grow, so a stationary point is tested once more, by :meth:`PenalizedModel.escape`.
"""

from functools import cached_property

import numpy as np

from .._types import Array, Point
from ..geometry.balanced import BalancedSpace
from ..geometry.factors import from_factors, truncated_svd
from ..geometry.fixed_rank import TangentSpace
from ..optimizer.model import LocalModel, norm
from .model import LeastSquaresModel

# A singular value below this share of the largest has dropped out of the rank.
DROPPED = 1e-9


def is_active(s: Array, weight: float, noise: float) -> Array:
    """Mark the singular values that still count. All of them may have dropped out."""
    return (s > DROPPED * s[0]) & (weight * s > noise)


class PenalizedModel(LeastSquaresModel):
    """The model in balanced factors. It has its own retraction, that of the factors."""

    name = "Gauss-Newton in balanced factors"
    space_type = BalancedSpace
    space: BalancedSpace

    @cached_property
    def gradient(self) -> Array:
        """The gradient of the loss and the ridge."""
        space, weight = self.space, self.objective.regularization
        z_v, zt_u = self.sketch.adjoint(self.slopes)
        return space.reduce(z_v + weight * space.u, zt_u + weight * space.v)

    @cached_property
    def _active(self) -> Array:
        return is_active(self.space.s, self.objective.regularization, self.noise)

    @cached_property
    def gradient_norm(self) -> float:
        """The norm of the Riemannian gradient, at the rank that the point really has."""
        return norm(self.space.at_lower_rank(self.gradient / self.space.units, ~self._active))

    @property
    def _ridge(self) -> float:  # type: ignore[override]
        return self.objective.regularization

    def _shifts(self, damping: float) -> Array:
        return (self.objective.regularization + damping) / self.space.roots**2

    def length(self, step: Array) -> float:
        """Return how far the step moves the matrix, to first order."""
        return norm(step * self.space.units)

    def move(self, step: Array) -> LeastSquaresModel:
        """Add the step to the factors."""
        return self.at(self.space.retract(step))

    def escape(self) -> LocalModel | None:
        """Revive a dropped singular value, if the loss pulls on it harder than λ.

        At a stationary point the singular values of the loss's gradient equal λ along
        the point's own directions. So a larger one belongs to a new direction.
        """
        if self._active.all():
            return None
        u, pull, vt = truncated_svd(self.euclidean_gradient, 1)
        excess = pull[0] - self.objective.regularization
        change = self.objective.operator.forward(u, vt.T)
        bend = float(np.vdot(change, self._weigh(change)).real)
        if excess <= 0 or excess**2 / 2 <= bend * self.noise:
            return None
        left, right = self.space.u * self.space.s, self.space.v.copy()
        left[:, -1], right[:, -1] = -u[:, 0] * excess / bend, vt[0]
        revived = self.at(from_factors(left, right))
        return revived if self.decrease_to(revived) > self.noise else None


def penalty_derivatives(point: Point, step: Array | None = None) -> Array:
    """Return the Riemannian gradient of ``Σσ``, or its Hessian applied to ``step``.

    These are in the coordinates of :class:`TangentSpace`, for Pymanopt's optimizers.
    """
    space = TangentSpace(point)
    out = np.zeros(space.dimension)
    core, d1, d2 = space.blocks(out)
    if step is None:
        np.fill_diagonal(core, 1.0)
        return out
    s = np.maximum(space.s, np.finfo(float).tiny ** 0.5)
    turn, step_1, step_2 = space.blocks(step)
    core[:], d1[:], d2[:] = (turn - turn.T.conj()) / (s + s[:, None]), step_1 / s, step_2 / s
    return out
