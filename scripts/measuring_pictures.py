"""Follow docs/jobs/publishing.md on a real stack, and make that page's picture.

Run `python scripts/measuring_pictures.py STACK`, under `xvfb-run` where there is no screen.
"""

import sys
import tempfile
from pathlib import Path

import napari
import tifffile
from screenshots import keep, press, rest
from skimage import filters, measure, morphology

from napari_restore import psf

SPACING = (0.25, 0.0655, 0.0655)


def main(stack: Path, scratch: Path) -> None:
    """Restore the first frame, segment it, and measure and check the result."""
    viewer, place = napari.Viewer(), {"scale": SPACING, "units": ("um",) * 3}
    viewer.window.resize(1440, 900)
    blur = psf.confocal(na=1.4, immersion_index=1.515, wavelength_nm=520, spacing=SPACING)
    viewer.add_image(blur.array, name="psf", visible=False, **place)
    viewer.add_image(tifffile.imread(stack)[0], name="yeast", **place)
    deconvolve = viewer.window.add_plugin_dock_widget("napari-restore", "Deconvolve")[1]
    press(deconvolve)
    print(deconvolve.report.evidence.report.result.methods)
    viewer.window.remove_dock_widget(deconvolve.native)

    restored = viewer.layers["yeast restored"].data
    labels = measure.label(morphology.opening(restored > filters.threshold_otsu(restored)))
    viewer.add_labels(labels, name="mitochondria", **place).contour = 1
    widget = viewer.window.add_plugin_dock_widget("napari-restore", "Measure objects")[1]
    checks = widget.checks
    for button in (checks.resolution_button, checks.cross_check_button, widget.run_button):
        press(widget, button)
    viewer.layers["yeast Richardson-Lucy"].visible = False
    viewer.dims.set_point(0, SPACING[0] * restored.max(axis=(1, 2)).argmax())
    press(widget, checks.profile_button)
    widget.save(scratch / "objects.csv")
    print(checks.resolution.plain, (scratch / "objects.csv").read_text("utf-8-sig"), sep="\n")
    widget.message.say()
    viewer.reset_view()
    rest()
    viewer.screenshot(scratch / "measure.png", canvas_only=False, flash=False)
    keep(scratch / "measure.png", "measure")
    viewer.close()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(sys.argv[1]), Path(folder))
