import numpy as np
import pytest
from helpers import assert_close

from pymanopt_rgn.completion.variable_projection import ThreadedComplement
from pymanopt_rgn.kernels import threads


@pytest.mark.parametrize("shape", [(41, 3), (4, 3), (9, 1)])
def test_threaded_products_are_those_of_the_explicit_complement(shape, rng, monkeypatch):
    monkeypatch.setattr(threads, "WORK_PER_THREAD", 1)
    monkeypatch.setattr(threads, "thread_count", lambda: 3)
    height, rank = shape
    basis, right = np.linalg.qr(rng.standard_normal(shape))[0], rng.standard_normal((rank, rank))
    complement, matrix = ThreadedComplement(basis), rng.standard_normal(shape)
    explicit = complement.expand(np.eye(height - rank))
    assert_close(explicit @ explicit.T, np.eye(height) - basis @ basis.T)
    assert_close(complement.reduce_times(matrix, right), explicit.T @ matrix @ right)
    assert_close(complement.expand_times(matrix[rank:], right), explicit @ matrix[rank:] @ right)
