"""Public stacks, restored with defaults and compared with their references."""

import numpy as np
import pytest
import tifffile

import napari_restore as nr

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def correlation(first, second):
    return np.corrcoef(first.ravel(), second.ravel())[0, 1]


@pytest.fixture
def read(data_folder):
    return lambda name: tifffile.imread(data_folder / "microscopy" / name)


def test_bars(read):
    result = nr.restore(read("bars/blurred.tif"), read("bars/psf.tif"))
    assert correlation(result.image, read("bars/truth.tif")) >= 0.70


def test_widefield_nucleus_approaches_its_confocal_image(read):
    confocal, widefield = read("nucleus_confocal_widefield.tif").swapaxes(0, 1)
    spacing = (0.4994, 0.5119, 0.5119)
    psf = nr.psf.widefield(na=1.2, wavelength_nm=455, immersion_index=1.33, spacing=spacing)
    assert correlation(nr.restore(widefield, psf, spacing=spacing).image, confocal) >= 0.72


def test_a_psf_from_beads_parts_the_close_pair_of_lines(read):
    psf = nr.psf.from_beads(read("mpicbg/beads.tif"), spacing=(0.125, 0.02249, 0.02249))
    image = read("mpicbg/grid.tif")
    restored = nr.restore(image, psf, spacing=(0.125, 0.02196, 0.02196)).image

    def dip(stack):
        profile = stack[10].mean(axis=0)[65:95] - stack[10].mean(axis=0).min()
        left, right = profile[:15].argmax(), 15 + profile[15:].argmax()
        return profile[left : right + 1].min() / min(profile[left], profile[right])

    assert dip(restored) < 0.5 < dip(image)
