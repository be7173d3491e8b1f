import numpy as np
import pytest
from scipy import sparse

from gridpab.grid.sparse_rows import SparseRows


@pytest.mark.parametrize("density", [0, 0.4])
def test_sparse_rows_act_as_the_dense_matrix(density):
    random = np.random.default_rng(0)
    dense = random.normal(size=(6, 5)) * (random.random((6, 5)) < density)
    parts = SparseRows.empty(0, 5), SparseRows.of(sparse.csr_array(dense)), SparseRows.empty(2, 5)
    matrix = SparseRows.stacked(*parts, SparseRows.picking(np.array([3, 1]), 5))
    dense = np.vstack([dense, np.zeros((2, 5)), np.eye(5)[[3, 1]]])
    vector, amounts, rows = random.normal(size=5), random.normal(size=10), np.array([9, 2, 7, 2])

    assert np.array_equal(matrix.csr.toarray(), dense)
    assert np.array_equal(matrix.take(rows).csr.toarray(), dense[rows])
    assert matrix.times(vector) == pytest.approx(dense @ vector)
    assert matrix.blended(amounts) == pytest.approx(amounts @ dense)
    assert matrix.equals(matrix.take(np.arange(10)))
    assert not matrix.equals(matrix.take(np.arange(10)[::-1]))
