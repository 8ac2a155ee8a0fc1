"""Leaks are the ratios of light that the controls were made with."""

import dask.array
import numpy as np
import pytest
from scipy import ndimage

import napari_restore as nr
from napari_restore.workflow.blurs import mixing

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
WEIGHTS = np.array([[1, 0.04, 0], [0.35, 1, 0.1], [0.08, 0.25, 1]])


def controls(seed, photons=300.0, shape=(4, 96, 96)):
    """Each channel has its own blur, shift, offset and uneven background."""
    rng = np.random.default_rng(seed)
    down, across = np.indices(shape[1:]) / shape[1]
    made = []
    for column in WEIGHTS.T:
        dye = photons * (ndimage.gaussian_filter(rng.normal(size=shape), 3, mode="wrap") > 0.01)
        channels = []
        for number, weight in enumerate(column):
            light = ndimage.gaussian_filter(weight * dye, 1 + 0.3 * number, mode="wrap")
            glow = rng.uniform(0, 100) * (2 + across - np.cos(2 * down))
            counts = 2 * rng.poisson(np.roll(light, (number, -number), (1, 2)) + glow)
            channels.append(np.round(counts + rng.normal(rng.uniform(0, 2000), 2, shape)))
        made.append(np.array(channels))
    return made


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("seed", range(3))
def test_leaks_whatever_the_offset_background_blur_and_shift(seed):
    found = nr.measure_leaks(controls(seed), axes="CZYX")
    np.testing.assert_allclose(found, WEIGHTS, atol=0.015)


def test_saturated_hot_and_missing_voxels_in_any_layout():
    images = controls(3)
    for dye, image in enumerate(images):
        image[:, :, 60:70, 60:70] += 9000 * WEIGHTS[:, dye, None, None, None]
        image[dye] = np.minimum(image[dye], 5000)
        image[:, :, 20, 30], image[1, 2, 40, 9] = 4000, np.nan
    turned = [dask.array.from_array(image.transpose(1, 3, 0, 2)[None]) for image in images]
    np.testing.assert_allclose(nr.measure_leaks(turned, axes="TZXCY"), WEIGHTS, atol=0.015)


def test_doubts_and_refusals():
    with pytest.warns(UserWarning, match="uncertain by about"):
        nr.measure_leaks(controls(0, photons=12), axes="CZYX")
    first, second, third = controls(0)
    with pytest.warns(UserWarning, match="channel") as caught:
        nr.measure_leaks([second, first, third], axes="CZYX")
    assert any("in the order of the channels" in str(each.message) for each in caught)
    for images, cause in ([first, second], "3 channel"), (controls(0, 0), "nothing in that"):
        with pytest.raises(ValueError, match=cause):
            nr.measure_leaks(images, axes="CZYX")
    with pytest.raises(ValueError, match="nothing in that"):
        nr.measure_leaks([np.full((2, 8, 8), np.nan)] * 2, axes="CYX")


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_leak_is_a_share_of_the_recorded_light_whatever_the_depth_of_each_psf():
    lens = {"na": 0.8, "wavelength_nm": 520, "immersion_index": 1, "spacing": (0.5, 0.2, 0.2)}
    arrays = (nr.psf.widefield(**lens, shape=(depth, 65, 65)) for depth in (13, 19))
    psfs = tuple(nr.PSF(np.asarray(each), each.spacing, extend=True) for each in arrays)
    dyes = np.pad(np.reshape([1.0, 0], (2, 1, 1, 1)), ((0, 0), (2, 2), (24, 24), (24, 24)))
    own, leaked = nr.degrade(dyes, mixing(psfs, [[1, 0], [0.3, 1]]), axes="CZYX", boundary="zero")
    assert leaked.sum() / own.sum() == pytest.approx(0.3, rel=0.02)


@pytest.mark.parametrize("offset", [100, 1000])
def test_padding_and_masked_debris_are_no_part_of_a_control(offset):
    random = np.random.default_rng(0)
    dye = ndimage.gaussian_filter(12000.0 * (random.random((96, 96)) < 0.004), 1.7)
    first, second = (
        random.poisson(np.stack(each) + 5) + offset
        for each in ([dye, 0.25 * dye], [0.05 * dye[::-1], dye[::-1]])
    )
    debris = np.zeros(first.shape, bool)
    debris[:, 58:63, 68:73] = True
    inside = np.indices(dye.shape).sum(axis=0) > 50
    given = [np.ma.array(first + 5000 * debris, mask=debris), second * inside]
    weights = nr.measure_leaks(given, axes="CYX")
    np.testing.assert_allclose(weights, [[1, 0.05], [0.25, 1]], atol=0.01)
