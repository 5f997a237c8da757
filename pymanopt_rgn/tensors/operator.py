"""Linear measurements of a tensor: some of its entries, or its products with known tensors."""

import abc
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from .._types import Array
from ..completion.sorting import gather, sort_keys
from ..geometry.multilinear import multiply, unfold
from ..geometry.tucker import Arrays, TuckerSpace
from ..kernels import OnDemand
from ..kernels.threads import lanes_for, spread
from ..optimizer.model import CALL_WORK

kernels = OnDemand("pymanopt_rgn.tensors.kernels")

# Given a mode and the factors, this gives the mode's unfolding of a tensor times the other factors.
Contraction = Callable[[int, Arrays], Array]
# A stack is contracted this many numbers at a time.
PIECE_SIZE = 2_000_000
# Up to this many slices, a Gram matrix is formed.
FEW_SLICES = 300


class Sketch(abc.ABC):
    """An operator restricted to a tangent space, on the arrays ``[δG, a₁, ..., a_d]``."""

    work: float  # The multiplications in a normal product.

    @abc.abstractmethod
    def forward(self, parts: Arrays) -> Array:
        """Return the measurements of a tangent vector."""

    @abc.abstractmethod
    def adjoint(self, z: Array) -> list[Array]:
        """Apply the adjoint of :meth:`forward`."""

    @abc.abstractmethod
    def diagonal(self, weights: Array | None) -> list[Any]:
        """Estimate the normal operator's diagonal: one number for ``δG`` and each row of ``aₖ``."""


class TensorMap(abc.ABC):
    """A linear map from tensors of a ``shape`` to ``size`` measurements."""

    shape: tuple[int, ...]
    size: int
    compiled = is_complex = False

    @abc.abstractmethod
    def forward(self, core: Array, factors: Arrays) -> Array:
        """Return the measurements of a tensor in Tucker's form."""

    @abc.abstractmethod
    def adjoint(self, z: Array) -> Contraction:
        """Return the tensor ``sum(z[i] * A[i])``, as its contractions."""

    @abc.abstractmethod
    def gram(self, z: Array, mode: int) -> Any:
        """Return the Gram matrix of its unfolding, less what sampling adds to that."""

    @abc.abstractmethod
    def sketch(self, space: TuckerSpace) -> Sketch:
        """Restrict the map to a tangent space."""


class _Slices:
    """The entries, sorted into the slices of one mode. See ``kernels`` for the formulas."""

    def __init__(self, indices: Arrays, shape: Sequence[int], mode: int) -> None:
        self.mode, others = mode, [k for k in range(len(shape)) if k != mode]
        self.order, self.offsets = sort_keys(indices[mode], shape[mode])
        self.places = np.stack([gather(indices[k], self.order) for k in others], 1)
        self.places[:, 1:-1] += np.cumsum([shape[k] for k in others[:-2]], dtype=np.uint32)

    def run(self, kernel: Any, factors: Arrays, *arrays: Array) -> None:
        *middle, last = (u for k, u in enumerate(factors) if k != self.mode)
        ranks = np.array([u.shape[1] for u in middle])
        stack = np.vstack(
            [np.hstack([u, np.zeros((len(u), max(ranks) - u.shape[1]))]) for u in middle]
        )
        lanes = lanes_for(last.shape[1])
        arguments = (
            self.offsets,
            self.places,
            lanes,
            np.array(stack, order="C"),
            ranks,
            np.array(last, order="C"),
            *arrays,
        )
        spread(kernel, self.offsets, len(self.order) * len(lanes) * int(ranks.prod()), *arguments)

    def width(self, factors: Arrays) -> int:
        """Return the rank of the last of the other factors."""
        return factors[-2 if self.mode == len(factors) - 1 else -1].shape[1]

    def add_samples(self, unfolding: Array, factors: Arrays, out: Array) -> None:
        """Add the entries of the tensor that is this unfolding times the other factors."""
        blocks, values = np.array(unfolding, order="C"), np.empty(len(out))
        self.run(kernels.sample, factors, blocks.reshape(-1, self.width(factors)), values)
        out += gather(values, self._inverse)

    @functools.cached_property
    def _inverse(self) -> Array:
        inverse = np.empty_like(self.order)
        inverse[self.order] = np.arange(len(inverse))
        return inverse

    def contract(self, z: Array, factors: Arrays) -> Array:
        """Apply the adjoint of :meth:`add_samples`."""
        size = math.prod(u.shape[1] for u in factors) // factors[self.mode].shape[1]
        out = np.empty((len(self.offsets) - 1, size))
        self.run(
            kernels.contract, factors, gather(z, self.order), out.reshape(-1, self.width(factors))
        )
        return out


class TensorEntries(TensorMap):
    """Observe single entries, in memory proportional to their number."""

    compiled = True

    def __init__(self, indices: Arrays, shape: tuple[int, ...]) -> None:
        self.indices = [np.array(each, np.uint32) for each in indices]
        self.shape, self.size = shape, len(indices[0])
        self.slices = [_Slices(self.indices, shape, mode) for mode in range(len(shape))]

    def forward(self, core: Array, factors: Arrays) -> Array:
        """Return the observed entries."""
        out = np.zeros(self.size)
        self.slices[0].add_samples(factors[0] @ unfold(core, 0), factors, out)
        return out

    def adjoint(self, z: Array) -> Contraction:
        """Return the sparse tensor that holds ``z``."""
        return lambda mode, factors: self.slices[mode].contract(z, factors)

    def gram(self, z: Array, mode: int) -> Any:
        """Shrink the diagonal, where each entry meets itself and not just by chance."""
        fibres = np.zeros(self.size, np.int64)
        for k, size in enumerate(self.shape):
            if k != mode:  # Numbering the fibres anew at each mode keeps the numbers small.
                fibres = fibres * size + self.indices[k]
                if fibres.max() > self.size:
                    fibres = np.unique(fibres, return_inverse=True)[1]
        matrix = scipy.sparse.csr_array(
            (z, (self.indices[mode], fibres)), (self.shape[mode], fibres.max() + 1)
        )
        missing = max(1 - self.size / math.prod(self.shape), 0.0)
        own = missing * np.bincount(self.indices[mode], z**2, self.shape[mode])
        if len(own) <= FEW_SLICES:
            return (matrix @ matrix.T).toarray() - np.diag(own)
        operator = scipy.sparse.linalg.aslinearoperator
        return operator(matrix) @ operator(matrix.T) - operator(scipy.sparse.diags(own))

    def sketch(self, space: TuckerSpace) -> Sketch:
        """Keep only the point: products run over the entries."""
        return _EntrySketch(self, space)


class _EntrySketch(Sketch):
    def __init__(self, entries: TensorEntries, space: TuckerSpace) -> None:
        self.entries, self.space = entries, space
        self.work = 3 * CALL_WORK + 10 * entries.size * sum(g.shape[1] for g in space.unfoldings)

    def forward(self, parts: Arrays) -> Array:
        space, out = self.space, np.zeros(self.entries.size)
        for k, slices in enumerate(self.entries.slices):
            unfolding = parts[k + 1] @ space.svds[k][2]
            if k == 0:
                unfolding += space.factors[0] @ unfold(parts[0], 0)
            slices.add_samples(unfolding, space.factors, out)
        return out

    def adjoint(self, z: Array) -> list[Array]:
        return self.space.pulls_of(
            [each.contract(z, self.space.factors) for each in self.entries.slices]
        )

    def diagonal(self, weights: Array | None) -> list[Any]:
        entries, cells = self.entries, math.prod(self.entries.shape)
        sides = zip(entries.indices, entries.shape, strict=True)
        shares = [
            np.bincount(index, weights, size)[:, None] * (size / cells) for index, size in sides
        ]
        return [shares[0].mean(), *shares]


class TensorStack(TensorMap):
    """Inner products with the tensors of an array of shape (n, p₁, ..., p_d)."""

    def __init__(self, stack: Array) -> None:
        self.stack, self.size, self.shape = stack, len(stack), stack.shape[1:]

    def forward(self, core: Array, factors: Arrays) -> Array:
        """Return the inner products."""
        return np.tensordot(self.stack, multiply(core, factors), core.ndim)

    def adjoint(self, z: Array) -> Contraction:
        """Sum the stack."""
        tensor = np.tensordot(z, self.stack, 1)
        return lambda mode, factors: unfold(multiply(tensor, _others(factors, mode)), mode)

    def gram(self, z: Array, mode: int) -> Array:
        """Subtract nothing: an even design adds a multiple of the identity, which turns nothing."""
        matrix = unfold(np.tensordot(z, self.stack, 1), mode)
        return matrix @ matrix.T

    def sketch(self, space: TuckerSpace) -> Sketch:
        """Store the Jacobian."""
        return _StoredSketch(self.stack, space)


def _others(factors: Arrays, mode: int) -> list[Array | None]:
    return [None if k == mode else u.T for k, u in enumerate(factors)]


class _StoredSketch(Sketch):
    def __init__(self, stack: Array, space: TuckerSpace) -> None:
        self._shapes = [part.shape for part in space.point]
        pieces = np.array_split(stack, min(len(stack), 1 + stack.size // PIECE_SIZE))
        self.matrix = np.vstack([self._rows(piece, space) for piece in pieces])
        self.work = 3 * CALL_WORK + 2 * self.matrix.size

    @staticmethod
    def _rows(piece: Array, space: TuckerSpace) -> Array:
        count, parts = len(piece), []
        for k, (_, _, w) in enumerate(space.svds):
            contracted = np.moveaxis(multiply(piece, _others(space.factors, k)), k + 1, 1)
            contracted = contracted.reshape(count, piece.shape[k + 1], -1)
            parts += [space.factors[0].T @ contracted] if k == 0 else []
            parts.append(contracted @ w.T)
        return np.hstack([part.reshape(count, -1) for part in parts])

    def forward(self, parts: Arrays) -> Array:
        return self.matrix @ np.concatenate([part.ravel() for part in parts])

    def _split(self, flat: Array) -> list[Array]:
        parts = np.split(flat, np.cumsum([math.prod(shape) for shape in self._shapes[:-1]]))
        return list(map(np.reshape, parts, self._shapes))

    def adjoint(self, z: Array) -> list[Array]:
        return self._split(z @ self.matrix)

    def diagonal(self, weights: Array | None) -> list[Any]:
        weights = np.ones(len(self.matrix)) if weights is None else weights
        core, *sides = self._split(np.einsum("i,ij,ij->j", weights, self.matrix, self.matrix))
        return [core.mean(), *(side.mean(axis=1, keepdims=True) for side in sides)]
