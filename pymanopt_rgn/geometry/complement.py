"""The orthogonal complement of a few orthonormal columns, without forming it.

Let ``U`` be p × r, with top block ``U₁`` (r × r) and the rest ``U₂``. Write
``U₁ = P H`` with ``P`` unitary and ``H`` positive semidefinite, and let ``W`` be ``U``
with ``P`` added to its top block. Then

    Q = I − W (I + H)⁻¹ W*

is a block Householder reflector: it is unitary, and its first r columns span the
columns of ``U``. Its other p − r columns are our ``U⊥``. The eigenvalues of ``I + H``
lie between 1 and 2, so nothing cancels. A product with r columns costs O(p r²).
"""

import numpy as np

from .._types import Array


def adjoint(matrix: Array) -> Array:
    """Return the conjugate transpose, without a copy if the matrix is real."""
    transposed = matrix.swapaxes(-1, -2)
    return transposed.conj() if matrix.dtype.kind == "c" else transposed


class Complement:
    """Products with ``U⊥``. Leading axes of the arguments are batch axes."""

    def __init__(self, basis: Array) -> None:
        self.rank = rank = basis.shape[1]
        left, cosines, right = np.linalg.svd(basis[:rank])
        self.rest = basis[rank:]
        # U⊥ is the last p − r columns of the identity, plus `scaled @ rest*`.
        self.scaled = basis @ (adjoint(right) / -(1 + cosines) @ right)
        self.scaled[:rank] = -left @ right
        self._adjoints = adjoint(self.rest), adjoint(self.scaled)

    def expand(self, coefficients: Array) -> Array:
        """Return ``U⊥ @ coefficients``."""
        result = self.scaled @ (self._adjoints[0] @ coefficients)
        result[..., self.rank :, :] += coefficients
        return result

    def reduce(self, matrix: Array) -> Array:
        """Return ``U⊥* @ matrix``."""
        result = self.rest @ (self._adjoints[1] @ matrix)
        result += matrix[..., self.rank :, :]
        return result
