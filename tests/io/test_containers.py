"""HDF5 and N5."""

import json
import pickle
import struct

import h5py
import numpy as np
import pytest
from microscopes import pixels

from napari_restore import io

STACK = pixels(5, 8, 9)
VIEWS = (
    "<SpimData><ViewSetup><id>0</id><voxelSize><unit>um</unit><size>0.1 0.2 0.3</size>"
    "</voxelSize></ViewSetup></SpimData>"
)


def n5(folder, stack, **attributes):
    """Write an array by N5's specification, as a block for each plane."""
    size = [*stack.shape[:0:-1], 1]
    for z, plane in enumerate(stack):
        (folder / "0/0").mkdir(parents=True, exist_ok=True)
        block = struct.pack(">2H3I", 0, 3, *size) + plane.astype(">u2").tobytes()
        (folder / f"0/0/{z}").write_bytes(block)
    layout = {"dimensions": stack.shape[::-1], "blockSize": size, "dataType": "uint16"}
    text = json.dumps(layout | {"compression": {"type": "raw"}} | attributes)
    (folder / "attributes.json").write_text(text)


def assert_holds(series, axes, spacing, data=STACK):
    assert (series.axes, series.spacing) == (axes, spacing)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(series.data)), data, strict=True)


def test_each_image_of_an_hdf5_file_is_a_series(tmp_path):
    tags = json.dumps({"axes": [{"key": key} for key in "tyx"]})
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["table"], file["title"], file["plain"] = np.ones((50, 3)), "cells", STACK
        file.create_dataset("fiji/raw", data=STACK, compression="gzip", chunks=(2, 4, 4))
        file["fiji/raw"].attrs["element_size_um"] = np.float32([0.3, 0.2, 0.1])
        file.create_dataset("ilastik", data=STACK).attrs["axistags"] = tags
    fiji, ilastik, plain = io.read(tmp_path / "a.h5")
    assert_holds(fiji, "ZYX", (0.3, 0.2, 0.1))
    assert_holds(ilastik, "TYX", None)
    assert_holds(plain, "ZYX", None)
    assert (fiji.name, fiji.notes) == ("fiji/raw", ())
    assert "does not name its axes" in plain.notes[0]


def test_bigdataviewer_in_hdf5_keeps_its_bright_counts(tmp_path):
    bright = STACK + 40000
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["s00/resolutions"] = np.ones((6, 3))
        file["t00000/s00/0/cells"], file["t00000/s00/1/cells"] = bright.view("i2"), STACK[::2]
    (tmp_path / "a.xml").write_text(VIEWS)
    (series,) = io.read(tmp_path / "a.h5")
    assert_holds(series, "ZYX", (0.3, 0.2, 0.1), bright)


def test_bigstitcher_in_n5_gives_its_finest_level(tmp_path):
    n5(tmp_path / "a.n5/setup0/timepoint0/s0", STACK)
    n5(tmp_path / "a.n5/setup0/timepoint0/s1", STACK[::2])
    (tmp_path / "a.xml").write_text(VIEWS)
    (series,) = io.read(tmp_path / "a.n5")
    assert_holds(series, "ZYX", (0.3, 0.2, 0.1))


@pytest.mark.parametrize("name", ["a.n5", "a.n5/raw"])
@pytest.mark.parametrize(
    "attributes",
    [
        {"pixelResolution": {"dimensions": [0.1, 0.2, 0.3], "unit": "um"}},
        {"resolution": [100, 200, 300], "units": ["nm"] * 3, "axes": ["x", "y", "z"]},
    ],
)
def test_the_voxel_size_of_an_n5_array(tmp_path, name, attributes):
    n5(tmp_path / "a.n5/raw", STACK, **attributes)
    (series,) = io.read(tmp_path / name)
    assert_holds(series, "ZYX", (0.3, 0.2, 0.1))
