"""A sparse factorization of ``JᵀJ``, which preconditions the solves of many steps.

Conjugate gradients applies the true Jacobian, so an old or incomplete factorization costs
products but never accuracy. A tiny ridge stands in for a gauge that the user left free.
"""

from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from .._types import LinearMap

# The ridge, against a diagonal of ones.
RIDGE = 1e-13
# A factorization may take this many multiplications, by a pessimistic estimate.
MOST_WORK = 1e11
# An unknown with this many times the usual number of neighbours is eliminated last.
HUB = 10


def is_affordable(normal: Any) -> bool:
    """Estimate the work from the envelope, which a minimum-degree ordering only improves on."""
    normal = scipy.sparse.csr_matrix(normal)
    degrees = np.diff(normal.indptr)
    ordinary = np.flatnonzero(degrees <= HUB * np.median(degrees))
    graph = normal[ordinary][:, ordinary] + scipy.sparse.identity(len(ordinary))
    order = reverse_cuthill_mckee(graph, symmetric_mode=True)
    graph = graph[order][:, order]
    widths = np.arange(len(order)) - np.minimum.reduceat(graph.indices, graph.indptr[:-1])
    return float(widths @ (1.0 * widths)) + float(len(degrees) - len(order)) ** 3 < MOST_WORK


def factorize(normal: Any, damping: float = 0.0) -> LinearMap:
    """Return the solve with a positive semidefinite matrix, plus damping and the ridge."""
    diagonal = normal.diagonal()
    shifts = damping + RIDGE * np.where(diagonal > 0, diagonal, 1 / RIDGE)
    matrix = scipy.sparse.csc_matrix(normal + scipy.sparse.diags(shifts))
    return splu(matrix, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).solve
