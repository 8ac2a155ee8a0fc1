"""What other programs find in our outputs: tifffile's view of ImageJ files, and OME's fields."""

from dataclasses import replace

import dask.array
import numpy as np
import ome_types
import pytest
import tifffile

import napari_restore as nr
from napari_restore import io
from napari_restore.io import _tiff_writer

PIXELS = np.random.default_rng(0).uniform(0, 900, (3, 2, 4, 9, 11)).astype("float32")
CHANNELS = io.Channel("Alexa 568 <µ>", emission_nm=600), io.Channel("DIC"), io.Channel("DAPI")
PSF = nr.psf.confocal(na=1.2, wavelength_nm=450, immersion_index=1.33, spacing=(0.3, 0.07, 0.06))
SERIES = io.Series(
    dask.array.from_array(PIXELS, (1, 1, 2, 5, 11)),
    "CTZYX",
    {"Z": 0.3, "Y": 0.07, "X": 0.06},
    time_interval=2.5,
    channels=CHANNELS,
    recipe=nr.Recipe([None, None, PSF], skip=[1]).to_json(),
    result_notes=(nr.Note("saturated", 2, count=7),),
)
SATURATED = "Channel 2: 7 saturated voxels were not trusted."


@pytest.mark.parametrize("options", [{}, {"dtype": "uint16", "compress": True}])
def test_a_hyperstack_has_colours_names_and_sizes(tmp_path, options):
    io.write(path := tmp_path / "a.tif", SERIES, format="imagej", **options)
    expected = PIXELS.round() if "dtype" in options else PIXELS
    with tifffile.TiffFile(path) as file:
        header, stored = file.imagej_metadata, file.series[0]
        assert (stored.axes, file.is_ome, file.pages.first.compression) == ("TZCYX", False, 1)
        np.testing.assert_array_equal(stored.asarray(), expected.transpose(1, 2, 0, 3, 4))
    assert (header["mode"], header["spacing"], header["finterval"]) == ("composite", 0.3, 2.5)
    assert header["Labels"] == [channel.name for channel in CHANNELS] * 8
    assert [table[:, -1].tolist() for table in header["LUTs"]] == [
        [255, 0, 255],
        [255, 255, 255],
        [0, 0, 255],
    ]
    assert header["Ranges"] == tuple(end for each in expected for end in (each.min(), each.max()))
    assert SATURATED in header["Info"]
    (back,) = io.read(path)
    assert (back.recipe, back.result_notes, back.na) == (SERIES.recipe, SERIES.result_notes, 1.2)
    assert back.voxel_size == pytest.approx(SERIES.voxel_size)


def test_a_hyperstack_is_resumed_wherever_it_was_stopped(tmp_path):
    whole, path, ticks = tmp_path / "whole.tif", tmp_path / "a.tif", []
    io.write(whole, SERIES, format="imagej", progress=lambda *_: ticks.append(0))
    # Among the blocks, while the contrast is measured, and during the copy.
    for stop in (5, 30, len(ticks) - 2):
        left = iter(range(stop, -1, -1))
        asked = {"format": "imagej", "progress": lambda *_, left=left: not next(left)}
        assert not io.write(path, SERIES, **asked)
        with pytest.raises(io.FileError, match="other settings"):
            io.write(path, SERIES, resume=True)
        assert io.write(path, SERIES, format="imagej", resume=True)
        assert path.read_bytes() == whole.read_bytes()
        path.unlink()


def test_a_hyperstack_beyond_4_gb_lists_one_plane(tmp_path, monkeypatch):
    monkeypatch.setattr(_tiff_writer, "_CLASSIC_LIMIT", 1000)
    io.write(path := tmp_path / "a.tif", SERIES, format="imagej", compress=True)
    with tifffile.TiffFile(path) as file:
        assert (len(file.pages), file.is_bigtiff) == (1, False)
    np.testing.assert_array_equal(io.read(path)[0].data, PIXELS.transpose(1, 2, 0, 3, 4))


def test_a_hyperstack_claims_no_size_that_is_unknown_and_keeps_rgb(tmp_path):
    rgb = io.Series(np.moveaxis(PIXELS[:, 0], 0, -1).astype("int16"), "ZYXS", {"Y": 1, "X": 1})
    io.write(path := tmp_path / "a.tif", rgb, format="imagej")
    (back,) = io.read(path)
    assert (back.voxel_size, back.colours) == (rgb.voxel_size, ("FF0000", "00FF00", "0000FF"))
    np.testing.assert_array_equal(back.data, np.moveaxis(rgb.data, -1, 1))


def test_our_record_is_ignored_once_fiji_has_saved_the_image(tmp_path):
    io.write(path := tmp_path / "a.tif", SERIES, format="imagej")
    with tifffile.TiffFile(path) as file:
        info = file.imagej_metadata["Info"]
    tifffile.imwrite(path, PIXELS[:, 0, 0], imagej=True, metadata={"Info": info}, software=False)
    assert (io.read(path)[0].recipe, io.read(path)[0].channels) == (None, ())


@pytest.mark.parametrize(
    ("name", "format"), [("a.ome.tif", "imagej"), ("a.zarr", "imagej"), ("a.tif", "x")]
)
def test_a_format_must_fit_the_name(tmp_path, name, format):
    with pytest.raises(ValueError, match="format"):
        io.write(tmp_path / name, SERIES, format=format)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["a.ome.tif", "a.ome.zarr"])
def test_ome_fields_hold_the_optics_of_the_psf_the_colours_and_the_notes(tmp_path, name):
    colours = ("FF8000", "FFFFFF", "0000FF")
    io.write(path := tmp_path / name, replace(SERIES, na=0.9, colours=colours))
    xml = (path / "OME/METADATA.ome.xml").read_text("utf-8") if path.is_dir() else None
    ome = ome_types.from_xml(xml or tifffile.tiffcomment(path), validate=True)
    (objective,), (image,) = ome.instruments[0].objectives, ome.images
    assert (objective.lens_na, objective.immersion.value) == (1.2, "Water")
    assert image.objective_settings.refractive_index == 1.33
    channels = image.pixels.channels
    assert [each.emission_wavelength for each in channels] == [600, None, 450]
    assert channels[2].acquisition_mode.value == "LaserScanningConfocalMicroscopy"
    assert channels[0].color.as_rgb_tuple() == (255, 128, 0)
    assert image.description.startswith(SATURATED)
    assert io.read(path)[0].colours == colours


def test_a_compressed_ome_tiff_has_no_predictor_for_imagej_to_miss(tmp_path):
    io.write(path := tmp_path / "a.tif", SERIES, dtype="uint16", compress=True)
    with tifffile.TiffFile(path) as file:
        assert (file.pages.first.compression, file.pages.first.predictor) == (8, 1)


def test_an_assumed_value_is_not_stored_as_a_fact(tmp_path):
    notes = (nr.Note("assumed_immersion", index=1.33), nr.Note("assumed_modality", 2, kind="x"))
    io.write(path := tmp_path / "a.ome.tif", replace(SERIES, result_notes=notes))
    (back,) = io.read(path)
    assert (back.na, back.immersion_index, back.channels[2].modality) == (1.2, None, None)
