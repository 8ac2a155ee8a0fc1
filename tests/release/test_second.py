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
from napari_restore.batch import released
from napari_restore.cli import main
from napari_restore.recipe import migrations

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


def test_the_rest_of_a_batch_gets_the_units_of_its_finished_files(capsys):
    shutil.copyfile("in/cell.ome.tif", "added.ome.tif")
    command = [*second.FINISHED[folder := "ome-tiff_float32"].split(), "--resume"]
    command.insert(1, "added.ome.tif")
    assert main([*command, "--section-um", "2"]) == 2
    assert main(command) == 0
    assert "An earlier release began this batch" in capsys.readouterr().err
    # Each file makes its own choices, and the rest of its recipe is that of the first.
    own, first = (
        nr.Recipe.load(f"{folder}/{n}_restored.ome.tif.recipe.json") for n in ("added", "cell")
    )
    expected = first.apply(pixels("added.ome.tif", False), prior=own.prior, strength=own.strength)
    added = pixels(f"{folder}/added_restored.ome.tif", False)
    for again, channel in zip(added, expected.image, strict=True):
        assert_repeats(again, channel)
    # The new output holds the batch's request, in which the former value may be spelled out.
    command.remove("in/cell.ome.tif")
    for more in [], ["--section-um", "none"]:
        assert main([*command, *more]) == 0
        assert capsys.readouterr().out.startswith("0 written, 1 done already")


def test_a_new_setting_needs_only_its_migration(monkeypatch):
    # To the stored runs, these two are now settings that came later.
    monkeypatch.setattr(released, "_RECIPE", released._RECIPE.replace(" steady", ""))
    monkeypatch.setattr(released, "_PSF", released._PSF.replace(" extend", ""))
    former = {"section_um": None, "steady": True}
    monkeypatch.setattr(
        migrations,
        "_to_version_3",
        lambda old: former | old | {"psf": {"extend": False} | old["psf"]},
    )
    Path("more").mkdir()
    shutil.copyfile("in/wide.ome.tif", "more/wide.ome.tif")
    Path("whole/stack.ome.tif").rename("whole/wide_restored.ome.tif")
    command = second.UNFINISHED.replace("run", "run more/wide.ome.tif").split()
    assert main([*command, "whole", "--resume"]) == 0
    recipe = nr.Recipe.load("whole/more/wide_restored.ome.tif.recipe.json")
    assert (recipe.steady, recipe.psf.extend) == (True, False)


def test_a_half_written_file_that_is_now_read_differently_is_begun_again():
    output = "unfinished/stack.ome.tif"
    begun = tifffile.memmap(f"{output}.unfinished/pixels")
    begun[begun != 0] = -1000
    del begun
    state = Path(f"{output}.unfinished/state.json")
    state.write_text(state.read_text().replace('"na": null', '"na": 0.5'))
    assert main([*second.UNFINISHED.split(), output, "--resume"]) == 0
    assert pixels(output, False).min() > 0


def test_tiles_from_before_falling_depths_mirrored_the_psf_are_not_built_on():
    for depths, matches in ((1, 3), True), ((3, 1), False):
        optics = {"wavelength_nm": 520, "spacing": second.SPACING, "shape": (3, 5, 5)}
        psf = nr.psf.confocal(**second.LENS, **optics, depth_um=depths)
        stored = json.loads(nr.Recipe(psf).to_json()) | {"version": 2}
        assert (released.to_finish(json.dumps(stored)) is not None) == matches


def test_a_result_layer_keeps_its_record():
    metadata, stored = json.loads(Path("layer.json").read_text()), np.load("layer.npz")
    for holder in (metadata, metadata["napari-restore"]):
        holder["recipe"] = nr.Recipe.from_json(holder["recipe"])
    record = layers.Record.of(Image(stored["restored"], metadata=metadata))
    assert (record.role, record.axes, record.made_for) == ("result", "YX", "spots")
    assert_repeats(record.recipe.apply(stored["image"]).image, stored["restored"])
