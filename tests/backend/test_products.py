import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from napari_restore.backend.products import multiply_each


@given(
    count=st.integers(0, 40),
    size=st.sampled_from([1, 3, 16, 67, 130]),
    dtype=st.sampled_from([np.complex64, np.complex128]),
    adjoint=st.booleans(),
)
def test_products_match_numpy(count, size, dtype, adjoint):
    random = np.random.default_rng(count)
    matrices = (random.normal(size=(count, size, size, 2)) @ [1, 1j]).astype(dtype)
    vectors = (random.normal(size=(size, count, 2)) @ [1, 1j]).astype(dtype).T
    applied = matrices.conj().transpose(0, 2, 1) if adjoint else matrices

    products = multiply_each(matrices, vectors, adjoint)

    assert products.dtype == dtype
    expected = np.einsum("nij,nj->ni", applied, vectors)
    np.testing.assert_allclose(products, expected, atol=20 * size * np.finfo(dtype).eps)
