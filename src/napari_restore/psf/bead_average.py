"""From the beads that were found to one kernel."""

from __future__ import annotations

import dataclasses

import numpy as np
from scipy import fft, ndimage, spatial, special

from .bead_search import Field, gaps
from .floor import find_spot, floor_levels, without_noise
from .peak import full_widths
from .repair import trimmed

# Where a bead passes less than about this share of a frequency, that is not brought back.
_FAINTEST = 0.05


def average(field: Field, shift: np.ndarray, radii: np.ndarray | None) -> np.ndarray:
    """Average the good beads, each voxel over those that see it clear of any other spot.

    The peak lies `shift` from the origin. `radii` are the bead's. Both are in voxels.
    """
    good, whole = field.used, np.round(shift).astype(int)
    before, after = _reach(field, good)
    offsets = np.moveaxis(np.indices(before + after + 1), 0, -1) - before
    spots = spatial.KDTree(field.centres / field.widths)
    total, weight = np.zeros((2, *offsets.shape[:-1]))
    for index in good:
        centre = field.centres[index] - (shift - whole)
        places = offsets + centre
        is_seen = ((places > -0.5) & (places < np.array(field.above.shape) - 0.5)).all(axis=-1)
        if field.shear:
            is_seen &= field.shear.room(places) > -0.5
        is_seen &= spots.query(places / field.widths)[1] == index
        total += is_seen * _cut(field.above, centre, before, after)
        weight += is_seen * field.light[index]
    mean = total / np.where(weight > 0, weight, 1)
    spot = find_spot(mean)
    is_measured = weight[spot.peak[:-2]] > 0
    spot = dataclasses.replace(spot, distance=np.where(is_measured, spot.distance, np.nan))
    above = np.where(weight > 0, mean - floor_levels(mean, spot), 0)
    kernel = without_noise(above if radii is None else _without_bead(above, radii), spot)
    reach = np.maximum(before, after) + np.abs(whole)
    return trimmed(framed(kernel, before - whole, 2 * reach + 1), 0)


def own_widths(field: Field) -> np.ndarray:
    """Measure each good bead's full widths at half maximum, in voxels, through its centre."""
    reach = np.ceil(1.5 * field.widths).astype(int)
    beads = (_cut(field.above, centre, reach, reach) for centre in field.centres[field.used])
    return np.array([full_widths(bead, tuple(reach)) for bead in beads])


def _reach(field: Field, good: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Choose how far the average extends before and after the centre, on each axis."""
    gap = np.quantile(gaps(field.centres, field.widths)[good], 0.5, method="higher")
    reach = np.minimum(max(0.6 * gap, 3.5) * field.widths, 128)
    reach[:-2] = np.maximum(3 * field.widths[:-2], 32)
    centres = field.centres[good]
    before = np.minimum(reach, np.median(centres, axis=0))
    after = np.minimum(reach, np.median(np.array(field.above.shape) - 1 - centres, axis=0))
    return np.round(before).astype(int), np.round(after).astype(int)


def _cut(
    image: np.ndarray, centre: np.ndarray, before: np.ndarray, after: np.ndarray
) -> np.ndarray:
    """Interpolate a window whose voxel `before` lies exactly on `centre`."""
    margin = 4
    nearest = np.round(centre).astype(int)
    grids = map(np.arange, nearest - before - margin, nearest + after + margin + 1)
    inside = [np.clip(grid, 0, length - 1) for grid, length in zip(grids, image.shape, strict=True)]
    window = ndimage.shift(image[np.ix_(*inside)], nearest - centre, order=3, mode="mirror")
    return window[(slice(margin, -margin),) * image.ndim]


def framed(kernel: np.ndarray, origin: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """Crop or pad with zeros to `shape`, with `origin` at its middle."""
    start = origin - shape // 2
    padding = np.maximum(np.stack([-start, start + shape - kernel.shape], axis=1), 0)
    start = np.maximum(start, 0)
    return np.pad(kernel, padding)[tuple(map(slice, start, start + shape))]


def _without_bead(above: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """Divide by the spectrum of a solid ball, at the frequencies that stand out from the noise."""
    spectrum = fft.fftn(above)
    cycles = np.ix_(
        *(fft.fftfreq(n) * radius for n, radius in zip(above.shape, radii, strict=True))
    )
    angle = np.maximum(2 * np.pi * np.sqrt(sum(each**2 for each in cycles)), 1e-6)
    ball = 3 * special.spherical_jn(1, angle) / angle
    inverse = ball * (1 + _FAINTEST**2) / (ball**2 + _FAINTEST**2)
    power = ndimage.uniform_filter(np.abs(spectrum) ** 2, 3, mode="wrap")
    # Some of the spectrum lies beyond what the microscope passes, and so is noise alone.
    trust = np.clip(1 - 4 * np.quantile(power, 0.2) / np.maximum(power, 1e-30), 0, 1)
    return fft.ifftn(spectrum * (1 + trust * (inverse - 1))).real
