"""Whole numbers, compression, and what the system may refuse."""

import errno
import json
import os
import sys
import warnings
from dataclasses import replace
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import tifffile

from napari_restore import io
from napari_restore.io import _tiff_writer
from napari_restore.io._errors import unwritable
from napari_restore.io._paths import extended
from napari_restore.io._staging import Staging

SMOOTH = np.linspace(0, 9000.4, 4 * 30 * 40, dtype="float32").reshape(4, 30, 40)


@pytest.fixture(params=["a.ome.tif", "a.ome.zarr"])
def output(request, tmp_path):
    return tmp_path / request.param


def in_planes(values):
    return io.Series(da.from_array(values, (1, -1, -1)), "ZYX", dict.fromkeys("ZYX", 0.1))


@pytest.mark.parametrize("scale", [1, 4])
def test_uint16_is_rounded_and_its_scale_is_recorded(output, scale):
    with warnings.catch_warnings(action="error", category=UserWarning):
        io.write(output, in_planes(SMOOTH), dtype="uint16", intensity_scale=scale)
    (series,) = io.read(output)
    np.testing.assert_array_equal(series.data, np.rint(SMOOTH * scale).astype("u2"), strict=True)
    assert (series.intensity_scale, series.clipped) == (scale, 0)
    assert series.notes == ("The stored values are 4 times the intensities.",) * (scale == 4)


@pytest.mark.parametrize("compress", [False, True])
def test_clipping_is_counted_over_a_resume_and_recorded(output, compress):
    values, options = SMOOTH.copy(), {"dtype": "uint16", "compress": compress}
    values[0, 0, :3], values[3, 0, :2] = (-3, np.nan, np.inf), (-0.6, 65535.4)
    assert not io.write(output, in_planes(values), progress=lambda done, _: done == 2, **options)
    with pytest.raises(io.FileError, match="other settings"):
        io.write(output, in_planes(values), resume=True, intensity_scale=2, **options)
    with pytest.warns(UserWarning, match="^4 voxels were negative or not finite"):
        io.write(output, in_planes(values), resume=True, **options)
    (series,) = io.read(output)
    assert series.data[0, 0, :3].compute().tolist() == [0, 0, 65535]
    assert series.notes == ("4 voxels were clipped when the values were stored.",)
    assert os.listdir(output.parent) == [output.name]


@pytest.mark.parametrize("compress", [False, True])
def test_a_spot_too_bright_for_uint16_keeps_its_light(output, compress):
    values, options = SMOOTH.copy(), {"dtype": "uint16", "intensity_scale": 2, "compress": compress}
    values[1, 5, 5] = 1e5
    assert not io.write(output, in_planes(values), progress=lambda done, _: done == 2, **options)
    with pytest.warns(UserWarning, match=r"float32 was kept\. intensity_scale=0\.5 would fit"):
        io.write(output, in_planes(values), resume=True, **options)
    (series,) = io.read(output)
    np.testing.assert_array_equal(series.data, values * 2, strict=True)
    assert (series.intensity_scale, series.clipped) == (2, 0)


@pytest.mark.parametrize("renames", [0, 1, 2])
def test_a_run_that_is_killed_around_rounding(output, monkeypatch, renames):
    left, rename = iter(range(renames)), Path.rename
    with monkeypatch.context() as patch:
        patch.setattr(Staging, "publish", lambda self: sys.exit())
        patch.setattr(
            Path,
            "rename",
            lambda *paths: sys.exit() if next(left, None) is None else rename(*paths),
        )
        with pytest.raises(SystemExit):
            io.write(output, in_planes(SMOOTH), dtype="uint16")
    assert io.write(output, in_planes(SMOOTH), dtype="uint16", resume=True)
    (series,) = io.read(output)
    np.testing.assert_array_equal(series.data, np.rint(SMOOTH).astype("u2"), strict=True)
    assert output.is_file() or sorted(os.listdir(output)) == ["0", "1", "OME", "zarr.json"]


@pytest.mark.parametrize(
    ("source", "dtype", "kept"), [("a.tif", "auto", 2), ("a.dv", "auto", 0), ("a.tif", "uint16", 0)]
)
def test_old_blocks_are_kept_unless_clipped_or_upside_down(output, source, dtype, kept):
    output.with_name(source).touch()
    series = replace(in_planes(SMOOTH), source=output.with_name(source))
    io.write(output, series, dtype=dtype, progress=lambda done, _: done == 2)
    path = Staging(output).folder / "state.json"
    state = json.loads(path.read_text())
    del state["rounds"], state["record"]["affine"], state["record"]["towards_coverslip"]
    state["record"]["version"], state["layout"][1] = 1, dtype.replace("auto", "float32")
    path.write_text(json.dumps(state))
    seen, series = [], replace(series, origin={"X": 5.0}, towards_coverslip=True)
    io.write(output, series, dtype=dtype, resume=True, progress=lambda done, _: seen.append(done))
    (back,) = io.read(output)
    assert (seen[0], back.origin, back.towards_coverslip) == (kept, {"X": 5}, True)
    np.testing.assert_allclose(back.data, SMOOTH, atol=0.5)


def test_coarse_rounding_is_not_silent(output):
    with pytest.warns(UserWarning, match=r"only 0\.9, so rounding.* intensity_scale=65536"):
        io.write(output, in_planes(SMOOTH / 1e4), dtype="uint16")
    with pytest.raises(ValueError, match="for whole numbers only"):
        io.write(output, in_planes(SMOOTH), intensity_scale=2, overwrite=True)


@pytest.mark.parametrize("dtype", ["float32", "uint16"])
@pytest.mark.parametrize(("axes", "shape"), [("ZYX", (4, 300, 40)), ("TYXS", (2, 200, 40, 3))])
def test_compression_loses_nothing(tmp_path, monkeypatch, dtype, axes, shape):
    monkeypatch.setattr(_tiff_writer, "_STRIP_BYTES", 7000)
    series = io.Series(np.random.default_rng(0).poisson(500, shape), axes, recipe="{}")
    io.write(tmp_path / "plain.tif", series, dtype=dtype)
    io.write(tmp_path / "packed.tif", series, dtype=dtype, compress=True)
    assert (tmp_path / "packed.tif").stat().st_size < 0.7 * (tmp_path / "plain.tif").stat().st_size
    stored = tifffile.imread(tmp_path / "packed.tif")
    np.testing.assert_array_equal(stored, series.data.astype(dtype), strict=True)
    assert [(each.axes, each.recipe) for each in io.read(tmp_path / "packed.tif")] == [(axes, "{}")]


def test_a_run_that_stops_while_compressing_or_just_after(tmp_path, monkeypatch):
    path, calls, options = tmp_path / "a.tif", [], {"compress": True, "resume": True}
    stop = lambda *counts: calls.append(counts) or len(calls) == 7  # noqa: E731
    assert not io.write(path, in_planes(SMOOTH), progress=stop, **options)
    with monkeypatch.context() as patch:
        patch.setattr(Staging, "publish", lambda self: sys.exit())
        with pytest.raises(SystemExit):
            io.write(path, in_planes(SMOOTH), **options)
    assert io.write(path, in_planes(SMOOTH), **options)
    np.testing.assert_array_equal(tifffile.imread(path), SMOOTH)
    assert os.listdir(tmp_path) == ["a.tif"]


@pytest.mark.parametrize(
    ("number", "windows", "remedy"),
    [
        (errno.ENOSPC, None, "Free some space"),
        (errno.EACCES, None, "a folder that you may write in"),
        (errno.EROFS, None, "a folder that you may write in"),
        (errno.EACCES, 32, "another program has it open"),
        (errno.ENAMETOOLONG, None, "a shorter name"),
        (errno.EIO, None, "Choose another place"),
    ],
)
def test_space_is_blamed_only_when_it_is_short(tmp_path, number, windows, remedy):
    error = OSError(number, "Refused")
    error.winerror = windows
    message = str(unwritable(tmp_path / "a.tif", error))
    assert remedy in message
    assert ("some space" in message) == (number == errno.ENOSPC)


def test_a_read_only_folder_is_refused_before_any_work(output, monkeypatch):
    monkeypatch.setattr(os, "access", lambda *given: False)
    with pytest.raises(io.FileError, match="is read-only, or not yours"):
        io.write(output, in_planes(SMOOTH))


@pytest.mark.skipif(os.name != "nt", reason="only Windows keeps an open file from being replaced")
def test_an_output_that_another_program_holds_open(tmp_path):
    path = tmp_path / "a.tif"
    io.write(path, in_planes(SMOOTH + 1))
    with path.open("rb"), pytest.raises(io.FileError, match="Close it"):
        io.write(path, in_planes(SMOOTH), overwrite=True)

    held = []
    with pytest.raises(io.FileError, match="Close it"):
        io.write(
            path, in_planes(SMOOTH), overwrite=True, progress=lambda *_: held.append(path.open())
        )
    for file in held:
        file.close()
    np.testing.assert_array_equal(tifffile.imread(path), SMOOTH + 1)
    seen = []
    io.write(
        path, in_planes(SMOOTH), overwrite=True, resume=True, progress=lambda *n: seen.append(n)
    )
    assert seen == [(4, 4)]
    np.testing.assert_array_equal(tifffile.imread(path), SMOOTH)


def test_a_long_path(output, deep):
    path = deep / output.name
    io.write(path, in_planes(SMOOTH))
    (series,) = io.read(path)
    np.testing.assert_array_equal(series.data, SMOOTH)
    assert str(series.source).startswith("\\\\?\\") == (os.name == "nt")
    with pytest.raises(io.FileError, match="would change the input"):
        io.write(path, series, overwrite=True)
    assert extended("\\\\server\\share\\a") == "\\\\?\\UNC\\server\\share\\a"
