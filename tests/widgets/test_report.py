import numpy as np
import pytest
from npe2 import PluginManifest
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication, QTabBar
from skimage import data

from napari_restore import io
from napari_restore.widgets._controls import WARNING_COLOUR


def write(path, stack, modality):
    channels = (io.Channel("<b>DNA", modality, 460), io.Channel("actin", modality, 600))
    sizes = {"Z": 0.3, "Y": 0.1, "X": 0.1}
    io.write(path, io.Series(np.stack([stack, stack]), "CZYX", sizes, channels=channels, na=1.2))
    return path


def test_report_has_a_row_for_each_channel_and_folds_what_needs_no_action(
    viewer, dock, press, stack, tmp_path
):
    widget = dock("Deconvolve")
    viewer.open(write(tmp_path / "a.ome.zarr", stack, "confocal"), plugin="napari-restore")
    widget.refresh()
    widget.psf.refine.value = False
    widget.model.fields["strength"].value, widget.model.fields["max_iterations"].value = 0.01, 8
    press(widget)
    report = widget.report
    assert [row.name for row in report.table.rows] == ["<b>DNA", "actin"]
    assert "&lt;b&gt;DNA" in report.table.text()
    assert "For the PSF, a pinhole of 1 Airy unit was assumed" in report.notes.plain
    assert report.details.isHidden()
    assert report.text.plain.count("undersampled") == 1
    assert "undersampled" not in report.notes.plain
    assert (WARNING_COLOUR in report.verdict.text()) == ("Nothing" not in report.verdict.plain)

    press(widget, report.copy_button)
    assert QApplication.clipboard().text() == report.evidence.report.result.methods
    report.views.from_side.value = True
    assert viewer.dims.displayed == (0, 2)
    report.views.from_side.value = False
    assert viewer.dims.displayed == (1, 2)


def test_show_the_input_shows_no_earlier_result(viewer, deconvolve, press):
    cell = viewer.layers["cell"]
    viewer.layers["psf"].visible = False
    press(deconvolve)
    cell.name = "renamed"
    press(deconvolve)
    deconvolve.report.views.show_input.value = True
    assert [layer for layer in viewer.layers if layer.visible] == [cell]
    deconvolve.report.views.show_input.value = False
    assert viewer.layers[-1].visible
    assert not cell.visible


def test_compare_turns_to_a_result_that_grew_on_screen(viewer, deconvolve, dock, press, qtbot):
    compare = dock("Compare")
    deconvolve.model.fields["max_iterations"].value = 10**9
    deconvolve.model.fields["tolerance"].value = 0.0
    deconvolve.run()
    qtbot.waitUntil(lambda: "cell (restoring)" in viewer.layers, timeout=60_000)
    compare.refresh()
    press(deconvolve, deconvolve.cancel_button)
    press(compare)
    assert compare.scores.plain.startswith("cell restored (cancelled) against cell:")


def test_rgb_thumbnail_is_like_the_input_s(viewer, dock, press):
    image, widget = viewer.add_image(data.astronaut()[::16, ::16]), dock("TV")
    widget.model.fields["strength"].value, widget.model.fields["max_iterations"].value = 0.1, 2
    press(widget)
    result = viewer.layers[-1]
    result.refresh()
    assert np.abs(result.thumbnail.astype(int) - image.thumbnail).mean() < 5


@pytest.mark.filterwarnings("ignore:.*was taken as")
def test_every_widget_docked_then_cleared_and_opened_again(viewer, dock, qtbot, stack, tmp_path):
    names = [
        w.display_name
        for w in PluginManifest.from_distribution("napari-restore").contributions.widgets
    ]
    widgets = {name: dock(name) for name in names}
    optics = widgets["Deconvolve"].psf.optics
    for name, stored, shown in (("a", "confocal", "confocal"), ("b", None, "widefield")):
        viewer.layers.clear()
        qtbot.wait(20)
        viewer.open(write(tmp_path / f"{name}.ome.zarr", stack, stored), plugin="napari-restore")
        qtbot.waitUntil(lambda: widgets["Hybrid"].image.layers == tuple(viewer.layers))
        qtbot.waitUntil(lambda shown=shown: optics.modality.value == shown)
    assert not any(widget.message.error for widget in widgets.values())

    window = widgets["TV"].native.window()
    qtbot.waitUntil(lambda: len(names) in map(QTabBar.count, window.findChildren(QTabBar)))
    tabs = max(window.findChildren(QTabBar), key=QTabBar.count)
    qtbot.waitUntil(lambda: tabs.elideMode() == Qt.TextElideMode.ElideNone)
    assert {tabs.tabText(index) for index in range(tabs.count())} == set(names)
    assert tabs.tabRect(0).width() > tabs.fontMetrics().horizontalAdvance(tabs.tabText(0))
