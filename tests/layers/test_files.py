import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile
from napari.components import ViewerModel
from napari.errors import ReaderPluginError
from napari.layers import Image, Layer
from npe2 import PluginManager

import napari_restore as nr
from napari_restore import io, layers
from napari_restore.io._read import _READERS
from napari_restore.layers._save import write_tiff, write_zarr

SPACING = (0.3, 0.1, 0.1)
CHANNELS = (io.Channel("DNA", "confocal", 460), io.Channel("actin", "confocal", 600))
PIXELS = np.random.default_rng(0).poisson(40, (5, 2, 12, 14)).astype(np.uint16)
CELL = io.Series(PIXELS, "ZCYX", dict(zip("ZYX", SPACING, strict=True)), channels=CHANNELS, na=1.3)


@pytest.fixture(autouse=True, scope="module")
def plugins():
    """A window finds the plugins by itself, but its model does not."""
    PluginManager.instance().discover()


def opened(path):
    viewer = ViewerModel()
    viewer.open(path, plugin="napari-restore")
    return viewer


@pytest.fixture
def viewer(tmp_path):
    io.write(tmp_path / "cell.ome.zarr", CELL)
    return opened(tmp_path / "cell.ome.zarr")


def test_each_format_has_exactly_one_reader():
    manager = PluginManager.instance()
    counts = {suffix: len([*manager.iter_compatible_readers(f"a{suffix}")]) for suffix in _READERS}
    assert counts == dict.fromkeys(_READERS, 1)


def test_our_zarr_arrives_calibrated_with_its_channels_and_optics(viewer):
    dna, actin = viewer.layers
    assert (dna.name, tuple(dna.scale), str(dna.units[0])) == ("DNA (cell)", SPACING, "micrometer")
    np.testing.assert_array_equal(actin.data, PIXELS[:, 1])
    series = layers.Stack.of([dna, actin]).series()
    assert (series.na, series.channels) == (1.3, CHANNELS)


def test_an_nd2_needs_no_choice_of_reader():
    path = Path(os.environ.get("NAPARI_RESTORE_DATA", ""), "formats/nikon_cluster.nd2")
    if not path.exists():
        pytest.skip("NAPARI_RESTORE_DATA does not hold the public files")
    first, _ = ViewerModel().open(path, plugin=None)
    assert (first.data.shape, first.axis_labels) == ((3, 10, 31, 38), tuple("TZYX"))
    assert first.scale[-1] == pytest.approx(0.167809)


def test_a_damaged_file_is_named(tmp_path):
    (tmp_path / "broken.nd2").write_text("not an image")
    with pytest.raises(ReaderPluginError) as caught:
        ViewerModel().open(tmp_path / "broken.nd2", plugin=None)
    assert "broken.nd2" in str(caught.value.__cause__)


def test_a_folder_of_planes_becomes_a_stack(tmp_path):
    for z, plane in enumerate(PIXELS[:, 0]):
        tifffile.imwrite(tmp_path / f"cell_z{z}.tif", plane)
    with pytest.warns(UserWarning, match="5 files were joined"):
        np.testing.assert_array_equal(opened(tmp_path).layers[0].data, PIXELS[:, 0])


@pytest.mark.parametrize("name", ["out.ome.tif", "out.ome.zarr"])
def test_save_keeps_calibration_channel_order_and_recipe(viewer, tmp_path, name):
    made = layers.deconvolve(list(viewer.layers), strength=(0.1, 0.2), max_iterations=2)
    results = [viewer.add_layer(Layer.create(*each)) for each in made[::-1]][::-1]
    viewer.layers.selection = set(results)
    assert viewer.layers.save(str(tmp_path / name), selected=True)
    [stored] = io.read(tmp_path / name)
    data = np.moveaxis(np.asarray(stored.data), stored.axes.index("C"), 0)
    np.testing.assert_array_equal(data, [layer.data for layer in results])
    assert (stored.spacing, stored.channels, stored.na) == (SPACING, CHANNELS, 1.3)
    assert nr.Recipe.from_json(stored.recipe).strength == (0.1, 0.2)

    results[1].save(str(tmp_path / f"actin_{name}"), plugin="napari-restore")
    assert nr.Recipe.from_json(io.read(tmp_path / f"actin_{name}")[0].recipe).strength == 0.2


def test_save_spares_the_input_and_what_the_dialog_did_not_ask_about(viewer, tmp_path):
    given = [layer.as_layer_data_tuple() for layer in viewer.layers]
    with pytest.raises(io.FileError, match="would change the input"):
        write_zarr(str(tmp_path / "cell.ome.zarr"), given)
    (tmp_path / "mine.ome.tif").write_text("mine")
    with pytest.raises(io.FileError, match="exists already"):
        write_tiff(str(tmp_path / "mine"), given)
    with pytest.raises(ValueError, match="Save Selected Layers"):
        write_tiff(str(tmp_path / "a.ome.tif"), [*given, (np.ones((3, 3)), {}, "image")])


def corners(layer):
    return [layer.data_to_world(corner) for corner in np.vstack([np.eye(3), np.zeros(3)])]


@pytest.mark.parametrize("write", [write_tiff, write_zarr])
@pytest.mark.parametrize("units", ["um", "pixel"])
@pytest.mark.parametrize(
    "place",
    [
        {},
        {"scale": (0.3, -0.1, 0.1)},
        {"rotate": 30},
        {"affine": [[1, 0.2, 3], [0, -1, 0], [0, 0, 1]]},
    ],
)
def test_a_saved_layer_comes_back_in_its_place(tmp_path, recwarn, write, units, place):
    layer = Image(
        PIXELS[:, 0], **{"scale": SPACING, "translate": (1, 2, 3), "units": units} | place
    )
    (path,) = write(str(tmp_path / "a"), [layer.as_layer_data_tuple()])
    assert any("flip, rotation" in str(each.message) for each in recwarn) == bool(place)
    (back,) = (Layer.create(*each) for each in layers.series_layers(io.read(path)[0], "a"))
    np.testing.assert_allclose(corners(back), corners(layer), atol=1e-9)
    np.testing.assert_array_equal(back.data, layer.data)
    assert back.units == layer.units


@pytest.mark.parametrize("place", [{"translate": (0, 5, 0)}, {"rotate": 5}])
def test_layers_that_lie_apart_are_not_saved_as_channels(tmp_path, place):
    given = [Image(PIXELS[:, 0], **each).as_layer_data_tuple() for each in ({}, place)]
    with pytest.raises(ValueError, match="Save Selected Layers"):
        write_tiff(str(tmp_path / "a"), given)


def test_layers_keep_the_direction_of_z(tmp_path):
    io.write(tmp_path / "a.ome.zarr", replace(CELL, towards_coverslip=True))
    assert layers.Stack.of(list(opened(tmp_path / "a.ome.zarr").layers)).series().towards_coverslip


def test_planes_with_a_time_step_and_no_z_step_are_guessed_to_be_frames(tmp_path):
    metadata = {"axes": "ZYX", "finterval": 0.5}
    tifffile.imwrite(tmp_path / "a.tif", PIXELS[:, 0], imagej=True, metadata=metadata)
    stack = layers.Stack.of(ViewerModel().open(tmp_path / "a.tif", plugin="napari"))
    assert (stack.axes, stack.guessed) == ("TYX", True)


def test_a_psf_layer_keeps_the_sliders_and_is_saved_whole(viewer, tmp_path):
    psfs = [nr.PSF(nr.psf.gaussian((n, 7, 7), 2.0), SPACING, False, False) for n in (9, 12)]
    ranges = viewer.dims.range
    made = layers.psf_layers(psfs, layers.Stack.of(list(viewer.layers)))
    added = [viewer.add_layer(Layer.create(*each)) for each in made]
    np.testing.assert_allclose(viewer.dims.range, ranges)
    assert layers.read_psfs(added) == tuple(psfs)

    viewer.layers.selection = set(added)
    viewer.layers.save(str(tmp_path / "psf.ome.zarr"), selected=True)
    short, long = layers.read_psfs(list(opened(tmp_path / "psf.ome.zarr").layers))
    assert (long.spacing, long.centre, long.pedestal) == (SPACING, False, False)
    np.testing.assert_allclose(long.array, psfs[1].array, rtol=1e-6)
    np.testing.assert_allclose(short.array[2:11], psfs[0].array, rtol=1e-6)
