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
from ..models.base import ROUNDING
from ..operators.dense import DenseStack
from ..operators.rounded import RoundedStack, is_worth_rounding
from .shrinkage import Estimate

# A round that leaves more than this share of ``‖z‖²`` shows noise, or a design unfit for this.
PROGRESS = 0.85
# A component is safely found once it is this many times the noise's largest singular value.
RESOLVED = 1.2
# On a rounded copy of ``A``, rounds are cheaper than Gauss-Newton steps up to this margin.
CLOSE = 120.0
# A sum of symmetric matrices is symmetric to this share, even in single precision.
SYMMETRIC = 1e-6


def pass_messages(
    operator: DenseStack,
    y: Array,
    backprojection: Array,
    rank: int,
    may_copy: bool,
    out_of_time: Callable[[], bool],
) -> Point | None:
    """Iterate from ``backprojection``, which is ``A*(y)``, until all components stand out.

    Returns:
        The last estimate, or ``None`` if no round was needed or none helped.
    """
    if not backprojection.any():
        return None
    n, size = len(y), float(np.linalg.norm(y))
    # Symmetric matrices ``A_i`` span half the space, and each noise value stands in two entries.
    copies = 2 if _is_symmetric(backprojection) else 1
    gain = np.linalg.norm(backprojection / size) ** 2 / (1 + backprojection.size / (copies * n))
    noise = 1 / math.sqrt(copies * n * gain)  # The noise in one entry, over ‖z‖.
    rounding = may_copy and is_worth_rounding(operator.stack)
    design, margin = (RoundedStack(operator.stack), CLOSE) if rounding else (operator, RESOLVED)

    estimate = Estimate(backprojection / gain, noise * size, rank)
    z, point, floor = y, None, ROUNDING * size
    while not (_is_close(estimate, margin) or out_of_time()):
        z, pull = design.backproject(y + estimate.freedom / (copies * n) * z, estimate.matrix)
        size, before = float(np.linalg.norm(z)), size
        if not floor < size < math.sqrt(PROGRESS) * before:
            break
        noisy = estimate.matrix + pull / gain
        noisy = noisy if copies == 1 else (noisy + noisy.T) / 2
        estimate = Estimate(noisy, noise * size, rank, estimate.bases)
        point = estimate.point
    return point


def _is_close(estimate: Estimate, margin: float) -> bool:
    """Tell whether two Gauss-Newton steps would end as close as from ``margin`` at κ = 1.

    They leave an error of about ``s[-1] / margin**4``, so a weak component needs less.
    """
    s = estimate.point[1]
    return bool(estimate.margin >= max(RESOLVED, margin * (s[-1] / s[0]) ** 0.25))


def _is_symmetric(matrix: Array) -> bool:
    square = matrix.shape[0] == matrix.shape[1]
    return square and bool(abs(matrix - matrix.T).max() <= SYMMETRIC * abs(matrix).max())
