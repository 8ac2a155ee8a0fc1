"""The planes of a skewed stack, as the search for their faults needs them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...inputs.source import Region
from ...model.faults import Faults
from ...model.padding import fill_holes
from ...skew import Shear
from ...skew.swings import find_swings
from .reader import FrameReader

# A strip through every plane has at most this many voxels, unless it is the narrowest. A longer one
# keeps the specimen in sight for more planes.
_STRIP_VOXELS, _LONGEST, _NARROWEST = 2**21, 192, 32


def _strip(shear: Shear, block: Region, multiple: int = 1) -> Region:
    """Return a region of every plane round a `block`, which is long where the planes move."""
    length = min(shear.shape[shear.axis], _LONGEST)
    width = max(_STRIP_VOXELS // (shear.shape[0] * length), _NARROWEST)
    spans = [(0, shear.shape[0])]
    for axis in (-2, -1):
        start, stop = block[axis]
        side = (length if axis == shear.axis else min(stop - start, width)) // multiple * multiple
        start = min(max((start + stop - side) // 2, 0), shear.shape[axis] - side)
        spans.append((start, start + side))
    return tuple(spans)


def with_swings(reader: FrameReader, faults: Faults, shear: Shear, block: Region) -> Faults:
    """Add the swing of a stage that has not settled, which is too wide to pass for a shake."""
    light = reader.light(faults, _strip(shear, block)).swapaxes(shear.axis, -1)
    if (swings := find_swings(light, shear.step, reader.model.steady)) is None:
        return faults
    shifts = np.zeros((len(swings), 2))
    shifts[:, shear.axis] = swings
    sizes = {**faults.sizes, "swing": float(np.abs(swings).max())}
    return replace(faults, plane_shifts=shifts, sizes=sizes)


def read_in_line(
    reader: FrameReader, faults: Faults, region: Region, multiple: int = 1
) -> np.ndarray:
    """Read a region of every plane, each in line with its neighbours.

    Of a skewed stack a longer strip is read, whose planes wrap round with NaN at the seam. Its
    sides are a `multiple` of so many pixels.
    """
    if not (shear := reader.model.blur.shear):
        return reader.light(faults, region)
    light = reader.light(faults, _strip(shear, region, multiple))
    places = shear.places(0, len(light))
    if faults.plane_shifts is not None:
        places = places - faults.plane_shifts[:, shear.axis]
    lines = light.swapaxes(shear.axis, -1)
    unknown, length = np.isnan(lines), lines.shape[-1]
    seam = int(np.abs(np.diff(places)).max() / 2) + 2
    unknown[..., :seam] = unknown[..., -seam:] = True
    # A shift by phases leaves the noise white.
    phases = np.exp(-2j * np.pi * places[:, None, None] * np.fft.rfftfreq(length))
    lines = np.fft.irfft(np.fft.rfft(np.nan_to_num(fill_holes(lines))) * phases, length)
    moved = lines.astype(light.dtype).swapaxes(shear.axis, -1)
    unknown = unknown.swapaxes(shear.axis, -1)
    moved[shear.rolled(unknown[None], places.round().astype(int))[0]] = np.nan
    return moved
