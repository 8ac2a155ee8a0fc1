"""A background belongs to its image, channel and frame, so that conditions can be compared."""

import dataclasses
import json
import re

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

import napari_restore as nr
from benchmarks.scenes import make_scene

PSF, OFFSET, GAIN = nr.psf.gaussian(11, 1.5), 100, 2
CELLS = [np.s_[row : row + 32, column : column + 32] for row in (0, 32) for column in (0, 32)]


def specimen():
    truth = np.zeros((64, 64))
    truth[16::32, 16::32] = [[3e4, 2e4], [4e4, 2.5e4]]
    return ndimage.gaussian_filter(truth, 1.5)


def record(brightness, background, seed=0):
    random = np.random.default_rng(seed)
    photons = random.poisson(ndimage.gaussian_filter(brightness * specimen(), 1.5) + background)
    return (OFFSET + GAIN * random.normal(photons, 1.5)).astype(np.float32)


def assert_light_kept(image, brightness, background):
    found = [((image[cell] - OFFSET) / GAIN - background).sum() for cell in CELLS]
    truth = [brightness * specimen()[cell].sum() for cell in CELLS]
    # The background's own noise, over a cell, is no error of ours.
    np.testing.assert_allclose(found, truth, rtol=0.05, atol=3 * 32 * np.sqrt(background + 2.25))


@pytest.fixture(scope="module")
def first():
    return nr.restore(record(1, 40), PSF)


def as_version_1(recipe):
    stored = json.loads(re.sub(r'\{\s*"estimated": ([^\s}]+)\s*\}', r"\1", recipe.to_json()))
    del stored["padding"], stored["psf"]["extend"]
    return json.dumps(stored | {"version": 1})


@pytest.mark.parametrize("stored", ["as it is", "saved", "version 1", "values"])
@pytest.mark.parametrize(("brightness", "background"), [(0.1, 4), (0.1, 40), (0.5, 0), (2, 150)])
def test_one_recipe_keeps_the_light_of_other_samples(first, stored, brightness, background):
    recipe = {
        "as it is": first.recipe,
        "saved": nr.Recipe.from_json(first.recipe.to_json()),
        "version 1": nr.Recipe.from_json(as_version_1(first.recipe)),
        "values": nr.Recipe(PSF, first.noise, first.prior, first.strength),
    }[stored]
    result = recipe.apply(record(brightness, background, seed=1))
    assert_light_kept(result.image, brightness, background)
    assert (result.prior, result.strength) == (first.prior, first.strength)
    assert (result.noise.gain, result.noise.offset) == (first.noise.gain, first.noise.offset)
    assert not [text for text in result.warnings if "darker" in text or "accounts" in text]


def test_a_background_that_was_typed_stays_fixed():
    typed = nr.Recipe(PSF, nr.Poisson(2, 100, 3, 60, False), strength=0.01)
    for text in (typed.to_json(), as_version_1(typed)):
        recipe = nr.Recipe.from_json(text).apply(record(1, 80)).recipe
        assert nr.Recipe.from_json(recipe.to_json()).apply(record(1, 50)).noise.background == 60


@pytest.mark.parametrize("lazy", [False, True])
def test_every_frame_and_channel_has_its_own(lazy):
    frames = [(1, 60), (0.5, 30), (0, 0), (0.2, 12), (0.05, 3), (1, 200)]
    image = np.array(
        [[record(b, g, n), record(b, g / 4, n + 9)] for n, (b, g) in enumerate(frames)]
    )
    result = nr.restore(da.from_array(image, (1, 1, 64, 64)) if lazy else image, PSF, axes="TCYX")
    for (brightness, background), pair in zip(frames, np.asarray(result.image), strict=True):
        assert_light_kept(pair[0], brightness, background)
        assert_light_kept(pair[1], brightness, background / 4)


def test_a_frame_darker_than_the_recipes_offset_is_not_lifted(first):
    recipe = dataclasses.replace(first.recipe, noise=dataclasses.replace(first.noise, offset=130))
    assert_light_kept(recipe.apply(record(0.3, 0)).image, 0.3, 0)


def test_a_small_dark_hole_is_not_filled():
    truth = np.pad(specimen(), (0, 96)) + 200
    truth[100:110, 100:110] = 20
    image = np.random.default_rng(0).poisson(ndimage.gaussian_filter(truth, 1.5))
    assert nr.restore(image, PSF).image[103:107, 103:107].mean() < 40


@pytest.mark.parametrize(
    ("settings", "code", "limits"),
    [
        ({"noise": nr.Poisson(2, 100, 3, 160)}, "below_bound", (260, None)),
        ({"bounds": (260, None), "prior": "tv"}, "below_bound", (260, None)),
        ({"bounds": (260, None), "noise": nr.Gaussian(12)}, "below_bound", (260, None)),
        ({"bounds": (100, 600), "prior": "tv"}, "above_bound", (100, 600)),
        ({"bounds": (260, None)}, "below_bound", (260, None)),
        ({"bounds": (100, 600)}, "above_bound", (100, 600)),
    ],
)
def test_what_the_data_contradicts_is_counted(settings, code, limits):
    image = record(1, 20)
    with pytest.warns(UserWarning, match="darker|brighter"):
        result = nr.restore(image, PSF, strength=0.01, **settings)
    values = {note.code: note.values for note in result.notes}
    assert values[code]["count"] == pytest.approx((image != image.clip(*limits)).sum(), rel=0.15)
    np.testing.assert_allclose(result.image, result.image.clip(*limits), rtol=1e-5)
    floor = getattr(result.noise, "offset", 0) + getattr(result.noise, "background", 0)
    # Under a background that is too high, the image has no light to compare with.
    before, after = (np.sum(each - floor) for each in (image, nr.degrade(result.image, PSF)))
    expected = {"kept": pytest.approx(after / before, rel=0.05)} if before > 0 else None
    assert values.get("lost_light") == expected


def test_true_values_are_not_contradicted():
    result = nr.restore(record(1, 20), PSF, noise=nr.Poisson(2, 100, 3, 40), bounds=(140, 1e4))
    assert result.warnings == []


def test_haze_is_not_taken_for_background():
    scene = make_scene("threads", "widefield", 300, seed=4, shape=(24, 64, 64))
    haze = np.quantile(ndimage.uniform_filter(scene.counts, 5), 0.02) - scene.background
    noise = nr.estimate(scene.counts, scene.psf(), noise=nr.Poisson(1, 0, 0), strength=1).noise
    assert haze > 20
    assert abs(noise.background - scene.background) < 0.15 * haze
