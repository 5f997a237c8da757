"""Variable projection for entries in a long band, where normal equations lose all digits.

Along a band the short factor drifts, until the few of its rows that one row of the data meets are
dependent to seven digits. So this model solves each row by QR, and measures each column's step
in the basis that makes its own normal matrix the identity. It forms the Schur complement, which is
cheap here: rows that are near in the band meet the same few columns.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from .._types import EPSILON, Array, LinearMap
from ..geometry.factors import from_factors
from ..optimizer.model import LocalModel, exact_fit_cost, least_squares_noise, norm
from .variable_projection import OrientedData

# Rows are handled this many at a time.
GROUP = 64
# Rows of an orthonormal factor that are independent by less than this count as dependent.
DEPENDENT = 1e-13
# A fit has run off once its norm is this many times that of the data.
RUN_OFF = 1e5


class Group(NamedTuple):
    """Some rows, dense on the columns that they meet. The last two have zeros in the gaps."""

    rows: Array
    columns: Array
    roots: Array  # Of the weights.
    y: Array  # Times those.


class Band:
    """The data in groups of neighbouring rows, whatever order the user's were in."""

    def __init__(self, data: OrientedData) -> None:
        self.data, rows, self.groups = data, data.rows, []
        weights = data.weights[0] if len(data.weights[0]) else np.ones(len(data.y[0]))
        positions, shape = (rows.rows, rows.columns), (rows.height, data.columns.height)
        mass, sums = (
            scipy.sparse.csr_matrix((w, positions), shape) for w in (weights, data.weighted_y[0])
        )
        order = reverse_cuthill_mckee(
            scipy.sparse.bmat([[None, mass], [mass.T, None]], "csr"), True
        )
        order = order[order < rows.height]
        order = order[rows.counts[order] > 0]
        for members in np.split(order, np.arange(GROUP, len(order), GROUP)):
            columns = np.unique(mass[members].indices)
            roots, y = (
                np.sqrt(mass[members][:, columns].toarray()),
                sums[members][:, columns].toarray(),
            )
            self.groups.append(Group(members, columns, roots, y / np.where(roots, roots, 1.0)))

    @property
    def width(self) -> float:
        """The typical number of columns that a group meets."""
        return float(np.mean([len(group.columns) for group in self.groups]))


class BandModel(LocalModel):
    """The model at the short factor ``v``, under a ``ridge`` on both factors."""

    name = "Gauss-Newton with variable projection along a band"

    def __init__(self, band: Band, v: Array, ridge: float = 0.0) -> None:
        self.band, self.ridge, self.v = band, ridge, v if ridge else np.linalg.qr(v)[0]
        self.left, self._solves = np.zeros((band.data.rows.height, v.shape[1])), []
        below = np.eye(v.shape[1]) * (np.sqrt(ridge) or DEPENDENT)
        for group in band.groups:
            system = group.roots[:, :, None] * self.v[group.columns]
            q, r = np.linalg.qr(np.hstack([system, np.tile(below, (len(system), 1, 1))]))
            q, inverse = q[:, : len(group.columns)], np.linalg.inv(r).swapaxes(1, 2)
            along = group.y[:, None] @ q
            self.left[group.rows] = (along @ inverse)[:, 0]
            self._solves.append((q, inverse, (along @ q.swapaxes(1, 2))[:, 0] - group.y))
        data, (u, s, vt) = band.data, from_factors(self.left, self.v)
        self.point, self._size = data.turn((u, s, vt)), norm(s)
        # The cost is that of the point itself, with whatever it has lost to rounding.
        squares = data.rows.misfit(data.weights[0], data.y[0], u * s, vt.T)[1].sum()
        self.cost = float(squares + ridge * (np.sum(self.left**2) + np.sum(self.v**2))) / 2
        self.scale, self.floor = data.data_norm, exact_fit_cost(data.data_norm)
        self._matrices: dict[bool, Array] = {}

    @cached_property
    def _bases(self) -> Array:
        """For each column, the map from its coordinates to its row of ``v``."""
        data = self.band.data
        values, vectors = np.linalg.eigh(data.columns.gram(data.weights[1], self.left).array)
        values = np.maximum(values + self.ridge, 10 * EPSILON * values[:, -1:])
        return vectors / np.sqrt(np.where(values > 0, values, np.inf))[:, None]

    def _jacobian(self, group: Group) -> Array:
        """Return the derivative of each entry in its column's coordinates."""
        return (self.left[group.rows] @ self._bases[group.columns]).swapaxes(0, 1) * group.roots[
            :, :, None
        ]

    @cached_property
    def gradient(self) -> Array:
        """The gradient in the short factor; that in the long one is zero."""
        gradient = self.ridge * (self.v[:, None] @ self._bases)[:, 0]
        for group, (_, _, residual) in zip(self.band.groups, self._solves, strict=True):
            gradient[group.columns] += np.einsum("ij,ijk->jk", residual, self._jacobian(group))
        return gradient.ravel()

    def matrix(self, newton: bool) -> Array:
        """Return the Schur complement, plus the identity on the steps that keep the span."""
        if newton not in self._matrices:
            self._matrices[newton] = self._schur(newton)
        return self._matrices[newton]

    def _schur(self, newton: bool) -> Array:
        width, rank = self.v.shape
        matrix, own = (
            np.zeros((self.v.size,) * 2),
            self.ridge * self._bases.swapaxes(1, 2) @ self._bases,
        )
        if not self.ridge:
            gauge = np.einsum("ja,jcb->jcab", self.v, np.linalg.pinv(self._bases))
            gauge = np.linalg.qr(gauge.reshape(self.v.size, -1))[0]
            matrix = gauge @ gauge.T
        for group, (q, inverse, residual) in zip(self.band.groups, self._solves, strict=True):
            jacobian, columns = self._jacobian(group), group.columns
            own[columns] += jacobian.transpose(1, 2, 0) @ jacobian.swapaxes(0, 1)
            coupling = np.einsum("ija,ijb->iajb", q, jacobian)
            if newton:
                turned = np.tensordot(inverse, self._bases[columns], (2, 1))
                coupling += turned * (residual * group.roots)[:, None, :, None]
            coupling = coupling.reshape(-1, len(columns) * rank)
            met = (columns[:, None] * rank + np.arange(rank)).ravel()
            matrix[np.ix_(met, met)] -= coupling.T @ coupling
        matrix.reshape(width, rank, width, rank)[range(width), :, range(width)] += own
        return matrix

    def operator(self, newton: bool) -> LinearMap:
        """Return the product with that matrix."""
        return self.matrix(newton).dot

    def product(self, step: Array) -> Array:
        """Apply the Gauss-Newton operator."""
        return self.matrix(False) @ step

    @property
    def work(self) -> tuple[float, float]:
        """Declare iterating hopeless."""
        return np.inf, 0.0

    @cached_property
    def gradient_norm(self) -> float:
        """The norm of the Riemannian gradient of the matrix."""
        data = self.band.data
        u, s, vt = data.turn(self.point)
        return norm(data.columns.misfit(data.weights[1], data.y[1], vt.T * s, u)[0].ravel())

    @property
    def slope(self) -> float:
        """The norm in the coordinates of steps."""
        return norm(self.gradient)

    @property
    def noise(self) -> float:
        """The rounding error of the cost, which grows with the cancellation in the entries."""
        share = len(self.band.data.y[0]) / (len(self.left) * len(self.v))
        return least_squares_noise(self.cost, self.scale + self._size * share**0.5)

    @property
    def is_on_plateau(self) -> bool:
        """Whether the cost stopped falling only because the gaps have outgrown double precision."""
        return self._size > RUN_OFF * self.scale and self.cost > self.margin * self.noise

    def move(self, step: Array) -> "BandModel":
        """Move the short factor, and solve for the long one again."""
        change = (self._bases @ step.reshape(*self.v.shape, 1))[..., 0]
        return BandModel(self.band, self.v + change, self.ridge)
