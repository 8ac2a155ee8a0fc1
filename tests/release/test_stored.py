"""What release 0.1.0 wrote opens whole, and its runs can be resumed."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from release import released

import napari_restore as nr
from napari_restore import io
from napari_restore.batch.provenance import find_earlier
from napari_restore.batch.released import to_finish
from napari_restore.cli import main
from napari_restore.io._staging import Staging

PSFS = json.loads((released.STORED / "facts.json").read_text())["psfs"]


@pytest.fixture(autouse=True)
def stored(tmp_path, monkeypatch):
    shutil.copytree(released.STORED, tmp_path / "stored", copy_function=shutil.copyfile)
    monkeypatch.chdir(tmp_path / "stored")
    released.date_inputs(".")


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def pixels(path, zarr_store):
    """Read an output, finished or not, with no code of ours."""
    return zarr.open_array(f"{path}/0", mode="r")[:] if zarr_store else tifffile.imread(path)


def holds(value, written):
    """Tell whether a setting has every value that the JSON gives it."""
    if isinstance(written, dict):
        return all(holds(getattr(value, key), item) for key, item in written.items())
    if isinstance(written, list):
        return len(value) == len(written) and all(map(holds, value, written))
    return value == written


@pytest.mark.parametrize("name", PSFS)
def test_a_recipe_keeps_every_setting_and_repeats_its_result(name):
    path = Path(f"recipes/{name}.json")
    recipe, written = nr.Recipe.load(path), json.loads(path.read_text())
    assert released.kernels(recipe.psf) == PSFS[name]
    for key in written.keys() - {"format", "version", "written_by", "psf"}:
        assert holds(getattr(recipe, key), written[key]), key
    assert nr.Recipe.from_json(recipe.to_json()) == recipe
    expected = np.load("recipes/applied.npz")[name]
    np.testing.assert_allclose(released.applied(name), expected, atol=0.01 * np.ptp(expected))


@pytest.mark.parametrize("name", ["cell_restored.ome.tif", "store_restored.ome.zarr"])
def test_an_output_opens_with_its_metadata_and_recipe(name):
    path = f"automatic/{name}"
    (series,) = io.read(path)
    np.testing.assert_array_equal(series.data, pixels(path, name.endswith("zarr")), strict=True)
    assert (series.axes, series.voxel_size, series.origin) == ("TCZYX", released.SIZES, {"X": 4})
    assert (series.time_interval, series.na, series.immersion_index) == (2.5, 1.2, 1.33)
    assert (series.channels, series.notes) == (released.CHANNELS, ())
    assert nr.Recipe.from_json(series.recipe) == nr.Recipe.load(f"{path}.recipe.json")


@pytest.mark.parametrize("folder", released.FINISHED)
def test_resume_skips_finished_outputs(folder, capsys):
    before, command = contents(folder), [*released.FINISHED[folder].split(), "--resume"]
    assert main(command) == 0, capsys.readouterr().err
    assert capsys.readouterr().out.startswith("0 written, ")
    assert main([*command, "--boundary", "zero"]) == 2
    assert contents(folder) == before


def test_an_added_folder_leaves_finished_outputs_where_they_are(capsys):
    os.mkdir("more")
    shutil.copyfile("in/plane.ome.tif", "more/plane.ome.tif")
    assert (
        main([*released.FINISHED["automatic"].replace("run", "run more").split(), "--resume"]) == 0
    )
    assert capsys.readouterr().out.startswith("1 written, 2 done already")


@pytest.mark.parametrize("name", released.UNFINISHED)
def test_resume_finishes_an_unfinished_run_in_its_own_tiles(name, monkeypatch, capsys):
    output, is_zarr = Path("unfinished", name), name.endswith("zarr")
    state = Staging(output).folder / "state.json"
    chunks = json.loads(state.read_text())["layout"][2]
    # Planned afresh, these budgets would give one tile. Nor may a later version stand in the way.
    text = state.read_text().replace('000}"', '000000}"').replace('"0.1.0"', '"0.0.1"')
    assert '000000}"' in text
    state.write_text(text)
    begun, marked, mark = pixels(Staging(output).pixels, is_zarr), [], Staging.mark
    monkeypatch.setattr(Staging, "mark", lambda *given: marked.append(given[1]) or mark(*given))

    command = [*released.UNFINISHED[name].split(), str(output), "--resume", "--memory", "1GB"]
    assert main(command) == 0, capsys.readouterr().err
    assert marked == list(range(released.TILES_DONE, np.prod([len(each) for each in chunks])))
    finished = pixels(output, is_zarr)
    assert 0 < np.count_nonzero(begun) < begun.size
    np.testing.assert_array_equal(finished[begun != 0], begun[begun != 0])
    # The noise is 14 counts, and a later solver may stop a little sooner or later.
    assert np.std(finished - pixels(f"whole/{name}", is_zarr)) < 2
    assert nr.Recipe.load(f"{output}.recipe.json") == nr.Recipe.load(f"whole/{name}.recipe.json")
    assert not Staging(output).folder.exists()


def test_the_rest_of_a_batch_gets_its_psf_as_the_first_files_did(capsys):
    shutil.copyfile("in/plane.ome.tif", "added.ome.tif")
    command = released.FINISHED["optics"].replace("run", "run added.ome.tif").split()
    assert main([*command, "--resume"]) == 0
    assert "An earlier release began this batch" in capsys.readouterr().err
    assert nr.Recipe.load("optics/added_restored.ome.tif.recipe.json").psf.extend is False


def test_the_rest_of_an_image_keeps_the_background_and_the_psf_of_its_first_tiles():
    begun = find_earlier(Path("unfinished/stack.ome.tif"))
    assert "estimated" in nr.Recipe.from_json(begun.recipe).to_json()
    recipe = to_finish(begun.recipe)
    assert ("estimated" in recipe.to_json(), recipe.psf.extend) == (False, False)
