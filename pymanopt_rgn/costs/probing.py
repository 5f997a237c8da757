"""A preconditioner for a plain cost that is a sum over entries, found by probing.

For such a cost the Hessian couples no two rows of ``a`` in ``a Vᵀ``: it is one r × r block
for each row. Moving column k of all rows at once therefore shows column k of every block.
With the same for ``U bᵀ``, 2r gradients give the preconditioner that completion uses.
"""

import dataclasses

import numpy as np

from .._types import Array, LinearMap

# Blocks are kept if they predict a random product to within this share.
MISMATCH = 0.1
# No block counts as flatter than this share of the typical one, lest its row run away.
FLATTEST = 1e-2


@dataclasses.dataclass(frozen=True)
class RowBlocks:
    """The Hessian's block of each row, by eigenvalues, in the basis of the other factor."""

    values: Array
    vectors: Array
    basis: Array

    @classmethod
    def probe(cls, hessian: LinearMap, height: int, basis: Array) -> "RowBlocks | None":
        """Find the blocks of a map on (height, r) arrays, or ``None`` if it couples rows."""
        rank = basis.shape[1]
        blocks = np.stack([hessian(np.tile(unit, (height, 1))) for unit in np.eye(rank)], 2)
        trial = np.random.default_rng(0).standard_normal((height, rank))
        image = hessian(trial)
        mismatch = np.linalg.norm(np.einsum("iab,ib->ia", blocks, trial) - image)
        if not mismatch < MISMATCH * np.linalg.norm(image):
            return None
        values, vectors = np.linalg.eigh(blocks)
        return cls(np.maximum(abs(values), FLATTEST * abs(values).mean()), vectors, basis)

    def inverse(self, basis: Array, damping: float) -> LinearMap:
        """Invert the damped blocks, for a nearby point at which the basis has turned."""
        vectors = basis.T @ self.basis @ self.vectors
        inverses = vectors / (self.values[:, None] + damping) @ vectors.swapaxes(1, 2)
        return lambda rows: np.einsum("iab,ib->ia", inverses, rows)
