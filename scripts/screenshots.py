"""Make the pictures in docs/images from the generated sample.

Run `python scripts/screenshots.py`, under `xvfb-run -a -s "-screen 0 1440x900x24"` where there is
no screen.
"""

import tempfile
import time
from pathlib import Path

import napari
import numpy as np
from PIL import Image
from qtpy.QtWidgets import QApplication
from scipy import ndimage
from skimage import data

import napari_restore as nr
from napari_restore.cli import main as command_line

IMAGES = Path(__file__).resolve().parent.parent / "docs" / "images"
SPACING = (0.25, 0.1, 0.1)


def rest(seconds: float = 0.6) -> None:
    """Let the window draw."""
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        QApplication.processEvents()
        time.sleep(0.01)


def press(widget, button=None) -> None:
    """Press a button, and wait for its job."""
    (button or widget.run_button).native.click()
    while widget.busy:
        rest(0.1)
    if widget.message.error:
        raise SystemExit(widget.message.error)


def keep(source: Path, name: str) -> None:
    """Store a picture with a palette, which makes it a third of the size."""
    with Image.open(source) as picture:
        colours = picture.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=4)
    colours.save(IMAGES / f"{name}.png", optimize=True)


def deep_spots() -> np.ndarray:
    """Record small blobs in widefield, with spherical aberration that the form is not told of."""
    spots = 3e5 * (np.random.default_rng(0).random((20, 64, 64)) < 1e-3)
    specimen = np.pad(ndimage.gaussian_filter(spots, (0.7, 1.5, 1.5)), ((4, 4), (0, 0), (0, 0)))
    lens = {"na": 1.2, "wavelength_nm": 520, "immersion_index": 1.333}
    psf = nr.psf.widefield(**lens, spacing=SPACING, spherical=0.6)
    return nr.degrade(specimen + 3, psf, noise="poisson", spacing=SPACING, boundary="zero", seed=0)


def main(scratch: Path) -> None:
    """Go through the manual's jobs, taking a picture of each step."""
    IMAGES.mkdir(exist_ok=True)
    if command_line(["demo", "--save", str(scratch / "demo.png")]):
        raise SystemExit("The demo failed.")
    keep(scratch / "demo.png", "before-after")

    viewer = napari.Viewer()
    viewer.window.resize(1440, 900)

    def dock(name: str):
        widget = viewer.window.add_plugin_dock_widget("napari-restore", name)[1]
        rest()
        viewer.reset_view()
        return widget

    def shoot(widget, name: str) -> None:
        viewer.status = ""
        rest()
        widget.native.window().grab().save(str(scratch / "window.png"))
        keep(scratch / "window.png", name)

    viewer.open_sample("napari-restore", "cell")
    maker = dock("Make PSF")
    press(maker)
    shoot(maker, "make-psf")
    viewer.window.remove_dock_widget(maker.native)
    del viewer.layers[-3:]

    deconvolve = dock("Deconvolve")
    deconvolve.preview.area.value = "draw"
    viewer.layers["preview area"].add_rectangles([[[15, 70], [110, 150]]])
    press(deconvolve, deconvolve.preview.preview_button)
    shoot(deconvolve, "preview")
    viewer.layers.remove("preview area")
    press(deconvolve)
    deconvolve.report.views.side_by_side.value = True
    shoot(deconvolve, "result")
    viewer.window.remove_dock_widget(deconvolve.native)
    viewer.layers.clear()

    viewer.add_image(deep_spots(), name="spots", scale=SPACING, units=("um",) * 3)
    deconvolve = dock("Deconvolve")
    deconvolve.psf.optics.na.value, deconvolve.psf.optics.emission.value = 1.2, 520.0
    press(deconvolve)
    deconvolve.report.views.from_side.value = True
    deconvolve.report.details.unfold()
    deconvolve.scroll_to(deconvolve.report.fits)
    shoot(deconvolve, "thick-sample")
    deconvolve.report.views.from_side.value = False
    viewer.window.remove_dock_widget(deconvolve.native)
    viewer.layers.clear()

    viewer.add_image(data.camera()[::2, ::2], name="camera")
    degrade = dock("Degrade")
    degrade.psf.choice.value, degrade.noise.choice.value = "Gaussian", "impulse"
    press(degrade)
    press(dock("Detect impulse noise"))
    partial = dock("Partial TV-L1")
    partial.preview.area.value = "draw"
    viewer.layers["preview area"].add_rectangles([[[0, 110], [255, 255]]])
    viewer.layers["camera degraded impulses"].visible = False
    press(partial, partial.preview.preview_button)
    shoot(partial, "impulses")
    viewer.close()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder))
