"""Runs that cannot fit, are stopped, lose their input, or meet another run."""

import os
import shutil
from pathlib import Path

import dask.array
import numpy as np
import pytest
import tifffile

import napari_restore as nr
from napari_restore import _atomic, io
from napari_restore.backend import limits
from napari_restore.io._staging import Staging
from napari_restore.run import Restorer
from napari_restore.workflow import request

QUICK = "--psf none --strength 0.1 --max-iterations 2"
TILED = f"{QUICK} --memory 1MB"
FILM = (8, 40, 40), "TYX"
PADDED = "160 voxels are zeros padded"


@pytest.fixture
def after_block(monkeypatch):
    """Have something happen once, when a block has been stored."""

    def arrange(count, action):
        mark = Staging.mark

        def marking(staging, number):
            mark(staging, number)
            if len(staging.done()) == count:
                monkeypatch.setattr(Staging, "mark", mark)
                action()

        monkeypatch.setattr(Staging, "mark", marking)

    return arrange


@pytest.fixture
def padded(tmp_path):
    """A film with padding in its first frame only."""
    film = np.random.default_rng(0).poisson(170, FILM[0]).astype("float32")
    film[0, :4] = 0
    io.write(tmp_path / "a.tif", io.Series(film, "TYX"))
    return film


def interrupt():
    raise KeyboardInterrupt


@pytest.mark.parametrize("fault", ["memory", "ome-tiff", "ome-zarr"])
def test_what_cannot_fit_is_refused_before_the_psf_is_fitted(cli, save, monkeypatch, fault):
    optics = {"channels": (io.Channel("g", "confocal", 520),), "na": 1.3}
    save("a.tif", (10, 50, 50), "ZYX", voxel_size={"Z": 0.25, "Y": 0.08, "X": 0.08}, **optics)
    monkeypatch.setattr(request, "fitted_to", lambda *given: pytest.fail("It was fitted."))
    if fault == "memory":
        assert "smallest tile" in cli("run a.tif -o out --memory 100kB", 1)
    else:
        monkeypatch.setattr(shutil, "disk_usage", lambda path: type("Usage", (), {"free": 99_999}))
        assert "Free some space" in cli(f"run a.tif -o out --format {fault}", 1)


@pytest.mark.parametrize("name", ["a.tif", "a.zarr", "mask.zarr"])
def test_a_file_that_changes_during_a_run_gives_no_output(cli, save, after_block, name):
    source = name.replace("mask", "a")
    save(source, *FILM)
    io.write("mask.zarr", io.Series(np.eye(40, dtype=bool), "YX"))
    after_block(2, lambda: shutil.rmtree(name) if "zarr" in name else save(name, *FILM, seed=1))
    printed = cli(f"run {source} -o b.tif --mask mask.zarr {TILED}", 1)
    assert f"{name} was changed or removed" in printed
    assert not Path("b.tif").exists()


def test_tiles_read_while_the_input_was_away_are_not_kept(cli, save, load, after_block):
    save("a.zarr", *FILM)
    cli(f"run a.zarr -o whole.tif {TILED}")
    after_block(2, lambda: os.rename("a.zarr", "away"))
    cli(f"run a.zarr -o b.tif {TILED}", 1)
    os.rename("away", "a.zarr")
    cli(f"run a.zarr -o b.tif {TILED} --resume")
    np.testing.assert_array_equal(load("b.tif")[0], load("whole.tif")[0])


def test_a_file_that_changes_while_choices_are_made_gives_no_output(cli, save, monkeypatch):
    save("a.tif", *FILM)
    choose = Restorer._choose

    def choosing(*given):
        models = choose(*given)
        save("a.tif", *FILM, seed=1)
        return models

    monkeypatch.setattr(Restorer, "_choose", choosing)
    assert "was changed or removed" in cli(f"run a.tif -o b.tif {TILED}", 1)


def test_python_writes_nothing_from_a_file_that_changes(cli, save, after_block):
    save("a.zarr", *FILM)
    after_block(1, lambda: shutil.rmtree("a.zarr"))
    with pytest.raises(io.FileError, match="changed or removed"):
        io.write("b.tif", io.read("a.zarr")[0])
    assert not Path("b.tif").exists()


def test_a_resumed_run_warns_of_the_tiles_before_the_stop(cli, padded, after_block):
    whole = cli(f"run a.tif -o whole.tif {TILED}")
    after_block(4, interrupt)
    assert PADDED not in cli(f"run a.tif -o b.tif {TILED}", 130)
    resumed = cli(f"run a.tif -o b.tif {TILED} --resume")
    assert PADDED in resumed
    assert PADDED in Path("b.report.html").read_text(encoding="utf-8")
    notes = [io.read(name)[0].result_notes for name in ("whole.tif", "b.tif")]
    assert {note.code for note in notes[1]} == {"resumed", *(note.code for note in notes[0])}
    assert resumed.partition(" kept: ")[2][:6] == whole.partition(" kept: ")[2][:6] != ""


@pytest.mark.parametrize("way", ["computed", "written", "resumed", "on a cluster"])
def test_a_lazy_result_gives_its_warnings(cli, padded, way):
    def lazy():
        image = dask.array.from_array(padded)
        return io.Series(nr.restore(image, axes="TYX", strength=0.1, max_iterations=2).image, "TYX")

    def finish():
        if way == "computed":
            lazy().data.compute()
        elif way == "on a cluster":
            options = {
                "n_workers": 1,
                "processes": False,
                "protocol": "tcp",
                "dashboard_address": None,
            }
            options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
            with pytest.importorskip("distributed").Client(**options, host="127.0.0.1") as client:
                io.write("b.tif", lazy(), client=client)
        else:
            io.write("b.tif", lazy(), resume=True)

    if way == "resumed":
        assert not io.write("b.tif", lazy(), progress=lambda done, count: done == 4)
    with pytest.warns(UserWarning, match=PADDED):
        finish()
    if way != "computed":
        stored = {note.code: note.values for note in io.read("b.tif")[0].result_notes}
        assert stored["padding"] == {"count": 160}


def test_a_cap_below_the_tiles_that_were_begun_is_refused(cli, save, after_block, monkeypatch):
    save("a.tif", *FILM)
    after_block(2, interrupt)
    cli(f"run a.tif -o b.tif {TILED}", 130)
    monkeypatch.setattr(limits.sys, "platform", "linux")
    monkeypatch.setattr(limits, "_below_rlimits", lambda: [50_000])
    assert "tiles that were begun need" in cli(f"run a.tif -o b.tif {QUICK} --resume", 1)
    assert len(Staging(Path("b.tif")).done()) == 2


@pytest.mark.parametrize("stage", ["_work", "_restore"])
def test_two_runs_at_once_never_share_an_output(cli, save, load, monkeypatch, stage):
    from napari_restore.batch.restoring import Runner

    first, _ = save("day1/cell.tif", (20, 20)), save("day2/cell.tif")
    step = getattr(Runner, stage)

    def meanwhile(*given):
        monkeypatch.setattr(Runner, stage, step)
        cli(f"run day1 -o out --overwrite {QUICK}")
        return step(*given)

    monkeypatch.setattr(Runner, stage, meanwhile)
    cli(f"run day2 -o out --overwrite {QUICK}", 1)
    cli(f"run day2 -o out --overwrite {QUICK}")
    assert load("out/cell_restored.ome.tif")[0].shape == first.shape
    assert load("out/day2/cell_restored.ome.tif")[0].shape == (24, 26)


def test_a_moved_input_keeps_its_output_and_a_twin_gets_its_own(cli, save):
    save("day1/cell.tif")
    cli(f"run day1 -o out {QUICK}")
    os.rename("day1", "moved")
    assert "0 written, 1 done already" in cli(f"run moved -o out --resume {QUICK}")
    save("day2/cell.tif", seed=1)
    os.utime("day2/cell.tif", ns=(0, os.stat("moved/cell.tif").st_mtime_ns))
    assert "1 written, 0 failed" in cli(f"run day2 -o out --resume {QUICK}")
    assert Path("out/day2/cell_restored.ome.tif").exists()


@pytest.mark.parametrize("name", ["b.tif", "b.zarr"])
def test_a_tile_is_on_the_disk_before_it_counts_as_done(cli, save, monkeypatch, name):
    save("a.tif", *FILM)
    flushed, counts, mark = [], [], Staging.mark
    monkeypatch.setattr(os, "fsync", lambda number: flushed.append(os.fstat(number).st_ino))

    def marking(staging, number):
        tile = staging.pixels / f"0/c/{number}/0/0" if "zarr" in name else staging.pixels
        counts.append(flushed.count(tile.stat().st_ino))
        flushed.clear()
        mark(staging, number)

    monkeypatch.setattr(Staging, "mark", marking)
    cli(f"run a.tif -o {name} {TILED}")
    assert counts == [1] * 8


def test_a_full_disk_leaves_the_former_leaks(cli, monkeypatch):
    from napari_restore.cli import leaks

    def full(path):
        raise OSError(28, "No space left on device")

    tifffile.imwrite("a.tif", np.ones((2, 9, 9), "uint8"))
    Path("leaks.json").write_text("mine")
    monkeypatch.setattr(leaks, "measure_leaks", lambda *given, axes: np.eye(2))
    monkeypatch.setattr(_atomic, "flush_to_disk", full)
    cli("leaks a.tif a.tif -o leaks.json --overwrite", 2)
    assert (sorted(os.listdir()), Path("leaks.json").read_text()) == (
        ["a.tif", "leaks.json"],
        "mine",
    )
