"""Stacks whose blur is nowhere cut off, from a microscope that shares no code with ours."""

import numpy as np
import pytest
from scipy import ndimage

import napari_restore as nr
from benchmarks.microscope import Microscope
from benchmarks.scenes import make_scene, snr

pytestmark = pytest.mark.filterwarnings("ignore:The image is undersampled")

SCOPE = Microscope("widefield", (0.4, 0.13, 0.13), na=0.9, immersion_index=1.33, finer=3)
SETTINGS = {"noise": nr.Poisson(1, 0, 0), "strength": 5e-4, "spacing": SCOPE.spacing}


def ball(planes, side=48):
    """Return a ball in the middle of a stack, and the stack."""
    z, y, x = np.ogrid[:planes, :side, :side]
    inside = (3 * (z - planes // 2)) ** 2 + (y - side / 2) ** 2 + (x - side / 2) ** 2 < 9**2
    truth = ndimage.gaussian_filter(300.0 * inside, 0.7)
    light = SCOPE.record(np.pad(truth, [(0, 0), (0, 112), (0, 112)]))[:, :side, :side]
    return truth, np.random.default_rng(0).poisson(light + 5).astype(np.float32)


def stray_light(result):
    """Return the brightest plane away from the ball, over the ball's own."""
    profile = (result.image - result.noise.background)[:, 16:32, 16:32].mean(axis=(1, 2))
    away = np.abs(np.arange(len(profile)) - len(profile) // 2) > 6
    return profile[away].max() / profile.max()


def psf(**more):
    return nr.psf.widefield(**SCOPE.data_sheet, **more)


@pytest.mark.parametrize("given", ["shape", "array", "bead"])
def test_a_psf_that_stops_short_leaves_no_false_layers(given):
    _, image = ball(40)
    array = SCOPE.kernel((21, 64, 64))
    bead = np.random.default_rng(1).poisson(2e5 * array + 100)
    short = {"shape": psf(shape=(21, 65, 65)), "array": array, "bead": bead}[given]
    with pytest.warns(UserWarning, match="was continued"):
        result = nr.restore(image, short, **SETTINGS)
    assert stray_light(result) < 0.02
    assert result.recipe.psf.extend is True
    np.testing.assert_array_equal(result.recipe.apply(image).image, result.image)
    assert stray_light(nr.restore(image, nr.PSF(short, extend=False), **SETTINGS)) > 0.04


def test_an_image_that_the_array_itself_blurred_is_told_apart():
    truth, _ = ball(40)
    array = SCOPE.kernel((15, 33, 33))
    image = nr.degrade(truth * 15 + 5, array, noise="poisson", seed=0)
    with pytest.warns(UserWarning, match="fits the image better as it is"):
        result = nr.restore(image, array, **SETTINGS)
    assert result.recipe.psf.extend is False
    assert snr(result.image, truth) > 12


def test_brightness_does_not_depend_on_the_planes_recorded():
    for planes in (16, 40, 90):
        truth, image = ball(planes)
        result = nr.restore(image, psf(), **SETTINGS)
        near = np.s_[planes // 2 - 6 : planes // 2 + 7, 10:38, 10:38]
        found = (result.image - result.noise.background)[near].sum()
        # The manual's unit: the sum times the Z step is the light in one plane.
        assert found * SCOPE.spacing[0] == pytest.approx(truth.sum(), rel=0.06)
        assert stray_light(result) < 0.02


def test_tiles_hold_every_plane():
    image = np.concatenate([ball(40)[1]] * 5, axis=1)
    whole = nr.restore(image, psf(), **SETTINGS)
    starts = []
    tiled = whole.recipe.apply(image, memory="115MB", callback=lambda p: starts.append(p.iteration))
    assert starts.count(1) > 1
    assert snr(tiled.image, whole.image) > 27


@pytest.mark.parametrize("axes", ["YXZ", "XZY", "ZXY"])
@pytest.mark.parametrize("spacing", [(0.1, 0.1, 0.1), (0.3, 0.12, 0.1)])
def test_a_computed_psf_turns_to_match_the_image(axes, spacing):
    computed = nr.psf.confocal(na=1.2, wavelength_nm=520, immersion_index=1.33, spacing=spacing)
    point, order = np.pad(np.ones((1, 1, 1)), 12), ["ZYX".index(letter) for letter in axes]
    for stated in (None, [spacing[axis] * (1 + 1e-9) for axis in order]):
        turned = nr.degrade(point, computed, axes=axes, spacing=stated)
        np.testing.assert_allclose(turned, nr.degrade(point, computed).transpose(order), atol=1e-9)


def test_a_recipe_stores_the_optics_and_no_array():
    text = nr.Recipe(psf(sample_index=1.4, depth_um=3)).to_json()
    loaded = nr.Recipe.from_json(text).psf
    assert len(text) < 1500
    assert (loaded.optics.kind, loaded.optics.na, loaded.optics.depth_um) == ("widefield", 0.9, 3)
    np.testing.assert_array_equal(loaded, psf(sample_index=1.4, depth_um=3))
    assert nr.PSF(loaded).optics is None


def test_a_crop_of_a_wide_stack_is_not_taken_for_a_misfit():
    scope = Microscope("widefield", (0.25, 0.1, 0.1))
    scene = make_scene("blobs", scope, 1500, 1, (24, 150, 150))
    recipe = nr.estimate(scene.counts, scene.psf(), spacing=scene.spacing)
    assert recipe.prior.axial == 1
