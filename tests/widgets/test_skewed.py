"""A skewed stack in the Deconvolve panel."""

import pytest
from skew_scenes import PIXELS, spots

import napari_restore as nr


def test_a_typed_skew_is_previewed_and_restored(viewer, deconvolve, press):
    skew = nr.Skew(31.5, 0.3)
    viewer.layers["cell"].data = spots(skew, (8, 20, 24))
    controls = deconvolve.image.skew
    controls.angle.value = 31.5
    press(deconvolve, error="both its angle and the stage's step")
    controls.step.value, deconvolve.deskewed.value = 0.3, True
    viewer.reset_view()
    for button in ("preview_button", "preview_button", "sweep_button"):
        press(deconvolve, getattr(deconvolve.preview, button))
    press(deconvolve)
    for name in ("cell restored", "cell deskewed"):
        assert viewer.layers[name].data.shape == (8, 20, 42)
        assert viewer.layers[name].scale == pytest.approx((skew.plane_step_um, *PIXELS))
    assert deconvolve.recipes.latest.skew == skew


def test_a_saved_microscope_fills_in_the_skew(viewer, deconvolve, tmp_path, monkeypatch):
    monkeypatch.setenv("NAPARI_RESTORE_MICROSCOPES", str(tmp_path))
    skew = nr.Skew(31.5, deconvolve.image.stack().spacing[0])
    chooser, path = deconvolve.psf.microscope, nr.Microscope("Lattice", skew=skew).save()
    chooser.refresh()
    chooser.choice.value = path
    assert deconvolve.image.stack().skew == skew
    deconvolve.psf.choice.value = "none"
    assert deconvolve.psf.as_microscope("Copy", None).skew == skew
    chooser.choice.value = None
    assert deconvolve.image.stack().skew is None
