from dataclasses import replace

import dask.array
import numpy as np
import pytest
import tifffile

import napari_restore as nr
from napari_restore import io
from napari_restore.cli import main

SPACING = (0.3, 0.1, 0.1)
KERNEL = np.array(nr.psf.gaussian((3, 5, 5), 1.0))


def expect(data, psf=KERNEL, **changes):
    settings = {"spacing": SPACING, "strength": 0.05, "max_iterations": 4} | changes
    return nr.restore(data, psf, **settings).image


def test_a_converged_run_ends_below_the_dashed_line(deconvolve, press):
    deconvolve.model.fields["max_iterations"].value = None
    # At a higher strength it would settle before the prior's weights have.
    deconvolve.model.fields["strength"].value = 0.001
    press(deconvolve)
    plot = deconvolve.report.plot
    before, last = ([change for _, change in plot.points[-n:]] for n in (10, 5))
    assert max(last) < plot._tolerance < max(before)


def test_run_adds_the_result_on_its_input_with_evidence(viewer, deconvolve, press, stack):
    deconvolve.residuals.value = True
    press(deconvolve)
    cell, result = viewer.layers["cell"], viewer.layers["cell restored"]
    np.testing.assert_array_equal(result.data, expect(stack))
    np.testing.assert_array_equal(result.extent.world, cell.extent.world)
    assert (result.units, result.colormap.name) == (cell.units, "green")
    assert result.metadata["recipe"].strength == 0.05
    assert viewer.layers["cell residuals"].data.shape == stack.shape
    assert "limit of 4 iterations" in deconvolve.report.text.plain
    changes = result.metadata["history"]["change"]
    assert [change for _, change in deconvolve.report.plot.points] == changes
    assert not deconvolve.report.plot.grab().isNull()

    deconvolve.report.views.show_input.value = True
    assert (cell.visible, result.visible) == (True, False)
    first = result.data.copy()
    deconvolve.model.fields["strength"].edit.value = "1e-5"
    press(deconvolve)
    np.testing.assert_array_equal(result.data, first)
    assert viewer.layers["cell restored 2"].metadata["recipe"].strength == 1e-5


def test_errors_are_messages(viewer, deconvolve, press):
    deconvolve.model.fields["strength"].edit.value = "-1"
    press(deconvolve, error="Strength is -1")
    deconvolve.model.fields["strength"].edit.value = ""
    viewer.layers["psf"].data = np.zeros((3, 5, 5))
    press(deconvolve, error="all zero")
    deconvolve.psf.choice.value = "optics"
    press(deconvolve, error="Give “NA” and “Emission”.")
    assert len(viewer.layers) == 2
    viewer.layers.clear()
    press(deconvolve, error="no image")


def test_an_unforeseen_error_is_a_message_too(deconvolve, press, monkeypatch):
    def fail(*arguments, **keywords):
        raise RuntimeError("the driver is gone")

    monkeypatch.setattr("napari_restore.layers._restoration.Restorer", fail)
    press(deconvolve, error="RuntimeError: the driver is gone")


def test_psf_from_typed_optics(viewer, deconvolve, press, stack):
    deconvolve.psf.choice.value = "optics"
    optics = deconvolve.psf.optics
    optics.modality.value, deconvolve.psf.refine.value = "confocal", False
    optics.na.edit.value, optics.emission.edit.value = "1.2", "520"
    for _ in range(2):
        press(deconvolve)
        assert "an immersion index of 1.333 was assumed" in deconvolve.report.notes.plain
    psf = nr.psf.confocal(na=1.2, wavelength_nm=520, immersion_index=1.333, spacing=SPACING)
    np.testing.assert_array_equal(viewer.layers["cell restored"].data, expect(stack, psf))


def test_choices_that_do_not_apply_are_disabled(deconvolve):
    def enabled(choice):
        items = map(choice.box.model().item, range(choice.box.count()))
        return {item.text() for item in items if item.isEnabled()}

    model = deconvolve.model
    assert deconvolve.advanced.isHidden()
    assert enabled(model.noise.choice) == {"Poisson", "Gaussian", "Impulse"}
    assert enabled(model.solver.choice) == {"auto", "ADMM", "LADMM", "PLADMM", "Richardson-Lucy"}
    deconvolve.psf.choice.value, model.noise.choice.value = "none", "gaussian"
    assert "Speckle" in enabled(model.noise.choice)
    assert "PPM" in enabled(model.solver.choice)


def test_guessed_axes_must_be_confirmed(viewer, dock, press, stack):
    viewer.add_image(np.stack([stack, stack], axis=1))
    widget = dock("TV")
    widget.model.fields["strength"].value, widget.model.fields["max_iterations"].value = 1.0, 2
    press(widget, error="ZCYX are a guess")
    widget.image.confirmed.value = True
    press(widget)
    assert viewer.layers[-1].metadata["recipe"].axes == "ZCYX"
    widget.image.confirmed.value, widget.image.axes.edit.value = False, "tcyx"
    press(widget)
    assert viewer.layers[-1].metadata["recipe"].axes == "TCYX"


def test_selected_layers_are_channels(viewer, deconvolve, press, stack):
    cell = viewer.layers["cell"]
    other = viewer.add_image(stack[::-1], name="other", scale=cell.scale, units=cell.units)
    viewer.layers.selection = {cell, other}
    deconvolve.model.fields["strength"].edit.value = "0.05, 0.2"
    press(deconvolve)
    np.testing.assert_array_equal(viewer.layers["cell restored"].data, expect(stack))
    expected = expect(stack[::-1], strength=0.2)
    np.testing.assert_array_equal(viewer.layers["other restored"].data, expected)
    press(deconvolve)
    assert deconvolve.image.layers == (cell, other)


def test_preview_follows_the_rectangle_and_the_slider(
    viewer, deconvolve, press, finish, qtbot, stack
):
    preview = deconvolve.preview
    preview.area.value = "draw"
    viewer.layers["preview area"].add_rectangles([[[24, 35], [33, 50]]])
    press(deconvolve, preview.preview_button)
    layer, crop = viewer.layers["cell preview"], stack[:, 4:14, 5:21]
    first = layer.data
    np.testing.assert_allclose(layer.translate, (1, 2.4, 3.5))
    settled = deconvolve.recipes.latest
    assert settled.noise == nr.restore(stack, KERNEL, strength=1, max_iterations=1).noise
    whole = replace(settled.noise, background=float(settled.noise.background))
    settled = replace(settled, noise=whole)
    np.testing.assert_array_equal(first, settled.apply(crop).image)

    preview.slider.setValue(4)
    qtbot.waitUntil(lambda: layer.data is not first, timeout=60_000)
    finish(deconvolve)
    warm = settled.apply(crop, strength=0.1, initial=first).image
    np.testing.assert_array_equal(layer.data, warm)

    press(deconvolve)
    assert "cell preview" not in viewer.layers
    np.testing.assert_array_equal(viewer.layers["cell restored"].data, expect(stack, strength=0.1))


@pytest.mark.parametrize(("unit", "size"), [("um", 1), ("nm", 1000)])
def test_preview_takes_what_is_in_view(viewer, deconvolve, press, unit, size):
    viewer.add_image(np.ones((2, 2, 2)), units=(unit,) * 3)
    viewer.scene.camera.center = (0, 3.0 * size, 4.2 * size)
    viewer.scene.camera.zoom = max(viewer.canvas.size) / size
    assert viewer.dims.range[-1].stop == pytest.approx(5.3 * size)
    press(deconvolve, deconvolve.preview.preview_button)
    low, high = viewer.layers["cell preview"].extent.world[:, 1:]
    np.testing.assert_allclose((low + high) / 2, (3.0, 4.2), atol=0.06)
    shown = np.divide(viewer.canvas.size, max(viewer.canvas.size))
    np.testing.assert_allclose(high - low, shown, atol=0.11)


def test_sweep_runs_from_sharp_to_smooth_and_sets_the_strength(viewer, deconvolve, press, stack):
    viewer.reset_view()
    press(deconvolve, deconvolve.preview.sweep_button)
    sweep = viewer.layers["cell sweep"]
    recipe, previous = deconvolve.recipes.latest, None
    for step, strength in zip(sweep.data[::-1], (0.2, 0.1, 0.05, 0.025, 0.0125), strict=True):
        previous = recipe.apply(stack, strength=strength, initial=previous).image
        np.testing.assert_array_equal(step, previous)
    viewer.dims.set_point(0, 4)
    press(deconvolve)
    assert viewer.layers["cell restored"].metadata["recipe"].strength == 0.2
    assert viewer.dims.ndim == 3


def test_recipe_gives_one_image_in_widget_python_command_and_folder(
    viewer, deconvolve, press, stack, tmp_path
):
    press(deconvolve)
    shown, path = viewer.layers["cell restored"].data, tmp_path / "recipe.json"
    deconvolve.recipes.save(path)
    np.testing.assert_array_equal(nr.Recipe.load(path).apply(stack).image, shown)

    folder = tmp_path / "día 1"
    folder.mkdir()
    io.write(folder / "a.ome.tif", io.Series(stack, "ZYX", dict(zip("ZYX", SPACING, strict=True))))
    output = tmp_path / "out.ome.tif"
    assert main(["run", str(folder / "a.ome.tif"), "-o", str(output), "--recipe", str(path)]) == 0
    np.testing.assert_array_equal(tifffile.imread(output), shown)

    deconvolve.model.fields["strength"].value = 9.0
    deconvolve.recipes.load(path)
    press(deconvolve)
    np.testing.assert_array_equal(viewer.layers["cell restored 2"].data, shown)

    (folder / "b.tif").write_text("not an image")
    deconvolve.recipes.folder.value = folder
    press(deconvolve, deconvolve.recipes.apply_button, error="b.tif")
    assert "1 written, 1 failed" in deconvolve.message.plain
    np.testing.assert_array_equal(tifffile.imread(folder / "restored/a_restored.ome.tif"), shown)


def test_saving_as_whole_numbers(viewer, deconvolve, press, finish, tmp_path):
    press(deconvolve)
    shown, fields = viewer.layers["cell restored"].data, deconvolve.report.storage.fields
    fields["dtype"].value, fields["compress"].value = "uint16", True
    fields["intensity_scale"].value = 256.0
    deconvolve.report.save(tmp_path / "a.ome.tif")
    finish(deconvolve)
    (series,) = io.read(tmp_path / "a.ome.tif")
    np.testing.assert_array_equal(series.data, np.rint(256 * shown).astype("u2"), strict=True)
    fields["intensity_scale"].value = 512.0
    deconvolve.report.save(tmp_path / "b.ome.tif")
    finish(deconvolve)
    np.testing.assert_array_equal(io.read(tmp_path / "b.ome.tif")[0].data, 512 * shown)
    assert "“Intensity scale: 256” would fit" in deconvolve.message.plain


def test_folder_run_can_be_cancelled(deconvolve, press, finish, stack, tmp_path):
    press(deconvolve, deconvolve.recipes.apply_button, error="no recipe yet")
    tifffile.imwrite(tmp_path / "a.tif", stack, photometric="minisblack")
    nr.Recipe(strength=1, tolerance=0, max_iterations=10**9).save(tmp_path / "endless.json")
    deconvolve.recipes.load(tmp_path / "endless.json")
    deconvolve.recipes.folder.value = tmp_path
    deconvolve.recipes.apply_button.native.click()
    press(deconvolve, deconvolve.cancel_button)
    assert "Cancelled" in deconvolve.message.plain
    assert not list(tmp_path.glob("restored/*.tif"))


def test_lazy_layer_stays_lazy_and_streams_to_zarr(
    viewer, deconvolve, press, finish, stack, tmp_path
):
    viewer.layers["cell"].data = dask.array.from_array(stack, chunks=(1, -1, -1))
    press(deconvolve)
    lazy = viewer.layers["cell restored"]
    assert isinstance(lazy.data, dask.array.Array)
    assert not lazy.visible
    deconvolve.report.save(tmp_path / "out.ome.zarr")
    finish(deconvolve)
    [stored] = io.read(tmp_path / "out.ome.zarr")
    np.testing.assert_allclose(stored.data.compute(), expect(stack), rtol=1e-5)
    assert stored.spacing == SPACING
    assert nr.Recipe.from_json(stored.recipe) == lazy.metadata["recipe"]
    np.testing.assert_allclose(viewer.layers[-1].extent.world, lazy.extent.world)
    deconvolve.report.save(tmp_path / "out.ome.zarr")
    finish(deconvolve, error="exists already")


def test_frames_inform_each_other_only_in_a_series(viewer, deconvolve, press, stack):
    temporal = deconvolve.model.fields["temporal"]
    place = {"scale": (1, 0.1, 0.1), "units": ("um",) * 3}
    assert temporal.isHidden()
    deconvolve.model.prior.choice.value = "sparse"
    film = np.random.default_rng(1).poisson(np.broadcast_to(stack[0] / 20, (12, 20, 24)))
    viewer.add_image(film, name="film", axis_labels=list("TYX"), **place)
    deconvolve.refresh()
    deconvolve.image.choice.value = (viewer.layers["film"],)
    deconvolve.psf.choice.value, temporal.value = "Gaussian", True
    assert not temporal.isHidden()
    viewer.reset_view()
    press(deconvolve, deconvolve.preview.preview_button)
    recipe = deconvolve.recipes.latest
    assert (recipe.temporal > 0, recipe.prior.name) == (True, "sparse")
    assert len(viewer.layers["film preview"].data) == 7

    deconvolve.image.choice.value = (viewer.layers["cell"],)
    press(deconvolve)
    assert not deconvolve.recipes.latest.temporal
