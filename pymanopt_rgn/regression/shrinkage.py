"""The best estimate of a low-rank matrix that is seen in white noise.

In units of the noise's deviation, noise alone has singular values up to ``√p₁ + √p₂``, and it
lifts a true one, t, to ``√((t² + p₁)(t² + p₂)) / t``. It also turns the singular vectors, so
the best estimate shrinks that to less than t (Gavish and Donoho, "Optimal shrinkage of
singular values", 2017). An estimate costs O(p₁ p₂ r).
"""

import math

import numpy as np

from .._pymanopt import FixedRankPoint
from .._types import Array
from ..geometry.factors import from_core, orthonormalize, truncated_svd
from ..low_rank.operator import Pair

# The SVD follows a changing matrix by so many power steps, on so many spare columns
# for new components to emerge in.
POWER_STEPS, SPARE_COLUMNS = 3, 5


class Estimate:
    """What a low-rank matrix plus white noise tells of that matrix.

    Args:
        noisy: The sum.
        deviation: The standard deviation of the noise in one entry.
        rank: The rank of the matrix.
        bases: Those of the estimate from a similar sum, which save a full SVD.

    Attributes:
        point: The leading singular triplets of the sum.
        bases: Its leading left and right singular vectors, with the spare ones.
        matrix: The estimate.
        freedom: Its expected squared error over the variance: its degrees of freedom.
        margin: The last singular value over the largest that the noise alone would have.
    """

    def __init__(
        self, noisy: Array, deviation: float, rank: int, bases: Pair | None = None
    ) -> None:
        (p1, p2), scaled = noisy.shape, noisy / deviation
        if bases is None:
            u, seen, vt = truncated_svd(scaled, min(rank + SPARE_COLUMNS, p1, p2))
        else:  # Both sides are treated alike, so that a symmetric problem stays symmetric.
            left, right = bases
            for _ in range(POWER_STEPS):
                left, right = scaled @ right, scaled.T @ left
            left, right = orthonormalize(left)[0], orthonormalize(right)[0]
            u, seen, vt = from_core(left, left.T @ scaled @ right, right)
        self.bases, seen = (u, vt.T), seen[:rank]
        self.point = FixedRankPoint(u[:, :rank], deviation * seen, vt[:rank])

        edge = math.sqrt(p1) + math.sqrt(p2)
        self.margin, found = float(seen[-1]) / edge, seen[seen > edge]
        excess = found**2 - p1 - p2
        root = np.sqrt(np.maximum(excess**2 - 4 * p1 * p2, 0))
        t2, shrunk = (excess + root) / 2, root / found
        self.matrix = (u[:, : len(found)] * (deviation * shrunk)) @ vt[: len(found)]
        # This is t² − shrunk², without the cancellation.
        self.freedom = np.sum((t2 * (p1 + p2) + 3 * p1 * p2 - (p1 * p2 / t2) ** 2) / found**2)
