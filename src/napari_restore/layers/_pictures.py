"""Small pictures to judge by: a result beside its input, and sections through a PSF."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.utils.colormaps import ensure_colormap

from ..backend.arrays import to_host
from ..psf import PSF
from ..workflow.values import stretched
from ._files import COLOURS
from ._stack import Stack

ABOVE, SIDE = "From above (XY)", "From the side (XZ)"
# In a picture the width of a dock, more pixels than this would hide what was sharpened.
_MOST_ROWS, _MOST_COLUMNS = 128, 208
# Faint false layers and shells must show beside the bright specimen.
_GAMMA = 0.7


@dataclass(frozen=True, eq=False)
class Picture:
    """RGB `pixels`, and the picture's true height over its width."""

    title: str
    pixels: np.ndarray
    aspect: float


def _picture(title: str, colours: np.ndarray, steps: Any) -> Picture:
    height, width = np.multiply(steps, colours.shape[:2])
    pixels = np.ascontiguousarray(255 * colours.clip(0, 1), np.uint8)
    return Picture(title, pixels, float(height / width))


def _coloured(levels: np.ndarray, colormap: Any) -> np.ndarray:
    return ensure_colormap(colormap).map(levels.ravel())[:, :3].reshape(*levels.shape, 3)


def psf_sections(psf: PSF, reach: float | None = None) -> list[Picture]:
    """Cut a PSF through its middle, out to `reach` from there or else to three times its width."""
    order = np.argsort(["ZYX".index(letter) for letter in psf.axes or "ZYX"[-psf.ndim :]])
    sizes, array = np.array(psf.spacing or (1.0,) * psf.ndim)[order], psf.array.transpose(order)
    voxels = np.ceil((reach or 3 * max(psf.widths)) / sizes).astype(int)
    voxels = voxels if reach else np.minimum(voxels, np.array(array.shape) // 2)
    places = [np.arange(-far, far + 1) + n // 2 for far, n in zip(voxels, array.shape, strict=True)]
    # The one plane of zeros on each side stands for all that lies beyond the array.
    inside = [np.clip(each + 1, 0, n + 1) for each, n in zip(places, array.shape, strict=True)]
    core = np.sqrt(np.pad(array, 1)[np.ix_(*inside)].clip(0) / array.max())
    planes = {ABOVE: (core, sizes)}
    if psf.ndim == 3:
        planes = {ABOVE: (core[voxels[0]], sizes[1:]), SIDE: (core[:, voxels[1]], sizes[::2])}
    return [
        _picture(title, _coloured(plane, "inferno"), steps)
        for title, (plane, steps) in planes.items()
    ]


def before_and_after(
    stack: Stack, restored: Any, other: Any = None
) -> list[tuple[Picture, Picture]]:
    """Show the brightest part of the first frame from above, and for a stack from the side too.

    An `other` restoration takes the place of the raw image.
    """
    first = [part.data for part in stack.parts] if other is None else stack.split(other)
    before = list(_volumes(stack, first))
    after = list(_volumes(stack, stack.split(restored)))
    plane, rows, columns, row = _brightest(after)
    sizes = dict(zip([a for a in stack.axes if a in "ZYX"], stack.spacing or (), strict=False))
    cuts = {ABOVE: ((plane, rows, columns), "YX"), SIDE: ((slice(None), row, columns), "ZX")}
    if len(after[0]) == 1:
        del cuts[SIDE]
    colormaps, columns_of_pictures = _colormaps(stack, len(after)), []
    for volumes in (before, after):
        totals: dict[str, Any] = dict.fromkeys(cuts, 0.0)
        for volume, colormap in zip(volumes, colormaps, strict=True):
            views = [np.nan_to_num(to_host(volume[cut]).astype(float)) for cut, _ in cuts.values()]
            for title, view in zip(cuts, views, strict=True):
                levels = stretched(view, (0.005, 0.9995), np.concatenate(views, axis=None))
                totals[title] += _coloured(levels ** (_GAMMA if title == SIDE else 1), colormap)
        steps = {title: [sizes.get(a, 1.0) for a in axes] for title, (_, axes) in cuts.items()}
        columns_of_pictures.append([_picture(each, totals[each], steps[each]) for each in cuts])
    return list(zip(*columns_of_pictures, strict=True))


def _volumes(stack: Stack, arrays: Sequence[Any]) -> Iterator[Any]:
    """Yield the first frame of each channel, up to one for each colour, as a ZYX view."""
    axes = stack.own_axes
    kept = [letter for letter in axes if letter in "CSZYX"]
    order = sorted(range(len(kept)), key=lambda axis: "CSZYX".index(kept[axis]))
    for array in arrays:
        frame = array[tuple(slice(None) if letter in kept else 0 for letter in axes)]
        frame = frame.transpose(order)
        space = [
            frame.shape[sorted(kept, key="CSZYX".index).index(a)] if a in kept else 1 for a in "ZYX"
        ]
        channels = frame.reshape(-1, *space)
        step = -(-len(channels) // len(COLOURS))
        yield from channels[:3] if "S" in axes else channels[::step]


def _colormaps(stack: Stack, count: int) -> Sequence[Any]:
    own = [part.looks["colormap"] for part in stack.parts]
    if "S" in stack.axes:
        return ["red", "green", "blue"] * len(own)
    told_apart = len({colormap.name for colormap in own}) == count
    return own if told_apart else [COLOURS[number % len(COLOURS)] for number in range(count)]


def _brightest(volumes: Sequence[np.ndarray]) -> tuple[int, slice, slice, int]:
    """Find the plane, the window and the row through the part with the most light."""
    from scipy.ndimage import gaussian_filter

    step = max(1, max(volumes[0].shape[1:]) // 128)
    light = np.zeros(volumes[0][:, ::step, ::step].shape)
    for volume in volumes:
        sample = np.nan_to_num(volume[:, ::step, ::step].astype(float))
        light += (sample - sample.min()) / (sample.std() or 1)
    smooth = gaussian_filter(light.sum(axis=0), max(1, 6 / step))
    middle = np.multiply(np.unravel_index(smooth.argmax(), smooth.shape), step).tolist()
    window = []
    for at, length, most in zip(
        middle, volumes[0].shape[1:], (_MOST_ROWS, _MOST_COLUMNS), strict=True
    ):
        start = max(min(at - most // 2, length - most), 0)
        window.append(slice(start, start + most))
    rows, columns = (slice(each.start // step, each.stop // step + 1) for each in window)
    return int(light[:, rows, columns].var(axis=(1, 2)).argmax()), window[0], window[1], middle[0]
