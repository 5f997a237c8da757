"""The penalty of a tensor: the sum of its unfoldings' singular values, as a mean over the modes.

For a matrix that is the usual penalty. It depends on the core alone. A singular value ``s`` counts
as ``√(s² + ε²) − ε`` with a tiny ``ε``, so that the penalty stays smooth where the rank drops.
"""

import numpy as np

from .._types import Array
from ..geometry.multilinear import fold, unfold
from ..geometry.tucker import TuckerSpace

# That ε, as a share of the norm of the data.
SMOOTHING = 1e-8


class Penalty:
    """The penalty at one point, times its weight."""

    def __init__(self, space: TuckerSpace, weight: float, data_norm: float) -> None:
        self.space, self._share, smoothing = (
            space,
            weight / space.core.ndim,
            SMOOTHING * data_norm or 1.0,
        )
        self._roots = [np.hypot(s, smoothing) for _, s, _ in space.svds]
        pairs = zip(space.svds, self._roots, strict=True)
        self.cost = self._share * sum(
            float(np.sum(s**2 / (root + smoothing))) for (_, s, _), root in pairs
        )

    def _bend(self, change: Array, newton: bool) -> Array:
        """Apply the quadratic bound above the penalty or, for ``newton``, its Hessian."""
        total = np.zeros(change.shape)
        for k, ((p, s, w), roots) in enumerate(zip(self.space.svds, self._roots, strict=True)):
            turned = p.T @ unfold(change, k)
            image = turned / roots[:, None]
            if newton:
                gram = turned @ w.T * s
                divisors = roots * roots[:, None] * (roots + roots[:, None])
                image -= ((gram + gram.T) / divisors * s) @ w
            total += fold(p @ image, k, change.shape)
        return self._share * total

    @property
    def slopes(self) -> list[Array]:
        """The gradient in the core and the factors."""
        return [self._bend(self.space.core, False), *map(np.zeros_like, self.space.factors)]

    def product(self, step: Array, slopes: list[Array], newton: bool) -> Array:
        """Apply the operator of the local model, in tangent coordinates."""
        velocity = self.space.to_vector(step)
        return self.space.hessian(velocity, slopes, [self._bend(velocity[0], newton), *slopes[1:]])

    def stiffness(self) -> list[Array]:
        """Return about the diagonal of that operator, for each singular value of each mode."""
        return [self._share / roots for roots in self._roots]
