"""Datasets in many files, and recordings that lack some of their planes."""

import shutil

import numpy as np
import psutil
import pytest
import tifffile
from microscopes import micro_manager, ome_set, pixels

from napari_restore import io

STACK = pixels(4, 8, 9)


@pytest.mark.parametrize("kind", ["every", "master", "companion"])
def test_an_ome_set_is_the_same_from_any_member(tmp_path, kind):
    paths = ome_set(tmp_path, STACK, kind)
    found = [io.read(path) for path in paths]
    assert len({(each.source, each.members) for (each,) in found}) == 1
    for (series,) in found:
        assert (series.axes, series.spacing, series.notes) == ("ZYX", (0.3, 0.1, 0.1), ())
        assert {series.source, *series.members} == set(paths)
        np.testing.assert_array_equal(series.data, STACK)
    for path in paths[:4]:
        with pytest.raises(io.FileError, match="would change the input"):
            io.write(path, series, overwrite=True)


def test_a_member_without_its_companion_says_so(tmp_path):
    *planes, companion = ome_set(tmp_path, STACK, "companion")
    companion.unlink()
    (series,) = io.read(planes[1])
    np.testing.assert_array_equal(series.data, STACK[1])
    assert "one part of what cell.companion.ome describes" in series.notes[0]


def test_a_copy_under_another_name_is_a_dataset_of_its_own(tmp_path):
    (first,) = ome_set(tmp_path, STACK[:1], "every")
    (series,) = io.read(shutil.copy(first, tmp_path / "copy.ome.tif"))
    assert (series.source.name, series.members) == ("copy.ome.tif", ())


def test_a_missing_member_is_never_filled_with_zeros(tmp_path):
    paths = ome_set(tmp_path, STACK, "every")
    paths[3].unlink()
    (series,) = io.read(paths[0])
    np.testing.assert_array_equal(series.data, STACK[:3])
    assert "first 3 of 4 planes" in series.notes[0]
    paths = ome_set(tmp_path / "other", STACK, "every")
    paths[1].unlink()
    with pytest.raises(io.FileError, match="lacks some planes in the middle"):
        io.read(paths[0])


SUMMARY = {"Prefix": "cell", "Channels": 2, "Slices": 3, "Frames": 4, "Positions": 2}
SUMMARY |= {"ChNames": ["DAPI", "GFP"], "Interval_ms": 2500, "z-step_um": -0.4}
RECORDING = pixels(2, 4, 3, 2, 8, 9)  # position, frame, plane, channel


def positions(folder, recorded=lambda p, t, z, c: True, pixel_um=0.1):
    folder.mkdir(exist_ok=True)
    paths = [folder / f"cell_MMStack_Pos{p}.ome.tif" for p in range(2)]
    for p, path in enumerate(paths):
        places = (place for place in np.ndindex(4, 3, 2) if recorded(p, *place))
        planes = {(c, z, t, p): RECORDING[p, t, z, c] for t, z, c in places}
        micro_manager(path, planes, SUMMARY, pixel_um)
    return paths


def as_tzc(series):
    return series.data.transpose([series.axes.index(a) for a in "TZCYX" if a in series.axes])


@pytest.mark.parametrize("folder", ["plain", "run [2]"])
def test_micro_manager_positions(tmp_path, folder):
    paths = positions(tmp_path / folder)
    for path in paths:
        found = io.read(path)
        np.testing.assert_array_equal([as_tzc(series) for series in found], RECORDING)
        for series in found:
            assert (series.source, *series.members) == tuple(paths)
            assert (series.voxel_size, series.notes) == ({"Z": 0.4, "Y": 0.1, "X": 0.1}, ())
            assert (series.time_interval, series.towards_coverslip) == (2.5, True)
            assert [channel.name for channel in series.channels] == ["DAPI", "GFP"]


def test_micro_manager_2_names_its_time_step_otherwise(tmp_path):
    summary = {"Channels": 1, "Slices": 1, "Frames": 4, "Positions": 1, "WaitInterval": 1500}
    planes = {(0, 0, t, 0): plane for t, plane in enumerate(STACK)}
    micro_manager(tmp_path / "a_MMStack.ome.tif", planes, summary, 0.1)
    assert io.read(tmp_path / "a_MMStack.ome.tif")[0].time_interval == 1.5


def test_micro_manager_that_was_never_calibrated(tmp_path):
    series = io.read(positions(tmp_path, pixel_um=0)[0])[0]
    assert series.spacing is None
    assert "no voxel size for Y, X" in series.notes[0]


def test_each_position_keeps_its_own_whole_frames(tmp_path):
    paths = positions(tmp_path, lambda p, t, z, c: (t, p, z) < (2, 1, 1))
    for series, whole, count in zip(io.read(paths[0]), RECORDING, (3, 2), strict=True):
        np.testing.assert_array_equal(as_tzc(series), whole[:count])
        assert f"first {count} of 4 frames" in series.notes[0]


@pytest.mark.parametrize(
    ("taken", "part", "interval"),
    [(lambda t, z: z == 1, np.s_[:, 1, 0], 2.5), (lambda t, z: t % 2 == 0, np.s_[::2, :, 0], 5)],
)
def test_a_channel_that_skips_planes_or_frames_is_a_series(tmp_path, taken, part, interval):
    paths = positions(tmp_path, lambda p, t, z, c: c == 1 or taken(t, z))
    series, _, apart, _ = io.read(paths[0])
    np.testing.assert_array_equal(as_tzc(apart), RECORDING[0][part], strict=True)
    assert (apart.channels[0].name, apart.time_interval) == ("DAPI", interval)
    np.testing.assert_array_equal(as_tzc(series), RECORDING[0, :, :, 1:])
    assert [channel.name for channel in series.channels] == ["GFP"]
    assert "Channel 0 (from 0) was not recorded in every plane" in series.notes[0]


@pytest.mark.parametrize("compression", [None, "zlib"])
@pytest.mark.parametrize("kind", ["ome", "imagej"])
def test_a_recording_that_stops_in_its_fourth_frame(tmp_path, kind, compression):
    xml = tifffile.OmeXml()
    xml.addimage("u2", (5, 4, 8, 9), (20, 1, 1, 8, 9, 1), axes="TZYX")
    text = {
        "ome": xml.tostring().replace('PlaneCount="20"', 'PlaneCount="14"'),
        "imagej": "ImageJ=1.53\nimages=20\nslices=4\nframes=5\nfinterval=2\n",
    }
    planes, options = pixels(14, 8, 9), {"metadata": None, "compression": compression}
    tifffile.imwrite(tmp_path / "a.tif", planes, description=text[kind], **options)
    (series,) = io.read(tmp_path / "a.tif")
    assert (series.axes, series.time_interval) == ("TZYX", 2 if kind == "imagej" else None)
    np.testing.assert_array_equal(series.data, planes[:12].reshape(3, 4, 8, 9))
    assert "first 3 of 5 frames" in series.notes[0]


PLANES = pixels(2, 2, 3, 8, 9)  # frame, channel, plane


def write_planes(folder, name, offset=0):
    for t, c, z in np.ndindex(2, 2, 3):
        words = {"t": t + 1, "c": c + 1, "z": z + 9, "dye": ["DAPI", "GFP"][c]}
        tifffile.imwrite(folder / name.format(**words), PLANES[t, c, z] + offset)


@pytest.mark.parametrize(
    ("name", "join"),
    [
        ("{0}_t{t:02}_z{z}_ch{c:02}.tif", True),
        ("{0}_C03_T{t:03}Z{z:03}C{c}.TIF", True),
        ("img_channel{c:03}_position00{1}_time{t:09}_z{z:03}.tif", True),
        ("plate_C0{1}_T{t:04}F001L01A{c:02}Z{z:02}C{c:02}.tif", True),
        ("r01c0{1}f01p{z:02}-ch{c}sk{t}fk1fl1.tiff", True),
        ("{0} {dye} {z}-{t} at {t}{z}{c}.tif", "* {C} {Z}-{T} at {}.tif"),
    ],
)
def test_planes_are_joined_by_their_names(tmp_path, name, join):
    for number, word in enumerate(["first", "second"]):
        write_planes(tmp_path, name.replace("{0}", word).replace("{1}", str(number)), number)
    found = io.read(tmp_path, join=join)
    assert [(each.axes, len(each.members)) for each in found] == [("TCZYX", 11)] * 2
    np.testing.assert_array_equal([each.data for each in found], [PLANES, PLANES + 1])
    assert "12 files were joined by their names" in found[0].notes[0]
    assert [channel.name for channel in found[0].channels] == ["DAPI", "GFP"] * (join is not True)
    (again,) = io.read(found[1].members[5], join=join)
    assert (again.source, again.members) == (found[1].source, found[1].members)


def write_named(folder, names):
    """Write a plane for each name, which holds the number of that name."""
    for number, name in enumerate(names):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        tifffile.imwrite(folder / name, np.full((8, 9), number, "u2"))


def numbers(found):
    return [np.asarray(series.data[..., 0, 0]).tolist() for series in found]


def test_wells_of_row_c_are_not_channels(tmp_path):
    write_named(tmp_path, [f"p_{well}_z{z}.tif" for well in ("B01", "C01", "C02") for z in (0, 1)])
    assert numbers(io.read(tmp_path, join=True)) == [[0, 1], [2, 3], [4, 5]]
    for path in tmp_path.glob("*B01*"):
        path.unlink()
    with pytest.raises(io.FileError, match="may be a well or a channel"):
        io.read(tmp_path, join=True)
    assert numbers(io.read(tmp_path, join="*_z{Z}.tif")) == [[2, 3], [4, 5]]
    assert numbers(io.read(tmp_path, join="p_C{C}_z{Z}.tif")) == [[[2, 3], [4, 5]]]


@pytest.mark.parametrize("join", [True, "a_z{Z}.tif"])
@pytest.mark.parametrize("depths", ["0 0.25 0.5 0.75 1", "9,33 9,67 10,00 10,33 10,67"])
def test_planes_named_by_their_depth(tmp_path, depths, join):
    write_named(tmp_path, [f"a_z{depth}.tif" for depth in depths.split()])
    assert numbers(io.read(tmp_path, join=join)) == [[0, 1, 2, 3, 4]]


@pytest.mark.parametrize("join", [True, "TimePoint_{T}/ZStep_{Z}/*.tif"])
def test_planes_in_a_folder_each(tmp_path, join):
    places = [f"TimePoint_{t}/ZStep_{z}" for t in (1, 2) for z in (9, 10)]
    write_named(tmp_path, [f"{place}/p_{well}.tif" for well in ("B02", "C02") for place in places])
    found = io.read(tmp_path, join=join)
    assert numbers(found) == [[[0, 1], [2, 3]], [[4, 5], [6, 7]]]
    assert [(series.name, series.axes) for series in found] == [
        ("p_B02", "TZYX"),
        ("p_C02", "TZYX"),
    ]
    assert numbers(io.read(found[1].members[-1], join=join)) == numbers(found[1:])


def test_joining_nothing_is_not_silent(tmp_path):
    write_named(tmp_path, ["left.tif", "right.tif"])
    with pytest.warns(UserWarning, match="No files were joined"):
        assert numbers(io.read(tmp_path, join=True)) == [0, 1]


def test_files_of_many_series_do_not_stay_open(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as file:
        for number in range(40):
            file.write(np.full((8, 9), number, "u2"), compression="zlib")
    found, process = io.read(tmp_path / "a.ome.tif"), psutil.Process()
    assert numbers(found) == numbers(found) == list(range(40))
    assert sum(file.path.endswith("a.ome.tif") for file in process.open_files()) <= 16


def test_planes_that_do_not_fit_together(tmp_path):
    write_planes(tmp_path, "a_t{t}_c{c}_z{z}.tif")
    with pytest.raises(io.FileError, match="use `join`"):
        io.read(tmp_path)
    with pytest.raises(io.FileError, match="must have some of"):
        io.read(tmp_path, join="a_{plane}.tif")
    with pytest.raises(io.FileError, match="named as the same plane"):
        io.read(tmp_path, join="a_{}_z{Z}.tif")
    (tmp_path / "a_t2_c2_z11.tif").unlink()
    (series,) = io.read(tmp_path, join=True)
    np.testing.assert_array_equal(series.data, PLANES[:1])
    tifffile.imwrite(tmp_path / "a_t2_c2_z11.tif", pixels(4, 4))
    with pytest.raises(io.FileError, match="differ in size"):
        io.read(tmp_path, join=True)
    tifffile.imwrite(tmp_path / "a_t2_c2_z14.tif", pixels(8, 9))
    with pytest.raises(io.FileError, match="not evenly numbered"):
        io.read(tmp_path, join=True)
