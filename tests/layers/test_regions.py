from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from napari.layers import Image, Layer

import napari_restore as nr
from benchmarks.scenes import make_scene
from napari_restore.layers import _preview
from napari_restore.layers._restoration import Restoration
from napari_restore.layers._stack import Stack
from napari_restore.workflow.request import Request

SHAPE = (3, 200, 2, 3000, 2500)
LARGE = Stack.of(
    Image(np.broadcast_to(np.uint8(0), SHAPE), contrast_limits=(0, 1), visible=False), "TZCYX"
)


@given(
    point=st.tuples(*(st.integers(-5, length + 5) for length in SHAPE)),
    corner=st.tuples(st.integers(0, 2400), st.integers(0, 2400)),
    size=st.integers(2, 4000),
)
def test_region_is_small_and_holds_the_plane_in_view(point, corner, size):
    corners = np.array([(0, 0, 0, *corner), (0, 0, 0, corner[0] + size, corner[1] + size)])
    (frame, planes, channels, *plane), _ = _preview.Area(corners, point, (3, 4)).region(LARGE, {})
    assert LARGE.parts[0].data[(frame, planes, channels, *plane)].size <= _preview._MOST_VOXELS
    assert frame.start == frame.stop - 1 == np.clip(point[0], 0, 2)
    assert planes.start <= np.clip(point[1], 0, 199) < planes.stop
    assert channels == slice(0, 2)
    for span, start in zip(plane, corner, strict=True):
        assert start <= span.start < span.stop <= start + size + 1


def as_given(stack, recipe):
    return Restoration.of(stack, Request(recipe, chosen=True, refine=False))


def test_preview_and_sweep_lie_on_a_turned_and_sheared_layer():
    affine = np.array([[1, 0.2, 0, 2], [0, 1, 0, -4], [0, 0, 1, 7], [0, 0, 0, 1]])
    place = {"scale": (3, 1, 2), "rotate": 30, "shear": (0.1, 0, 0.3), "translate": (1, 2, 3)}
    image = Image(np.ones((6, 9, 9)), affine=affine, **place)
    part = _preview.within(as_given(Stack.of(image), nr.Recipe()), np.s_[1:4, 2:7, 3:8])
    values, world = part.stack.read(), image.data_to_world((2, 4, 6))
    preview = Layer.create(*_preview.preview_layers(part, values, "preview")[0])
    sweep = Layer.create(*_preview.sweep_layers(part, [values] * 5)[0])
    np.testing.assert_allclose(preview.data_to_world((1, 2, 3)), world)
    np.testing.assert_allclose(sweep.data_to_world((4, 1, 2, 3)), (4, *world))


@pytest.mark.parametrize("strength", ["auto", "discrepancy"])
def test_settled_choices_are_those_of_a_run(strength):
    data = nr.degrade(np.pad(np.full((8, 8), 90.0), 6), noise=nr.Gaussian(5), seed=0)
    recipe = nr.Recipe(noise="gaussian", prior="tv", strength=strength)
    settled = as_given(Stack.of(Image(data)), recipe).estimate(None)
    run = recipe.apply(data)
    assert (settled.noise, settled.strength) == (run.noise, run.strength)


LENS = {"na": 1.0, "immersion_index": 1.33, "wavelength_nm": 600, "spacing": (0.4, 0.14, 0.14)}


@pytest.mark.filterwarnings("ignore:The image is undersampled")
@pytest.mark.parametrize(
    ("model", "optics", "steady", "planes"),
    [
        ("widefield", {"shape": (5, 15, 15), "depth_um": 0}, False, 200),
        ("confocal", {"shape": (5, 9, 9), "depth_um": (0, 80), "sample_index": 1.47}, False, 200),
        ("confocal", {"shape": (5, 9, 9)}, True, 200),
        ("confocal", {"shape": (5, 9, 9)}, False, 16),
    ],
)
def test_preview_keeps_every_plane_where_the_blur_needs_them(model, optics, steady, planes):
    psf = getattr(nr.psf, model)(**LENS, **optics)
    least = _preview.least_lengths(as_given(LARGE, nr.Recipe(psf, steady=steady)))
    corners, point = np.array([(0,) * 5, SHAPE]), (0, 100, 0, 0, 0)
    region, _ = _preview.Area(corners, point, (3, 4)).region(LARGE, least)
    assert region[1].stop - region[1].start == planes
    # Zoomed in from the side, only a few of them are in view.
    corners[:, 1] = 90, 105
    region, _ = _preview.Area(corners, point, (1, 4)).region(LARGE, least)
    assert region[1].stop - region[1].start == planes


def test_preview_inside_a_cell_keeps_the_background_of_the_whole():
    cell = np.pad(np.full((40, 40), 300.0), 40) + 20
    data = np.random.default_rng(0).poisson(cell)
    recipe = nr.Recipe(noise=nr.Poisson(1, 0, 0), prior="tv", strength=0.1, max_iterations=2)
    whole = as_given(Stack.of(Image(data)), recipe)
    settled = as_given(whole.stack, whole.estimate(None))
    inside = _preview.within(settled, np.s_[45:75, 45:75]).run().result
    assert inside.noise.background == settled.recipe.noise.background == pytest.approx(20, abs=1)


def test_a_preview_takes_its_part_of_the_cameras_maps():
    offset = np.random.default_rng(0).uniform(50, 150, (30, 40))
    image = offset + np.random.default_rng(1).poisson(20, offset.shape)
    recipe = nr.Recipe(camera=nr.Camera(offset, 1, 1), strength=1.0)
    part = _preview.within(
        Restoration.of(Stack.of(Image(image)), Request(recipe, chosen=True)), np.s_[5:25, 12:36]
    )
    assert part.run().result.image.std() < 2


def test_widefield_preview_takes_its_haze_from_the_specimen_round_it():
    scene = make_scene("sheets", "widefield", 300, 3, shape=(16, 128, 128))
    image = Image(scene.through_camera()[0], scale=scene.spacing, units=("um",) * 3)
    prior = nr.Hessian(adaptive=True, grain=0.55)
    given = as_given(Stack.of(image), nr.Recipe(scene.psf(), prior=prior, strength=0.003))
    whole, errors = given.run().result, []

    def error(restoration):
        wanted = whole.image[region]
        return np.sqrt(np.mean((restoration.run().result.image - wanted) ** 2)) / wanted.std()

    for region in np.s_[0:16, 20:68, 60:108], np.s_[0:16, 50:82, 30:62]:
        part = _preview.within(replace(given, recipe=whole.recipe), region)
        errors.append((with_haze := error(part), error(replace(part, surroundings=None))))
        assert with_haze < 0.1
    assert np.divide(*np.sum(errors, axis=0)) < 0.9
    assert error(part) == with_haze, "the haze that it remembers is the same"
