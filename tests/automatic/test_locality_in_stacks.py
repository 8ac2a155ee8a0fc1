"""What happens in one place or time point of a stack changes little elsewhere."""

import numpy as np
import pytest
from scipy import ndimage
from spot_light import kept

import napari_restore as nr

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SIGMAS, DEPTH = (1.3, 1.4, 1.4), 14
PSF = nr.psf.gaussian((9, 11, 11), SIGMAS)


def record(photons, background=10, seed=0):
    blurred = ndimage.gaussian_filter(photons, SIGMAS, axes=(-3, -2, -1))
    return np.random.default_rng(seed).poisson(blurred + background) * 2.0 + 100


def lattice(light, sides=(72, 72), step=18):
    spots = np.zeros((DEPTH, *sides))
    spots[DEPTH // 2, step // 2 :: step, step // 2 :: step] = light
    return spots


def threads(light, side=48):
    volume = np.zeros((DEPTH, side, side))
    volume[5, 7::13], volume[8, :, 5::17] = light, 0.7 * light
    return ndimage.gaussian_filter(volume, 0.7)


@pytest.mark.parametrize("softness", [0.6, 2])
def test_a_speck_changes_nothing_far_from_it(softness):
    spots, speck = lattice(6000 * softness**2 + 3000, (90, 90)), np.zeros((DEPTH, 90, 90))
    truth, speck[6:9, 17:20, 35:38] = ndimage.gaussian_filter(spots, softness), 1
    raw = record(truth)
    speck *= 20 * np.quantile(raw - 100, 0.999) / 2 / ndimage.gaussian_filter(speck, SIGMAS).max()
    clean, dirty = (nr.restore(each, PSF) for each in (raw, raw + record(speck, 0, 9) - 100))
    assert dirty.prior.name == clean.prior.name
    assert 0.5 < dirty.strength / clean.strength < 2
    far = np.s_[:, 36:]
    lights = [kept(each.image[far], spots[far]) for each in (clean, dirty)]
    errors = [np.std((each.image - 2 * truth)[far]) for each in (clean, dirty)]
    assert lights[1] == pytest.approx(lights[0], rel=0.04)
    assert errors[1] < 1.5 * errors[0]


def test_a_bright_cell_leaves_dim_spots_their_light_and_the_background_quiet():
    spots, (z, y, x) = lattice(1500), np.indices((DEPTH, 72, 72))
    spots[..., 36:] = 0
    cell = (np.hypot(np.hypot(x - 58, y - 36), 2 * (z - 7)) < 10) * (9000 + 4000 * np.sin(x / 2))
    raw = record(spots + cell, 20)
    image, between = nr.restore(raw, PSF).image, np.s_[:, 18::18, :36]
    assert kept(image, spots) == pytest.approx(kept(raw, spots), rel=0.07)
    assert image[between].std() < raw[between].std() / 3


def test_dim_spots_keep_their_light_in_any_budget():
    dim, bright = lattice(1000, (72, 216)), lattice(10_000, (72, 216))
    dim[..., :108], bright[..., 108:] = 0, 0
    raw = record(dim + bright)
    whole = nr.restore(raw, PSF)
    tiled = whole.recipe.apply(raw, memory="30MB")
    assert not np.array_equal(tiled.image, whole.image)
    assert kept(whole.image, dim) == pytest.approx(kept(raw, dim), rel=0.07)
    assert kept(tiled.image, dim) == pytest.approx(kept(whole.image, dim), rel=0.02)


def test_spots_on_a_strong_background_keep_their_light():
    raw = record(spots := lattice(5000, (64, 64), 16), 200)
    assert kept(nr.restore(raw, PSF).image, spots) == pytest.approx(kept(raw, spots), rel=0.07)


def test_a_recipe_for_dim_spots_leaves_an_empty_control_empty():
    stained = nr.restore(record(spots := lattice(500, step=12)), PSF)
    control = stained.recipe.apply(record(0 * spots, seed=1))
    light, false = (ndimage.uniform_filter(each.image - 120, 3) for each in (stained, control))
    assert false.max() < np.median(light[spots > 0]) / 2


@pytest.mark.parametrize("lit", [1, 3])
def test_the_time_point_that_shows_something_sets_the_choices(lit):
    photons = np.zeros((5, DEPTH, 48, 48))
    photons[lit] = threads(1500)
    series = record(photons)
    series[2] = 0
    recipe, alone = nr.estimate(series, PSF, axes="TZYX"), nr.restore(series[lit], PSF)
    results = recipe.apply(series[lit], axes="ZYX"), alone
    errors = [np.std(each.image - 2 * photons[lit]) for each in results]
    assert errors[0] < 1.15 * errors[1]
