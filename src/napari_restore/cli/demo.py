"""Restore a generated cell: in a napari window, or into a before and after picture."""

from __future__ import annotations

import argparse
import io
import itertools
import os
import subprocess
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .._atomic import write_atomically
from ..workflow.values import stretched
from ._console import Console

if TYPE_CHECKING:
    from .._sample import SampleCell

_MARK = ("Software", "napari-restore demo")
_COLOURS = {"blue": (0.15, 0.4, 1.0), "green": (0.0, 1.0, 0.0), "magenta": (1.0, 0.0, 1.0)}
_ZOOM, _GAP, _CAPTION = 3, 6, 30
_OPEN_A_WINDOW = "from qtpy.QtWidgets import QApplication; QApplication([])"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options of this command."""
    parser.add_argument(
        "--save", type=Path, metavar="FILE.png", help="write the picture and open no window"
    )
    parser.add_argument(
        "--overwrite", action="store_true", help="replace a file that the demo did not write"
    )


def run(arguments: argparse.Namespace, console: Console) -> int:
    """Show or save the restored sample, and return the exit status."""
    path = arguments.save
    if path is None:
        obstacle = _obstacle_to_a_window()
        if obstacle is None:
            import napari

            open_viewer()
            napari.run()
            return 0
        console.say(f"{obstacle}, so a picture is written in place of opening napari.")
        numbered = (Path(f"napari-restore-demo-{count}.png") for count in itertools.count(2))
        names = itertools.chain([Path("napari-restore-demo.png")], numbered)
        path = next(name for name in names if not os.path.lexists(name))
    path = path.expanduser()
    _check(path, arguments.overwrite)
    _save(path, console)
    return 0


def open_viewer() -> tuple[Any, Any]:
    """Open the sample and start restoring it. Return the viewer and the Deconvolve widget."""
    import napari
    from qtpy.QtWidgets import QApplication

    viewer = napari.Viewer(title="napari-restore demo")
    viewer.open_sample("napari-restore", "cell")
    _, widget = viewer.window.add_plugin_dock_widget("napari-restore", "Deconvolve")
    # The dock narrows the canvas only once Qt has laid the window out.
    QApplication.processEvents()
    viewer.reset_view()
    widget.run()
    return viewer, widget


def _obstacle_to_a_window() -> str | None:
    needs_display = sys.platform not in ("win32", "darwin")
    display = os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    if (needs_display and not display) or os.environ.get("QT_QPA_PLATFORM") == "offscreen":
        return "There is no display"
    # Qt ends the whole process if it cannot start, so it is tried in another.
    trial = subprocess.run([sys.executable, "-c", _OPEN_A_WINDOW], capture_output=True, check=False)
    if b"QtBindingsNotFoundError" in trial.stderr:
        return 'Qt is not installed (pip install "napari-restore[qt]")'
    return "Qt cannot open a window on this display" if trial.returncode else None


def _check(path: Path, overwrite: bool) -> None:
    from PIL import Image

    if path.suffix.lower() != ".png" or path.is_dir():
        raise ValueError(f"--save is {path}, but must name a file that ends in .png.")
    path.parent.mkdir(parents=True, exist_ok=True)
    if overwrite or not path.exists() or not path.stat().st_size:
        return
    try:
        with Image.open(path) as picture:
            ours = picture.info.get(_MARK[0]) == _MARK[1]
    except OSError:
        ours = False
    if not ours:
        raise ValueError(f"{path} exists already. Choose another name, or add --overwrite.")


def _save(path: Path, console: Console) -> None:
    from PIL.PngImagePlugin import PngInfo

    from .._sample import make_cell
    from ..restore import restore

    sample = make_cell()
    geometry: dict[str, Any] = {"axes": "CZYX", "spacing": sample.spacing}
    result = restore(sample.image, sample.psfs, **geometry, callback=console.watch)
    console.close(done=True)
    before, after = (
        np.mean(np.square(image - sample.truth, dtype=float), axis=(1, 2, 3))
        for image in (sample.image, result.image)
    )
    gains = 10 * np.log10(before / after)
    each = ", ".join(f"{n} {g:.1f}" for n, g in zip(sample.channel_names, gains, strict=True))
    text, content = PngInfo(), io.BytesIO()
    text.add_text(*_MARK)
    _picture(sample, result.image).save(content, "PNG", optimize=True, pnginfo=text)
    write_atomically(path, content.getvalue())
    print(f"Gain in PSNR against the truth: {gains.mean():.1f} dB ({each}).")
    print(f"Wrote {path}.")


def _picture(sample: SampleCell, restored: np.ndarray) -> Any:
    """Draw the middle plane above a side view, before and after."""
    from PIL import Image, ImageDraw, ImageFont

    _, depth, height, width = sample.image.shape
    side = round(_ZOOM * depth * sample.spacing[0] / sample.spacing[2])
    height, width = _ZOOM * height, _ZOOM * width
    picture = Image.new("RGB", (2 * width + _GAP, _CAPTION + height + _GAP + side), (35, 36, 43))
    draw, font = ImageDraw.Draw(picture), ImageFont.load_default(17)
    for column, (title, stack) in enumerate((("Recorded", sample.image), ("Restored", restored))):
        left = column * (width + _GAP)
        colours = _composite(stack, sample.colormaps)
        views = (
            (colours[depth // 2], _CAPTION, height),
            (colours[:, int(0.6 * colours.shape[1])], _CAPTION + height + _GAP, side),
        )
        for view, top, rows in views:
            enlarged = Image.fromarray(view).resize((width, rows), Image.Resampling.NEAREST)
            picture.paste(enlarged, (left, top))
        draw.text((left + 8, 5), title, "white", font)
    bar, bottom = round(_ZOOM * 2 / sample.spacing[2]), _CAPTION + height - 12
    draw.rectangle((12, bottom - 3, 12 + bar, bottom), "white")
    draw.text((12, bottom - 25), "2 microns", "white", font)
    draw.text((12, _CAPTION + height + _GAP + 5), "From the side", "white", font)
    return picture


def _composite(stack: np.ndarray, colormaps: tuple[str, ...]) -> np.ndarray:
    """Add the channels in their colours, each stretched to its own range."""
    total = np.zeros((*stack.shape[1:], 3))
    for channel, name in zip(stack, colormaps, strict=True):
        total += stretched(channel, (0.01, 0.9985))[..., None] * _COLOURS[name]
    return np.round(255 * np.clip(total, 0, 1)).astype(np.uint8)
