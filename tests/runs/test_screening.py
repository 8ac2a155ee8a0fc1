"""Saturation and padding are found wherever they lie, however the image is read."""

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

import napari_restore as nr
from napari_restore.inputs import screening
from napari_restore.inputs.zeros import find_padding

PSF = nr.psf.gaussian(11, 1.5)
ROWS, COLUMNS = np.indices((96, 96))
OUTLINES = {
    "side": ROWS > 70,
    "wedge": ROWS > COLUMNS + 30,
    "circle": np.hypot(ROWS - 48, COLUMNS - 48) > 44,
    "missing tile": (abs(ROWS - 48) < 20) & (abs(COLUMNS - 48) < 20),
}


def tissue(seed=0):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).random((96, 96)), 2)
    return (field - field.min()) / np.ptp(field) * 200 + 5


def count_in(result, word):
    return sum(
        int(text.split()[0]) for text in result.warnings if word in text and text[0].isdigit()
    )


@pytest.mark.parametrize("outline", OUTLINES)
@pytest.mark.parametrize(("offset", "noise"), [(100, "poisson"), (0, "poisson"), (100, "gaussian")])
def test_padding_of_any_outline_is_masked_and_stays_zero(outline, offset, noise):
    padding = OUTLINES[outline]
    image = np.where(padding, 0, nr.degrade(tissue(), PSF, noise="poisson", seed=0) + offset)
    with pytest.warns(UserWarning, match=f"^{padding.sum()} voxels are zeros padded"):
        result = nr.restore(image, PSF, noise=noise, strength=0.01)
    masked = nr.restore(image, PSF, noise=noise, strength=0.01, mask=padding)
    np.testing.assert_array_equal(result.image, np.where(padding, 0, masked.image))
    assert not count_in(nr.restore(image, PSF, strength=0.01, padding=None), "padded")


def test_the_blended_edge_of_a_deskewed_stack_is_masked_too():
    raw = np.random.default_rng(0).poisson(np.broadcast_to(tissue()[:40, :40] + 50, (12, 40, 40)))
    planes = [np.pad(plane, [(0, 0), (2, 38)]).astype(float) for plane in raw]
    sheared = np.array([ndimage.shift(p, (0, 2 * z + 0.5), order=1) for z, p in enumerate(planes)])
    inside = np.array([np.abs(np.arange(80) - 2 * z - 22) < 20 for z in range(12)])[:, None]
    found = find_padding(sheared)
    assert found[np.broadcast_to(~inside, found.shape)].all()
    assert found[np.broadcast_to(inside, found.shape)].mean() < 0.1


def test_a_bright_specimen_cut_off_in_near_darkness():
    truth = np.where(np.hypot(ROWS - 70, COLUMNS - 48) < 16, 300.0, 0.05)
    image = np.where(OUTLINES["side"], 0, nr.degrade(truth, PSF, noise="poisson", seed=0))
    found = find_padding(image)
    assert found[71:76, 36:60].all()
    assert not found[:50].any()


@pytest.mark.parametrize("background", [0, 0.01, 0.1, 0.5, 2])
@pytest.mark.parametrize("peak", [3, 100, 1e5])
@pytest.mark.parametrize("shape", [(96, 96), (10, 48, 48)])
def test_the_zeros_of_photon_counting_are_measurements(background, peak, shape):
    random = np.random.default_rng(0)
    light = ndimage.gaussian_filter(1.0 * (random.random(shape) < 0.002), 1.2)
    light[..., -12:, :] += (
        ndimage.gaussian_filter1d(np.arange(12) > 6, 1.2, output=float)[:, None] * light.max()
    )
    counts = random.poisson(light * peak / light.max() + background)
    assert find_padding(3.0 * counts) is None


def clipped_series(level):
    cell = 20 + 9000 * np.exp(-((ROWS - 80) ** 2 + (COLUMNS - 15) ** 2) / 8)
    light = nr.degrade(cell, PSF) * np.r_[1, np.full(11, 0.2)][:, None, None]
    return np.minimum(np.random.default_rng(0).poisson(light) * 2 + 100, level).astype("u2")


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("level", [4095, 3000])
def test_saturation_outside_the_sample_is_the_same_lazily_and_in_tiles(level, monkeypatch):
    monkeypatch.setattr(screening, "_VOXELS", 32 * 32)
    image, settings = clipped_series(level), {"axes": "TYX", "strength": 0.002}
    whole = nr.restore(image, PSF, **settings)
    assert (count_in(whole, "saturated"), whole.recipe.saturation) == (
        (image == level).sum(),
        level,
    )
    tiled = nr.restore(image, PSF, memory="1MB", **settings)
    lazy = nr.restore(da.from_array(image, (2, 40, 40)), PSF, memory="1MB", **settings)
    np.testing.assert_array_equal(lazy.image.compute(), tiled.image)
    lazy._review()
    assert count_in(tiled, "saturated") == count_in(lazy, "saturated") == (image == level).sum()
    spot = np.s_[0, 68:92, 3:27]
    assert tiled.image[spot].sum() == pytest.approx(whole.image[spot].sum(), rel=0.03)


def test_a_masked_hot_pixel_does_not_hide_saturation():
    image = clipped_series(4095)[0]
    image[5, 5] = 60000
    with pytest.warns(UserWarning, match=f"^{(image == 4095).sum()} saturated"):
        nr.restore(image, PSF, mask=image == 60000, strength=0.002)


def test_a_level_found_in_one_image_does_not_mask_a_brighter_one():
    with pytest.warns(UserWarning, match="saturated"):
        recipe = nr.restore(clipped_series(3000)[0], PSF, strength=0.002).recipe
    assert not count_in(recipe.apply(clipped_series(60000)[0]), "saturated")


def test_a_saturated_voxel_is_not_trusted_again_as_no_impulse():
    truth = np.minimum(nr.degrade(tissue(), PSF), 150)
    noise = nr.Impulse("random-valued", 0.1, (0, 140))
    image = nr.degrade(truth, noise=noise, seed=0)
    with pytest.warns(UserWarning, match="saturated"):
        found = nr.restore(image, PSF, noise=noise, saturation=150, strength=0.05, tolerance=2e-3)
    masked = nr.restore(image, PSF, noise=noise, mask=image >= 150, strength=0.05, tolerance=2e-3)
    np.testing.assert_array_equal(found.image, masked.image)
