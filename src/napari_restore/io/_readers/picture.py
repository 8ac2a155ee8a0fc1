"""Read PNG, BMP and JPEG pictures."""

from __future__ import annotations

import numpy as np
from PIL import Image, ImageSequence

from ...messages import Note
from .._datasets import Dataset
from .._series import Series
from .lazy import lazy_array

_PLAIN_MODES = ("1", "L", "LA", "I", "I;16", "I;16B", "F", "RGB", "RGBA")


def read(dataset: Dataset) -> list[Series]:
    """Read a picture whole, since these formats cannot be read in parts."""
    path = dataset.source
    with Image.open(path) as picture:
        animated = picture.format == "PNG" and getattr(picture, "n_frames", 1) > 1
        frames = [_decode(f) for f in (ImageSequence.Iterator(picture) if animated else [picture])]
        pixels = np.stack(frames) if animated else frames[0]
        axes = ("T" if animated else "") + "YXS"[: frames[0].ndim]
        notes: tuple[str, ...] = (Note("jpeg"),) if picture.format == "JPEG" else ()
        # Pillow cuts 16-bit colour down to 8 bits.
        if picture.format == "PNG" and axes == "YXS" and (raw := path.read_bytes())[24] == 16:
            import imagecodecs

            pixels = imagecodecs.png_decode(raw)
    if axes.endswith("S") and pixels.shape[-1] == 2:
        pixels, axes = pixels[..., 0], axes[:-1]
        notes += (Note("transparency"),)
    data = lazy_array(path, pixels.__getitem__, pixels.shape, pixels.dtype, pixels.shape)
    return [Series(data, axes, notes=notes, source=path)]


def _decode(picture: Image.Image) -> np.ndarray:
    if picture.mode in _PLAIN_MODES:
        return np.asarray(picture)
    colours = np.asarray(picture.convert("RGBA" if picture.has_transparency_data else "RGB"))
    return colours[..., 0] if (colours == colours[..., :1]).all() else colours
