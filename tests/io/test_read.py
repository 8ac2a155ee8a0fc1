import pickle
import tracemalloc
from dataclasses import replace

import imagecodecs
import numpy as np
import pytest
import tifffile
import zarr
from PIL import Image

from napari_restore import io
from napari_restore.io import _ome_xml
from napari_restore.io._read import _READERS


def pixels(*shape, dtype="uint16"):
    return np.random.default_rng(0).integers(0, np.iinfo(dtype).max, shape, dtype)


@pytest.mark.parametrize(
    "unit", ["micron", "microns", "um", "µm", "\u03bcm", "\\u00B5m", "nm", "mm"]
)
def test_spellings_of_the_unit(tmp_path, unit):
    factor = {"nm": 1000, "mm": 1e-3}.get(unit, 1)
    path, stack = tmp_path / "mes données é.TIF", pixels(3, 8, 9)
    text = f"ImageJ=1.54f\nimages=3\nslices=3\nunit={unit}\nspacing={0.3 * factor}\n"
    tifffile.imwrite(
        path,
        stack,
        description=text.encode(),
        metadata=None,
        photometric="minisblack",
        compression="lzw",
        resolution=(10 / factor, 5 / factor),
        resolutionunit="none",
    )
    (series,) = io.read(path)
    assert (series.axes, series.notes) == ("ZYX", ())
    assert series.spacing == pytest.approx((0.3, 0.2, 0.1))
    np.testing.assert_array_equal(series.data, stack)


@pytest.mark.parametrize(
    ("options", "axes"),
    [
        ({"imagej": True, "metadata": {"axes": "TYX"}}, "TYX"),
        ({"ome": True, "metadata": {"axes": "ZYX"}}, "ZYX"),
        ({"photometric": "minisblack", "metadata": None}, "ZYX"),
        ({"photometric": "rgb", "planarconfig": "separate"}, "ZYX"),  # tifffile's own default
    ],
)
def test_three_planes_are_not_rgb(tmp_path, options, axes):
    stack = pixels(3, 8, 9, dtype="uint8")
    tifffile.imwrite(tmp_path / "a.tif", stack, **options)
    (series,) = io.read(tmp_path / "a.tif")
    assert series.axes == axes
    np.testing.assert_array_equal(series.data, stack)


def test_planar_rgb_gets_its_samples_last(tmp_path):
    planes = pixels(3, 8, 9, dtype="uint8")
    options = {"photometric": "rgb", "planarconfig": "separate", "metadata": None}
    tifffile.imwrite(tmp_path / "a.tif", planes, **options)
    (series,) = io.read(tmp_path / "a.tif")
    assert series.axes == "YXS"
    np.testing.assert_array_equal(series.data, np.moveaxis(planes, 0, -1))


@pytest.mark.parametrize(
    ("shape", "axes"),
    [
        ((5, 8, 9), "ZYX"),
        ((7, 2, 8, 9), "ZCYX"),
        ((6, 7, 8, 9), "TZYX"),
        ((3, 2, 7, 8, 9), "TCZYX"),
    ],
)
def test_unnamed_axes_are_guessed_aloud(tmp_path, shape, axes):
    tifffile.imwrite(tmp_path / "a.tif", pixels(*shape), photometric="minisblack")
    (series,) = io.read(tmp_path / "a.tif")
    assert (series.axes, series.spacing) == (axes, None)
    assert f"taken as {axes}" in series.notes[0]
    assert "no voxel size" in series.notes[1]


def test_overrides(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", pixels(5, 8, 9))
    (series,) = io.read(tmp_path / "a.tif", axes="tyx", spacing=(0.2, 0.1))
    assert (series.axes, series.spacing, series.notes) == ("TYX", (0.2, 0.1), ())
    for wrong in [{"axes": "YX"}, {"axes": "YYX"}, {"spacing": (1, 1)}, {"spacing": (1, 0, 1)}]:
        with pytest.raises(io.FileError, match=rf"a\.tif: {next(iter(wrong))}"):
            io.read(tmp_path / "a.tif", **wrong)


def test_a_missing_z_step_is_not_invented(tmp_path):
    metadata = {
        "axes": "ZYX",
        "PhysicalSizeX": 100,
        "PhysicalSizeXUnit": "nm",
        "PhysicalSizeY": 0.1,
    }
    tifffile.imwrite(tmp_path / "a.ome.tif", pixels(5, 8, 9), metadata=metadata)
    (series,) = io.read(tmp_path / "a.ome.tif")
    assert (series.spacing, series.voxel_size) == (None, {"Y": 0.1, "X": 0.1})
    assert "no voxel size for Z," in series.notes[0]


@pytest.mark.parametrize("unit", ["nm", None])
def test_the_positions_of_ome_planes(tmp_path, unit):
    planes = {"PositionZ": [9000, 8700, 8400], "PositionY": [-2000] * 3, "PositionX": [0] * 3}
    planes |= {f"{name}Unit": [unit] * 3 for name in planes if unit}
    metadata = {"axes": "ZYX", "PhysicalSizeX": 0.1, "PhysicalSizeY": 0.1, "Plane": planes}
    tifffile.imwrite(
        tmp_path / "a.ome.tif", pixels(3, 8, 9), photometric="minisblack", metadata=metadata
    )
    (series,) = io.read(tmp_path / "a.ome.tif")
    assert series.towards_coverslip
    assert (series.spacing, series.origin) == (
        ((0.3, 0.1, 0.1), {"Z": 9, "Y": -2}) if unit else (None, {})
    )


def test_ome_wavelengths_from_the_filter_and_the_laser():
    xml = (
        '<OME><Instrument><Filter ID="F"><TransmittanceRange CutIn="500" CutOut="550"/></Filter>'
        '</Instrument><Image><Pixels><Channel><LightSourceSettings Wavelength="488"/><LightPath>'
        '<EmissionFilterRef ID="F"/></LightPath></Channel></Pixels></Image></OME>'
    )
    assert _ome_xml.parse(xml)[0]["channels"] == (io.Channel(None, None, 525, 488),)


@pytest.mark.parametrize("name", ["b.ome.tif", "b.ome.zarr"])
def test_a_downward_stack_gets_the_mirrored_psf_and_keeps_its_direction(tmp_path, name):
    metadata = {"axes": "ZYX", "unit": "um", "spacing": -0.3}
    tifffile.imwrite(
        tmp_path / "a.tif", pixels(5, 8, 9), imagej=True, resolution=(10, 10), metadata=metadata
    )
    light = (io.Channel(None, "widefield", 520),)
    io.write(
        tmp_path / name,
        replace(io.read(tmp_path / "a.tif")[0], na=1.3, immersion_index=1.5, channels=light),
    )
    (series,) = io.read(tmp_path / name)
    down, up = (
        io.psfs_from_optics(each, shape=(7, 9, 9), sample_index=1.33, depth_um=10)[0].array
        for each in (series, replace(series, towards_coverslip=False))
    )
    np.testing.assert_allclose(down, up[::-1], rtol=1e-4)
    assert not np.allclose(down, up, rtol=0.1)


@pytest.mark.parametrize(
    ("name", "stored"),
    [("\u03b1-tubulin", "\u03b1-tubulin"), ("5\udcb5m", "5µm"), ("GFP\uffff\0", "GFP")],
)
def test_names_in_ome_xml_are_plain_utf_8(tmp_path, name, stored):
    io.write(tmp_path / "a.tif", io.Series(pixels(2, 8, 9), "CYX", name=name, recipe="{}"))
    (series,) = io.read(tmp_path / "a.tif")
    assert (series.name, series.axes, series.recipe) == (stored, "CYX", "{}")
    assert f'Name="{stored}"'.encode() in (tmp_path / "a.tif").read_bytes()


def test_each_series_has_its_own_metadata(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as file:
        for size in (1, 2):
            metadata = {"Name": f"n{size}", "PhysicalSizeX": size, "PhysicalSizeY": size}
            file.write(np.full((8, 9), size, "uint8"), metadata=metadata)
    found = io.read(tmp_path / "a.ome.tif")
    assert [(s.name, s.spacing, int(s.data.max())) for s in found] == [
        ("n1", (1, 1), 1),
        ("n2", (2, 2), 2),
    ]


def test_planes_appended_one_by_one_are_a_stack(tmp_path):
    stack = pixels(5, 8, 9)
    for plane in stack:
        tifffile.imwrite(tmp_path / "a.tif", plane, append=True)
    (series,) = io.read(tmp_path / "a.tif")
    np.testing.assert_array_equal(series.data, stack)


def test_positions_become_series(tmp_path):
    stack = pixels(2, 5, 8, 9)
    tifffile.imwrite(tmp_path / "a.tif", stack, metadata={"axes": "PZYX"})
    found = io.read(tmp_path / "a.tif")
    assert [(series.name, series.axes) for series in found] == [("P0", "ZYX"), ("P1", "ZYX")]
    np.testing.assert_array_equal(found[1].data, stack[1])


@pytest.mark.parametrize("shape", [(8, 9), (8, 9, 3), (8, 9, 4)])
@pytest.mark.parametrize("dtype", ["uint8", "uint16"])
def test_png_keeps_every_bit(tmp_path, shape, dtype):
    picture = pixels(*shape, dtype=dtype)
    (tmp_path / "a.PNG").write_bytes(imagecodecs.png_encode(picture))
    (series,) = io.read(tmp_path / "a.PNG")
    assert (series.axes, series.data.dtype) == ("YXS"[: len(shape)], dtype)
    np.testing.assert_array_equal(series.data, picture)


def test_a_palette_is_looked_up(tmp_path):
    picture = Image.fromarray(np.array([[0, 1]], "uint8")).convert("P")
    picture.putpalette([200, 200, 200, 7, 7, 7])
    picture.save(tmp_path / "a.png")
    np.testing.assert_array_equal(io.read(tmp_path / "a.png")[0].data, [[200, 7]])


@pytest.mark.parametrize("share", [0, 0.01, 0.3, 0.6, 0.9])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"metadata": None},
        {"imagej": True},
        {"ome": True},
        {"compression": "zlib", "metadata": None},
        {"compression": "zlib", "ome": True},
    ],
)
def test_a_truncated_tiff_is_refused_when_opened(tmp_path, options, share):
    path = tmp_path / "cut.tif"
    tifffile.imwrite(path, pixels(6, 64, 64), **options)
    path.write_bytes(path.read_bytes()[: int(path.stat().st_size * share)])
    with pytest.raises(io.FileError, match=r"^.*cut\.tif is truncated.*$"):
        io.read(path)


@pytest.mark.parametrize("name", [f"a{suffix}" for suffix in (*_READERS, ".txt")])
def test_not_an_image(tmp_path, name):
    with pytest.raises(io.FileError, match="does not exist"):
        io.read(tmp_path / name)
    (tmp_path / name).write_text("Notes on Tuesday's experiment")
    with pytest.raises(io.FileError, match=rf"^.*{name}.*$"):
        io.read(tmp_path / name)


def test_damage_found_later_names_the_file(tmp_path):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, pixels(64, 64), compression="zlib")
    path.write_bytes(path.read_bytes()[:-500] + bytes(500))
    (series,) = io.read(path)
    with pytest.raises(io.FileError, match=r"a\.tif"):
        series.data.compute()


@pytest.mark.parametrize(
    "options", [{"byteorder": ">"}, {"compression": "zlib", "tile": (128, 128)}]
)
def test_a_large_tiff_is_read_in_parts_by_any_process(tmp_path, options):
    stack = np.broadcast_to(np.arange(64, dtype="uint16")[:, None, None], (64, 512, 1024))
    tifffile.imwrite(tmp_path / "a.tif", stack, **options)
    io.read(tmp_path / "a.tif")[0].data[0, 0].compute()  # imports take memory too
    tracemalloc.start()
    data = io.read(tmp_path / "a.tif")[0].data
    data[0, 0].compute()
    corner = pickle.loads(pickle.dumps(data))[40:42, :9, :9].compute()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_array_equal(corner, stack[40:42, :9, :9])
    assert peak < stack.nbytes / 4


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_zarr_from_another_writer(tmp_path, version):
    ngff = pytest.importorskip("ngff_zarr")
    stack = pixels(2, 4, 8, 9)
    image = ngff.to_ngff_image(
        stack,
        dims=list("czyx"),
        scale={"z": 300, "y": 100, "x": 100},
        translation={"z": 0, "y": -2000, "x": 500},
        axes_units=dict.fromkeys("zyx", "nanometer"),
    )
    ngff.to_ngff_zarr(tmp_path / "a.zarr", ngff.to_multiscales(image, []), version=version)
    (series,) = io.read(tmp_path / "a.zarr")
    assert (series.axes, series.spacing) == ("CZYX", (0.3, 0.1, 0.1))
    assert series.origin == pytest.approx({"Y": -2, "X": 0.5})
    np.testing.assert_array_equal(series.data, stack)


@pytest.mark.parametrize("names", ["z y x", "depth row column", "k j i", "plane y x"])
def test_zarr_with_other_names_a_negative_step_and_days(tmp_path, names):
    group = zarr.create_group(tmp_path / "a.zarr")
    group.create_array("0", data=pixels(2, 5, 8, 9))
    axes = [{"name": "age", "type": "time", "unit": "day"}]
    axes += [{"name": name, "type": "space", "unit": "micrometer"} for name in names.split()]
    steps = [
        {"type": "scale", "scale": [0.5, -0.3, 0.2, 0.1]},
        {"type": "translation", "translation": [0, 6, 0, 0]},
    ]
    pyramid = {"axes": axes, "datasets": [{"path": "0", "coordinateTransformations": steps}]}
    group.attrs["ome"] = {"version": "0.5", "multiscales": [pyramid], "omero": None}
    (series,) = io.read(tmp_path / "a.zarr")
    assert (series.axes, series.spacing, series.time_interval) == ("TZYX", (0.3, 0.2, 0.1), 43200)
    assert (series.towards_coverslip, series.origin) == (True, {"Z": 6})
    assert np.dot(series.affine, [6.3, 1, 2, 1]) == pytest.approx([5.7, 1, 2, 1])


def test_a_plate_is_described_in_the_order_that_it_lists(tmp_path):
    plate, wells = zarr.create_group(tmp_path / "a.zarr", zarr_format=2), ["B/2", "B/1"]
    plate.create_group("OME").attrs["series"] = wells
    pyramid = {"axes": ["y", "x"], "datasets": [{"path": "0"}]}
    for number, well in enumerate(wells):
        group = plate.create_group(well, attributes={"multiscales": [pyramid]})
        group.create_array("0", data=np.full((4, 4), number))
    xml = '<OME><Image Name="first"/><Image Name="second"/></OME>'
    (tmp_path / "a.zarr/OME/METADATA.ome.xml").write_text(xml)
    found = io.read(tmp_path / "a.zarr")
    assert [(s.name, int(s.data.max())) for s in found] == [("second", 1), ("first", 0)]


def test_every_field_of_a_plate(tmp_path):
    plate = zarr.create_group(tmp_path / "plate.zarr")
    for column in (10, 2):
        plate.create_group(f"A/{column}")
        io.write(tmp_path / "field.zarr", io.Series(np.full((4, 4), column, "uint8"), "YX"))
        (tmp_path / "field.zarr").rename(tmp_path / f"plate.zarr/A/{column}/0")
    found = io.read(tmp_path / "plate.zarr")
    assert [(s.name, int(s.data.max())) for s in found] == [("A/2/0", 2), ("A/10/0", 10)]
