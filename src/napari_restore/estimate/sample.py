"""A bounded sample of an image, from which every automatic choice is made.

It depends on the image alone, never on the memory budget, so tiling changes no setting.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._parameters import Estimated
from ..inputs.saturation import clipping_level
from ..inputs.source import Region, Source, even_spans
from ..inputs.zeros import find_padding
from ..model.model import Model, Setup
from ..noise.statistics import block_means, finite, noise_deviation
from ..progress import Monitor

# A block's voxels, and its most planes. Larger blocks steady the noise's estimate, and take longer.
_BLOCK_VOXELS, _DEEPEST = {2: 100_000, 3: 330_000}, 40
# Reading more blocks finds a sparser specimen, and keeping more takes memory.
_MOST_READ, _MOST_KEPT = 40, 6
# Small frames are cheap, so more of them are read, in case an event is brief.
_MOST_FRAMES = 96
# A speck is this much brighter than the fifth brightest object. Less would hide real specimens'
# brightest spots, and more would let a speck decide. Objects are this many pixels apart.
_SPECK_FACTOR, _OBJECT_SIDE = 4, 13


@dataclass(frozen=True)
class Sample:
    """Blocks with axes (channel, *space), NaN where not trusted.

    `blocks` run from the most detailed to the emptiest, and `details` says how detailed each is.
    `frames` and `regions` say where each is from.
    """

    blocks: list[np.ndarray]
    details: list[float]
    frames: list[tuple[int, ...]]
    regions: list[Region]

    @property
    def informative(self) -> int:
        """How many of the first blocks show enough, beside the best, to choose settings on."""
        return sum(detail >= 0.2 * self.details[0] for detail in self.details)

    def saturation(self, channel: int, level: float | None) -> float | None:
        """Return `level`, or if that is `Estimated`, the one at which these blocks are clipped."""
        if isinstance(level, Estimated) and (blocks := self.channel(channel)):
            return Estimated(clipping_level(finite(blocks), level))
        return level

    def unsaturated(self, levels: Sequence[float | None]) -> Sample:
        """Return this sample with NaN where it is saturated."""
        found = [self.saturation(channel, level) for channel, level in enumerate(levels)]
        tops = np.array([math.inf if level is None else level for level in found])
        blocks = [np.where(tops <= block.T, np.nan, block.T).T for block in self.blocks]
        return replace(self, blocks=blocks) if tops.min() < math.inf else self

    def without_specks(self) -> Sample:
        """Return this sample with NaN round any speck that would outweigh the specimen."""
        blocks = [np.where(_specks(block), np.nan, block) for block in self.blocks]
        rows = zip(blocks, map(_detail, blocks), self.frames, self.regions, strict=True)
        ranked = sorted(rows, key=lambda row: -row[1])
        return Sample(*map(list, zip(*ranked, strict=True))) if ranked else self

    def corrected(self, models: Mapping[tuple[int, ...], Model]) -> Sample:
        """Return this sample corrected for the faults in each frame's model."""
        places = zip(self.blocks, self.frames, self.regions, strict=True)
        blocks = [models[frame].correct(block.copy(), region) for block, frame, region in places]
        return replace(self, blocks=blocks)

    def channel(self, channel: int) -> list[np.ndarray]:
        """List one channel's blocks that hold anything."""
        return [block[channel] for block in self.blocks if not np.isnan(block[channel]).all()]


def _regions(shape: tuple[int, ...]) -> list[list[tuple[int, int]]]:
    """Cut each axis into equal spans, for blocks that are deep enough to hold a PSF's cone."""
    spans = even_spans(shape, _BLOCK_VOXELS[len(shape)], _DEEPEST)
    return [
        [(start, start + n // len(each)) for start, _ in each]
        for each, n in zip(spans, shape, strict=True)
    ]


def _spread_frames(source: Source) -> list[tuple[int, ...]]:
    loops = source.layout.lengths(source.layout.loops)
    count = math.prod(loops)
    affordable = _MOST_READ * _BLOCK_VOXELS[len(source.shape)] // math.prod(source.shape)
    chosen = min(count, max(4, min(affordable, _MOST_FRAMES)))
    places = (int((part + 0.5) * count / chosen) for part in range(chosen))
    return [tuple(map(int, np.unravel_index(place, loops))) if loops else () for place in places]


def _places(
    source: Source, frames: Sequence[tuple[int, ...]]
) -> list[tuple[tuple[int, ...], Region]]:
    """Spread the blocks to be read over frames and space."""
    spans = _regions(source.shape)
    counts = [len(each) for each in spans]
    chosen = len(frames)
    if chosen * math.prod(counts) <= max(_MOST_READ, chosen):
        picks = list(itertools.product(frames, itertools.product(*map(range, counts))))
    else:
        # Multiples of these irrational steps cover a box evenly, with no rows or columns.
        steps = (0.8191725134, 0.6710436067, 0.5497004779)
        picks = [
            (
                frames[n % chosen],
                tuple(int((0.5 + n * s) % 1 * c) for s, c in zip(steps, counts, strict=False)),
            )
            for n in range(_MOST_READ)
        ]
    return [
        (
            frame,
            tuple(each[index] for each, index in zip(spans, cell, strict=True)),
        )
        for frame, cell in dict.fromkeys(picks)
    ]


def _detail(block: np.ndarray) -> float:
    """Measure how much a block varies, at a scale that noise hardly reaches."""
    # Holes may be dense enough to touch every box, so each mean is over its known voxels.
    known, sides = np.isfinite(block), (1, *(4,) * (block.ndim - 1))
    shares = block_means(known.astype(np.float32), sides)
    sums = block_means(np.where(known, block, 0), sides).astype(float)
    means = [
        finite([total / np.where(share, share, np.nan)])
        for total, share in zip(sums, shares, strict=True)
    ]
    return (
        float(sum(each.var() for each in means if each.size) * known.mean())
        if known.any()
        else -1.0
    )


def _specks(block: np.ndarray) -> np.ndarray:
    """Mark the pixels round small things that are far brighter than several other objects."""
    from scipy import ndimage

    planes = np.nan_to_num(block, nan=np.nanmin(block)).reshape(-1, *block.shape[-2:])
    height = ndimage.uniform_filter(planes, (1, 3, 3)).max(axis=0)
    height -= np.median(height)
    stands_out = ndimage.white_tophat(height, _OBJECT_SIDE) > 3 * noise_deviation(list(block))
    peaks = np.sort(height[stands_out & (height == ndimage.maximum_filter(height, _OBJECT_SIDE))])
    bright = height > (_SPECK_FACTOR * peaks[-5] if peaks.size >= 5 else math.inf)
    return ndimage.maximum_filter(bright & (bright.mean() < 0.01), _OBJECT_SIDE)


def most_detailed(block: np.ndarray, region: Region, side: int = 64) -> tuple[np.ndarray, Region]:
    """Return the part of a `region`'s block, at most `side` pixels across, that shows the most."""
    corners = (range(0, max(1, length - side + 1), side // 8) for length in block.shape[-2:])
    parts = {
        at: block[..., at[0] :, at[1] :][..., :side, :side] for at in itertools.product(*corners)
    }
    # A part's rim is never tested, so detail there is no use.
    middle = (
        ...,
        *(
            slice(min(n, side) // 8, None if n < 8 else -(min(n, side) // 8))
            for n in block.shape[-2:]
        ),
    )
    corner = max(parts, key=lambda at: _detail(parts[at][middle]))
    spans = zip(region[-2:], corner, parts[corner].shape[-2:], strict=True)
    return parts[corner], (*region[:-2], *((a + at, a + at + n) for (a, _), at, n in spans))


def take_sample(
    source: Source, setup: Setup, monitor: Monitor, frames: Sequence[tuple[int, ...]] = ()
) -> Sample:
    """Read blocks across these frames, or a few, and keep the most detailed and a spread."""

    def read(frame: tuple[int, ...], region: Region) -> np.ndarray:
        block = source.read(frame, setup.channels, region)
        for values in block if setup.padded else ():
            if (padding := find_padding(values)) is not None:
                values[padding] = np.nan
        return block

    def measure(_: Source, frame: tuple[int, ...], region: Region, *__: object) -> float:
        block = read(frame, region)
        if len(places) <= _MOST_KEPT:
            blocks[frame, region] = block
        return _detail(block)

    places = _places(source, frames or _spread_frames(source))
    details, channels = [], (setup.channels.start, setup.channels.stop, setup.padded)
    blocks: dict[tuple[tuple[int, ...], Region], np.ndarray] = {}
    for place in places:
        monitor()
        # A frame's own sample ranks many of the same blocks as the whole image's.
        details.append(source.remember((*place, channels, "detail"), measure, _MOST_FRAMES))
    # A constant block, such as a dropped frame, tells nothing unless there is no other.
    least = math.ulp(0) if max(details) > 0 else 0
    ranked = [index for index in np.argsort(details)[::-1].tolist() if details[index] >= least]
    if len(ranked) > _MOST_KEPT:
        half = _MOST_KEPT // 2
        spread = np.linspace(half, len(ranked) - 1, half).astype(int).tolist()
        ranked = [ranked[rank] for rank in (*range(half), *spread)]
    kept = [
        (blocks[place] if (place := places[n]) in blocks else read(*place), details[n], *place)
        for n in ranked
    ]
    return (
        Sample(*(list(each) for each in zip(*kept, strict=True)))
        if kept
        else Sample([], [], [], [])
    )
