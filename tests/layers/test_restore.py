import subprocess
import sys

import dask.array
import npe2
import numpy as np
import pytest
import tifffile
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st
from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer

import napari_restore as nr
from napari_restore import layers

pytestmark = pytest.mark.filterwarnings("ignore:.*The residuals")

QUICK = {"strength": 0.05, "max_iterations": 3}
MICRONS = ("um",) * 3
KERNEL = nr.psf.gaussian((3, 5, 5), 1.0)
FLAT = nr.psf.gaussian(5, 1.0)


def counts(*shape, seed=0):
    random = np.random.default_rng(seed)
    ramp = np.linspace(20, 200, shape[-1]) * np.ones(shape)
    return random.poisson(ramp).astype(np.uint16)


def expect(data, psf=None, **settings):
    return nr.restore(data, psf, **QUICK | settings).image


def test_importing_needs_no_qt():
    code = "import sys, napari_restore.layers; sys.exit(any('Qt' in m[:6] for m in sys.modules))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize(
    ("function", "model"),
    [
        (layers.deconvolve, {}),
        (layers.restore_tv, {"noise": "gaussian", "prior": "tv"}),
        (layers.restore_partial, {"noise": "impulse", "prior": "tv"}),
        (layers.restore_hybrid, {"noise": "gaussian", "prior": "hybrid"}),
        (layers.restore_tvq, {"noise": "gaussian", "prior": "tvq"}),
        (layers.restore_tgv, {"noise": "gaussian", "prior": nr.TGV(coupled=True)}),
    ],
)
def test_each_function_solves_its_model_with_defaults(function, model):
    data = counts(14, 16)
    [(values, attributes, kind)] = function(Image(data), FLAT)
    recipe = attributes["metadata"]["recipe"]
    assert kind == "image"
    np.testing.assert_array_equal(values, nr.restore(data, FLAT, **model).image)
    assert recipe.psf == FLAT
    assert isinstance(recipe.strength, float)
    assert function(Image(data), **QUICK)[0][1]["metadata"]["recipe"].psf is None


@settings(max_examples=8)
@given(
    scale=st.tuples(*[st.floats(0.05, 3)] * 3),
    translate=st.tuples(*[st.floats(-50, 50)] * 3),
    angle=st.floats(-80, 80),
)
def test_result_lies_exactly_on_its_input(scale, translate, angle):
    affine = np.array([[1, 0, 0, 2], [0, 1, 0.3, -4], [0, 0, 1, 7], [0, 0, 0, 1]])
    image = Image(
        counts(5, 8, 9),
        scale=scale,
        translate=translate,
        rotate=angle,
        affine=affine,
        units=MICRONS,
        axis_labels=("z", "y", "x"),
        colormap="magenta",
        gamma=0.7,
        metadata={"mouse": 12},
    )
    result = Layer.create(*layers.deconvolve(image, **QUICK)[0])
    for voxel in ((0, 0, 0), (4, 7, 8), (1, 0, 5)):
        np.testing.assert_allclose(result.data_to_world(voxel), image.data_to_world(voxel), 0, 1e-9)
    assert (result.units, result.axis_labels) == (image.units, image.axis_labels)
    assert (result.colormap.name, result.gamma, result.metadata["mouse"]) == ("magenta", 0.7, 12)
    assert image.metadata == {"mouse": 12}


@pytest.mark.parametrize(
    ("place", "spacing"),
    [
        ({"scale": (0.3, 0.1, 0.1), "units": MICRONS}, (0.3, 0.1, 0.1)),
        ({"scale": (0.3, 100, -100), "units": ("um", "nm", "nm")}, (0.3, 0.1, 0.1)),
        ({"scale": (3, 1, 1)}, (3, 1, 1)),
        ({"scale": (2, 2, 2)}, None),
    ],
)
def test_spacing_comes_from_scale_and_units(place, spacing):
    data = counts(6, 10, 11)
    [(values, attributes, _)] = layers.deconvolve(Image(data, **place), KERNEL, **QUICK)
    assert attributes["metadata"]["recipe"].spacing == spacing
    np.testing.assert_array_equal(values, expect(data, KERNEL, spacing=spacing))


def test_psf_layer_is_resampled_only_if_both_are_calibrated():
    data, fine, spacing = counts(6, 10, 11), (0.3, 0.05, 0.05), (0.3, 0.1, 0.1)
    image, array = Image(data, scale=spacing, units=MICRONS), np.array(KERNEL)
    calibrated = Image(array, scale=fine, units=MICRONS)
    with pytest.warns(UserWarning, match="resampled"):
        resampled = layers.deconvolve(image, calibrated, **QUICK)[0][0]
    with pytest.warns(UserWarning, match="resampled"):
        np.testing.assert_array_equal(resampled, expect(data, nr.PSF(array, fine), spacing=spacing))
    as_it_is = expect(data, array, spacing=spacing)
    np.testing.assert_array_equal(layers.deconvolve(image, Image(array), **QUICK)[0][0], as_it_is)
    with pytest.warns(UserWarning, match="no unit"):
        unitless = layers.deconvolve(Image(data, scale=spacing), calibrated, **QUICK)[0][0]
    np.testing.assert_array_equal(unitless, as_it_is)


def test_several_layers_are_channels_and_each_keeps_its_own_recipe():
    data, psfs = counts(2, 12, 13), [FLAT, nr.psf.box(3)]
    outputs = layers.deconvolve(
        [Image(each) for each in data],
        [Image(np.array(psfs[0])), psfs[1]],
        strength=[0.05, 0.5],
        max_iterations=3,
    )
    whole = expect(data, psfs, axes="CYX", strength=[0.05, 0.5])
    for (values, attributes, _), channel, expected in zip(outputs, data, whole, strict=True):
        np.testing.assert_array_equal(values, expected)
        np.testing.assert_array_equal(attributes["metadata"]["recipe"].apply(channel).image, values)


def test_axes_come_from_labels_or_are_guessed_aloud():
    data = counts(5, 2, 8, 9)
    labelled = Image(data, axis_labels=("time", "Z", "y", "x"))
    assert layers.deconvolve(labelled, **QUICK)[0][1]["metadata"]["recipe"].axes == "TZYX"
    with pytest.warns(UserWarning, match="taken as ZCYX"):
        guessed = layers.deconvolve(Image(data), **QUICK)[0][0]
    np.testing.assert_array_equal(guessed, expect(data, axes="ZCYX"))


def test_file_opened_by_naparis_reader_keeps_its_axes_and_voxel_size(tmp_path):
    data = counts(5, 2, 8, 9)
    metadata = {"axes": "TZYX", "spacing": 0.4, "unit": "um"}
    tifffile.imwrite(tmp_path / "a.tif", data, imagej=True, resolution=(8, 8), metadata=metadata)
    npe2.PluginManager.instance().discover()
    [image] = ViewerModel().open(tmp_path / "a.tif", plugin="napari")
    with pytest.warns(UserWarning, match="voxel size of its file"):
        recipe = layers.deconvolve(image, **QUICK)[0][1]["metadata"]["recipe"]
    assert (recipe.axes, recipe.spacing) == ("TZYX", (0.4, 0.125, 0.125))


def test_rgb_stays_rgb_and_three_columns_do_not_become_it():
    rgba = counts(9, 10, 4).astype(np.uint8)
    mask = Labels(np.eye(9, 10, dtype=int))
    result = Layer.create(*layers.restore_tgv(Image(rgba, rgb=True), mask=mask, **QUICK)[0])
    assert result.rgb
    np.testing.assert_array_equal(result.data[..., 3], rgba[..., 3])
    narrow = Image(counts(40, 40, 3), rgb=False)
    assert not Layer.create(*layers.restore_tv(narrow, **QUICK)[0]).rgb


def test_weights_mix_the_channels():
    data, weights = counts(2, 10, 11), [[0.8, 0.2], [0.1, 0.9]]
    with pytest.warns(UserWarning, match="taken as CYX"):
        [(values, *_)] = layers.restore_tgv(Image(data), FLAT, weights=weights, **QUICK)
    mixed = nr.CrossChannelPSF([[FLAT] * 2] * 2, weights)
    model = {"noise": "gaussian", "prior": nr.TGV(coupled=True), "axes": "CYX"}
    np.testing.assert_array_equal(values, expect(data, mixed, **model))


def test_any_label_masks():
    data, labels = counts(12, 13), np.zeros((12, 13), int)
    labels[3:5], labels[:, 8] = 1, 7
    [(values, *_)] = layers.restore_hybrid(Image(data), mask=Labels(labels), **QUICK)
    model = {"noise": "gaussian", "prior": "hybrid", "mask": labels > 0}
    np.testing.assert_array_equal(values, expect(data, **model))


@pytest.mark.parametrize("wrap", [dask.array.from_array, zarr.array])
def test_multiscale_layer_gives_its_finest_level_lazily(wrap):
    data = counts(32, 32)
    image = Image([wrap(data), wrap(data[::2, ::2])], multiscale=True)
    [(values, attributes, _)] = layers.deconvolve(image, FLAT, **QUICK)
    assert isinstance(values, dask.array.Array)
    assert not Layer.create(values, attributes, "image").multiscale
    np.testing.assert_allclose(values.compute(), expect(data, FLAT), rtol=1e-5)


def test_lazy_layer_is_not_loaded():
    read = set()

    def frame(block_id=None):
        read.add(block_id)
        return counts(1, 64, 64)

    data = dask.array.map_blocks(frame, chunks=((1,) * 500, (64,), (64,)), meta=np.empty((0,) * 3))
    image = Image(data, axis_labels=("t", "y", "x"), contrast_limits=(0, 255))
    result = ViewerModel().add_layer(Layer.create(*layers.deconvolve(image, FLAT, **QUICK)[0]))
    assert result.data.shape == data.shape
    assert len(read) < 100


def test_a_second_result_has_another_name():
    image = Image(counts(8, 9), name="cell")
    names = [layers.deconvolve(image, **QUICK)[0][1]["name"] for _ in range(2)]
    assert names == ["cell restored", "cell restored 2"]


def test_residuals_and_summary_tell_a_fit_from_a_misfit():
    truth = np.pad(np.full((30, 30), 400.0), 17, constant_values=50)
    image = Image(nr.degrade(truth, FLAT, noise=nr.Gaussian(5), seed=1))
    options = {"noise": nr.Gaussian(5), "strength": 0.3, "residuals": True}
    (_, fitting, _), (residuals, *_) = layers.restore_tv(image, FLAT, **options)
    assert residuals.std() == pytest.approx(1, abs=0.1)
    assert fitting["metadata"]["warnings"] == []
    assert "Gaussian noise (sigma 5). Strength 0.3, TV prior" in fitting["metadata"]["summary"]
    with pytest.warns(UserWarning, match="PSF may be too wide"):
        layers.restore_tv(image, nr.psf.gaussian(25, 4.0), **options)


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"image": np.ones((5, 5))}, TypeError, "Image layer"),
        ({"image": []}, TypeError, "empty"),
        ({"image": [Image(counts(5, 6)), Image(counts(5, 7))]}, ValueError, "shapes"),
        ({"image": [Image(counts(5, 6)), Image(counts(5, 6), scale=(2, 2))]}, ValueError, "scale"),
        ({"mask": Labels(np.ones((3, 3), int))}, ValueError, "mask"),
        ({"psf": Labels(np.ones((3, 3), int))}, TypeError, "PSF"),
        ({"spacing": (1, 1, 1)}, ValueError, "spacing"),
        ({"iterations": 3}, TypeError, "max_iterations"),
    ],
)
def test_bad_input_names_its_cause(arguments, error, words):
    with pytest.raises(error, match=words):
        layers.deconvolve(**{"image": Image(counts(5, 6))} | arguments)
