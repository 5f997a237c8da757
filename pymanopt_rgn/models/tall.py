"""Products with the complement of a very tall factor, in threads.

BLAS is held to one thread beside the kernels, and these products would then be the largest
serial part of a big completion. Each also applies an r × r matrix, which saves a pass.
"""

import numpy as np

from .._types import Array
from ..geometry.complement import Complement
from ..kernels.threads import spread


def _cross(first: Array, second: Array) -> Array:
    """Return ``first.T @ second``, by ``dot``: for a small result, ``@`` keeps the GIL."""
    work = first.size * second.shape[1]
    parts = spread(lambda a, b: np.dot(first[a:b].T, second[a:b]), len(first), work)
    return sum(parts[1:], parts[0])


def _combine(first: Array, small: Array, second: Array, other: Array, out: Array) -> None:
    """Write ``first @ small + second @ other`` to ``out``."""

    def write(start: int, stop: int) -> None:
        part = np.matmul(first[start:stop], small, out=out[start:stop])
        part += second[start:stop] @ other

    spread(write, len(out), 2 * out.size * len(small))


class TallComplement(Complement):
    """A real complement whose products take a matrix on the right as well."""

    def expand_times(self, coefficients: Array, right: Array) -> Array:
        """Return ``U⊥ @ coefficients @ right``."""
        rank, small = self.rank, _cross(self._rest, coefficients) @ right
        out = np.empty(self._scaled.shape)
        out[:rank] = self._scaled[:rank] @ small
        _combine(self._scaled[rank:], small, coefficients, right, out[rank:])
        return out

    def reduce_times(self, matrix: Array, right: Array) -> Array:
        """Return ``U⊥ᵀ @ matrix @ right``."""
        small, out = _cross(self._scaled, matrix) @ right, np.empty(self._rest.shape)
        _combine(self._rest, small, matrix[self.rank :], right, out)
        return out
