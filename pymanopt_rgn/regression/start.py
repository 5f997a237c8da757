"""The start of trace regression: approximate message passing.

A spectral start cannot see components that are weaker than its own noise, and Gauss-Newton
finds them only by a slow power iteration. But if the design is roughly isotropic,
``A* A ≈ gain · I``, then

    z ← y − A(X) + b z,      X ← shrink(X + A*(z) / gain)

keeps the argument of ``shrink`` equal to the true matrix plus white noise, whose variance
follows from ``‖z‖``. The term ``b z`` (Onsager's) cancels what ``X`` remembers of the
earlier noise. Each component appears as soon as it stands above that noise, which falls by
about ``dimension / n`` in a round, whatever the condition number. A round is one pass over ``A``.

The iteration is that of Donoho, Maleki and Montanari, and ``shrink`` is :class:`Estimate`.
On other designs ``‖z‖`` soon stops falling, and the rounds end.
"""

import math
from collections.abc import Callable

import numpy as np

from .._types import Array, Point
from ..optimizer.model import ROUNDING
from .low_precision import RoundedStack
from .operator import DenseStack
from .shrinkage import Estimate

# A round that leaves more than this share of ``‖z‖²`` shows noise, or a design unfit for this.
PROGRESS = 0.85
# A component is safely found once it is this many times the noise's largest singular value.
RESOLVED = 1.2
# On a rounded copy of ``A``, rounds are cheaper than Gauss-Newton steps up to this margin.
CLOSE = 4.0
# A sum of symmetric matrices is symmetric to this share, even in single precision.
SYMMETRIC = 1e-6


def pass_messages(
    design: DenseStack | RoundedStack,
    y: Array,
    backprojection: Array,
    rank: int,
    out_of_time: Callable[[], bool],
    must_try: bool = False,
) -> Point | None:
    """Iterate from ``backprojection``, which is ``A*(y)``, until all components stand out.

    Only a round tells whether the design is isotropic, and ``must_try`` insists on one.

    Returns:
        The last estimate, or ``None`` if no round was taken or none helped.
    """
    if not backprojection.any():
        return None
    n, size = len(y), float(np.linalg.norm(y))
    # Symmetric matrices ``A_i`` span half the space, and each noise value stands in two entries.
    copies = 2 if is_symmetric(backprojection) else 1
    gain = np.linalg.norm(backprojection / size) ** 2 / (1 + backprojection.size / (copies * n))
    noise = 1 / math.sqrt(copies * n * gain)  # The noise in one entry, over ‖z‖.

    estimate = Estimate(backprojection / gain, noise * size, rank)
    z, point, floor = y, None, ROUNDING * size
    margin = CLOSE if isinstance(design, RoundedStack) else RESOLVED
    while (estimate.margin < margin or (must_try and point is None)) and not out_of_time():
        z, pull = design.backproject(y + estimate.freedom / (copies * n) * z, estimate.matrix)
        size, before = float(np.linalg.norm(z)), size
        if not floor < size < math.sqrt(PROGRESS) * before:
            break
        noisy = estimate.matrix + pull / gain
        noisy = noisy if copies == 1 else (noisy + noisy.T) / 2
        estimate = Estimate(noisy, noise * size, rank, estimate.bases)
        point = estimate.point
    return point


def is_symmetric(matrix: Array) -> bool:
    """Tell whether a sum of the ``A_i`` is symmetric, which shows that they all are."""
    square = matrix.shape[0] == matrix.shape[1]
    return square and bool(abs(matrix - matrix.T).max() <= SYMMETRIC * abs(matrix).max())
