import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from napari_restore.backend.columns import column_transform
from napari_restore.backend.transforms import fourier, inverse_fourier

DTYPES = {np.float32: 2e-6, np.float64: 1e-14}


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize(
    "shape", [(5, 7), (200, 180), (211, 150), (3000, 12), (18, 45, 75), (40, 64, 97), (7, 96, 50)]
)
def test_transforms_equal_numpy(shape, dtype):
    values = np.random.default_rng(0).standard_normal(shape).astype(dtype)
    spectrum, expected = fourier(values, len(shape)), np.fft.rfftn(values.astype(float))
    assert np.abs(spectrum - expected).max() < DTYPES[dtype] * np.abs(expected).max()
    np.testing.assert_allclose(inverse_fourier(spectrum, shape), values, atol=5 * DTYPES[dtype])


@given(
    st.sampled_from([6, 8, 9, 10, 15, 16, 25, 30, 54, 64, 100, 135, 360]),
    st.integers(0, 9),
    st.integers(8, 100),
    st.booleans(),
)
def test_columns_in_place_leave_their_neighbours_alone(length, first, width, inverse):
    shape = (2, length, first + width + 3)
    values = np.random.default_rng(0).standard_normal((*shape, 2)).view(complex)[..., 0]
    expected, part = values.copy(), (..., slice(first, first + width))
    expected[part] = (np.fft.ifft if inverse else np.fft.fft)(values[part], axis=1)
    column_transform(length, values.dtype, inverse)(values, values, first, first + width)
    np.testing.assert_allclose(values, expected, atol=1e-12)
