import numpy as np
import pytest
from scipy import signal

from napari_restore._sample import make_cell


@pytest.fixture(scope="module")
def cell():
    return make_cell()


def test_describes_itself(cell):
    assert cell.image.shape == cell.truth.shape == (3, 24, 160, 160)
    assert (cell.image.dtype, cell.truth.dtype) == (np.uint16, np.float32)
    assert [psf.spacing for psf in cell.psfs] == [cell.spacing] * 3
    assert len(cell.channel_names) == len(cell.colormaps) == len(cell.wavelengths_nm) == 3


@pytest.mark.parametrize("channel", range(3))
def test_the_image_is_the_truth_blurred_with_camera_noise(cell, channel):
    psf = cell.psfs[channel].array
    expected = signal.fftconvolve(cell.truth[channel], psf, "valid")
    inner = tuple(slice(length // 2, -(length // 2)) for length in psf.shape)
    # Gain 2, offset 100 and 1.5 electrons of read noise.
    scores = (cell.image[channel][inner] - expected) / np.sqrt(2 * (expected - 100) + 3**2)
    assert scores.mean() == pytest.approx(0, abs=0.02)
    assert scores.std() == pytest.approx(1, abs=0.02)
    assert expected.max() > 400


@pytest.mark.filterwarnings("error")
def test_the_seed_decides_the_cell_and_nothing_warns(cell):
    assert np.array_equal(make_cell(0).image, cell.image)
    assert not np.array_equal(make_cell(1).truth, cell.truth)
