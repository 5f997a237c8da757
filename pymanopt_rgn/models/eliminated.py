"""Variable projection: the local model of completion with the longer factor solved for.

For a fixed ``V``, the best ``L`` in ``X = L Vᵀ`` takes one r × r solve per row. The cost is
then a function of the span of ``V`` alone, and a step is ``V⊥ D``, with only
(p₂ − r) r coordinates. Its Gauss-Newton operator is the Schur complement of the rows'
blocks in the full operator (Kaufman's approximation).

This pays twice. Conjugate gradients needs half the products on the Schur complement.
And damping holds back only ``V``, while ``L`` is always optimal, which reaches the best
minimum of real tracking data far more often (Hong and Fitzgibbon, ICCV 2015).

Below, "rows" are the longer side, whichever way round the user's matrix is.
"""

from functools import cached_property

import numpy as np
import scipy.sparse

from .._pymanopt import FixedRankPoint
from .._types import EPSILON, Array, LinearMap, Point
from ..geometry.complement import Complement
from ..geometry.factors import orthonormalize
from ..operators.base import CALL_WORK
from ..operators.entries import Entries, SparseMatrix
from .base import LocalModel, exact_fit_cost, least_squares_noise, norm

# The direct solver couples this many numbers of rows and columns at a time.
COUPLING_SIZE = 4_000_000


class TallCompletion:
    """Weighted observations, turned so that there are at least as many rows as columns."""

    def __init__(self, entries: Entries, y: Array, weights: Array | None) -> None:
        self.transposed = entries.shape[0] < entries.shape[1]
        turn = slice(None, None, -1 if self.transposed else 1)
        patterns = [entries.by_row, entries.by_column][turn]
        self.rows, self.columns = patterns[0], patterns[1]
        self.y = entries.both_ways(y)[turn]
        self.weights = entries.both_ways(weights)[turn]
        self.weighted_y = self.y if weights is None else entries.both_ways(weights * y)[turn]
        self.data_norm = float(np.sqrt(self.weighted_y[0] @ self.y[0]))

    def short_factor(self, point: Point) -> Array:
        """Return the singular vectors of a point on the shorter side."""
        return np.ascontiguousarray(point[0] if self.transposed else point[2].T)


class EliminatedModel(LocalModel):
    """The model at the span of ``v``, a short factor with orthonormal columns."""

    name = "Gauss-Newton with variable projection"

    def __init__(self, data: TallCompletion, v: Array) -> None:
        self.data, self.v = data, v
        rows, weights, y = data.rows, data.weights[0], data.y[0]
        self._row_inverses = rows.gram(weights, v).invert()
        left = self._row_inverses @ rows.multiply(data.weighted_y[0], v)
        # One refinement wins back the digits that the normal equations lose.
        left -= self._row_inverses @ rows.misfit(weights, y, left, v)[0]
        self.left = left
        self._pull, squares = data.columns.misfit(data.weights[1], data.y[1], v, left)
        self.cost = 0.5 * float(squares.sum())
        self.floor = exact_fit_cost(data.data_norm)

        # left = u @ diag(s) @ turn, and steps in v are taken in the same turned basis.
        q, triangle = orthonormalize(left)
        rotation, self.s, self._turn = np.linalg.svd(triangle)
        self.u, self.scale = q @ rotation, norm(self.s)
        self._units = np.maximum(self.s, EPSILON * self.s[0] or 1.0)
        self._right = v @ self._turn.T
        u, v = (self._right, self.u) if data.transposed else (self.u, self._right)
        self.point = FixedRankPoint(u, self.s, v.T)

    def standing_at(self, given: LocalModel) -> "EliminatedModel":
        """Report a start that the user gave. The first step then also solves the rows."""
        self.point, self.cost, self.gradient_norm = given.point, given.cost, given.gradient_norm
        return self

    @cached_property
    def _complement(self) -> Complement:
        return Complement(self.v)

    def _expand(self, step: Array) -> Array:
        return self._complement.expand(step.reshape(-1, len(self.s)))

    @cached_property
    def gradient(self) -> Array:
        """The gradient in the short factor; that in the long one is zero."""
        return self._complement.reduce(self._pull @ self._turn.T).ravel()

    @cached_property
    def gradient_norm(self) -> float:
        """The norm of the Riemannian gradient of the matrix."""
        return norm((self.gradient.reshape(-1, len(self.s)) / self._units).ravel())

    @cached_property
    def _residual(self) -> SparseMatrix:
        """The weighted residual."""
        data = self.data
        by_row = data.rows.sample(self.left, self.v) - data.y[0]
        by_column = data.columns.sample(self.v, self.left) - data.y[1]
        if len(data.weights[0]):
            by_row, by_column = by_row * data.weights[0], by_column * data.weights[1]
        return SparseMatrix((data.rows, data.columns), (by_row, by_column))

    def _schur(self, step: Array, newton: bool) -> Array:
        """Move the columns, let the rows follow, and return the pull on the columns."""
        data, left, v = self.data, self.left, self.v
        v_step = self._expand(step) @ self._turn
        on_rows = data.rows.normal(data.weights[0], left, v, self._still, v_step)
        if newton:
            on_rows += self._residual @ v_step
        left_step = self._row_inverses @ np.negative(on_rows, out=on_rows)
        on_columns = data.columns.normal(data.weights[1], v, left, v_step, left_step)
        if newton:
            on_columns += self._residual.T @ left_step
        return self._complement.reduce(on_columns @ self._turn.T).ravel()

    @cached_property
    def _still(self) -> Array:
        return np.zeros(self.left.shape)

    def product(self, step: Array) -> Array:
        """Apply the Schur complement of the Gauss-Newton operator."""
        return self._schur(step, newton=False)

    def hessian(self, step: Array) -> Array:
        """Apply the Hessian of the reduced cost."""
        return self._schur(step, newton=True)

    def matrix(self, newton: bool) -> Array:
        """Form ``H − Cᵀ G⁻¹ C`` from the blocks of columns, of their coupling, and of rows."""
        data, rank, width = self.data, len(self.s), len(self.v)
        rows, left = data.rows, self.u * self.s
        matrix: Array = np.zeros((width, rank, width, rank))
        diagonal = np.arange(width)
        matrix[diagonal, :, diagonal] = data.columns.gram(data.weights[1], left).array
        matrix = matrix.reshape(width * rank, -1)
        height, owners = max(1, COUPLING_SIZE // (width * rank**2)), rows.rows
        for top in range(0, rows.height, height):
            offsets = rows.offsets[top : top + height + 1]
            run = slice(offsets[0], offsets[-1])
            i, j = owners[run], rows.columns[run]
            blocks = self.v[j, :, None] * left[i, None, :]
            if newton:
                residual = np.einsum("ka,ka->k", self.left[i], self.v[j]) - data.y[0][run]
                blocks += residual[:, None, None] * self._turn.T
            if len(data.weights[0]):
                blocks *= data.weights[0][run, None, None]
            shape = (len(offsets) - 1) * rank, width * rank
            coupling = scipy.sparse.bsr_matrix((blocks, j, offsets - offsets[0]), shape).toarray()
            inverses = self._row_inverses.array[top : top + height]
            followed = inverses @ coupling.reshape(len(inverses), rank, -1)
            matrix -= coupling.T @ followed.reshape(shape)
        for _ in range(2):
            matrix = self._complement.reduce(matrix.reshape(width, -1))
            matrix = matrix.reshape(len(self.gradient), -1).T.copy()
        return matrix

    def preconditioner(self, damping: float) -> LinearMap:
        """Solve for each column as if the rows stood still."""
        units, data = self._units, self.data
        inverses = data.columns.gram(data.weights[1], self.u).invert(damping / units**2)

        def apply(residual: Array) -> Array:
            solved = inverses @ (self._expand(residual) / units)
            return self._complement.reduce(solved / units).ravel()

        return apply

    @property
    def work(self) -> tuple[float, float]:
        """Rough multiplication counts of one product and of the matrix."""
        size = len(self.data.y[0])
        dense = self.left.size * self.v.size * (self.v.size / 3 + 50)
        return CALL_WORK + 40 * size, 6 * CALL_WORK + dense

    @property
    def noise(self) -> float:
        """The rounding error of the cost."""
        return least_squares_noise(self.cost, self.data.data_norm)

    def length(self, step: Array) -> float:
        """Return how far the step moves the matrix, before the rows follow."""
        return norm((step.reshape(-1, len(self.s)) * self.s).ravel())

    def move(self, step: Array) -> "EliminatedModel":
        """Move the short factor, and solve for the long one again."""
        return EliminatedModel(self.data, orthonormalize(self._right + self._expand(step))[0])
