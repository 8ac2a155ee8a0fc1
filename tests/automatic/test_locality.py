"""What happens in one place or frame changes little elsewhere."""

import numpy as np
import pytest
from scipy import ndimage
from spot_light import kept

import napari_restore as nr

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
PSF = nr.psf.gaussian(11, 1.4)


def record(photons, background=10, seed=0):
    blurred = ndimage.gaussian_filter(photons, 1.4, axes=(-2, -1))
    return np.random.default_rng(seed).poisson(blurred + background) * 2.0 + 100


def lattice(light, side=96, step=18):
    spots = np.zeros((side, side))
    spots[step // 2 :: step, step // 2 :: step] = light
    return spots


def test_a_speck_changes_no_choice():
    spots, speck = lattice(1500), np.zeros((96, 96))
    speck[53:56, 35:38] = 20_000
    clean, dirty = (nr.estimate(record(each), PSF) for each in (spots, spots + speck))
    assert (dirty.prior.name, dirty.strength) == ("sparse", pytest.approx(clean.strength, rel=0.4))
    assert dirty.prior.grain == pytest.approx(clean.prior.grain, abs=0.1)


def test_dim_spots_keep_their_light_beside_bright_ones():
    dim, bright = lattice(300, 144), lattice(5000, 144)
    dim[:, :72], bright[:, 72:] = 0, 0
    raw = record(dim + bright)
    assert kept(nr.restore(raw, PSF).image, dim) == pytest.approx(kept(raw, dim), rel=0.07)


def test_a_lattice_does_not_lift_the_background():
    noise = nr.estimate(record(lattice(1500, 64, 16), 200), PSF, strength=1).noise
    assert noise.offset + noise.background < 504


def test_a_recipe_for_spots_leaves_an_empty_control_empty():
    stained = nr.restore(record(lattice(200)), PSF, prior="sparse")
    control = stained.recipe.apply(record(np.zeros((96, 96)), seed=1)).image
    assert control.std() < 0.15 * stained.image.std()


@pytest.mark.parametrize("place", [1, 6])
def test_the_frames_that_show_something_set_the_choices(place):
    photons = np.zeros((9, 48, 48))
    photons[place, ::12], photons[place, :, ::16] = 300, 200
    series = record(photons)
    series[4] = 0
    recipe, alone = nr.estimate(series, PSF, axes="TYX"), nr.estimate(series[place], PSF)
    assert recipe.noise.gain == pytest.approx(2, rel=0.25)
    assert 1 / 3 < recipe.strength / alone.strength < 3


def test_only_a_computed_psf_is_thinned():
    image = np.random.default_rng(0).poisson(np.pad(np.full((2, 8, 8), 200), 6) + 20)
    psf = nr.psf.confocal(na=1.2, wavelength_nm=520, immersion_index=1.33, spacing=(0.3, 0.1, 0.1))
    assert [nr.estimate(image, each).prior.thin for each in (psf, np.array(psf))] == [True, False]
