"""Many inputs, bad inputs, and outputs that are in the way."""

import os
import shutil
from pathlib import Path

import numpy as np
import tifffile
from PIL import Image

import napari_restore as nr

QUICK = "--strength 0.1 --max-iterations 2"


def outputs(folder="out"):
    found = Path(folder).rglob("*.ome.*")
    return sorted(p.relative_to(folder).as_posix() for p in found if p.suffix in (".tif", ".zarr"))


def test_a_bad_file_costs_one_line_and_the_batch_goes_on(cli, save):
    for name in ("in/a.tif", "in/cut.tif", "in/z é.TIF", "in/store.zarr"):
        save(name)
    Path("in/cut.tif").write_bytes(Path("in/cut.tif").read_bytes()[:-600])
    for name in ("in/text.png", "in/notes.txt", "in/._a.tif"):
        Path(name).write_text("no image")
    Path("empty").mkdir()
    lines = cli(f"run in gone.tif empty none*.tif -o out {QUICK}", 1).splitlines()
    errors = [line.split()[1] for line in lines if line.startswith("error:")]
    assert list(map(Path, errors)) == list(
        map(Path, ["in/cut.tif", "in/text.png", "gone.tif", "empty", "none*.tif"])
    )
    assert any(line.startswith("3 written, 5 failed") for line in lines)
    assert any("100%" in line and "left" in line for line in lines)
    assert outputs() == ["a_restored.ome.tif", "store_restored.ome.zarr", "z é_restored.ome.tif"]


def test_two_inputs_never_share_an_output(cli, save, load):
    first, _ = save("d1/a.tif"), save("d2/a.tif", seed=1)
    Image.fromarray(first.T).save("d1/a.png")
    cli(f"run **/a.* d1/a.tif -o out --format ome-zarr {QUICK}")
    names = ["d1/a_png", "d1/a_tif", "d2/a"]
    assert outputs() == [f"{name}_restored.ome.zarr" for name in names]
    assert load("out/d1/a_png_restored.ome.zarr")[0].shape == first.T.shape
    assert "must name a folder" in cli("run d1 -o one.tif", 2)
    assert "must be a folder, or end in" in cli("run d1/a.tif -o one.png", 2)


def test_every_series_or_the_chosen_ones(cli, load):
    with tifffile.TiffWriter("a.ome.tif") as file:
        for level in (10, 20, 30):
            file.write(np.full((12, 12), level, "uint8"))
    cli(f"run a.ome.tif -o out {QUICK}")
    assert outputs() == [f"a_restored_s{index}.ome.tif" for index in range(3)]
    cli(f"run a.ome.tif -o some/b.ome.tif --series 0 2 {QUICK}")
    assert outputs("some") == ["b_s0.ome.tif", "b_s2.ome.tif"]
    cli(f"run a.ome.tif -o one.tif --series 1 {QUICK}")
    np.testing.assert_allclose(load("one.tif")[0], 20, rtol=1e-3)
    assert "another input" in cli(f"run a.ome.tif -o one.tif --series 2 {QUICK} --resume", 1)


def test_nothing_is_overwritten_unasked(cli, save):
    save("a.tif")
    save("psf.tif")
    Path("b.tif").write_text("mine")
    Path("c.tif.recipe.json").write_text("mine")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert "--overwrite" in cli(f"run a.tif -o b.tif {QUICK}", 1)
    assert "cannot keep it" in cli(f"run a.tif -o b.tif {QUICK} --resume", 1)
    assert "c.tif.recipe.json exists" in cli(f"run a.tif -o c.tif {QUICK}", 1)
    assert "change the input" in cli(f"run a.tif -o ./a.tif {QUICK} --overwrite", 1)
    assert "change the input" in cli(f"run a.tif -o psf.tif --psf psf.tif {QUICK} --overwrite", 1)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
    cli(f"run a.tif -o b.tif {QUICK} --overwrite")
    assert tifffile.imread("b.tif").shape == (24, 26)


def test_outputs_beside_their_inputs(cli, save):
    save("in/a.tif")
    tifffile.imwrite("in/psf.tif", np.asarray(nr.psf.gaussian(3, 1)))
    for expected in ("1 written", "0 written, 1 done already"):
        assert expected in cli(f"run in -o in --psf in/psf.tif {QUICK} --resume")
    # A file that only has the name of a result is an input, and safe.
    save("in/a_restored.ome.tif")
    assert "change the input" in cli(f"run in -o in {QUICK} --overwrite", 1)


def test_resume_skips_finished_files_and_refuses_to_mix(cli, save, load):
    save("in/b.tif")
    cli(f"run in -o out {QUICK}")
    written = os.stat("out/b_restored.ome.tif").st_mtime_ns
    save("in/a.tif")
    assert "other settings" in cli("run in -o out --strength 0.2 --max-iterations 2 --resume", 2)
    assert outputs() == ["b_restored.ome.tif"]

    beside = Path("out/b_restored.ome.tif.recipe.json")
    beside.unlink()
    assert "1 written, 1 done already" in cli(f"run in -o out {QUICK} --resume --memory 1GB")
    assert os.stat("out/b_restored.ome.tif").st_mtime_ns == written
    assert nr.Recipe.load(beside) == load("out/b_restored.ome.tif")[1]

    save("in/b.tif", seed=1)
    assert "input has changed" in cli(f"run in -o out {QUICK} --resume", 1)
    assert "1 written, 1 done already" in cli(f"run in -o out {QUICK} --resume --overwrite")


def test_a_full_disk(cli, save, monkeypatch):
    save("a.tif")
    monkeypatch.setattr(shutil, "disk_usage", lambda path: type("Usage", (), {"free": 100}))
    assert "could not be written" in cli(f"run a.tif -o out {QUICK}", 1)
    assert os.listdir() == ["a.tif"]


def test_every_public_format_can_be_restored(cli, data_folder):
    folder = data_folder / "formats"
    inputs = folder, folder / "ics", folder / "ome_companion"
    printed = cli(["run", *inputs, "-o", "out", "--no-refine", *QUICK.split()])
    assert "61 written, 0 failed" in printed
    assert "1 written" in cli(
        ["run", folder / "cv8000_planes", "--join", "-o", "out", *QUICK.split()]
    )
