"""What the second release stored opens whole, repeats its result, and can be resumed."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from napari.layers import Image
from release import second

import napari_restore as nr
from napari_restore import io, layers
from napari_restore.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(autouse=True)
def stored(tmp_path, monkeypatch):
    shutil.copytree(second.STORED, tmp_path / "stored", copy_function=shutil.copyfile)
    monkeypatch.chdir(tmp_path / "stored")
    second.date_inputs(".")


def pixels(path, is_zarr):
    """Read an output, finished or not, with no code of ours."""
    return zarr.open_array(f"{path}/0", mode="r")[:] if is_zarr else tifffile.imread(path)


def assert_repeats(image, stored):
    """A later solver may stop a little sooner or later, which moves no voxel far."""
    error = np.asarray(image, float) - stored
    assert np.sqrt(np.mean(error**2)) < 0.02 * stored.std()


def output_in(folder):
    return f"{folder}/cell_restored.ome.{'zarr' if 'zarr' in folder else 'tif'}"


@pytest.mark.parametrize("name", second.RECIPES)
def test_a_recipe_repeats_its_result(name):
    recipe, stored = nr.Recipe.load(f"recipes/{name}.json"), np.load(f"recipes/{name}.npz")
    assert nr.Recipe.from_json(recipe.to_json()) == recipe
    assert_repeats(recipe.apply(stored["image"]).image, stored["restored"])


@pytest.mark.parametrize("folder", second.FINISHED)
def test_an_output_opens_with_its_metadata_and_recipe(folder):
    path = output_in(folder)
    (series,) = io.read(path)
    np.testing.assert_array_equal(series.data, pixels(path, "zarr" in folder), strict=True)
    assert series.data.dtype == folder.partition("_")[2]
    assert (series.axes, series.voxel_size, series.origin) == ("CZYX", second.SIZES, {"X": 4})
    assert (series.na, series.immersion_index, series.channels) == (1.2, 1.33, second.CHANNELS)
    assert nr.Recipe.from_json(series.recipe) == nr.Recipe.load(f"{path}.recipe.json")


@pytest.mark.parametrize("folder", ["ome-tiff_float32", "ome-zarr_float32"])
def test_an_output_serves_as_the_recipe_that_repeats_it(folder):
    assert main(["run", "in/cell.ome.tif", "-o", "new.ome.tif", "--recipe", output_in(folder)]) == 0
    stored = pixels(output_in(folder), "zarr" in folder)
    for again, channel in zip(pixels("new.ome.tif", False), stored, strict=True):
        assert_repeats(again, channel)


@pytest.mark.parametrize("folder", second.FINISHED)
def test_resume_keeps_finished_outputs(folder, capsys):
    def contents():
        files = (path for path in Path(folder).rglob("*") if path.is_file())
        return {path: path.read_bytes() for path in files if path.name != "report.html"}

    before, command = contents(), [*second.FINISHED[folder].split(), "--resume"]
    assert main(command) == 0, capsys.readouterr().err
    assert capsys.readouterr().out.startswith("0 written, ")
    assert main([*command, "--boundary", "zero"]) == 2
    assert contents() == before


@pytest.mark.parametrize("name", second.UNFINISHED_NAMES)
def test_resume_finishes_an_unfinished_run(name, capsys):
    output, is_zarr = f"unfinished/{name}", name.endswith("zarr")
    begun = pixels(f"{output}.unfinished/pixels", is_zarr)
    assert 0 < np.count_nonzero(begun) < begun.size
    assert main([*second.UNFINISHED.split(), output, "--resume"]) == 0, capsys.readouterr().err
    finished = pixels(output, is_zarr)
    np.testing.assert_array_equal(finished[begun != 0], begun[begun != 0])
    assert_repeats(finished, pixels(f"whole/{name}", is_zarr))
    assert nr.Recipe.load(f"{output}.recipe.json") == nr.Recipe.load(f"whole/{name}.recipe.json")
    assert not Path(f"{output}.unfinished").exists()


def test_a_result_layer_keeps_its_record():
    metadata, stored = json.loads(Path("layer.json").read_text()), np.load("layer.npz")
    for holder in (metadata, metadata["napari-restore"]):
        holder["recipe"] = nr.Recipe.from_json(holder["recipe"])
    record = layers.Record.of(Image(stored["restored"], metadata=metadata))
    assert (record.role, record.axes, record.made_for) == ("result", "YX", "spots")
    assert_repeats(record.recipe.apply(stored["image"]).image, stored["restored"])
