import dataclasses
import errno
import json
import os
import tracemalloc

import dask.array as da
import numpy as np
import pytest
import tifffile
import zarr
from hypothesis import given
from hypothesis import strategies as st

from napari_restore import io
from napari_restore.io import _tiff_writer, _write

STACK = np.random.default_rng(0).random((2, 5, 2, 11, 13), "float32")
DESCRIBED = io.Series(
    STACK,
    "TZCYX",
    voxel_size={"Z": 0.3, "Y": 0.2, "X": 0.1},
    origin={"X": -4.0},
    time_interval=2.5,
    channels=(
        io.Channel("DAPI <é>", "confocal", 455.0, 405.0, 1.2, 40.0),
        io.Channel("GFP", "widefield", 520.0),
    ),
    colours=("FF8000", "00FFFF"),
    na=1.2,
    immersion_index=1.333,
    name="cell & µ",
    recipe='{"strength": 0.5,\r\n "note": "<é>"}',
)


@pytest.fixture(params=["out.ome.tif", "out.ome.zarr"])
def output(request, tmp_path):
    return tmp_path / request.param


def pixels_of(path, axes="TZCYX"):
    (series,) = io.read(path)
    return series.data.transpose([series.axes.index(axis) for axis in axes]).compute()


def counted(calls, **changes):
    """DESCRIBED in 8 irregular blocks, each of which notes when it is computed."""

    def compute(block, block_id=None):
        calls.append(block_id)
        return block

    data = da.from_array(STACK, chunks=(2, (3, 2), 2, (4, 7), (12, 1)))
    return dataclasses.replace(DESCRIBED, data=data.map_blocks(compute, meta=STACK), **changes)


def stop_after(count):
    return lambda done, total: done >= count


def test_everything_is_kept(output):
    assert io.write(output, DESCRIBED)
    (series,) = io.read(output)
    for field in dataclasses.fields(series):
        if field.name not in ("data", "axes", "source"):
            assert getattr(series, field.name) == getattr(DESCRIBED, field.name), field.name
    np.testing.assert_array_equal(pixels_of(output), STACK)
    assert os.listdir(output.parent) == [output.name]


def test_an_independent_reader_agrees(output):
    plugin = pytest.importorskip("bioio_ome_zarr" if "zarr" in output.name else "bioio_ome_tiff")
    io.write(output, DESCRIBED)
    reader = plugin.Reader(str(output))
    np.testing.assert_array_equal(reader.get_image_data("TZCYX"), STACK)
    assert tuple(reader.physical_pixel_sizes) == (0.3, 0.2, 0.1)
    assert list(reader.channel_names) == ["DAPI <é>", "GFP"]


def test_ome_xml_is_valid_and_holds_the_optics(tmp_path):
    ome_types = pytest.importorskip("ome_types")
    recipe = json.dumps({"psf": [0.125] * 1_600_000})
    io.write(tmp_path / "a.ome.tif", dataclasses.replace(DESCRIBED, recipe=recipe))
    ome = ome_types.from_tiff(tmp_path / "a.ome.tif", validate=True)
    (image,) = ome.images
    assert ome.instruments[0].objectives[0].lens_na == 1.2
    assert image.objective_settings.refractive_index == 1.333
    assert image.pixels.time_increment == 2.5
    assert [channel.emission_wavelength for channel in image.pixels.channels] == [455, 520]
    assert io.read(tmp_path / "a.ome.tif")[0].recipe == recipe


def test_pyramid_is_valid_and_averaged(tmp_path):
    ngff = pytest.importorskip("ngff_zarr")
    stack = np.random.default_rng(0).random((4, 40, 1030), "float32")
    io.write(tmp_path / "a.zarr", io.Series(stack, "ZYX", {"Z": 0.3, "Y": 0.1, "X": 0.1}))
    levels = ngff.from_ngff_zarr(tmp_path / "a.zarr", validate=True).images
    shapes = [(4, 40, 1030), (4, 20, 515), (2, 10, 258), (1, 5, 129)]
    assert [level.data.shape for level in levels] == shapes
    assert levels[2].scale == pytest.approx({"z": 0.6, "y": 0.4, "x": 0.4})
    assert levels[2].translation == pytest.approx({"z": 0.15, "y": 0.15, "x": 0.15})
    expected = stack[..., :1028].reshape(2, 2, 10, 4, 257, 4).mean((1, 3, 5))
    np.testing.assert_allclose(levels[2].data[..., :257], expected, rtol=1e-5)
    window = zarr.open(tmp_path / "a.zarr").attrs["ome"]["omero"]["channels"][0]["window"]
    assert (window["start"], window["end"]) == (stack.min(), stack.max())


@given(
    st.data(), st.sampled_from([".tif", ".zarr"]), st.sampled_from(["u1", ">u2", "f2", "f8", "?"])
)
def test_any_axes_and_blocks_come_back(tmp_path_factory, data, suffix, dtype):
    letters = data.draw(st.sampled_from(["YX", "ZYX", "TZCYX", "YXS", "TYXS", "CYX"]))
    axes = "".join(data.draw(st.permutations(letters)))
    shape = [3 if axis == "S" else data.draw(st.integers(2, 4)) for axis in axes]
    stack = np.random.default_rng(0).integers(0, 9, shape).astype(dtype)
    chunks = tuple(data.draw(st.integers(2, length)) for length in shape)
    path = tmp_path_factory.mktemp("any") / f"a{suffix}"
    io.write(path, io.Series(da.from_array(stack, chunks), axes))
    np.testing.assert_array_equal(pixels_of(path, axes), stack)


@pytest.mark.parametrize("shape", [(1, 5, 6), (3, 5, 1), (3, 1, 1), (2, 5, 3)])
def test_thin_images(output, shape):
    stack = np.random.default_rng(0).random(shape)
    io.write(output, io.Series(stack, "ZYX"))
    (series,) = io.read(output)
    assert series.data.shape[-2:] == shape[-2:]
    np.testing.assert_array_equal(series.data.ravel(), stack.ravel())


def test_bigtiff_only_when_needed(tmp_path, monkeypatch):
    io.write(tmp_path / "small.tif", DESCRIBED)
    monkeypatch.setattr(_tiff_writer, "_CLASSIC_LIMIT", STACK.nbytes)
    io.write(tmp_path / "big.tif", DESCRIBED)
    assert (tmp_path / "small.tif").read_bytes()[:3] == b"II*"
    assert (tmp_path / "big.tif").read_bytes()[:3] == b"II+"
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "big.tif"), STACK)


def test_memory_does_not_grow_with_the_image(output):
    io.write(output, DESCRIBED)  # imports take memory too
    data = da.ones((128, 512, 512), dtype="float32", chunks=(17, 100, 300))
    tracemalloc.start()
    io.write(output, io.Series(data, "ZYX"), overwrite=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < data.nbytes / 4


def test_cancel_then_resume_computes_each_block_once(output):
    calls, seen = [], []
    assert not io.write(output, counted(calls), progress=stop_after(3))
    assert (len(calls), output.exists()) == (3, False)
    with pytest.raises(io.FileError, match="not finished"):
        io.write(output, counted(calls))
    assert io.write(output, counted(calls), resume=True, progress=lambda *step: seen.append(step))
    assert len(calls) == len(set(calls)) == 8
    assert (seen[0], seen[-1]) == ((3, 8), (8, 8))
    np.testing.assert_array_equal(pixels_of(output), STACK)
    assert os.listdir(output.parent) == [output.name]


def test_resume_refuses_to_mix(output):
    source = output.with_name("in.tif")
    source.write_bytes(b"first")
    io.write(output, counted([], source=source), progress=stop_after(3))
    with pytest.raises(io.FileError, match="other settings"):
        io.write(output, counted([], source=source, recipe="{}"), resume=True)
    with pytest.raises(io.FileError, match="other settings"):
        io.write(output, dataclasses.replace(DESCRIBED, source=source), resume=True)
    source.write_bytes(b"second")
    with pytest.raises(io.FileError, match="another input"):
        io.write(output, counted([], source=source), resume=True)
    state = output.with_name(output.name + ".unfinished") / "state.json"
    state.write_text('{"version": 99}')
    with pytest.raises(io.FileError, match="another version"):
        io.write(output, counted([], source=source), resume=True)
    calls = []
    assert io.write(output, counted(calls, source=source), overwrite=True)
    assert len(calls) == 8


def test_the_old_output_stays_until_the_new_one_is_whole(output):
    io.write(output, io.Series(STACK + 1, "TZCYX"))
    with pytest.raises(io.FileError, match="exists already"):
        io.write(output, DESCRIBED)
    io.write(output, counted([]), overwrite=True, progress=stop_after(7))
    np.testing.assert_array_equal(pixels_of(output), STACK + 1)
    io.write(output, counted([]), overwrite=True)
    np.testing.assert_array_equal(pixels_of(output), STACK)
    assert os.listdir(output.parent) == [output.name]


def test_the_input_is_never_replaced(output):
    io.write(output, DESCRIBED)
    (series,) = io.read(output)
    link = output.with_name("link" + output.suffix)
    link.symlink_to(output)
    aliases = [link] if os.path.lexists(link) else []  # Wine only pretends to make one
    if output.is_file():
        aliases.append(output.with_name("hard.tif"))
        aliases[-1].hardlink_to(output)
    for path in (output, *aliases, output / "inside.zarr"):
        with pytest.raises(io.FileError, match="would change the input"):
            io.write(path, series, overwrite=True)


def test_a_folder_of_other_things_is_never_replaced(output):
    output.mkdir()
    (output / "thesis.txt").touch()
    with pytest.raises(io.FileError, match="is a folder"):
        io.write(output, DESCRIBED, overwrite=True)


def test_two_runs_cannot_share_an_output(output):
    def second_run(done, total):
        with pytest.raises(io.FileError, match="Another run"):
            io.write(output, DESCRIBED, overwrite=True)

    assert io.write(output, DESCRIBED, progress=second_run)


def test_a_full_disk_leaves_nothing_that_looks_finished(output, monkeypatch):
    writer, calls = _write.WRITERS[output.suffix], []
    store = writer.store

    def fill_up(self, region, block):
        if len(calls) > 4:
            raise OSError(errno.ENOSPC, "No space left on device")
        store(self, region, block)

    with monkeypatch.context() as patch:
        patch.setattr(writer, "store", fill_up)
        with pytest.raises(io.FileError, match=f"{output.name} could not be written: No space"):
            io.write(output, counted(calls))
    assert os.listdir(output.parent) == [output.name + ".unfinished"]
    io.write(output, counted(calls), resume=True)
    assert len(calls) == 9
    np.testing.assert_array_equal(pixels_of(output), STACK)


def test_a_tiff_too_large_for_the_disk_is_refused_at_once(tmp_path):
    data = da.zeros((10**5, 10**5, 10**5), chunks=(10**5, 10**5, 10**5))
    with pytest.raises(io.FileError, match="are free"):
        io.write(tmp_path / "a.tif", io.Series(data, "ZYX"))
    assert not os.listdir(tmp_path)


@pytest.mark.parametrize(
    ("name", "series", "message"),
    [
        ("a.png", DESCRIBED, "must end in"),
        ("a.tif", io.Series(STACK, "TPCYX"), "Axes TPCYX"),
        ("a.tif", io.Series(STACK * 1j, "TZCYX"), "complex"),
        ("a.zarr", io.Series(np.ones((2, 4, 4, 3)), "CYXS"), "Use OME-TIFF"),
        ("a.zarr", dataclasses.replace(DESCRIBED, axes="TCZYX"), "2 channels are described"),
    ],
)
def test_what_cannot_be_stored(tmp_path, name, series, message):
    with pytest.raises(ValueError, match=message):
        io.write(tmp_path / name, series)
    assert not os.listdir(tmp_path)
