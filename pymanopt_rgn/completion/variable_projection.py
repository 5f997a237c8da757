"""Variable projection: completion with the longer factor solved for.

For a fixed ``V``, the best ``L`` in ``X = L Vᵀ`` takes one r × r solve per row. The cost is
then a function of ``V`` alone. Its Gauss-Newton operator is the Schur complement of the
rows' blocks in the full operator (Kaufman's approximation).

This pays twice. Conjugate gradients needs half the products on the Schur complement.
And damping holds back only ``V``, while ``L`` is always optimal, which reaches the best
minimum of real tracking data far more often (Hong and Fitzgibbon, ICCV 2015).

Below, "rows" are the longer side, whichever way round the user's matrix is.
"""

import numpy as np

from .._pymanopt import FixedRankPoint
from .._types import Array, Point
from ..geometry.complement import Complement
from ..kernels.threads import spread
from ..optimizer.model import CALL_WORK
from .operator import Entries
from .pattern import UNWEIGHTED, Blocks

# The direct solver couples this many numbers of rows and columns at a time.
COUPLING_SIZE = 4_000_000
# Blocks that a ridge keeps below this condition number lose no digit that matters.
HARMLESS_CONDITION = 100
# A short factor of this size stays in each core's cache, so one pass can also sum by columns.
ONE_PASS_BYTES = 2**20


class OrientedData:
    """Weighted observations, turned so that there are at least as many rows as columns."""

    def __init__(
        self, entries: Entries, y: Array, weights: Array | None, may_turn: bool = True
    ) -> None:
        self.transposed = may_turn and entries.shape[0] < entries.shape[1]
        self.is_local = entries.is_local
        turn = slice(None, None, -1 if self.transposed else 1)
        patterns = [entries.by_row, entries.by_column][turn]
        self.rows, self.columns = patterns[0], patterns[1]
        self.y = entries.both_ways(y)[turn]
        self.weights = entries.both_ways(weights)[turn]
        self.weighted_y = self.y if weights is None else entries.both_ways(weights * y)[turn]
        self.data_norm = float(np.sqrt(self.weighted_y[0] @ self.y[0]))

    def turn(self, point: Point) -> Point:
        """Take ``(u, s, vt)`` from the user's orientation to the tall one, or back."""
        u, s, vt = point
        return FixedRankPoint(vt.T, s, u.T) if self.transposed else FixedRankPoint(u, s, vt)

    def solve_rows(self, v: Array, ridge: float = 0.0) -> "SolvedRows":
        """Fit the long factor ``L`` to a short one, under the penalty ``ridge * ‖L‖² / 2``."""
        rows, weights = self.rows, self.weights[0]
        blocks = rows.gram(weights, v)
        is_delicate = not ridge or blocks.diagonals.max() > HARMLESS_CONDITION * ridge
        inverses = blocks.invert(ridge)
        left = inverses @ rows.multiply(self.weighted_y[0], v)
        if is_delicate:  # One refinement wins back the digits that the normal equations lose.
            left -= inverses @ (rows.misfit(weights, self.y[0], left, v)[0] + ridge * left)
        return SolvedRows(self, v, inverses, left)


class SolvedRows:
    """The rows that fit a short factor ``v`` best, with the inverses of their normal matrices.

    Attributes:
        left: The long factor, ``L``.
        misfit: Half the weighted sum of squared residuals.
        pull: The gradient of the misfit in ``v``.
    """

    def __init__(self, data: OrientedData, v: Array, inverses: Blocks, left: Array) -> None:
        self.data, self.v, self._inverses = data, v, inverses
        self.left = left
        self.pull, squares = data.columns.misfit(data.weights[1], data.y[1], v, left)
        self._residuals: dict[int, Array] = {}
        self.misfit = 0.5 * float(squares.sum())

    def _residual(self, side: int) -> Array:
        """Return the weighted residual, by rows or by columns."""
        if side not in self._residuals:
            data, factors, weights = self.data, (self.left, self.v), self.data.weights[side]
            fit = (data.rows, data.columns)[side].sample(factors[side], factors[1 - side])
            misses = fit - data.y[side]
            self._residuals[side] = weights * misses if len(weights) else misses
        return self._residuals[side]

    def product(self, v_step: Array, newton: bool, single: bool = False) -> Array:
        """Move the columns, let the rows follow, and return the change of :attr:`pull`."""
        data, left, v = self.data, self.left, self.v
        if data.rows.is_compiled and data.rows.panels == 1 and v.nbytes <= ONE_PASS_BYTES:
            residual = self._residual(0) if newton else UNWEIGHTED
            return data.rows.schur(data.weights[0], residual, self._inverses, left, v, v_step)

        def half(side: int, *factors: Array) -> Array:
            pattern, weights = (data.rows, data.columns)[side], data.weights[side]
            if newton:
                return pattern.hessian(weights, self._residual(side), *factors)
            return pattern.normal(weights, *factors, single)  # type: ignore[arg-type, call-arg]

        left_step = self._inverses @ half(0, left, v, np.zeros(left.shape), -v_step)
        return half(1, v, left, v_step, left_step)

    def matrix(self, newton: bool, turn: Array) -> Array:
        """Form ``H − Cᵀ G⁻¹ C`` from the blocks of columns, of their coupling, and of rows.

        It acts on ``(v_step @ turn.T).ravel()``, for an orthogonal ``turn``.
        """
        data, (width, rank) = self.data, self.v.shape
        rows, left = data.rows, self.left @ turn.T
        matrix: Array = np.zeros((width, rank, width, rank))
        diagonal = np.arange(width)
        matrix[diagonal, :, diagonal] = data.columns.gram(data.weights[1], left).array
        matrix = matrix.reshape(width * rank, -1)
        height, owners = max(1, COUPLING_SIZE // (width * rank**2)), rows.rows
        for top in range(0, rows.height, height):
            bottom = min(top + height, rows.height)
            run = rows.in_rows(top, bottom)
            i, j = owners[run], rows.columns[run]
            blocks = self.v[j, :, None] * left[i, None, :]
            if newton:
                residual = np.einsum("ka,ka->k", self.left[i], self.v[j]) - data.y[0][run]
                blocks += residual[:, None, None] * turn.T
            if len(data.weights[0]):
                blocks *= data.weights[0][run, None, None]
            shape = (bottom - top) * rank, width * rank
            corners = ((i - top).astype(int) * shape[1] + j) * rank
            cells = corners[:, None, None] + np.arange(rank)[:, None] * shape[1] + np.arange(rank)
            coupling = np.bincount(cells.ravel(), blocks.ravel(), shape[0] * shape[1]).reshape(
                shape
            )
            inverses = self._inverses.array[top : top + height]
            followed = inverses @ coupling.reshape(len(inverses), rank, -1)
            matrix -= coupling.T @ followed.reshape(shape)
        return matrix

    @property
    def work(self) -> tuple[float, float]:
        """Rough multiplication counts of one product and of the matrix."""
        size = len(self.data.y[0])
        dense = self.left.size * self.v.size * (self.v.size / 3 + 50)
        return CALL_WORK + 40 * size, 6 * CALL_WORK + dense if self.data.is_local else np.inf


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


class ThreadedComplement(Complement):
    """A real complement whose products run in threads, since BLAS is held to one."""

    def expand_times(self, coefficients: Array, right: Array) -> Array:
        """Return ``U⊥ @ coefficients @ right``."""
        rank, small = self.rank, _cross(self.rest, coefficients) @ right
        out = np.empty(self.scaled.shape)
        out[:rank] = self.scaled[:rank] @ small
        _combine(self.scaled[rank:], small, coefficients, right, out[rank:])
        return out

    def reduce_times(self, matrix: Array, right: Array) -> Array:
        """Return ``U⊥ᵀ @ matrix @ right``."""
        small, out = _cross(self.scaled, matrix) @ right, np.empty(self.rest.shape)
        _combine(self.rest, small, matrix[self.rank :], right, out)
        return out
