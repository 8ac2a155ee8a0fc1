"""Faults of lines and planes are found and allowed for, and the specimen is left alone."""

import functools
import json

import numpy as np
import pytest
from scipy import ndimage

import napari_restore as nr
from benchmarks import detector
from benchmarks.scenes import snr
from napari_restore.estimate.frames import for_frame
from napari_restore.model.joined_frames import join, with_time
from napari_restore.model.movement import data_operator
from napari_restore.run import Restorer

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
NOISE = nr.Poisson(detector.GAIN, detector.OFFSET, detector.READ_NOISE, 0, hot_pixels=False)
PLANE = ("threads", "confocal", (72, 80), 200)
BRIGHT_PLANE = ("threads", "confocal", (160, 160), 2000)
STACK = ("threads", "confocal", (16, 40, 40), 400)
BRIGHT_STACK = ("threads", "confocal", (20, 56, 56), 2000)
WIDEFIELD = ("nuclei", "widefield", (16, 40, 40), 500)


@functools.cache
def scene(kind):
    return detector.make(*kind, seed=3)


def record(light, offsets=0):
    return NOISE.corrupt(detector.GAIN * light, np.random.default_rng(5)) + offsets


def restored(kind, image, **settings):
    *_, psf, spacing = scene(kind)
    usual = {"noise": NOISE, "strength": 0.01, "max_iterations": 40, "spacing": spacing}
    return nr.restore(image, psf, **usual | settings)


def faulty(kind, fault, **size):
    return record(*fault(scene(kind)[1], np.random.default_rng(0), **size))


def corrections(result):
    return [note for note in result.warnings if "correct=None" in note]


@functools.cache
def sound_snr(kind):
    result = restored(kind, record(scene(kind)[1]))
    assert not corrections(result)
    return snr(result.image, scene(kind)[0])


def dark_planes(light, random, planes):
    return light * ~np.isin(np.arange(len(light)), planes)[:, None, None], 0


@pytest.mark.parametrize(
    ("kind", "fault", "size", "said"),
    [
        (PLANE, detector.stripes, {"axis": -2, "per_plane": False}, "rows' offsets"),
        (PLANE, detector.stripes, {"axis": -1, "per_plane": False}, "columns' offsets"),
        (PLANE, detector.line_shift, {"axis": -2, "pixels": -3}, "scan line is shifted"),
        (PLANE, detector.line_shift, {"axis": -1, "pixels": 1}, "scan line is shifted"),
        (STACK, detector.stripes, {"axis": -2, "per_plane": True}, "rows' offsets"),
        (STACK, detector.flicker, {"size": 0.03}, "flicker"),
        (STACK, detector.shake, {"pixels": 0.3}, "shake"),
        (STACK, dark_planes, {"planes": [5]}, "no light"),
        (WIDEFIELD, detector.bleaching, {"step": 1, "last": 0.5}, "bleaches"),
        (WIDEFIELD, detector.bleaching, {"step": -1, "last": 0.7}, "bleaches"),
    ],
)
def test_a_fault_costs_little(kind, fault, size, said):
    result = restored(kind, faulty(kind, fault, **size))
    assert any(said in note for note in corrections(result))
    assert "as estimated from the data" in result.methods
    assert sound_snr(kind) - snr(result.image, scene(kind)[0]) < 20 * np.log10(1.15)


@pytest.mark.parametrize(
    ("kind", "fault", "size", "said"),
    [
        (PLANE, detector.wander, {"axis": -2, "size": 0.1}, "rows differ in brightness"),
        (PLANE, detector.wander, {"axis": -1, "size": 0.15}, "columns differ in brightness"),
        (STACK, detector.flicker, {"size": 0.1}, "flicker"),
        (STACK, detector.shake, {"pixels": 0.7}, "shake"),
    ],
)
def test_a_large_random_fault_is_lessened(kind, fault, size, said):
    # What varies slowly from line to line cannot be told from the specimen, and stays.
    image = faulty(kind, fault, **size)
    results = restored(kind, image), restored(kind, image, correct=None)
    assert any(said in note for note in corrections(results[0]))
    corrected, left = (sound_snr(kind) - snr(each.image, scene(kind)[0]) for each in results)
    assert corrected < left - 0.5


@pytest.mark.parametrize(
    ("kind", "fault", "size"),
    [
        (BRIGHT_PLANE, detector.line_shift, {"axis": -2, "pixels": 2}),
        (BRIGHT_PLANE, detector.line_shift, {"axis": -1, "pixels": -2}),
        (BRIGHT_STACK, detector.shake, {"pixels": 0.5}),
    ],
)
def test_shifts_do_not_change_how_soft_the_specimen_is_taken_to_be(kind, fault, size):
    sound, shifted = (
        restored(kind, image, strength="auto", max_iterations=1).prior
        for image in (record(scene(kind)[1]), faulty(kind, fault, **size))
    )
    assert shifted.name == sound.name
    assert shifted.grain == pytest.approx(sound.grain, abs=0.4)


def test_only_the_faults_that_are_named_are_looked_for():
    image = faulty(PLANE, detector.line_shift, axis=-2, pixels=2)
    found = [
        len(corrections(restored(PLANE, image, correct=names, max_iterations=1)))
        for names in (None, ["stripes", "bleaching"], ["scan_lines"])
    ]
    assert found == [0, 0, 1]


@pytest.mark.parametrize("shape", [(200, 200), (16, 64, 64)])
@pytest.mark.parametrize("noise", ["poisson", nr.Poisson(2, 100, 0)])
@pytest.mark.parametrize("share", [0.005, 0.02])
def test_sharp_bright_spots_are_not_taken_for_the_gains_of_their_lines(shape, noise, share):
    random = np.random.default_rng(0)
    light = ndimage.gaussian_filter((random.random(shape) < share) * random.random(shape), 0.7)
    image = 100 + 2 * random.poisson(5 + 5000 * light / light.max())
    assert not corrections(nr.restore(image, noise=noise, strength=0.01, max_iterations=1))


@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize("striped", [False, True])
def test_a_straight_fibre_stays(axis, striped):
    light, fibre = scene(PLANE)[1], np.zeros(PLANE[2])
    np.moveaxis(fibre, axis, 0)[30] = 150
    fibre = ndimage.convolve(fibre, np.asarray(scene(PLANE)[2]), mode="nearest")
    stripes = detector.stripes(light, np.random.default_rng(7), axis - 2, False)[1] * striped
    results = [restored(PLANE, record(each, stripes)) for each in (light, light + fibre)]
    assert len(corrections(results[1])) == striped
    kept = np.moveaxis(results[1].image - results[0].image, axis, 0)[25:36].sum()
    assert kept == pytest.approx(detector.GAIN * fibre.sum(), rel=0.15 if striped else 0.03)


@pytest.mark.parametrize("kind", ["confocal", "widefield"])
def test_a_specimen_that_fades_with_depth_stays(kind):
    scope = detector.Microscope(kind, (0.2, 0.08, 0.08), 1.2, 1.33)
    volume, frame = detector.grow("blobs", np.random.default_rng(1), (16, 40, 40), 2.5, "layer")
    volume *= np.exp(-0.06 * np.arange(len(volume)))[:, None, None]
    light = scope.record(volume)[frame].clip(0)
    image = record(400 * light / light.max() + 10)
    result = restored(STACK if kind == "confocal" else WIDEFIELD, image, max_iterations=1)
    assert not corrections(result)


def test_tiles_and_the_recipe_repeat_the_corrections():
    light, random = np.tile(scene(PLANE)[1], (2, 2)), np.random.default_rng(7)
    light = detector.line_shift(light, random, -2, 2)[0]
    image = record(*detector.stripes(light, random, -1, False))
    whole = restored(PLANE, image, max_iterations=150)
    tiled = nr.Recipe.from_json(whole.recipe.to_json()).apply(image, memory="2MB")
    assert len(corrections(whole)) == 2
    assert corrections(tiled) == corrections(whole)
    assert 0 < np.std(tiled.image - whole.image) < 0.03 * np.std(whole.image)


@pytest.mark.parametrize("kind", [STACK, PLANE])
def test_joined_frames_each_have_their_own_shifts(kind):
    _, light, psf, spacing = scene(kind)
    fault = detector.shake if kind is STACK else functools.partial(detector.line_shift, axis=-2)
    frames = np.array([record(*fault(light, np.random.default_rng(n), pixels=n)) for n in (0, 1)])
    settings = {"axes": "T" + "ZYX"[-light.ndim :], "temporal": 0.3, "steady": True}
    settings |= {"correct": None if kind is STACK else "scan_lines", "spacing": spacing}
    run = Restorer(frames, nr.Recipe(psf, NOISE, "tv", 0.01, **settings))
    models = [for_frame(run.job.models[0], run.source, (t,), np, run.monitor) for t in (0, 1)]
    assert [model.faults[0].moves_light for model in models] == [False, True]
    joined = join(models, list(frames[:, None]))[0]
    image = np.random.default_rng(0).random((1, 1, *with_time(joined.blur.grid(light.shape), 4)))
    blurred = data_operator(joined, light.shape, image[0], 4).apply(image)
    for time, model in enumerate(models):
        frame = image[:, :, :, time].copy()
        expected = data_operator(model, light.shape, frame[0]).apply(frame)
        np.testing.assert_allclose(blurred[:, :, :, time], expected, atol=1e-5)
    assert corrections(
        nr.Recipe(psf, NOISE, "tv", 0.01, max_iterations=1, **settings).apply(frames)
    )


def test_an_older_recipe_corrects_nothing():
    stored = {"format": "napari-restore recipe", "version": 2, "strength": 0.1, "max_iterations": 1}
    image = faulty(PLANE, detector.line_shift, axis=-2, pixels=3)
    older, newer = (nr.Recipe.from_json(json.dumps(stored | {"version": n})) for n in (2, 3))
    assert not corrections(older.apply(image))
    assert corrections(newer.apply(image))
