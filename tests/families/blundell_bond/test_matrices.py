"""The instruments are kept as a product, which must act as the matrix does."""

import tracemalloc

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import block_diag
from support import fit

from prodfn import simulate
from prodfn._families.blundell_bond import matrices


@pytest.mark.parametrize("density", [0.1, 1.0])
def test_a_product_acts_as_its_matrix(density, monkeypatch):
    monkeypatch.setattr(matrices, "_CELLS_A_BLOCK", 100)
    rng = np.random.default_rng(0)

    def draw(share, *shape):
        return rng.standard_normal(shape) * (rng.random(shape) < share)

    left, blocks, x = (
        draw(0.05, 2500, 30),
        [draw(0.3, 10, 4), draw(0.3, 20, 3)],
        draw(density, 2500, 5),
    )
    z, v = left @ block_diag(*blocks), rng.standard_normal(7)
    product = matrices.MatrixProduct(sparse.csr_array(left), matrices.block_diagonal(blocks))
    np.testing.assert_allclose(matrices.gram(product), z.T @ z, atol=1e-10)
    np.testing.assert_allclose(
        product.transpose_times_sparse(sparse.csr_array(x)), z.T @ x, atol=1e-10
    )
    np.testing.assert_allclose(
        product.premultiplied(sparse.csr_array(x.T)) @ v, x.T @ z @ v, atol=1e-10
    )
    np.testing.assert_array_equal(product.nonzero_rows(), z.any(axis=1))


def test_a_fit_takes_less_than_a_kilobyte_a_row():
    df = simulate.blundell_bond(20_000, 10)
    fit(df, "blundell_bond")  # so that imports do not count
    tracemalloc.start()
    try:
        fit(df, "blundell_bond")
        assert tracemalloc.get_traced_memory()[1] < 1000 * len(df)
    finally:
        tracemalloc.stop()
