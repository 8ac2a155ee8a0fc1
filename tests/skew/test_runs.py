"""Skewed stacks through the public calls."""

import dataclasses
import math

import dask.array
import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from skew_scenes import PIXELS, SIGMAS, middle, scanned, spots

import napari_restore as nr
from benchmarks import skewed
from benchmarks.scenes import snr
from napari_restore.psf.peak import full_widths
from napari_restore.run import Restorer
from napari_restore.skew.swings import find_swings

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

FIXED = {"noise": nr.Poisson(1, 0, 0, 10), "prior": "hessian", "strength": 0.02}


def psf_for(skew):
    return nr.psf.gaussian((11, 9, 9), 0.8 * SIGMAS / (skew.plane_step_um, *PIXELS))


def centre(image):
    return np.array(ndimage.center_of_mass((image - 10).clip(0) ** 2))


@pytest.mark.parametrize("skew", [nr.Skew(31.5, 0.3), nr.Skew(140, 0.33, "Y"), nr.Skew(60, 0.2)])
def test_a_spot_lands_in_its_place(skew):
    shape = (16, 30, 30)
    raw = scanned(skew, shape, point := middle(skew, shape))
    result = nr.restore(raw, psf_for(skew), spacing=PIXELS, skew=skew, **FIXED)
    assert result.spacing == pytest.approx((skew.plane_step_um, *PIXELS))
    expected = (point - result.origin) / result.spacing
    np.testing.assert_allclose(centre(result.image), expected, atol=0.05)
    np.testing.assert_allclose(centre(nr.deskew(raw, skew, PIXELS)), expected, atol=0.05)
    assert result.image.max() > 1.5 * raw.max()
    assert result.image[0, -1, -1] == result.image[-1, 0, 0] == pytest.approx(10)
    assert f"at {skew.angle_deg:g}° along {skew.axis}" in result.methods


@pytest.mark.parametrize("skew", [nr.Skew(31.5, 0.3), nr.Skew(140, 0.33, "Y")])
def test_the_coverslip_frame_lays_the_travel_flat(skew):
    shape, axis = (24, 30, 30), "ZYX".index(skew.axis)
    turned = dataclasses.replace(skew, coverslip=True)
    raw = scanned(skew, shape, point := middle(skew, shape))
    result = nr.restore(raw, psf_for(skew), spacing=PIXELS, skew=turned, **FIXED)
    assert result.spacing == pytest.approx((0.1, 0.1, 0.1))
    turn = (point[axis] + 1j * point[0]) * np.exp(
        -1j * math.atan(math.tan(math.radians(skew.angle_deg)))
    )
    point[axis], point[0] = turn.real, turn.imag
    for image in (result.image, nr.deskew(raw, turned, PIXELS)):
        np.testing.assert_allclose(centre(image), (point - result.origin) / 0.1, atol=0.1)
    # What stays at one pixel of the camera travels with the stage.
    line = np.zeros(shape)
    line.swapaxes(axis, 2)[..., 12:18] = 1
    heights = nr.deskew(line, turned, PIXELS).swapaxes(axis, 2)[:, 0].argmax(axis=0)
    assert np.ptp(heights[30:-30]) <= 2


@given(st.floats(5, 175), st.floats(0.05, 0.5), st.sampled_from("XY"))
def test_deskewing_keeps_the_light_in_the_least_box(angle, step, axis):
    image = np.pad(np.random.default_rng(0).random((5, 4, 4)), ((0, 0), (9, 9), (9, 9)))
    skew = nr.Skew(angle, step, axis)
    upright = nr.deskew(image, skew, PIXELS)
    assert upright.sum() == pytest.approx(image.sum())
    assert -1e-5 <= sum(upright.shape) - sum(image.shape) - 4 * abs(skew.shift_um) / 0.1 < 1


@pytest.mark.parametrize(("number", "shift", "peak"), [(6, 3.0, 200), (7, 3.26, 800)])
def test_the_slanted_sides_do_not_make_sheets_pass_for_spots(number, shift, peak):
    scene = skewed.scan("sheets", shift, "X", peak, [7, number])
    assert isinstance(skewed.restored(scene, max_iterations=1).recipe.prior, nr.Hessian)


def test_a_blank_stack_stays_blank_under_the_prior_for_spots():
    scene = skewed.scan("sheets", 3.26, "X", 100, 0, (8, 24, 32))
    image = skewed.restored(
        scene._replace(counts=np.full((8, 24, 32), np.nan)), prior="sparse"
    ).image
    assert np.ptp(image[scene.seen]) == 0


def test_it_leads_deskewing_and_richardson_lucy():
    scene = skewed.scan("threads", -2.56, "X", 300, 0, (16, 40, 48))
    image = skewed.restored(scene, strength=0.003).image
    assert snr(image[scene.seen], scene.truth[scene.seen]) > skewed.baseline(scene) + 2.5


@pytest.mark.parametrize("coverslip", [False, True])
def test_frames_channels_tiles_and_lazy_results_agree(coverslip):
    skew = nr.Skew(148.5, 0.3, coverslip=coverslip)
    stack = spots(skew, (28, 12, 56))
    recipe = nr.Recipe(psf_for(skew), spacing=PIXELS, skew=skew, **FIXED)
    expected = recipe.apply(stack).image
    if not coverslip:
        series = np.stack([stack, 10 + 0 * stack], axis=-1)[None]
        result = recipe.apply(series, axes="TZYXC", noise=[FIXED["noise"], nr.Gaussian(1)])
        np.testing.assert_array_equal(result.image[0, ..., 0], expected)
        np.testing.assert_allclose(result.image[0, ..., 1], 10, rtol=1e-5)
    lazy = Restorer(dask.array.from_array(stack, 9), recipe, tile=(14, 12, 28)).restore()
    assert lazy.shape == expected.shape
    assert np.std(lazy.compute() - expected) < 0.05 * np.std(expected)
    found = nr.deskew(dask.array.from_array(stack, 9), skew, PIXELS)
    np.testing.assert_allclose(found, nr.deskew(stack, skew, PIXELS), rtol=1e-5)


def test_a_recipe_repeats_the_run_and_progress_is_upright():
    skew, shapes = nr.Skew(31.5, 0.3), set()
    stack, look = spots(skew).swapaxes(0, 2), lambda progress: shapes.add(progress.image().shape)
    settings = {"axes": "XYZ", "spacing": PIXELS, "strength": 0.1, "max_iterations": 8}
    result = nr.restore(stack, skew=skew, callback=look, **settings)
    assert shapes == {result.image.shape} == {(71, 24, 16)}
    again = nr.Recipe.from_json(result.recipe.to_json())
    assert again.skew == skew
    np.testing.assert_array_equal(again.apply(stack).image, result.image)


def test_the_direction_is_found_or_refused():
    stack = spots(true := nr.Skew(148.5, 0.3))
    settings = {"spacing": PIXELS, "max_iterations": 1, **FIXED}
    for wrong in (nr.Skew(31.5, 0.3), nr.Skew(148.5, 0.3, "Y", direction="find")):
        with pytest.raises(ValueError, match=r"plainly move along X as for an angle of 148\.5°"):
            nr.restore(stack, skew=wrong, **settings)
    found = nr.restore(stack, skew=nr.Skew(31.5, 0.3, direction="find"), **settings)
    assert found.recipe.skew.angle_deg == true.angle_deg
    trusted = nr.restore(stack, skew=nr.Skew(31.5, 0.3, direction="trust"), **settings)
    assert trusted.origin == (0, 0, 0)
    twice = nr.restore(spots(nr.Skew(90, 0.16)), skew=true, **settings)
    assert [note.code for note in twice.notes if "skew" in note.code] == ["skew_absent"]
    noise = np.random.default_rng(0).poisson(10, stack.shape)
    blind = nr.restore(noise, skew=nr.Skew(31.5, 0.3, direction="find"), **settings)
    assert "does not plainly show" in " ".join(blind.warnings)


@pytest.mark.parametrize(
    ("shape", "settings", "words"),
    [
        ((8, 8), {}, "is for a stack"),
        ((1, 8, 8), {}, "has one plane"),
        ((5, 8, 8), {"spacing": None}, "size of the pixels"),
        ((5, 8, 8), {"skew": nr.Skew(31.5, 300)}, "in µm"),
        ((5, 8, 8), {"boundary": "reflect"}, "boundary is open"),
        ((5, 8, 8), {"skew": 31.5}, "such as Skew"),
    ],
)
def test_bad_input_is_refused(shape, settings, words):
    with pytest.raises((ValueError, TypeError), match=words):
        nr.restore(np.ones(shape), **{"spacing": PIXELS, "skew": nr.Skew(31.5, 0.3)} | settings)


def test_a_swinging_stage_is_followed():
    scene = skewed.scan("threads", 3.26, "X", 300, 0, (28, 40, 64), swing=6)
    left, followed = (skewed.restored(scene, strength=0.003, correct=c) for c in (None, "auto"))
    assert "The stage swings" in " ".join(followed.warnings)
    scores = [snr(each.image[scene.seen], scene.truth[scene.seen]) for each in (left, followed)]
    assert scores[1] > scores[0] + 3
    for specimen in ("threads", "sheets", "nuclei"):
        assert find_swings(skewed.scan(specimen, 3.26, "X", 300, 0).counts, 3.26, True) is None


def test_skewed_beads_give_the_upright_psf():
    skew, shape = nr.Skew(148.5, 0.2, "Y"), (40, 64, 48)
    points = middle(skew, shape) + np.array([[0, 0, -1.2], [0.33, 0.6, 1.2], [0, -3.1, 0.4]])
    beads = np.random.default_rng(0).poisson(scanned(skew, shape, points))
    psf = nr.psf.from_beads(beads, PIXELS, skew=skew)
    assert len(psf.beads) == 2, "the third is cut by a slanted side"
    widths = full_widths(psf.array) * psf.spacing
    np.testing.assert_allclose(widths, 2.355 * SIGMAS, rtol=0.04)


def test_the_real_lattice_stack(data_folder):
    names = (f"real/skewed/lattice_{name}.tif" for name in ("raw", "deskewed_cudadecon"))
    raw, theirs = (tifffile.imread(data_folder / name) for name in names)
    ours = nr.deskew(raw, nr.Skew(148.5, 0.3, direction="find"), PIXELS)
    assert np.corrcoef(ours.ravel(), theirs.ravel())[0, 1] > 0.999


@pytest.mark.parametrize("skew", [nr.Skew(31.5, 0.3), nr.Skew(140, 0.33, "Y")])
def test_an_object_is_measured_on_the_raw_stack(skew):
    shape = (16, 30, 30)
    clean = scanned(skew, shape, middle(skew, shape), height=300)
    raw = np.random.default_rng(0).poisson(clean)
    result = nr.restore(raw, psf_for(skew), spacing=PIXELS, skew=skew, **FIXED)
    table = nr.measure(raw, ndimage.label(result.image > 60)[0], result)
    assert abs(table["light"].item() - (clean - 10).sum()) < 3 * table["error"].item() < 1500
    gain = nr.resolution(raw, dataclasses.replace(result.recipe, max_iterations=20))
    np.testing.assert_allclose(gain.before, 2.355 * 0.8 * SIGMAS, rtol=0.1)
    assert gain.light == pytest.approx(1, abs=0.25)
