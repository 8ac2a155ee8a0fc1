"""Datasets in many files, the names and types of outputs, and other desktops' habits."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from microscopes import lif, ome_set, pixels

import napari_restore as nr
from napari_restore import io

QUICK = "--strength 0.1 --max-iterations 2"


def outputs():
    found = (path for path in Path("out").rglob("*.tif"))
    return {path.relative_to("out").as_posix(): path.stat().st_mtime_ns for path in found}


@pytest.mark.parametrize("kind", ["every", "master", "companion"])
def test_a_set_is_restored_once_watched_and_spared(cli, load, kind):
    paths = ome_set(Path("raw"), pixels(4, 12, 12), kind)
    assert "1 written, 0 failed" in cli(f"run raw -o out {QUICK}")
    (name,) = outputs()
    assert load(f"out/{name}")[0].shape == (4, 12, 12)
    assert "1 done already" in cli(f"run {paths[2]} -o out {QUICK} --resume")
    for path in paths:
        before = path.stat().st_mtime_ns
        os.utime(path, ns=(0, before + 10**9))
        assert "input has changed" in cli(f"run {paths[2]} -o out {QUICK} --resume", 1)
        os.utime(path, ns=(0, before))
    assert "change the input" in cli(f"run {paths[0]} -o {paths[1]} {QUICK} --overwrite", 1)
    as_psf = f"run out/{name} --psf {paths[0]} -o {paths[1]} {QUICK} --overwrite"
    assert "change the input" in cli(as_psf, 1)


def test_planes_are_joined_on_request_and_else_pointed_out(cli, save, load):
    for z in range(3):
        save(f"in/cell_z{z}.tif", seed=z)
    assert "--join puts them together" in cli(f"run in -o apart {QUICK}")
    assert "3 files were joined" in cli(f"run in -o out {QUICK} --join")
    assert load("out/cell_restored.ome.tif")[0].shape == (3, 24, 26)
    assert "axes:          TYX" in cli(["info", "in", "--join-pattern", "cell_z{T}.tif"])
    save("in/cell_z3.tif")
    assert "input has changed" in cli(f"run in -o out {QUICK} --join --resume", 1)


def test_adding_inputs_renames_nothing_and_makes_nothing_again(cli, save, load):
    save("day1/a.tif")
    # The same name, size and time, so that only its place tells it from the first.
    second = save("day2/a.tif", seed=1)
    shutil.copystat("day1/a.tif", "day2/a.tif")
    cli(f"run day1 -o out {QUICK}")
    before = outputs()
    assert "1 written, 1 done already" in cli(f"run day2 day1 -o out {QUICK} --resume")
    np.save("day1/a.npy", second)
    assert "1 written, 2 done already" in cli(f"run day1 day2 -o out {QUICK} --resume")
    assert "0 written, 1 done already" in cli(f"run day2 -o out {QUICK} --resume")
    save("day3/a.tif", seed=2)
    assert "1 written" in cli(f"run day3 -o out {QUICK} --overwrite")
    names = ["a", "day1/a_npy", "day2/a", "day3/a"]
    assert sorted(outputs()) == [f"{name}_restored.ome.tif" for name in names]
    assert before.items() <= outputs().items()
    expected = nr.restore(second, strength=0.1, max_iterations=2).image
    np.testing.assert_array_equal(load("out/day2/a_restored.ome.tif")[0], expected)
    os.renames("day3", "moved/day3")
    assert "0 written, 2 done already" in cli(f"run moved/day3 day2 -o out {QUICK} --resume")


def test_the_fields_of_a_plate_keep_their_outputs(cli, save):
    zarr.create_group("plate.zarr")
    for well in ("A", "B"):
        save("field.zarr")
        os.rename("field.zarr", f"plate.zarr/{well}")
    assert "2 written" in cli(f"run plate.zarr -o out {QUICK}")
    assert "0 written, 2 done already" in cli(f"run plate.zarr -o out {QUICK} --resume")


def test_planes_with_a_time_step_and_no_z_step_are_refused(cli):
    frames = np.random.default_rng(0).poisson(50, (6, 16, 16)).astype("u2")
    metadata = {"axes": "ZYX", "finterval": 0.5, "unit": "um"}
    tifffile.imwrite("a.tif", frames, imagej=True, resolution=(10, 10), metadata=metadata)
    assert "Give --axes TYX for a time series" in cli(f"run a.tif -o out {QUICK}", 1)
    cli(f"run a.tif -o frames.ome.tif --axes TYX {QUICK}")
    cli(f"run a.tif -o stack.ome.tif --spacing 1,0.1,0.1 {QUICK}")
    (frames,), (stack,) = io.read("frames.ome.tif"), io.read("stack.ome.tif")
    assert (frames.axes, frames.time_interval, stack.axes) == ("TYX", 0.5, "ZYX")


def test_the_direction_of_z_reaches_the_psf(cli):
    sizes, light = {"Z": 0.3, "Y": 0.1, "X": 0.1}, (io.Channel(None, "confocal", 520),)
    stack = io.Series(
        pixels(4, 16, 16), "ZYX", sizes, channels=light, na=1.2, towards_coverslip=True
    )
    io.write("a.ome.tif", stack)
    cli("run a.ome.tif -o b.ome.tif --strength 0.1 --max-iterations 1")
    (result,) = io.read("b.ome.tif")
    assert result.towards_coverslip
    assert nr.Recipe.from_json(result.recipe).psf.optics.towards_coverslip


def test_one_scale_for_a_whole_batch(cli, save, load):
    dim = save("in/dim.tif")
    io.write("in/bright.tif", io.Series(dim * 30, "YX"))
    stored = "--dtype uint16 --intensity-scale 16 --compress"
    printed = cli(f"run in -o out {QUICK} {stored}")
    assert printed.count("float32 was kept") == 1
    assert "--intensity-scale 8 would fit the brightest" in printed
    assert [io.read(f"out/{name}")[0].intensity_scale for name in outputs()] == [16, 16]
    expected = nr.restore(dim, strength=0.1, max_iterations=2).image
    np.testing.assert_array_equal(load("out/dim_restored.ome.tif")[0], np.rint(16 * expected))
    assert "other settings" in cli(f"run in -o out {QUICK} --dtype uint16 --resume", 2)
    assert "--dtype uint16" in cli(f"run in -o other {QUICK} --intensity-scale 2", 2)


@pytest.mark.parametrize("options", ["", "--modality confocal --wavelength-nm 520"])
def test_bright_field_does_not_block_the_other_channels(cli, load, options):
    channels = {"AcquisitionMode": ["BrightField", "WideField"], "EmissionWavelength": [550, 520]}
    metadata = {"axes": "CYX", "PhysicalSizeX": 0.1, "PhysicalSizeY": 0.1, "Channel": channels}
    tifffile.imwrite("a.ome.tif", pixels(2, 16, 16), metadata=metadata)
    printed = cli(f"run a.ome.tif -o b.tif --na 1.2 {QUICK} {options} --skip none")
    assert "Channel 0: No blur is removed, since this channel is of transmitted light" in printed
    assert [kernel.array.size > 1 for kernel in load("b.tif")[1].psf] == [False, True]


def test_mislabelled_axes_are_answered_with_the_option(cli, save):
    save("a.tif", (3, 24, 26), "CYX")
    save("b.tif", (12, 24, 26), "CYX")
    io.write("psf.tif", io.Series(np.asarray(nr.psf.gaussian((3, 3, 3), 1)), "ZYX"))
    assert "give --axes." in cli(f"run a.tif -o out --psf psf.tif {QUICK}", 1)
    metadata = {"spacing": 0.3, "unit": "um"}
    tifffile.imwrite("b.tif", pixels(12, 8, 9), imagej=True, resolution=(9, 9), metadata=metadata)
    assert "give --axes ZYX." in cli(f"run b.tif -o out {QUICK}")


def test_proportions_reach_the_prior_and_resample_no_psf(cli, save, load):
    save("a.zarr", (5, 24, 26), "ZYX", voxel_size={"Z": 4, "Y": 1, "X": 1}, calibrated=False)
    kernel = np.asarray(nr.psf.gaussian((3, 3, 3), 1))
    io.write("psf.tif", io.Series(kernel, "ZYX", {"Z": 0.4, "Y": 0.1, "X": 0.1}))
    assert "scale has no unit" in cli(f"run a.zarr -o b.tif --psf psf.tif {QUICK}")
    recipe = load("b.tif")[1]
    assert (recipe.spacing, recipe.psf.spacing) == ((4, 1, 1), None)
    cli("run a.zarr -o again.tif --recipe b.tif")
    assert not io.read("again.tif")[0].calibrated
    assert "no voxel size is known" in cli("run a.zarr -o c.tif --na 1 --wavelength-nm 500", 1)


def test_an_xz_scan_is_restored_with_its_optics(cli, load):
    lif(Path("a.lif"), "ZX", pixels(12, 16, dtype="uint8"), {"X": 1e-7, "Z": 2e-7})
    cli(f"run a.lif -o b.tif --wavelength-nm 520 {QUICK}")
    restored, recipe = load("b.tif")
    assert (restored.shape, recipe.psf.ndim) == ((12, 1, 16), 3)


def test_what_the_finder_leaves_in_a_zarr_changes_nothing(cli, save):
    save("a.zarr")
    cli(f"run a.zarr -o out {QUICK}")
    for folder in ("a.zarr", "a.zarr/0", "out/a_restored.ome.zarr"):
        for name in (".DS_Store", "._zarr.json", "Thumbs.db"):
            Path(folder, name).write_text("Bud1")
    assert "1 done already" in cli(f"run a.zarr -o out {QUICK} --resume")
    assert "1 written" in cli(f"run a.zarr -o out {QUICK} --overwrite")


def test_a_batch_in_long_paths(cli, save, deep):
    save(deep / "in/a.tif")
    command = ["run", deep / "in", "-o", deep / "out", "--format", "ome-zarr", *QUICK.split()]
    assert "1 written" in cli(command)
    assert "1 done already" in cli([*command, "--resume"])


@pytest.mark.parametrize(("encoding", "unit"), [("cp1252", "µm"), ("cp932", "um")])
def test_output_in_a_narrow_code_page(cli, save, encoding, unit):
    save("細胞 é.tif", voxel_size={"Y": 0.1, "X": 0.1})
    code = "from napari_restore.cli import main; exit(main(['psf', '-h']) or main(['info', '.']))"
    environment = os.environ | {"PYTHONIOENCODING": encoding}
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, env=environment)
    assert done.returncode == 0, done.stderr
    assert f"Y 0.1, X 0.1 {unit}" in done.stdout.decode(encoding)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="Windows does not fork")
def test_a_child_that_is_forked_after_a_run_does_not_hang(cli, save):
    save("a.zarr", (4, 200, 200), "ZYX")
    code = f"""if True:
        import os, signal
        from napari_restore.cli import main

        def work(folder):
            commands = "run a.zarr {QUICK}", "degrade a.zarr --noise poisson", "detect a.zarr"
            return max(main([*command.split(), "-o", folder]) for command in commands)

        work("parent")
        if not os.fork():
            signal.alarm(60)
            os._exit(work("child"))
        exit(os.waitstatus_to_exitcode(os.wait()[1]))
    """
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).returncode == 0
    assert len(list(Path("child").glob("*.zarr"))) == 3
