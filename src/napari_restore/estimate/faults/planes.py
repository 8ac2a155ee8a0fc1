"""Find the faults of a stack's planes: a closed shutter, flicker, and a stage that shakes."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...inputs.source import Region
from ...model.faults import Faults
from ...model.padding import fill_holes
from ...noise.statistics import block_means
from .line_fit import (
    FEWEST_PARTS,
    LEAST_GAIN,
    MOST_GAIN,
    Lines,
    evidence,
    fit_finest_band,
    measure_fault,
)
from .reader import FrameReader
from .skewed import read_in_line

# Planes are compared in square parts of this side, at a few places with this many voxels each.
_PART, _MOST_PLACES, _PLACE_VOXELS = 8, 3, 2**19
# A plane's slopes are smoothed by this sigma, which trades their noise for their fine detail.
_SMOOTHING = 1.3
# The `evidence` that flicker or shake needs. It grows with the number of planes: on the detector
# benchmark's specimens 16 confocal planes give about 9, or 0 if steady.
_ENOUGH = 5.0
# A smaller shake, in pixels RMS, does not repay the slower solve.
_LEAST_SHAKE = 0.08
# Light that reaches this share of the next plane's in one step has not come through the PSF, if
# that has this sigma along Z, in planes.
_ABRUPT, _AXIAL_SIGMA = 0.7, 0.6


def read_planes(reader: FrameReader, faults: Faults, blocks: Sequence[Region]) -> np.ndarray | None:
    """Read every plane at the first of these `blocks`. Return (plane, place, Y, X), if large."""
    depth = reader.source.shape[0]
    side = max(4 * _PART, math.isqrt(_PLACE_VOXELS // depth))
    sides = [min(stop - start, side) // _PART * _PART for start, stop in blocks[0][1:]]
    if math.prod(sides) < FEWEST_PARTS * _PART**2:
        return None
    regions = dict.fromkeys(
        (
            (0, depth),
            *(
                ((a + b - n) // 2, (a + b + n) // 2)
                for (a, b), n in zip(block[1:], sides, strict=True)
            ),
        )
        for block in blocks
    )
    return np.stack(
        [read_in_line(reader, faults, each, _PART) for each in list(regions)[:_MOST_PLACES]], axis=1
    )


def _by_part(light: np.ndarray) -> np.ndarray:
    """Rearrange (plane, place, Y, X) as (plane, 1, part, voxel)."""
    split = light.reshape(len(light), -1, _PART, light.shape[-1] // _PART, _PART)
    return split.swapaxes(2, 3).reshape(len(light), 1, -1, _PART**2)


def find_dark_planes(reader: FrameReader, faults: Faults, light: np.ndarray) -> Faults:
    """Add the planes that are blank and the darkest, with the light back at once beside them."""
    means = block_means(light, (1, 1, _PART, _PART)).reshape(len(light), -1).astype(float)
    planes = np.flatnonzero(np.isfinite(means).sum(axis=1) >= FEWEST_PARTS)
    if len(planes) < 4:
        return faults
    means = means[planes]
    levels, contrasts = np.nanmean(means, axis=1), np.nanvar(means, axis=1)
    # The noise is read off the planes themselves, since a dark one misleads the noise's estimate.
    steps = np.diff(light[planes], axis=-1).reshape(len(planes), -1)
    noise = np.nanmean(steps**2, axis=1, dtype=float) / 2 / _PART**2
    error = np.sqrt(noise / np.isfinite(means).sum(axis=1))
    above = levels - levels.min()
    is_blank = (above <= 5 * error) & (contrasts <= 3 * noise)
    spreads = reader.psf_sigma(0) > _AXIAL_SIGMA
    gains = np.ones((len(light), 1, 1))
    for first, stop in np.flatnonzero(np.diff(is_blank, prepend=False, append=False)).reshape(
        -1, 2
    ):
        pairs = [(first - 1, first - 2), (stop, stop + 1)]
        sides = [(near, far) for near, far in pairs if 0 <= near < len(planes)]
        is_lit = all(above[near] > 10 * error[near] for near, _ in sides)
        is_abrupt = any(
            0 <= far < len(planes) and above[near] > _ABRUPT * above[far] for near, far in sides
        )
        # With no blur along Z the specimen may end abruptly, but its background does not.
        takes_background = len(sides) == 2 and all(
            np.nanmin(means[near]) > levels.min() + 2 * math.sqrt(noise[near]) for near, _ in sides
        )
        if (
            is_lit
            and is_abrupt
            and (spreads or takes_background)
            and 4 * (stop - first) <= len(planes)
        ):
            gains[planes[first:stop]] = np.nan
    if not (count := int(np.isnan(gains).sum())):
        return faults
    return replace(
        faults, gains=(*faults.gains, gains), sizes={**faults.sizes, "dark_planes": count}
    )


def find_flicker_and_shake(reader: FrameReader, faults: Faults, light: np.ndarray) -> Faults:
    """Add the "flicker" and the "shake" that the planes show."""
    from scipy import ndimage

    names = reader.model.corrections
    counts = _by_part(np.isfinite(light)).all(axis=-1)
    light = np.nan_to_num(fill_holes(light.swapaxes(0, 1))).swapaxes(0, 1)
    variance = reader.variance(_by_part(light).mean(axis=-1), counts)
    # Each plane's step in log brightness, and along Y and X.
    found = np.zeros((len(light), 3))

    def lines(term: int, values: np.ndarray | None = None) -> Lines:
        found[:, term] = 0 if values is None else values[:, 0]
        # Only this measurement sees resampled planes.
        steady = light / np.exp(found[:, 0, None, None, None]).astype(light.dtype)
        for plane, shift in zip(steady, found[:, 1:], strict=True) if found[:, 1:].any() else ():
            for place in plane:
                place[...] = ndimage.shift(place, -shift, mode="nearest")
        if not term:
            means = _by_part(steady).mean(axis=-1, keepdims=True)
            return Lines(means, means, variance / _PART**2)
        orders = (int(term == 1), int(term == 2))
        slope = ndimage.gaussian_filter(steady, _SMOOTHING, orders, axes=(2, 3))
        return Lines(_by_part(steady), -_by_part(slope), variance)

    def is_evident(term: int) -> bool:
        # One odd plane may be a thin layer of the specimen, unless the PSF would have spread it.
        sigma = reader.psf_sigma(0)
        return evidence(fit_finest_band(lines(term)), sigma, sigma < _AXIAL_SIGMA) > _ENOUGH

    terms = [term for term, name in enumerate(("flicker", "shake", "shake")) if name in names]
    evident: list[int] = []
    # Each fault hides the others in part, so they all get a second look.
    for _ in range(2):
        evident += [term for term in terms if term not in evident and is_evident(term)]
        for term in evident:
            found[:, term] = measure_fault(functools.partial(lines, term))[:, 0]
        if not evident:
            return faults
    flicker, shake = found[:, 0].std(), found[:, 1:].std()
    if LEAST_GAIN < flicker < MOST_GAIN:
        gains = np.exp(found[:, :1, None])
        sizes = {**faults.sizes, "flicker": float(flicker)}
        faults = replace(faults, gains=(*faults.gains, gains), sizes=sizes)
    if shake > _LEAST_SHAKE:
        sizes = {**faults.sizes, "shake": float(shake)}
        swings = 0 if faults.plane_shifts is None else faults.plane_shifts
        faults = replace(faults, plane_shifts=found[:, 1:] + swings, sizes=sizes)
    return faults
