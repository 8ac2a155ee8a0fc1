import threading
from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

import napari_restore as nr
from napari_restore.progress import Monitor

pytestmark = pytest.mark.filterwarnings("ignore:The image is undersampled")


@pytest.fixture
def from_optics(deconvolve):
    deconvolve.psf.choice.value = "optics"
    optics = deconvolve.psf.optics
    optics.modality.value = "confocal"
    optics.na.edit.value, optics.emission.edit.value = "1.2", "520"
    return deconvolve


@pytest.fixture
def fits(monkeypatch):
    """Stands in for the search, which takes seconds and has tests of its own. Lists its calls."""

    class Fits(list):
        released = threading.Event()

    def fit(optics, chooser, source, xp, monitor: Monitor):
        calls.append(optics)
        while not (monitor(0.5) or calls.released.wait(0.01)):
            pass
        return replace(optics, spherical=0.4)

    calls = Fits()
    calls.released.set()
    monkeypatch.setattr("napari_restore.refine.fit_optics", fit)
    return calls


def test_the_psf_is_fitted_once_for_previews_and_run(viewer, from_optics, fits, press):
    widget = from_optics
    viewer.reset_view()
    press(widget, widget.preview.preview_button)
    assert "spherical aberration" in widget.message.plain
    widget.model.fields["strength"].value = 0.2
    press(widget, widget.preview.preview_button)
    press(widget)
    assert len(fits) == 1
    assert widget.recipes.latest.psf.optics.spherical == 0.4
    assert "spherical aberration" in widget.report.notes.plain
    [(_, [_, (nominal, fitted)])] = widget.report.evidence.fits
    np.testing.assert_allclose(nominal.pixels, nominal.pixels[::-1], atol=3)
    assert np.abs(fitted.pixels.astype(int) - fitted.pixels[::-1]).max() > 10

    widget.psf.refine.value = False
    press(widget)
    assert (len(fits), widget.recipes.latest.psf.optics.spherical) == (1, 0)
    assert not widget.report.evidence.fits


def test_a_cancelled_fit_is_not_kept(viewer, from_optics, fits, press, qtbot):
    widget = from_optics
    fits.released.clear()
    widget.run()
    qtbot.waitUntil(lambda: widget.progress.value() == 50, timeout=30_000)
    assert widget.message.plain.startswith("Fitting the PSF")
    press(widget, widget.cancel_button)
    assert (widget.message.plain, len(viewer.layers)) == ("Cancelled.", 2)
    fits.released.set()
    press(widget)
    assert widget.recipes.latest.psf.optics.spherical == 0.4


def test_each_kind_of_microscope_takes_its_own_numbers(viewer, from_optics, press):
    widget, fields = from_optics, from_optics.psf.optics.fields
    widget.psf.refine.value, widget.model.fields["steady"].value = False, True
    widget.psf.optics.modality.value = "sted"
    fields["saturation_factor"].edit.value = "3"
    widget.psf.optics.modality.value = "two_photon"
    assert fields["saturation_factor"].isHidden()
    fields["depth_um"].edit.value, fields["excitation_nm"].edit.value = "2, 3.5", "900"
    press(widget)
    recipe = widget.recipes.latest
    optics = recipe.psf.optics
    assert (optics.kind, optics.depth_um, optics.excitation_nm) == ("two_photon", (2, 3.5), 900)
    assert recipe.steady
    assert "not used" not in widget.report.notes.plain


def test_a_psf_layer_for_each_channel(viewer, deconvolve, press, stack):
    cell = viewer.layers["cell"]
    place = {"scale": cell.scale, "units": cell.units}
    other = viewer.add_image(stack[::-1], name="other", **place)
    wide = viewer.add_image(np.array(nr.psf.gaussian((3, 7, 7), 2.0)), name="other psf", **place)
    viewer.layers.selection = {cell, other}
    deconvolve.refresh()
    deconvolve.psf.choice.value = "each"
    assert [row.psf.value for row in deconvolve.psf.channels.rows] == [(), (wide,)]
    press(deconvolve)
    assert deconvolve.recipes.latest.psf[0] is None
    deconvolve.psf.channels.rows[0].psf.value = (viewer.layers["psf"],)
    press(deconvolve)
    assert [psf.shape for psf in deconvolve.recipes.latest.psf] == [(3, 5, 5), (3, 7, 7)]


def test_multicolour_beads_are_ringed_and_undo_a_shift(viewer, dock, press):
    centres, random = [(16, 16), (16, 46), (48, 30)], np.random.default_rng(0)
    points = np.zeros((2, 64, 64))
    for y, x in centres:
        points[0, y, x] = points[1, y, x + 2] = 2e5
    beads = random.poisson(ndimage.gaussian_filter(points, (0, 2, 2)) + 20)
    place = {"scale": (1, 0.1, 0.1), "units": ("pixel", "um", "um"), "axis_labels": list("CYX")}
    viewer.add_image(beads, name="beads", **place)
    widget = dock("PSF from beads")
    press(widget)
    widths = list(widget.widths)
    rings = viewer.layers["beads used"]
    found = np.column_stack([rings.features["C"], rings.data])
    expected = [(c, y, x + 2 * c) for c in (0, 1) for y, x in centres]
    np.testing.assert_allclose(sorted(found.round().tolist()), expected)
    widget.bead.edit.value = "0.3"
    press(widget)
    assert float(widget.widths[0].split()[-2]) < 0.97 * float(widths[0].split()[-2])

    restorer = dock("Deconvolve")
    restorer.model.fields["strength"].value, restorer.model.fields["max_iterations"].value = (
        0.01,
        20,
    )
    press(restorer)
    spots = viewer.layers["beads restored"].data[:, 8:25, 8:25] - 20
    first, second = map(ndimage.center_of_mass, spots)
    np.testing.assert_allclose(first, second, atol=0.15)


def test_leaks_are_measured_from_controls_and_undone_by_deconvolve(viewer, dock, press):
    random, leaks = np.random.default_rng(0), np.array([[1, 0.05], [0.3, 1]])
    dyes = np.zeros((2, 48, 48))
    dyes[0, 8:20, 8:40] = dyes[1, 28:40, 8:40] = 2000
    recorded = {"green": dyes * [[[1]], [[0]]], "red": dyes * [[[0]], [[1]]], "both": dyes}
    for name, truth in recorded.items():
        image = random.poisson(np.tensordot(leaks, truth, 1) + 5)
        viewer.add_image(image, name=name, axis_labels=list("CYX"))
    widget = dock("Deconvolve")
    widget.psf.choice.value, widget.leaks.leaking.value = "none", True
    press(widget, widget.leaks.measure_button, error="each dye alone")
    for choice, name in zip(widget.leaks.controls, recorded, strict=False):
        choice.value = (viewer.layers[name],)
    press(widget, widget.leaks.measure_button)
    np.testing.assert_allclose(widget.leaks.weights, leaks, atol=0.015)

    widget.model.fields["strength"].value, widget.model.fields["max_iterations"].value = 0.01, 40
    press(widget)
    assert viewer.layers["both restored"].data[1, 10:18, 10:38].mean() < 60
    assert "bleed-through between the channels was undone" in widget.report.notes.plain
