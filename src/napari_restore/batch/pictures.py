"""Small views of an image of any size, from the top and from the side."""

from __future__ import annotations

import io as streams
import itertools
import math
from collections.abc import Iterator

import numpy as np

from .. import io
from ..backend.arrays import to_host

# A view has at most this many pixels along each axis, and is made from boxes of this size.
_MOST_PIXELS, _BOX = 320, (16, 512, 512)
# The values that are drawn as black and as white.
Range = tuple[float, float]


def projections(series: io.Series, channel: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the maxima along Z and along Y of one channel of the first frame.

    Long axes are shrunk by taking maxima too. Only one box of the image is in memory at a time.
    """
    shape = [series.length(axis) for axis in "ZYX"]
    steps = [math.ceil(length / _MOST_PIXELS) for length in shape]
    planes, rows, columns = (math.ceil(n / step) for n, step in zip(shape, steps, strict=True))
    top, side = np.full((rows, columns), np.nan), np.full((planes, columns), np.nan)
    for region, box in _boxes(series, channel, shape):
        places = []
        for axis, (part, step) in enumerate(zip(region, steps, strict=True)):
            cells, starts = np.unique(np.arange(part.start, part.stop) // step, return_index=True)
            box = np.fmax.reduceat(box, starts, axis) if step > 1 else box
            places.append(slice(cells[0], cells[-1] + 1))
        z, y, x = places
        top[y, x] = np.fmax(top[y, x], np.fmax.reduce(box, 0))
        side[z, x] = np.fmax(side[z, x], np.fmax.reduce(box, 1))
    return top, side


def _boxes(
    series: io.Series, channel: int, shape: list[int]
) -> Iterator[tuple[tuple[slice, ...], np.ndarray]]:
    cuts = (
        [slice(start, min(start + size, length)) for start in range(0, length, size)]
        for length, size in zip(shape, _BOX, strict=True)
    )
    order = np.argsort(["ZYX".find(axis) for axis in series.axes])
    for region in itertools.product(*cuts):
        parts = dict(zip("ZYX", region, strict=True), C=slice(channel, channel + 1), S=slice(3))
        box = to_host(series.data[tuple(parts.get(axis, slice(1)) for axis in series.axes)])
        box = box.transpose(order).reshape(-1, *(part.stop - part.start for part in region))
        yield region, np.fmax.reduce(box, 0)


def own_range(view: np.ndarray) -> Range:
    """Return the values that a view spans, but for its few darkest and brightest pixels."""
    known = view[np.isfinite(view)] if np.isfinite(view).any() else np.zeros(1)
    low, high = np.quantile(known, (0.001, 0.999))
    return float(low), float(high if high > low else known.max())


def as_jpeg(view: np.ndarray, shown: Range) -> bytes:
    """Draw a view from black to white over the `shown` range."""
    from PIL import Image

    grey = np.nan_to_num(np.clip((view - shown[0]) / (shown[1] - shown[0] or 1), 0, 1))
    content = streams.BytesIO()
    Image.fromarray(np.round(255 * grey).astype(np.uint8)).save(content, "JPEG", quality=92)
    return content.getvalue()


def from_jpeg(content: bytes, shown: Range) -> np.ndarray:
    """Recover a view from what `as_jpeg` drew, to draw it over another range."""
    from PIL import Image

    grey = np.asarray(Image.open(streams.BytesIO(content), formats=["JPEG"])) / 255
    return shown[0] + grey * (shown[1] - shown[0])
