"""A facility's day: a dropped hyperstack, its channels by name, and the result beside it."""

import numpy as np
import pytest
import tifffile
from napari.layers import Layer
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication, QFileDialog, QInputDialog

import napari_restore as nr
from napari_restore import io
from napari_restore.layers import series_layers
from napari_restore.workflow.microscope import Microscope, MicroscopeChannel

NAMES = ["DAPI", "GFP", "mCherry", "DIC"]
pytestmark = pytest.mark.filterwarnings("ignore:The image is undersampled")


@pytest.fixture
def hyperstack(tmp_path, stack):
    """Save channels of very different brightness as Fiji does."""

    def save(*names):
        data = np.stack([stack * gain for gain in (1, 30, 3, 10)[: len(names)]], axis=1)
        facts = {"axes": "ZCYX", "spacing": 0.3, "unit": "um"}
        facts |= {"Labels": list(names) * len(data)} if all(names) else {}
        path = tmp_path / "cell.tif"
        tifffile.imwrite(path, data, imagej=True, resolution=(10, 10), metadata=facts)
        return path

    return save


def quick(widget):
    widget.model.fields["strength"].edit.value = "1/13"
    widget.model.fields["max_iterations"].edit.value = "2"
    return widget


def test_each_channel_has_its_own_wavelength_and_psf(viewer, dock, press, hyperstack):
    viewer.open(hyperstack(*NAMES))
    widget = quick(dock("Deconvolve"))
    beads = viewer.add_image(np.array(nr.psf.gaussian((3, 5, 5), 1.0)), name="beads")
    widget.refresh()
    rows = widget.psf.channels.rows
    assert [row.restore.text() for row in rows] == NAMES
    widget.psf.refine.value, widget.psf.optics.na.edit.value = False, "1.2"
    rows[0].emission.setText("460")
    rows[1].emission.setText("520")
    assert [row.restore.isChecked() for row in rows] == [True, True, True, False]
    rows[3].restore.click()
    rows[2].psf.value, rows[3].psf.value = (beads,), (None,)
    press(widget)
    first, second, third, fourth = widget.recipes.latest.psf
    assert (first.optics.wavelength_nm, second.optics.wavelength_nm) == (460, 520)
    assert (third.shape, fourth) == ((3, 5, 5), None)
    assert widget.recipes.latest.skip == ()
    assert widget.recipes.latest.strength == 1 / 13


def test_an_image_that_was_painted_on_is_not_split(viewer, dock, press, hyperstack):
    (layer,) = viewer.open(hyperstack("DAPI", "GFP"))
    viewer.add_labels(np.zeros(layer.data.shape, np.uint8))
    widget = quick(dock("TV"))
    press(widget)
    assert widget.image.layers == (layer,)
    assert viewer.dims.axis_labels == tuple("ZCYX")


def test_side_by_side_puts_every_channel_on_its_side(viewer, dock, press, hyperstack):
    viewer.open(hyperstack("DAPI", "GFP"))
    widget, grid = quick(dock("TV")), viewer.canvas.grid
    press(widget)
    press(widget)
    views, layers = widget.report.views, viewer.layers

    def cells():
        return [[layers[n] for n in held] for _, held in grid.iter_viewboxes(layers)]

    inputs, earlier, visible = layers[:2], layers[2:4], {x for x in layers if x.visible}
    layers.selection.active = earlier[1]
    widget.refresh()
    views.side_by_side.value = True
    assert cells() == [list(inputs), list(earlier)]
    views.from_side.value = True
    assert cells() == [list(inputs), list(earlier)]
    assert (grid.shape, viewer.dims.displayed) == ((2, 1), (0, 2))
    views.from_side.value = False
    viewer.window.remove_dock_widget(widget.native)
    assert not grid.enabled
    assert {x for x in layers if x.visible} == visible


def test_a_reopened_panel_has_what_was_typed_and_the_report(viewer, dock, press, hyperstack):
    viewer.open(hyperstack("DAPI", "GFP"))
    widget = quick(dock("Deconvolve"))
    widget.psf.refine.value, widget.psf.optics.modality.value = False, "confocal"
    widget.psf.optics.na.edit.value = "1.2"
    widget.psf.channels.rows[1].emission.setText("520")
    press(widget)
    asked, evidence = widget.request()[0].key, widget.report.evidence
    viewer.window.remove_dock_widget(widget.native)

    again = dock("Deconvolve")
    assert again is not widget
    assert again.request()[0].key == asked
    assert again.report.evidence is evidence
    assert again.recipes.latest is evidence.report.result.recipe


def test_a_run_on_a_rectangle_lies_on_it(viewer, deconvolve, press):
    cell, preview = viewer.layers["cell"], deconvolve.preview
    preview.area.value = "draw"
    (shapes,), corners = preview.area.value, [(0, 3, 4), (0, 15, 21)]
    shapes.add_rectangles([[shapes.world_to_data(cell.data_to_world(at)) for at in corners]])
    preview.only_area.value = True
    deconvolve.model.fields["max_iterations"].value = 20
    press(deconvolve)
    (part,) = deconvolve.report.layers
    assert "Y 3 to 15 and X 4 to 21" in deconvolve.report.notes.plain
    assert deconvolve.recipes.latest.boundary == nr.Recipe().boundary
    np.testing.assert_allclose(part.translate, cell.data_to_world((0, 3, 4)))
    preview.only_area.value = False
    press(deconvolve)
    whole = deconvolve.report.layers[0].data[:, 3:16, 4:22]
    np.testing.assert_allclose(part.data[:, 3:-3, 3:-3], whole[:, 3:-3, 3:-3], rtol=0.1)


def test_the_report_says_whether_frames_informed_each_other(viewer, dock, press, stack):
    viewer.add_image(stack, axis_labels=list("TYX"))
    widget = quick(dock("TV"))
    press(widget)
    assert "Each frame was restored by itself" in widget.report.units.plain
    widget.model.fields["temporal"].value = True
    press(widget)
    assert "Frames informed each other." in widget.report.units.plain


def test_nine_kernels_degrade_and_restore(viewer, dock, press):
    image = np.random.default_rng(0).random((24, 24, 3)).astype(np.float32)
    viewer.add_image(image, rgb=True)
    weights = [[0.6, 0.2, 0.2], [0.15, 0.7, 0.15], [0.1, 0.1, 0.8]]
    rows = (
        ("box {}", nr.psf.box),
        ("Gaussian {} 2", nr.psf.gaussian),
        ("motion {} 2", nr.psf.motion),
    )
    kernels = [[make(*[n, 2][: text.count(" ")]) for n in (3, 5, 7)] for text, make in rows]

    def fill(leaks):
        leaks.leaking.value = leaks.paired.value = True
        leaks.table.data = weights
        leaks.kernels.data = [[text.format(n) for n in (3, 5, 7)] for text, _ in rows]

    degrade = dock("Degrade")
    degrade.noise.choice.value = "none"
    fill(degrade.leaks)
    press(degrade)
    expected = nr.degrade(image, nr.CrossChannelPSF(kernels, weights), axes="YXS")
    np.testing.assert_allclose(viewer.layers[-1].data, expected, atol=1e-6)
    tgv = quick(dock("Multichannel TGV"))
    fill(tgv.leaks)
    press(tgv)
    np.testing.assert_array_equal(tgv.recipes.latest.psf.kernels[2][1].array, kernels[2][1].array)
    tgv.leaks.kernels.data[0, 0] = "blob 3"
    press(tgv, error="'blob 3' is no kernel")


@pytest.fixture
def saved(tmp_path, monkeypatch):
    monkeypatch.setenv("NAPARI_RESTORE_MICROSCOPES", str(tmp_path / "microscopes"))
    dyes = zip(NAMES, (460, 520, 610, None), strict=True)
    channels = [MicroscopeChannel(name, wavelength_nm=nm, skip=not nm) for name, nm in dyes]
    return Microscope("Room 2", {"modality": "confocal", "na": 1.2}, channels).save()


def test_a_microscope_is_saved_and_never_overrules_a_file_in_silence(
    viewer, dock, press, stack, saved, monkeypatch
):
    channels = (io.Channel("GFP"), io.Channel("DAPI"))
    sizes = {"Z": 0.3, "Y": 0.1, "X": 0.1}
    series = io.Series(np.stack([stack] * 2), "CZYX", sizes, channels=channels, na=0.8)
    for layer in series_layers(series, "air"):
        viewer.add_layer(Layer.create(*layer))
    widget = quick(dock("Deconvolve"))
    chooser, rows = widget.psf.microscope, lambda: widget.psf.channels.rows
    chooser.choice.value = saved
    assert "NA 1.2" in chooser.notes.plain
    press(widget, error="Use this microscope all the same")
    chooser.force.value = True
    assert [row.emission.text() for row in rows()] == ["520", "460"]

    beads = viewer.add_image(np.array(nr.psf.gaussian((3, 5, 5), 1.0)), name="beads")
    widget.refresh()
    widget.psf.optics.na.edit.value, rows()[0].psf.value = "0.8", (beads,)
    widget.psf.optics.fields["sample_index"].edit.value = "1.4"
    monkeypatch.setattr(QInputDialog, "getText", lambda *_: ("Air", True))
    chooser.save_button.native.click()
    assert widget.message.error == ""
    green, blue = Microscope.load("Air").channels
    assert (green.name, green.psf.shape, blue.psf, blue.wavelength_nm) == (
        "GFP",
        (3, 5, 5),
        None,
        460,
    )
    assert [row.psf.box.currentText() for row in rows()] == ["measured", "optics"]
    assert chooser.notes.plain == ""
    widget.psf.refine.value = False
    press(widget)
    measured, computed = widget.recipes.latest.psf
    assert (measured.shape, computed.optics.na, computed.optics.sample_index) == (
        (3, 5, 5),
        0.8,
        1.4,
    )


def test_six_clicks_lead_from_a_dropped_tiff_to_fiji_and_the_methods(
    viewer, dock, finish, qtbot, hyperstack, saved, monkeypatch
):
    widget, clicks = quick(dock("Deconvolve")), []
    widget.psf.refine.value = False  # like `quick`, this only saves time

    def click(target, *place):
        assert target.isVisible()
        qtbot.mouseClick(target, Qt.MouseButton.LeftButton, Qt.KeyboardModifier.NoModifier, *place)
        clicks.append(target)
        finish(widget)

    def accept(parent, title, suggested, kinds):
        clicks.append("Save, in the dialog")
        return suggested, kinds

    monkeypatch.setattr(QFileDialog, "getSaveFileName", accept)
    viewer.open(path := hyperstack(*[None] * 4))
    qtbot.waitUntil(lambda: len(widget.image.layers) == 4)
    box = widget.psf.microscope.choice.box
    click(box)
    qtbot.wait(QApplication.doubleClickInterval())  # until then, a list ignores the mouse
    entry = box.view().visualRect(box.model().index(box.findText("Room 2"), 0))
    click(box.view().viewport(), entry.center())
    for button in (widget.run_button, widget.report.fiji_button, widget.report.copy_button):
        click(button.native)
    assert len(clicks) == 6
    assert widget.psf.optics.modality.value == "confocal"

    shown, raw = [layer for layer in viewer.layers if layer.visible], tifffile.imread(path)
    assert [layer.name for layer in shown] == [f"{name} (cell) restored" for name in NAMES]
    assert [layer.colormap.name for layer in shown] == ["blue", "green", "magenta", "gray"]
    for layer in shown:
        assert layer.contrast_limits[1] == pytest.approx(layer.data.max(), rel=0.5)
    assert viewer.dims.axis_labels == tuple("ZYX")
    with tifffile.TiffFile(path.with_name("cell restored.tif")) as file:
        facts, data = file.imagej_metadata, file.asarray()
    np.testing.assert_array_equal(data, np.stack([layer.data for layer in shown], axis=1))
    np.testing.assert_array_equal(data[:, 3], raw[:, 3])
    assert (facts["mode"], facts["spacing"], facts["Labels"][:4]) == ("composite", 0.3, NAMES)
    assert [lut[:, -1].tolist() for lut in facts["LUTs"][:2]] == [[0, 0, 255], [0, 255, 0]]
    assert "NA 1.2" in QApplication.clipboard().text()
