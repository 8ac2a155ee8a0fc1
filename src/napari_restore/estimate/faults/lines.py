"""Find the faults of rows and columns: offsets, gains, and a bidirectional scanner's shift.

Each is looked for in one block of the frame. Only for one that shows there is the frame read.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from ...inputs.source import Region, even_spans
from ...model.faults import Faults
from ...model.padding import fill_holes
from .line_fit import (
    FEWEST_LINES,
    FEWEST_PARTS,
    LEAST_GAIN,
    MOST_GAIN,
    BandFit,
    Lines,
    evidence,
    fit_finest_band,
    fourth_differences,
    measure_fault,
)
from .reader import FrameReader

# The `evidence` that stripes need. Less finds fainter ones, and raises false alarms: the specimens
# of the detector benchmark reach 8.
_ENOUGH_EVIDENCE = 10.0
# A line is cut into parts of at least this many pixels. Short ones find the gaps in a specimen.
_PART, _MOST_PARTS = 4, 48
# A stack is read in blocks of this size, and each slab of them is measured by itself.
_BLOCK_VOXELS, _SLAB_PLANES = 2**21, 32
# A shift between lines is measured on the brightest planes, in parts of this many pixels.
_SHIFT_PLANES, _SHIFT_PART, _SHIFT_SMOOTHING, _MOST_SHIFT_ROUNDS = 6, 8, 1.3, 12
# It must be this many standard errors, and pixels. A smaller one costs under 0.05 dB.
_LEAST_STANDARD_ERRORS, _LEAST_SHIFT = 6.0, 0.15
# Offsets under this share of a voxel's noise do no harm.
_LEAST_OFFSET = 0.03
_LINES = {-2: "row", -1: "column"}


def find_stripes(
    reader: FrameReader, faults: Faults, block: Region, kinds: Collection[str]
) -> Faults:
    """Add the `kinds` of fault, "offset" and "gain", that the lines of a `block` show."""
    for axis in _LINES:
        if (
            np.ptp(block[axis]) < 2 * FEWEST_LINES
            or np.ptp(block[-3 - axis]) < _PART * FEWEST_PARTS
        ):
            continue
        # A camera's pattern is the same in every plane, and is then found from all of them.
        untried = list(itertools.product(kinds, (True, False) if len(block) == 3 else (False,)))
        while evident := _best_supported(
            reader, _profiles(reader, faults, block, axis), axis, untried
        ):
            faults = _add_stripes(reader, faults, axis, *evident)
            untried.remove(evident)
    return faults


def _best_supported(
    reader: FrameReader,
    profiles: tuple[np.ndarray, np.ndarray],
    axis: int,
    untried: Sequence[tuple[str, bool]],
) -> tuple[str, bool] | None:
    """Return the kind of fault to mend first, and whether the planes share it."""

    @functools.cache
    def fit(kind: str, shared: bool) -> BandFit:
        return fit_finest_band(_as_lines(*profiles, kind, shared))

    sigma = reader.psf_sigma(axis)
    evident = [each for each in untried if evidence(fit(*each), sigma) > _ENOUGH_EVIDENCE]
    # Either kind passes for the other in part. In doubt it is an offset, since a false gain would
    # draw stripes on bright objects.
    return min(
        evident,
        key=lambda each: fit(each[0], False).misfit + _ENOUGH_EVIDENCE * (each[0] == "gain"),
        default=None,
    )


def _add_stripes(reader: FrameReader, faults: Faults, axis: int, kind: str, shared: bool) -> Faults:
    """Add one kind of fault for every line of the frame, unless it is too slight to matter."""
    shape, slabs = reader.source.shape, []
    for planes in itertools.product(*even_spans(shape, _BLOCK_VOXELS, _SLAB_PLANES)[:-2]):
        slab = (*planes, (0, shape[-2]), (0, shape[-1]))
        means, variance = _profiles(reader, faults, slab, axis)

        def without(found: np.ndarray | None) -> Lines:
            own = 0.0 if found is None else found.T[..., None]
            rest = means - own if kind == "offset" else means / np.exp(own)  # noqa: B023
            return _as_lines(rest, variance, kind, shared)  # noqa: B023

        slabs.append(np.broadcast_to(measure_fault(without).T, means.shape[:2]))
    found = np.concatenate(slabs).astype(np.float32)
    found = np.expand_dims(found if len(shape) == 3 else found[0], -3 - axis)
    least = _LEAST_OFFSET * math.sqrt(reader.variance(np.median(means), np.ones(1))[0])
    if not (LEAST_GAIN < found.std() < MOST_GAIN if kind == "gain" else found.std() > least):
        return faults
    # With no PSF, lines may be real. They are, if the image would show nothing without them.
    along = means.var(axis=-1).mean() + np.var(means.mean(axis=-1) - slabs[-1])
    if not reader.model.blur and along < 2 * np.median(variance):
        return faults
    name = f"{_LINES[axis]}_{kind}s"
    sizes = {**faults.sizes, name: math.hypot(faults.sizes.get(name, 0), found.std())}
    if kind == "gain":
        return replace(faults, gains=(*faults.gains, np.exp(found)), sizes=sizes)
    return replace(faults, offsets=(*faults.offsets, found), sizes=sizes)


def _profiles(
    reader: FrameReader, faults: Faults, region: Region, axis: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean light of each (plane, line, part) of a region, and its variance.

    A sharp spot is as rough along a line as across it, and a fault is not. So that roughness counts
    as noise: else a few spots on one line would pass for its gain.
    """
    shape = tuple(stop - start for start, stop in region)
    length = shape[-3 - axis]
    parts = min(length // _PART, _MOST_PARTS)
    sums, counts, roughness = np.zeros((3, *shape[:-2], shape[axis], parts))
    for spans in itertools.product(*even_spans(shape, _BLOCK_VOXELS, _SLAB_PLANES)):
        here = tuple(
            (a + start, b + start) for (a, b), (start, _) in zip(spans, region, strict=True)
        )
        light = np.moveaxis(reader.light(faults, here), axis, -2)
        labels = np.arange(*spans[-3 - axis]) * parts // length
        own, starts = np.unique(labels, return_index=True)
        index = (*(slice(*span) for span in (*spans[:-2], spans[axis])), own)
        known = np.isfinite(light)
        sums[index] += np.add.reduceat(np.where(known, light, 0), starts, -1)
        # A scanner's shift makes a column rough too, but not its even or its odd pixels alone.
        apart = np.empty_like(light)
        for first in (0, 1):
            apart[..., first::2] = fourth_differences(light[..., first::2], -1)
        squares = np.nan_to_num([fourth_differences(light, -1), apart]) ** 2
        roughness[index] += np.add.reduceat(squares, starts, -1).min(axis=0)
        counts[index] += np.add.reduceat(known, starts, -1, dtype=np.float32)
    means = (sums / np.where(counts, counts, np.nan)).reshape(-1, shape[axis], parts)
    means, counts = np.nan_to_num(fill_holes(means)), counts.reshape(means.shape)
    noise = reader.variance(means, counts)
    # Noise alone gives about half of what is taken off here, and a spot what it has across lines.
    roughness = 8 * roughness.reshape(means.shape) / np.maximum(counts, 1) ** 2 - 4 * noise
    return means, noise + np.maximum(roughness, 0)


def _as_lines(means: np.ndarray, variance: np.ndarray, kind: str, shared: bool) -> Lines:
    """Make each plane a series, or with `shared` make the planes more parts of one."""
    if shared:
        values, variance = (
            each.transpose(1, 2, 0).reshape(means.shape[1], 1, -1) for each in (means, variance)
        )
    else:
        values, variance = means.swapaxes(0, 1), variance.swapaxes(0, 1)
    values = values[..., None]
    return Lines(values, values if kind == "gain" else np.ones(1), variance)


def find_line_shifts(reader: FrameReader, faults: Faults, block: Region) -> Faults:
    """Add the shift between the even and the odd lines of a `block`, if it plainly has one."""
    if min(np.ptp(block[-2:], axis=1)) < _SHIFT_PART * FEWEST_PARTS:
        return faults
    planes = reader.light(faults, block).reshape(-1, *np.ptp(block[-2:], axis=1))
    planes = planes[np.argsort(np.nansum(planes, axis=(1, 2)))[-_SHIFT_PLANES:]]
    shifts = [
        _line_shift(reader, np.moveaxis(planes, axis, 0)) * (-1) ** block[axis][0]
        for axis in (-1, -2)
    ]
    if not any(shifts):
        return faults
    sizes = {**faults.sizes, "line_shift": 2 * math.hypot(*shifts)}
    return replace(faults, line_shifts=(shifts[0], shifts[1]), sizes=sizes)


def _line_shift(reader: FrameReader, light: np.ndarray) -> float:
    """Return how far the even lines of (line, plane, pixel) `light` lie ahead, if that is plain."""
    from scipy import ndimage

    signs, length = (-1.0) ** np.arange(len(light)), light.shape[-1] // _SHIFT_PART * _SHIFT_PART

    def by_part(values: np.ndarray) -> np.ndarray:
        return values[..., :length].reshape(len(values), 1, -1, _SHIFT_PART)

    filled = np.nan_to_num(fill_holes(light.swapaxes(0, 1))).swapaxes(0, 1)
    variance = reader.variance(by_part(filled).mean(-1), by_part(np.isfinite(light)).all(-1))
    shift, moved = 0.0, filled.copy()
    for count in range(_MOST_SHIFT_ROUNDS):
        slope = ndimage.gaussian_filter1d(moved, _SHIFT_SMOOTHING, order=1)
        fault, errors, _ = fit_finest_band(Lines(by_part(moved), -by_part(slope), variance))
        precision = float(np.sum(1 / errors))
        step = float(signs @ (fault / errors)[:, 0]) / precision if precision else 0.0
        # The fourth differences of four lines hold about one line's worth of noise.
        if not count and abs(step) * math.sqrt(precision / 4) < _LEAST_STANDARD_ERRORS:
            return 0.0
        shift += step
        if abs(step) < 0.005:
            break
        # Only this measurement sees resampled lines. It is linear in what is left of the shift.
        for first in (0, 1):
            undo = (0, 0, -shift * signs[first])
            moved[first::2] = ndimage.shift(filled[first::2], undo, mode="nearest")
    return shift if 2 * abs(shift) > _LEAST_SHIFT else 0.0
