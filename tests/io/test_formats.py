"""Each maker's format, on files that are made here."""

import errno
import locale
import pickle
import struct
import sys
from dataclasses import astuple
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
import tifffile
import zarr
from microscopes import lif, metaseries, oir, pixels

import napari_restore as nr
from napari_restore import Skew, io
from napari_restore.io._datasets import dataset_of
from napari_restore.io._readers import zeiss
from napari_restore.io._readers.lazy import by_frame


def read(path, **overrides):
    """Read one series, and check that a worker in another process could too."""
    (series,) = io.read(path, **overrides)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(series.data)), series.data)
    return series


@pytest.mark.parametrize("in_parts", [False, True])
@pytest.mark.parametrize(
    "region", [np.s_[1, :, 2:5], np.s_[::-1, 2, ::2, 7:1:-3], np.s_[:0], np.s_[..., 3]]
)
def test_any_region_of_frames(tmp_path, region, in_parts):
    stack = pixels(2, 3, 8, 9)
    frame = (lambda where: stack[where[0]][where[1]]) if in_parts else stack.__getitem__
    data = by_frame(tmp_path, frame, (2, 3), (8, 9), stack.dtype, in_parts)
    np.testing.assert_array_equal(data[region].compute(), stack[region], strict=True)


@pytest.fixture
def czi(tmp_path):
    module = pytest.importorskip("pylibCZIrw.czi")
    return lambda: module.create_czi(str(tmp_path / "a.czi"))


def test_czi_in_colour_and_with_no_voxel_size(tmp_path, czi):
    colours = pixels(8, 9, 3, dtype="uint8")
    with czi() as file:
        file.write(colours[..., ::-1].copy())  # Zeiss stores blue first
    series = read(tmp_path / "a.czi")
    assert (series.axes, series.spacing) == ("YXS", None)
    np.testing.assert_array_equal(series.data, colours)


def test_czi_tiles_under_zstd_that_stop_early(tmp_path, czi):
    stack = pixels(3, 2, 8, 20)
    with czi() as file:
        for t, z in list(np.ndindex(3, 2))[:5]:
            for x in (0, 10):
                tile = stack[t, z, :, x : x + 10, None].copy()
                file.write(tile, (x, 0), {"T": t, "Z": z}, compression_options="zstd1:")
        file.write_metadata(scale_x=1e-7, scale_y=1e-7, scale_z=3e-7, channel_names={0: "GFP"})
    series = read(tmp_path / "a.czi")
    assert (series.axes, series.channels[0].name) == ("TZYX", "GFP")
    assert series.spacing == pytest.approx((0.3, 0.1, 0.1))
    np.testing.assert_array_equal(series.data, stack[:2])
    assert "first 2 of 3 frames" in series.notes[0]


STEPS = {"X": 1e-7, "Y": 1e-7, "Z": -5e-7, "T": 2.0, "L": 1e-7}


@pytest.mark.parametrize(
    ("stored", "axes"),
    [
        ("ZYX", "ZYX"),
        ("TZCYX", "TZCYX"),
        ("ZYCX", "ZYCX"),
        ("ZX", "ZYX"),
        ("YZX", "YZX"),
        ("TX", "TYX"),
        ("LYX", "CYX"),
    ],
)
def test_lif_scans(tmp_path, stored, axes):
    data = pixels(*({"C": 2, "X": 9, "Y": 8}.get(axis, 3) for axis in stored), dtype="uint8")
    lif(tmp_path / "a.lif", stored, data, STEPS)
    series = read(tmp_path / "a.lif")
    assert (series.axes, series.na, series.immersion_index) == (axes, 1.3, 1.46)
    sizes = {axis: {"Z": 0.5}.get(axis, 0.1) for axis in axes if axis in "ZYX"}
    assert (series.voxel_size, series.notes) == (pytest.approx(sizes), ())
    assert series.time_interval == (2 if "T" in axes else None)
    assert series.towards_coverslip == ("Z" in axes)
    np.testing.assert_array_equal(series.data.squeeze(), data)
    if "L" in stored:
        found = [(channel.emission_nm, channel.pinhole_au) for channel in series.channels]
        np.testing.assert_allclose(found, [(500, 0.96), (600, 0.8), (700, 0.8 * 6 / 7)])
    else:
        assert series.channels[0] == io.Channel("Green", "confocal", pinhole_au=0.8)


def test_lif_wavelengths_of_a_sequential_scan(tmp_path):
    def scan(laser, active, **attributes):
        detectors = "".join(
            f'<Detector Channel="{n}" IsActive="{int(n == active)}" ScanType="{kind}"/>'
            for n, kind in ((1, "Internal"), (2, "Internal"), (100, "TLD"))
        )
        lines = "".join(
            f'<LaserLineSetting LaserLine="{line}" IntensityDev="{5 * (line == laser)}"/>'
            for line in (405, 488, 561, 594, 920)
        )
        words = " ".join(f'{name}="{value}"' for name, value in attributes.items())
        return (
            f"<ATLConfocalSettingDefinition {words}><AotfList><Aotf>{lines}</Aotf></AotfList>"
            f"<DetectorList>{detectors}</DetectorList></ATLConfocalSettingDefinition>"
        )

    def channels(*scans):
        settings = (
            '<Spectro><MultiBand Channel="1" LeftWorld="470" RightWorld="490"/>'
            '<MultiBand Channel="2" LeftWorld="570" RightWorld="630"/></Spectro>'
            f"<LDM_Block_Sequential_List>{''.join(scans)}</LDM_Block_Sequential_List>"
        )
        lif(tmp_path / "a.lif", "CYX", pixels(2, 8, 9, dtype="uint8"), STEPS, settings)
        return [astuple(channel)[1:5] for channel in read(tmp_path / "a.lif").channels]

    assert channels(scan(561, 2), scan(405, 1)) == [
        ("confocal", 600, 561, 0.8),
        ("confocal", 480, 405, 1),
    ]
    assert channels(scan(594, 2, IsSTEDActive=1), scan(488, 100)) == [
        ("STED", 600, 594, 0.8),
        ("BrightField", None, None, None),
    ]
    assert channels(scan(920, 1), scan(920, 2))[0][:3] == ("MultiPhotonMicroscopy", 480, 920)
    assert channels(scan(561, 2)) == [("confocal", None, None, 0.8)] * 2


def test_lif_wavelengths_of_a_camera(tmp_path):
    cubes = (
        '<WideFieldChannelConfigurator><WideFieldChannelInfo ContrastingMethodName="FLUO" '
        'EmissionWavelength="527"/><WideFieldChannelInfo ContrastingMethodName="TL-BF"/>'
        "</WideFieldChannelConfigurator>"
    )
    lif(tmp_path / "a.lif", "CYX", pixels(2, 8, 9, dtype="uint8"), STEPS, cubes, "Camera")
    found = [(each.modality, each.emission_nm) for each in read(tmp_path / "a.lif").channels]
    assert found == [("widefield", 527), ("BrightField", None)]


def test_czi_names_the_objective_that_detects_and_the_direction():
    lenses = [
        {"@Id": "Objective:1", "LensNA": 0.3, "Immersion": "Air"},
        {"@Id": "Objective:0", "LensNA": 1.1, "Immersion": "Water"},
    ]
    image = {
        "ObjectiveSettings": {"ObjectiveRef": {"@Id": "Objective:0"}},
        "Dimensions": {"Z": {"Positions": {"Interval": {"Increment": -0.3}}}},
    }
    information = {"Image": image, "Instrument": {"Objectives": {"Objective": lenses}}}
    first = io.Series(pixels(3, 8, 9), "ZYX", na=0.3, immersion_index=1)
    series = zeiss.with_czi(first, {"ImageDocument": {"Metadata": {"Information": information}}})
    assert (series.na, series.immersion_index, series.towards_coverslip) == (1.1, 1.333, True)


@pytest.mark.parametrize("shear", ["Skew60", "None", None])
def test_a_raw_lattice_czi_records_its_skew(shear, tmp_path):
    information = {"Image": {"Dimensions": {"Z": {"ZAxisShear": shear}}}}
    first = io.Series(pixels(3, 8, 9), "ZYX", {"Z": 0.4, "Y": 0.145, "X": 0.145})
    series = zeiss.with_czi(first, {"ImageDocument": {"Metadata": {"Information": information}}})
    io.write(tmp_path / "copy.ome.tif", series)
    for each in (series, read(tmp_path / "copy.ome.tif")):
        if shear == "Skew60":
            assert each.skew == Skew(30, 0.4, "Y", direction="find")
            assert each.spacing == pytest.approx((0.2, 0.145, 0.145))
            assert each.channels[0].modality == "SPIM"
        else:
            assert (each.skew, each.spacing) == (None, first.spacing)


@pytest.mark.parametrize(
    ("laser", "focus", "mode"), [(488, (0, 1), "confocal"), (920, (1, 0), "MultiPhotonMicroscopy")]
)
def test_an_olympus_oir_without_its_overview(tmp_path, laser, focus, mode):
    oir(tmp_path / "a.oir", pixels(3, 8, 9), laser, focus)
    series = read(tmp_path / "a.oir")
    assert astuple(series.channels[0])[1:4] == (mode, 520, laser)
    assert series.towards_coverslip == (focus == (1, 0))
    np.testing.assert_array_equal(series.data, pixels(3, 8, 9))
    (tmp_path / "a_00001").touch()
    assert dataset_of(tmp_path / "a.oir").others == (tmp_path / "a_00001",)


def test_lif_in_colour(tmp_path):
    colours = pixels(2, 8, 9, 3, dtype="uint8")
    lif(tmp_path / "a.lif", "ZYXS", colours[..., ::-1].copy(), STEPS)  # Leica stores blue first
    series = read(tmp_path / "a.lif")
    assert series.axes == "ZYXS"
    np.testing.assert_array_equal(series.data, colours)


def test_lif_tiles_are_series_and_a_cut_file_is_refused(tmp_path):
    path, tiles = tmp_path / "a.lif", pixels(4, 3, 8, 9, dtype="uint8")
    lif(path, "MZYX", tiles, STEPS)
    found = io.read(path)
    np.testing.assert_array_equal([series.data for series in found], tiles)
    assert "Each of its 4 tiles is a series" in found[0].notes[0]
    (tmp_path / "b.lif").write_bytes(path.read_bytes()[:-10])
    with pytest.raises(io.FileError, match="truncated"):
        io.read(tmp_path / "b.lif")


@pytest.mark.parametrize(
    ("flag", "mode", "pinhole"),
    [
        ("fluorescence", "widefield", None),
        ("dsdConfocal", "confocal", None),
        ("sora", "confocal", 0.2),
        ("SIM", "StructuredIllumination", None),
    ],
)
def test_nd2_that_is_uncalibrated_and_stopped_early(tmp_path, monkeypatch, flag, mode, pinhole):
    """Nothing but Nikon's program writes ND2, so the reader is given a stand-in for the file."""
    nd2, frames, has = pytest.importorskip("nd2"), pixels(5, 2, 8, 9), SimpleNamespace
    lens = {"objectiveNumericalAperture": 1.4, "immersionRefractiveIndex": 1.515}

    def channel(name, flags):
        return has(
            channel=has(name=name, emissionLambdaNm=520, excitationLambdaNm=None),
            microscope=has(modalityFlags=flags, pinholeDiameterUm=None, **lens),
            volume=has(axesCalibration=(1.0, 1.0, 0.3), axesCalibrated=(False, False, True)),
        )

    class File(nd2.ND2File):
        sizes = property(lambda self: {"T": 3, "Z": 2, "C": 2, "Y": 8, "X": 9})
        attributes, dtype, is_legacy = has(sequenceCount=5), frames.dtype, False
        metadata = has(
            channels=[channel("GFP", ["camera", flag]), channel("DIC", ["camera", "diContrast"])]
        )
        experiment = (has(type="ZStackLoop", parameters=has(bottomToTop=False)),)
        __init__ = __exit__ = __del__ = open = close = lambda *given: None

        def read_frame(self, number):
            return frames[number]

        def frame_metadata(self, number):
            return has(channels=[has(time=has(relativeTimeMs=700 + 1000 * number))])

    monkeypatch.setattr(nd2, "ND2File", File)
    (tmp_path / "a.nd2").touch()
    (series,) = io.read(tmp_path / "a.nd2")
    np.testing.assert_array_equal(series.data, frames[:4].reshape(2, 2, 2, 8, 9))
    assert (series.voxel_size, series.spacing, series.time_interval) == ({"Z": 0.3}, None, 2)
    assert [each.modality for each in series.channels] == [mode, "BrightField"]
    assert (series.channels[0].pinhole_au, series.towards_coverslip) == (pinhole, True)


def test_pixels_per_centimetre_beside_an_imagej_unit(tmp_path):
    text = "ImageJ=1.51\nimages=5\nslices=5\nunit=um\nspacing=0.3\n"
    options = {"resolution": (1e5, 1e5), "resolutionunit": "centimeter", "metadata": None}
    tifffile.imwrite(tmp_path / "a.tif", pixels(5, 8, 9), description=text, **options)
    assert read(tmp_path / "a.tif").spacing == pytest.approx((0.3, 0.1, 0.1))


def test_metaseries(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.tif") as file:
        for z, plane in enumerate(pixels(5, 8, 9)):
            text = metaseries(100 - z / 4)
            file.write(plane, description=text, software="MetaSeries", metadata=None)
    series = read(tmp_path / "a.tif")
    assert (series.spacing, series.na, series.immersion_index) == ((0.25, 0.16, 0.16), 1.3, 1.515)
    assert series.channels == (io.Channel("GFP", emission_nm=525),)
    assert series.towards_coverslip


def test_a_metamorph_experiment_from_any_of_its_files(tmp_path):
    lines = ['"NDInfoFile", Version 1.0', '"DoTimelapse", TRUE', '"NTimePoints", 3']
    lines += ['"DoStage", FALSE', '"DoWave", TRUE', '"NWavelengths", 2', '"WaveName1", "GFP"']
    lines += ['"WaveDoZ1", TRUE', '"WaveName2", "RFP"', '"WaveDoZ2", TRUE', '"DoZSeries", TRUE']
    lines += ['"NZSteps", 5', '"ZStepSize", 0.5', '"WaveInFileName", TRUE', '"EndFile"']
    (tmp_path / "a_b.nd").write_text("\n".join(lines))
    stack = pixels(2, 2, 5, 8, 9)
    for t, c in np.ndindex(2, 2):
        path = tmp_path / f"a_b_w{c + 1}{['GFP', 'RFP'][c]}_t{t + 1}.TIF"
        tifffile.imwrite(path, stack[t, c], metadata=None)
    series = read(path)
    assert (series.source.name, len(series.members), series.axes) == ("a_b.nd", 4, "TCZYX")
    assert (series.voxel_size, series.channels[1].name) == ({"Z": 0.5}, "RFP")
    np.testing.assert_array_equal(series.data, stack)
    assert "first 2 of 3 frames" in series.notes[0]


def test_a_metamorph_channel_of_one_plane_is_not_repeated(tmp_path):
    lines = ['"NDInfoFile", Version 1.0', '"DoWave", TRUE', '"NWavelengths", 2']
    lines += ['"WaveName1", "GFP"', '"WaveDoZ1", TRUE', '"WaveName2", "DIC"', '"WaveDoZ2", FALSE']
    lines += ['"DoZSeries", TRUE', '"NZSteps", 5', '"ZStepSize", -0.5', '"WaveInFileName", TRUE']
    (tmp_path / "a.nd").write_text("\n".join([*lines, '"EndFile"']))
    planes = pixels(6, 8, 9)
    tifffile.imwrite(tmp_path / "a_w1GFP.TIF", planes[:5], metadata=None)
    tifffile.imwrite(tmp_path / "a_w2DIC.TIF", planes[5], metadata=None)
    stack, flat = io.read(tmp_path / "a.nd")
    np.testing.assert_array_equal(stack.data, planes[:5], strict=True)
    np.testing.assert_array_equal(flat.data, planes[5], strict=True)
    assert (stack.voxel_size, stack.towards_coverslip) == ({"Z": 0.5}, True)
    assert flat.channels[0].name == "DIC"


def test_an_olympus_oif_from_any_of_its_files(tmp_path):
    stack, folder = pixels(2, 3, 8, 9), tmp_path / "a.oif.files"
    lines = ["[ProfileSaveInfo]", 'Name="ProfileSaveInfo"', 'Version="2.0.0.0"']
    sizes = "".join(f'{side}ConvertValue=0.1\n{side}Unit="um"\n' for side in ("Width", "Height"))
    folder.mkdir()
    for number, (c, z) in enumerate(np.ndindex(2, 3)):
        plane = folder / f"s_C{c + 1:03}Z{z + 1:03}.tif"
        tifffile.imwrite(plane, stack[c, z], metadata=None)
        lines.append(f'IniFileName{number}="{folder.name}\\{plane.stem}.pty"')
        text = f'[File Info]\nDataName="{plane.name}"\n[Image Parameters]\n{sizes}'
        plane.with_suffix(".pty").write_text(text, "utf-16")
    for number, (code, length) in enumerate(zip("XYCZ", (9, 8, 2, 3), strict=True)):
        lines += [f"[Axis {number} Parameters Common]", f'AxisCode="{code}"', f"MaxSize={length}"]
    lines += ["Interval=500", 'PixUnit="nm"', "StartPosition=1000", "EndPosition=0"]
    lines += ["[Reference Image Parameter]", "ImageWidth=9", "ImageHeight=8", "ImageDepth=2"]
    lines.append(sizes)
    (tmp_path / "a.oif").write_text("\n".join(lines), "utf-16")
    series = read(plane)
    assert (series.source.name, series.members, series.axes) == ("a.oif", (folder,), "CZYX")
    assert (series.channels[1].modality, series.towards_coverslip) == ("confocal", True)
    assert series.spacing == pytest.approx((0.5, 0.1, 0.1))
    np.testing.assert_array_equal(series.data, stack)


SCANIMAGE_3 = "state.acq.frameRate=8\rstate.acq.savingChannel1=1\rstate.acq.savingChannel3=1\r"
FAST = (
    "SI.hChannels.channelSave = [1;3]\nSI.hFastZ.enable = true\nSI.hRoiManager.scanFrameRate = 8\n"
    "SI.hStackManager.numSlices = 2\nSI.hStackManager.numFramesPerVolumeWithFlyback = 3\n"
    "SI.hStackManager.stackZStepSize = 2\n"
)


@pytest.mark.parametrize(
    ("text", "axes", "arrange", "interval"),
    [
        (SCANIMAGE_3, "TCYX", lambda x: x.reshape(6, 2, 8, 9), 1 / 8),
        (
            f"{SCANIMAGE_3}state.acq.numberOfZSlices=3\rstate.acq.numberOfFrames=2\r"
            "state.acq.zStepSize=-2",
            "ZTCYX",
            lambda x: x.reshape(3, 2, 2, 8, 9),
            None,
        ),
        (FAST, "TZCYX", lambda x: x.reshape(2, 3, 2, 8, 9)[:, :2], 3 / 8),
    ],
)
def test_scanimage(tmp_path, text, axes, arrange, interval):
    pages = pixels(12, 8, 9)
    with tifffile.TiffWriter(tmp_path / "a.tif") as file:
        for page in pages:
            file.write(page, description=text, software="SI.", metadata=None)
    series = read(tmp_path / "a.tif")
    assert (series.axes, series.time_interval) == (axes, interval)
    assert series.voxel_size == ({"Z": 2} if "Z" in axes else {})
    assert [channel.name for channel in series.channels] == ["Channel 1", "Channel 3"]
    assert series.channels[0].modality == "MultiPhotonMicroscopy"
    assert series.towards_coverslip == ("=-2" in text)
    np.testing.assert_array_equal(series.data, arrange(pages))


def test_imaris(tmp_path):
    stack = pixels(2, 3, 8, 9)

    def describe(group, **values):
        for name, value in values.items():
            group.attrs[name] = np.frombuffer(str(value).encode(), "S1")

    with h5py.File(tmp_path / "a.ims", "w") as file:
        describe(file, ImarisDataSet="ImarisDataSet", ImarisVersion="5.5.0")
        ends = {"ExtMax0": 0.9, "ExtMax1": 0.8, "ExtMax2": 1.5, "Unit": "um"}
        ends |= {"ExtMin0": 0, "ExtMin1": 0, "ExtMin2": 0, "MicroscopeMode": "SpinningDiskConfocal"}
        describe(file.create_group("DataSetInfo/Image"), X=9, Y=8, Z=3, **ends)
        for c, name in enumerate(["DAPI", "GFP"]):
            describe(file.create_group(f"DataSetInfo/Channel {c}"), Name=name)
            group = file.create_group(f"DataSet/ResolutionLevel 0/TimePoint 0/Channel {c}")
            describe(group, ImageSizeX=9, ImageSizeY=8, ImageSizeZ=3)
            # Imaris pads the pixels to whole chunks.
            padded = np.pad(stack[c], [(0, 1), (0, 0), (0, 7)])
            group.create_dataset("Data", data=padded, chunks=(2, 8, 8), compression="gzip")
    series = read(tmp_path / "a.ims")
    assert (series.axes, series.spacing) == ("CZYX", pytest.approx((0.5, 0.1, 0.1)))
    assert [channel.name for channel in series.channels] == ["DAPI", "GFP"]
    assert series.channels[0].modality == "SpinningDiskConfocal"
    np.testing.assert_array_equal(series.data, stack)


@pytest.mark.parametrize("name", ["a.dv", "a.mrc"])
def test_deltavision(tmp_path, name):
    import mrc

    stack = pixels(5, 8, 9)
    header = {"dx": 0.1, "dy": 0.1, "dz": 0.25, "wave": [525, 0, 0, 0, 0], "LensNum": 10003}
    mrc.save(stack, str(tmp_path / name), metadata=header)
    series = read(tmp_path / name)
    assert (series.axes, series.spacing, series.na) == ("ZYX", (0.25, 0.1, 0.1), 1.35)
    assert series.channels == (io.Channel(None, "widefield", 525),)
    np.testing.assert_array_equal(series.data, stack[:, ::-1])


def test_deltavision_with_its_extended_header(tmp_path):
    import mrc

    path, planes = tmp_path / "a.dv", np.zeros((5, 40), "<f4")  # 8 integers, then 32 floats
    mrc.save(pixels(5, 8, 9), str(path), metadata={"wave": [525, 0, 0, 0, 0]})
    planes[:, 8 + 4], planes[:, 8 + 10] = (5, 4.75, 4.5, 4.25, 4), 475
    raw = bytearray(path.read_bytes())
    struct.pack_into("<i", raw, 92, planes.nbytes)
    struct.pack_into("<2h", raw, 128, 8, 32)
    path.write_bytes(raw[:1024] + planes.tobytes() + raw[1024:])
    series = read(path)
    assert (series.towards_coverslip, series.channels[0].excitation_nm) == (True, 475)


def test_mrc(tmp_path):
    import mrcfile

    stack = pixels(5, 8, 9, dtype="float32")
    mrcfile.write(tmp_path / "a.mrc", stack, voxel_size=(1000, 2000, 3000))
    series = read(tmp_path / "a.mrc")
    assert (series.axes, series.spacing, series.notes) == ("ZYX", (0.3, 0.2, 0.1), ())
    np.testing.assert_array_equal(series.data, stack[:, ::-1])


def test_ics_from_either_of_its_files(tmp_path):
    pytest.importorskip("diplib")
    stack = pixels(2, 5, 8, 9)
    lines = ["\t", "ics_version 1.0", "filename a", "layout parameters 5"]
    lines += ["layout order bits x y z probe", "layout sizes 16 9 8 5 2"]
    lines += ["representation format integer", "representation sign unsigned"]
    lines += ["representation compression uncompressed", "representation byte_order 1 2"]
    lines += ["parameter scale 1 0.1 0.1 0.3 1"]
    lines += ["parameter units relative micrometer micrometer micrometer undefined"]
    lines += ["sensor type confocal widefield", "sensor s_params Channels 2"]
    lines += ["sensor s_params LambdaEm 500 600", "sensor s_params NumAperture 1.22"]
    lines += ["sensor s_params PinholeRadius 250 250", "sensor s_params RefrInxLensMedium 1.33", ""]
    (tmp_path / "a.ics").write_bytes("\n".join(lines).replace(" ", "\t").encode())
    (tmp_path / "a.ids").write_bytes(stack.tobytes())
    before = locale.setlocale(locale.LC_ALL)
    series = read(tmp_path / "a.ids")
    assert locale.setlocale(locale.LC_ALL) == before
    assert (series.axes, series.members) == ("ZYXC", (tmp_path / "a.ids",))
    assert series.spacing == pytest.approx((0.3, 0.1, 0.1))
    np.testing.assert_array_equal(series.data, np.moveaxis(stack, 0, -1))
    assert (series.na, series.immersion_index) == (1.22, 1.33)
    assert series.channels == (
        io.Channel(None, "confocal", 500, None, 1),
        io.Channel(None, "widefield", 600),
    )


@pytest.mark.parametrize(("shape", "axes"), [((5, 8, 9), "ZYX"), ((8, 9, 3), "YXS")])
def test_npy(tmp_path, shape, axes):
    np.save(tmp_path / "a.npy", np.asfortranarray(pixels(*shape, dtype=">u2")))
    series = read(tmp_path / "a.npy")
    assert f"taken as {axes}" in series.notes[0]
    np.testing.assert_array_equal(series.data, pixels(*shape))
    np.save(tmp_path / "b.npy", np.array([[{}, {}]] * 2))
    with pytest.raises(io.FileError, match="Python objects"):
        io.read(tmp_path / "b.npy")


@pytest.mark.parametrize("version", [2, 3])
def test_a_plain_zarr_group(tmp_path, version):
    group = zarr.open_group(tmp_path / "a.zarr", mode="w", zarr_format=version)
    with pytest.raises(io.FileError, match=r"holds no image\.$"):
        io.read(tmp_path / "a.zarr")
    group.create_array("times", shape=(5,), dtype="f4")
    group.create_array("raw", shape=(5, 8, 9), dtype="u2")[:] = pixels(5, 8, 9)
    group["raw"].attrs["_ARRAY_DIMENSIONS"] = ["t", "y", "x"]
    (tmp_path / "a.zarr/.DS_Store").touch()
    series = read(tmp_path / "a.zarr")
    assert (series.name, series.axes) == ("raw", "TYX")
    np.testing.assert_array_equal(series.data, pixels(5, 8, 9))


@pytest.mark.parametrize("name", ["b.ome.tif", "b.ome.zarr"])
def test_a_scale_with_no_unit_keeps_its_proportions(tmp_path, name):
    group = zarr.open_group(tmp_path / "a.zarr", mode="w")
    group.create_array("0", shape=(5, 8, 9), dtype="u2")
    level = {"path": "0", "coordinateTransformations": [{"type": "scale", "scale": [4, 1, 1]}]}
    axes = [{"name": axis, "type": "space"} for axis in "zyx"]
    group.attrs["ome"] = {"version": "0.5", "multiscales": [{"axes": axes, "datasets": [level]}]}
    io.write(tmp_path / name, read(tmp_path / "a.zarr"))
    for series in (read(tmp_path / "a.zarr"), read(tmp_path / name)):
        assert (series.spacing, series.calibrated) == ((4, 1, 1), False)
        assert "only its proportions" in series.notes[0]
    assert read(tmp_path / name, spacing=(0.4, 0.1, 0.1)).calibrated


@pytest.mark.parametrize("spacing", [(300, 100, 100), (3e-7, 1e-7, 1e-7), (3e-4, 0.1, 0.1)])
def test_an_impossible_voxel_size_is_doubted_whatever_its_source(tmp_path, spacing):
    stack, doubt = pixels(5, 8, 9), "which no light microscope has"
    io.write(tmp_path / "a.zarr", io.Series(stack, "ZYX", dict(zip("ZYX", spacing, strict=True))))
    io.write(tmp_path / "b.zarr", io.Series(stack, "ZYX", {"Z": 50, "Y": 6.5, "X": 0.01}))
    assert doubt in read(tmp_path / "a.zarr").notes[0]
    assert doubt in read(tmp_path / "b.zarr", spacing=spacing).notes[0]
    assert read(tmp_path / "b.zarr").notes == ()
    with pytest.warns(UserWarning, match=doubt):
        nr.restore(stack, spacing=spacing, strength=0.1, max_iterations=1)


@pytest.mark.parametrize(
    ("metadata", "better"),
    [
        ({"axes": "CYX", "spacing": 0.3}, "ZYX"),
        ({"axes": "TYX", "spacing": 0.3}, "ZYX"),
        ({"axes": "ZYX", "spacing": 1, "finterval": 2}, "TYX"),
        ({"axes": "TYX", "spacing": 0.3, "finterval": 2}, None),
        ({"axes": "ZYX", "spacing": 0.3, "finterval": 2}, None),
    ],
)
def test_axes_that_look_mislabelled(tmp_path, metadata, better):
    options = {"imagej": True, "resolution": (10, 10), "metadata": metadata | {"unit": "um"}}
    tifffile.imwrite(tmp_path / "a.tif", pixels(12, 8, 9), **options)
    doubts = [note for note in read(tmp_path / "a.tif").notes if "mislabelled" in note]
    assert [note.endswith(f"give axes='{better}'.") for note in doubts] == [True] * bool(better)
    if better:
        assert read(tmp_path / "a.tif", axes=better).notes == ()


@pytest.mark.parametrize(
    ("error", "message"),
    [
        (PermissionError(errno.EACCES, "Permission denied", "a.tif"), "denied. Check the permis"),
        (
            OSError(errno.EROFS, "Read-only file system", str(Path.home() / ".cupy")),
            "home folder is read-only",
        ),
        (PermissionError(errno.EACCES, "Permission denied", "b.tif"), "denied for b.tif"),
        (OSError(errno.EIO, "Input/output error"), "could not be read: Input/output error.$"),
        (ImportError("DLL load failed"), "library that could not be loaded .DLL load failed"),
        (NotImplementedError("odd layout"), "could not be read .odd layout"),
    ],
)
def test_a_sound_file_is_not_called_damaged(tmp_path, monkeypatch, error, message):
    tifffile.imwrite(tmp_path / "a.tif", pixels(8, 9))

    def fail(*given, **options):
        raise error

    monkeypatch.setattr(tifffile.TiffFile, "__init__", fail)
    with pytest.raises(io.FileError, match=message) as raised:
        io.read(tmp_path / "a.tif")
    assert "damaged" not in str(raised.value).replace(str(tmp_path), "")


def test_the_one_optional_reader_names_its_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "diplib", None)
    (tmp_path / "a.ics").touch()
    with pytest.raises(io.FileError, match=r"napari-restore\[ics\]"):
        io.read(tmp_path / "a.ics")
