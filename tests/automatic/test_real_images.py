"""Public stacks, restored with defaults and compared with their references."""

import numpy as np
import pytest
import tifffile
from scipy import ndimage

import napari_restore as nr
from benchmarks import real

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def correlation(first, second):
    return np.corrcoef(first.ravel(), second.ravel())[0, 1]


@pytest.fixture
def read(data_folder):
    return lambda name: tifffile.imread(data_folder / "microscopy" / name)


def test_bars(read):
    result = nr.restore(read("bars/blurred.tif"), read("bars/psf.tif"))
    assert correlation(result.image, read("bars/truth.tif")) >= 0.70


def test_widefield_nucleus_approaches_its_confocal_image_whole_or_cropped(data_folder):
    _, pair = real.stacks(data_folder)
    whole = pair.restore().image
    # A correlation of 0.935, which is what Richardson-Lucy reaches at its best.
    assert pair.score(whole) >= 9.0
    around = ndimage.find_objects(1 * (whole > (whole.max() + whole.min()) / 2))[0][1:]
    crop = (..., *(slice(max(span.start - 12, 0), span.stop + 12) for span in around))
    part = nr.restore(pair.image[crop], pair.psf, spacing=pair.spacing).image
    assert part.size < 0.6 * whole.size
    assert correlation(part, whole[crop]) >= 0.97


def test_a_psf_from_beads_parts_the_close_pair_of_lines(read):
    psf = nr.psf.from_beads(read("mpicbg/beads.tif"), spacing=(0.125, 0.02249, 0.02249))
    image = read("mpicbg/grid.tif")
    restored = nr.restore(image, psf, spacing=(0.125, 0.02196, 0.02196)).image

    def dip(stack):
        profile = stack[10].mean(axis=0)[65:95] - stack[10].mean(axis=0).min()
        left, right = profile[:15].argmax(), 15 + profile[15:].argmax()
        return profile[left : right + 1].min() / min(profile[left], profile[right])

    assert dip(restored) < 0.5 < dip(image)
