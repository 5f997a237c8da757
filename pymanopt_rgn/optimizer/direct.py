"""Solving ``(H + damping) step = −gradient`` by a factorization."""

import os
from functools import cached_property

import numpy as np
import scipy.linalg

from .._types import EPSILON, Array, LinearMap
from .model import LocalModel, norm
from .step import Step

# The solver holds this many square arrays at once, at worst.
DIRECT_COPIES = 6
# A tenth beyond the model's condition number, eigenvalues are taken for rounding noise.
NOISE_SHARE = 0.1
# No factorization resolves a smaller share than this, whatever the model.
LEAST_NOISE = 1e-14


def check_memory(size: int) -> None:
    """Refuse a direct solve with ``size`` unknowns if it cannot fit in memory."""
    try:
        memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):  # Windows does not say.
        memory = 16 * 10**9
    needed = DIRECT_COPIES * 8 * size**2
    if needed > memory:
        raise ValueError(
            f"linear_solver='direct' needs about {needed / 1e9:,.0f} GB for a system of "
            f"{size} x {size}, and this machine has {memory / 1e9:.0f} GB. "
            'Use linear_solver="cg", which forms no matrix.'
        )


class DirectSolver:
    """The equation of one model, formed once however often a step from it is rejected."""

    def __init__(self, model: LocalModel, newton: bool) -> None:
        check_memory(len(model.gradient))
        self.model, self.newton, self._matrix = model, newton, model.matrix(newton)
        self._noise = max(NOISE_SHARE / model.condition, LEAST_NOISE)

    def solve(self, damping: float, radius: float, negligible: float) -> Step:
        """Solve by Cholesky, or by eigenvalues where the matrix is singular or indefinite."""
        gradient = self.model.gradient
        if not np.isfinite(self._matrix).all():
            return Step(np.zeros_like(gradient), 0.0, free=False)
        inverse = self._by_cholesky(damping)
        if inverse and norm(vector := inverse(-gradient)) <= radius:
            decrease = float(vector @ (damping * vector - gradient)) / 2
            return Step(vector, decrease, damping == 0, inverse=inverse)

        values, basis, pull, floor = self._spectrum
        kept = abs(values) > floor
        if pull[kept] @ (pull[kept] / abs(values[kept])) <= 2 * negligible and floor:
            # The run may end here. A flat direction is no gauge if the gradient has a part in it.
            sloping = ~kept & (pull**2 > 2 * negligible * floor)
            values, kept = np.where(sloping, floor, values), kept | sloping
        values, basis, pull = values[kept], basis[:, kept], pull[kept]
        free, downward = damping == 0, max(-float(values.min(initial=0)) - damping, 0.0)
        bends = abs(values + damping)  # Go as far as if it bent upward.
        if not len(values):  # No curvature at all: follow the gradient.
            values, basis, pull = np.zeros(len(gradient)), np.eye(len(gradient)), -gradient
            bends = values + (damping or norm(pull) / (self.model.reach or 1.0) or 1.0)
            free = not pull.any()
        while norm(along := pull / bends) > 1.01 * radius:  # Newton's method, as in Hebden (1973).
            unit = along / norm(along)
            free, bends = False, bends + (norm(along) / radius - 1) / (unit @ (unit / bends))
        decrease = float(along @ (pull - values * along / 2))
        free = free and (not downward or decrease <= negligible)
        return Step(basis @ along, decrease, free, downward, lambda r: basis @ (r @ basis / bends))

    def _by_cholesky(self, damping: float) -> LinearMap | None:
        """Invert after scaling to a unit diagonal, or return ``None`` if that is unsafe."""
        matrix = self._matrix + damping * np.eye(len(self._matrix)) if damping else self._matrix
        diagonal = matrix.diagonal()
        if diagonal.min() <= EPSILON**2 * diagonal.max() or diagonal.max() <= 0:
            return None
        scale = diagonal**-0.5
        factor, failed = scipy.linalg.lapack.dpotrf(matrix * scale * scale[:, None])
        if failed or scipy.linalg.lapack.dpocon(factor, 1.0)[0] < self._noise:
            return None
        return lambda target: scale * scipy.linalg.lapack.dpotrs(factor, scale * target)[0]

    @cached_property
    def _spectrum(self) -> tuple[Array, Array, Array, float]:
        """The eigenvalues, their vectors, ``−gradient`` in those, and the eigenvalues' noise.

        The SVD of a Jacobian resolves twice the digits that its normal matrix does. A direction
        is noise only beside the columns that it combines, whatever the units of the others.
        """
        if not self.newton and (system := self.model.least_squares()):
            u, s, vt = scipy.linalg.svd(system[0], full_matrices=False, lapack_driver="gesvd")
            sizes = np.linalg.norm(vt * np.linalg.norm(system[0], axis=0), axis=1)
            kept = s > np.maximum(self._noise * sizes, 4 * EPSILON * s[0])
            return s[kept] ** 2, vt[kept].T, (-system[1] @ u * s)[kept], 0.0
        values, basis = scipy.linalg.eigh(self._matrix, driver="evd", check_finite=False)
        return values, basis, -self.model.gradient @ basis, self._noise * abs(values).max()
