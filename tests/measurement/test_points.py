"""The resolution follows the PSF and the strength."""

import numpy as np
import pytest

import napari_restore as nr

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
QUICK = {"noise": nr.Poisson(1, 0, 0, 0, False), "prior": "hessian", "correct": None}


def test_before_is_the_width_of_the_psf_and_after_grows_with_the_strength():
    image = np.random.default_rng(0).poisson(50, (64, 64))
    gains = [
        nr.resolution(image, nr.Recipe(nr.psf.gaussian(15, 2), strength=strength, **QUICK))
        for strength in (0.002, 0.02, 0.2)
    ]
    np.testing.assert_allclose(gains[0].before, 2.355 * 2, rtol=0.03)
    assert gains[0].unit == "voxels"
    assert gains[0].after[0] < gains[0].before[0]
    assert np.all(np.diff([gain.after for gain in gains], axis=0) > 0)
    assert 0.9 < gains[0].light < 1.1


def test_it_follows_the_channels_the_axes_and_the_voxel_size():
    image = np.random.default_rng(0).poisson(50, (24, 24, 14, 2))
    psfs = [nr.psf.gaussian((9, 9, 9), (1.5, 1.2, 1)), None]
    recipe = nr.Recipe(
        psfs, strength=0.02, axes="XYZC", spacing=(0.1, 0.1, 0.3), max_iterations=10, **QUICK
    )
    gain = nr.resolution(image, recipe)
    np.testing.assert_allclose(gain.before[0], 2.355 * np.array([0.15, 0.12, 0.3]), rtol=0.05)
    np.testing.assert_allclose(gain.before[1], (0.1, 0.1, 0.3))
    assert (gain.axes, gain.unit, len(gain.after), len(gain.light)) == ("XYZ", "µm", 2, 2)
    assert gain.describe(["DNA"])[0].startswith("DNA: A faint point")
