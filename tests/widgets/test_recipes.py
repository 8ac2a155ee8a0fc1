"""The panel uses the recipe that it shows, and says what the user must know of a result."""

import re
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from napari.layers import Layer
from qtpy.QtGui import QColor

import napari_restore as nr
from napari_restore import io, layers

DYES = io.Channel("DAPI", "widefield", 450), io.Channel("Cy5", "widefield", 680)
SIZES = {"Z": 0.3, "Y": 0.1, "X": 0.1}


def add(viewer, series, title):
    return [viewer.add_layer(Layer.create(*each)) for each in layers.series_layers(series, title)]


@pytest.fixture
def panel(dock):
    widget = dock("Deconvolve")
    widget.model.fields["strength"].value, widget.model.fields["max_iterations"].value = 0.05, 2
    return widget


@pytest.fixture
def folder(deconvolve, stack, tmp_path):
    io.write(tmp_path / "a.ome.tif", io.Series(stack, "ZYX", SIZES))
    deconvolve.recipes.folder.value = tmp_path
    return tmp_path


def strength_in(folder):
    return nr.Recipe.load(folder / "a_restored.ome.tif.recipe.json").strength


def test_apply_names_and_uses_the_recipe_on_show(viewer, deconvolve, press, folder):
    recipes, table = deconvolve.recipes, deconvolve.report.table
    press(deconvolve)
    assert recipes.apply_button.text == "Apply the result's recipe to folder"
    viewer.reset_view()
    deconvolve.preview.reset(12)
    press(deconvolve, deconvolve.preview.preview_button)
    assert recipes.apply_button.text == "Apply the preview's recipe to folder"
    assert "Strength 0.4," in recipes.in_use.plain
    assert table.isHidden()
    press(deconvolve, recipes.apply_button)
    assert strength_in(folder / "restored") == 0.4

    viewer.layers["cell preview"].visible = False
    recipes.output.value = folder / "second"
    press(deconvolve, recipes.apply_button)
    assert recipes.apply_button.text == "Apply the result's recipe to folder"
    assert (strength_in(folder / "second"), table.isHidden()) == (0.05, False)


def test_a_changed_recipe_is_written_elsewhere_or_replaces(deconvolve, press, folder):
    recipes = deconvolve.recipes
    for strength in ("0.05", "1/13"):
        deconvolve.model.fields["strength"].edit.value = strength
        press(deconvolve)
        assert recipes.ways_on.isHidden()
        press(deconvolve, recipes.apply_button)
    assert not recipes.ways_on.isHidden()
    assert recipes.elsewhere_button.text == "Write to restored_2"
    press(deconvolve, recipes.elsewhere_button)
    assert (strength_in(folder / "restored"), strength_in(folder / "restored_2")) == (0.05, 1 / 13)
    assert recipes.ways_on.isHidden()

    recipes.output.line_edit.value = ""
    press(deconvolve, recipes.apply_button)
    press(deconvolve, recipes.replace_button)
    old, new = (folder / name / "a_restored.ome.tif" for name in ("restored", "restored_2"))
    np.testing.assert_array_equal(tifffile.imread(old), tifffile.imread(new))


def test_a_loaded_recipe_is_matched_to_the_layers(viewer, panel, press, stack, tmp_path):
    first = io.Series(stack[:2], "CYX", {"Y": 0.07, "X": 0.07}, channels=DYES, na=1.2)
    add(viewer, first, "a")
    press(panel)
    panel.recipes.save(tmp_path / "recipe.json")
    panel.recipes.load(tmp_path / "recipe.json")
    add(viewer, replace(first, data=first.data[::-1], channels=DYES[::-1]), "b")
    press(panel)
    for dye in ("DAPI", "Cy5"):
        results = (viewer.layers[f"{dye} ({name}) restored"].data for name in "ab")
        np.testing.assert_array_equal(*results)

    add(viewer, replace(first, voxel_size={"Y": 0.1, "X": 0.1}, na=0.95), "c")
    press(panel, error="(NA 0.95, widefield)")
    assert "“Use on other optics or channels”" in panel.message.error
    panel.recipes.force.value = True
    press(panel)
    assert "NA 0.95" in panel.report.notes.plain
    assert panel.recipes.latest.spacing == pytest.approx((0.1, 0.1))


def test_notes_of_the_file_and_units_are_stated(viewer, panel, press, stack):
    note, units = "The file says that it has been deconvolved already.", "counts per µm of depth"
    series = io.Series(stack, "ZYX", SIZES, channels=DYES[:1], na=1.2, notes=(note,))
    add(viewer, series, "cell")
    panel.refresh()
    panel.psf.refine.value = False
    assert panel.image.notes.plain == note
    viewer.reset_view()
    press(panel, panel.preview.preview_button)
    assert units in panel.message.plain
    press(panel)
    report, metadata = panel.report, viewer.layers["cell restored"].metadata
    assert note in report.notes.plain
    assert (note in metadata["warnings"], metadata["units"]) == (True, (units,))
    for text in (report.units.plain, metadata["summary"], report.evidence.report.result.methods):
        assert units in text
    for text in (report.table.text(), metadata["summary"]):
        assert "Total light kept is a sum over the image" in text


@pytest.mark.parametrize("name", ["TV", "Hybrid", "TV-q", "Multichannel TGV"])
def test_the_noise_follows_the_image_until_it_is_chosen(viewer, dock, name):
    clean = viewer.add_image(np.tile(np.arange(60, 188, 2, dtype="uint8"), (64, 1)))
    widget = dock(name)
    choice = widget.model.noise.choice
    assert choice.value == "gaussian"
    viewer.add_layer(Layer.create(*layers.degrade(clean, noise=nr.Impulse(density=0.3))[0]))
    widget.refresh()
    assert choice.value == "impulse"
    choice.value = "poisson"
    widget.image.choice.value = (clean,)
    assert choice.value == "poisson"


def test_warnings_are_readable_on_both_themes(viewer, panel, qtbot):
    def lightness():
        return QColor(re.search("color:(#......)", panel.message.text())[1]).lightness()

    panel.message.say(warnings=["Look."])
    try:
        viewer.theme = "light"
        qtbot.waitUntil(lambda: lightness() < 80)
    finally:
        viewer.theme = "dark"
    qtbot.waitUntil(lambda: lightness() > 110)


def test_a_chosen_microscope_stays_with_the_typed_numbers(viewer, panel, stack):
    def opened(title, *channels):
        add(viewer, io.Series(stack, "ZYX", SIZES, channels=channels), title)
        panel.refresh()
        return panel.psf.optics.value["modality"]

    assert opened("a") == "widefield"
    panel.psf.optics.modality.value = "confocal"
    assert opened("b") == "confocal"
    assert opened("c", io.Channel(modality="STED")) == "sted"
    assert opened("d") == "widefield"
