"""Images that help to restore another: a PSF, beads, a mask or a start image."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .. import io
from ..backend.arrays import to_host
from ..io import has_guessed_axes, space_of
from ..psf import PSF, from_beads
from .blurs import FINISHED_PSF


def read_single(path: Path, **overrides: Any) -> io.Series:
    """Read a file that must hold one series."""
    found = io.read(path, **overrides)
    if len(found) > 1:
        raise ValueError(f"{path} holds {len(found)} series. Save the one to use by itself.")
    return found[0]


def load_volumes(series: io.Series, space: str = "") -> tuple[list[np.ndarray], list[float] | None]:
    """Load each channel with the axes `space`, by default ZYX or YX, and give its voxel size."""
    axes, space = series.axes, space or ("ZYX" if series.length("Z") > 1 else "YX")
    if any(series.length(axis) > 1 for axis in axes if axis not in "CZYX"):
        raise ValueError(
            f"{series.source or series.name} has the axes {axes}, but a PSF has neither frames nor "
            "colours. Give a grey z-stack."
        )
    order = np.argsort([("C" + space).find(axis) for axis in axes])
    volumes = to_host(series.data).transpose(order).reshape(-1, *map(series.length, space))
    sizes = dict(zip(space_of(axes), series.spacing or (), strict=False))
    return list(volumes), [sizes[axis] for axis in space] if sizes and series.calibrated else None


def bead_psfs(series: io.Series, **options: Any) -> list[PSF]:
    """Measure a PSF for each channel of an image of beads. `options` go to `from_beads`."""
    stacks, spacing = load_volumes(series)
    axes = "C" + "ZYX"[-stacks[0].ndim :]
    return list(from_beads(np.stack(stacks), spacing, axes=axes, skew=series.skew, **options))


def psfs_as_series(psfs: Sequence[PSF]) -> io.Series:
    """Stack PSFs as channels, padding each so that its origin stays at size // 2."""
    shape = np.max([psf.shape for psf in psfs], axis=0)
    data = np.zeros((len(psfs), *shape), np.float32)
    for channel, psf in zip(data, psfs, strict=True):
        starts = shape // 2 - np.array(psf.shape) // 2
        channel[tuple(map(slice, starts, starts + psf.shape))] = psf.array
    # The one voxel that stands for no blur does not name its axes.
    named = next((psf for psf in psfs if psf.axes), psfs[0])
    space = named.axes or "ZYX"[-len(shape) :]
    sizes = dict(zip(space, named.spacing or (), strict=False))
    return io.Series(data, "C" + space, sizes, provenance=FINISHED_PSF)


def aligned(image: io.Series, series: io.Series) -> Any:
    """Put the axes of a mask or start image in the order of those of `series`."""
    if has_guessed_axes(image) or not set(image.axes) <= set(series.axes):
        return image.data
    return with_axes(image, series.axes)


def with_axes(image: io.Series, axes: str) -> Any:
    """Return the data with `axes`, which hold all of its own."""
    data = image.data.transpose([image.axes.index(axis) for axis in axes if axis in image.axes])
    return data[tuple(slice(None) if axis in image.axes else None for axis in axes)]
