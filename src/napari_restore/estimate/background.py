"""Find the background of one channel in one frame, which is never above what its data shows.

A background that is too low costs little, and one that is too high erases what lies below it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from .._parameters import Estimated
from ..backend.arrays import to_host
from ..inputs.source import Source
from ..model.model import Model
from ..noise import Poisson
from ..noise.statistics import block_means, finite, noise_deviation
from ..progress import Monitor
from .pilot import binned_frame, pilot_restoration
from .sample import Sample

# A background is a low quantile of boxes' levels, which fewer boxes cannot give.
_LEAST_BOXES = 50
# On the quality benchmark's densest specimens a pilot misses a quarter of the haze, so this many
# times what it finds is allowed for.
_HAZE_MARGIN, _HAZE_PASSES = 1.25, 3
# An even glow is found as well from pixels binned this far as from finer ones.
_HAZE_BINNING = 8


def find_background(
    model: Model, source: Source, frame: tuple[int, ...], sample: Sample, xp: Any, monitor: Monitor
) -> Poisson:
    """Return the model's noise with the background that a frame, and its `sample`, shows."""
    noise = cast(Poisson, model.noises[0])
    if not (blocks := sample.channel(0)):
        return noise
    offset, ceiling = float(noise.offset), _darkest(blocks, noise)
    if ceiling < offset:
        # The offset was found on another image, and this one is darker than it allows.
        read_noise = max(float(noise.read_noise), noise_deviation(blocks))
        return replace(noise, offset=ceiling - read_noise / 2, read_noise=read_noise)
    if model.blur.is_widefield:
        level = _under_haze(model, source, frame, blocks, xp, monitor)
    elif (level := _plateau(blocks, noise)) == -math.inf and model.blur:
        placed = model.placed(sample.regions[0])
        level = _between_objects(placed, xp.asarray(sample.blocks[0]), blocks, monitor)
    # A place darker than that is a hole, and is deeper than its blurred image.
    level = min(level, 2 * ceiling - level) if level > -math.inf else level
    if noise.floor is not None and level < noise.floor + noise.deviation(np.array(level)):
        # Clipping has raised what is seen of it.
        level = offset
    return replace(noise, background=Estimated(max(level - offset, 0.0)))


def _box_levels(blocks: Sequence[np.ndarray], side: int = 8) -> tuple[np.ndarray, int]:
    """Return the means of boxes large enough to quieten the noise, and the voxels in a box.

    A second set of boxes lies half a box further on, so that no regular pattern fills them all.
    """
    wanted = (side // 2, side, side)[-blocks[0].ndim :]
    sides = [min(pair) for pair in zip(blocks[0].shape, wanted, strict=True)]
    moved = [block[..., side // 2 :, side // 2 :] for block in blocks]
    blocks = [*blocks, *(each for each in moved if min(each.shape[-2:]) >= side)]
    return finite([block_means(block, sides) for block in blocks]).astype(float), math.prod(sides)


def _darkest(blocks: Sequence[np.ndarray], noise: Poisson) -> float:
    """Return the highest level that the darkest box could have, given its noise."""
    ceiling, measured = math.inf, noise_deviation(blocks)
    for side in (4, 8, 16):
        means, voxels = _box_levels(blocks, side)
        if means.size:
            deviation = float(noise.deviation(np.quantile(means, 0.02, keepdims=True))[0])
            deviation = deviation if means.min() > float(noise.offset) else max(deviation, measured)
            chance = math.sqrt(2 * math.log(means.size)) + 1.5
            ceiling = min(ceiling, means.min() + chance * deviation / math.sqrt(voxels))
    return float(ceiling)


def _plateau(blocks: Sequence[np.ndarray], noise: Poisson) -> float:
    """Return the level of empty space, or -inf without evidence of any.

    The evidence is many large boxes at the very bottom of the histogram, whose levels differ by
    little more than their noise, and either a specimen that stands out from them or nothing at all.
    """
    means, voxels = _box_levels(blocks)
    if means.size < _LEAST_BOXES:
        return -math.inf
    bottom, low, high = np.quantile(means, [0.02, 0.2, 0.995])
    variance = float(noise.gain) * max(low - float(noise.offset), 0) + float(noise.read_noise) ** 2
    scatter = math.sqrt(variance / voxels)
    # Between these quantiles lie 1.2 standard deviations if all is empty, and 1.7 if a third is.
    if low - bottom > 2.0 * scatter + 0.002 * (high - low):
        return -math.inf
    if high - low < 10 * scatter:
        # Dim spots show only in small boxes, and on their bright side alone. Texture shows on both.
        means_of_few, few = _box_levels(blocks, 4)
        under, middle, over = np.quantile(means_of_few, [0.002, 0.5, 0.998])
        wide, many = _box_levels(blocks, 16)
        is_empty = wide.size > 1 and wide.std() < 1.5 * math.sqrt(variance / many)
        chance = 3.5 * math.sqrt(variance / few)
        if middle - under > chance or not (is_empty or chance < 0.7 * (over - middle)):
            return -math.inf
    return float(max(bottom, np.median(means[means <= bottom + 4 * scatter]) - 0.5 * scatter))


def _between_objects(
    model: Model, crop: Any, blocks: Sequence[np.ndarray], monitor: Monitor
) -> float:
    """Return the level of empty space in a pilot result, or -inf if it shows none.

    Empty space shows as most voxels crowding at the bottom of the pilot's range, where they scatter
    about the true level. The answer lies below the middle of that crowd, close enough to the
    bottom that it can cost little contrast, and below the darkest places of the image itself.
    """
    levels, _ = _box_levels(blocks)
    if levels.size < _LEAST_BOXES or not np.ptp(levels):
        return -math.inf
    whole, _ = pilot_restoration(model, crop, 25, monitor)
    image = to_host(whole[tuple(map(slice, crop.shape))])
    bottom, crowd, middle, top = np.quantile(image, [0.02, 0.4, 0.5, 0.999])
    if middle - bottom > 0.3 * (top - bottom):
        return -math.inf
    return float(min(crowd, bottom + 0.08 * (top - bottom), np.quantile(levels, 0.02)))


def _under_haze(
    model: Model,
    source: Source,
    frame: tuple[int, ...],
    blocks: Sequence[np.ndarray],
    xp: Any,
    monitor: Monitor,
) -> float:
    """Return the level that a widefield stack would have with no specimen.

    Haze reaches everywhere, so no voxel shows that level. But light that is spread evenly over a
    plane of a pilot result gives an even glow, whichever plane it is in, and is the background.
    """
    from scipy.ndimage import uniform_filter1d

    levels, _ = _box_levels(blocks)
    coarse, data, *_ = binned_frame(model, source, frame, xp, most=_HAZE_BINNING)
    if levels.size < _LEAST_BOXES or not np.ptp(levels) or np.isnan(data).all():
        return -math.inf
    darkest, light = float(np.quantile(levels, 0.02)), model.blur.own[0].plane_light
    noise, crop = cast(Poisson, coarse.noises[0]), xp.asarray(data)
    level = float(noise.offset)
    for _ in range(_HAZE_PASSES):
        # The pilot scatters about its even part, and less so once most of that is taken out.
        found = replace(noise, background=max(level - float(noise.offset), 0.0))
        whole, _ = pilot_restoration(replace(coarse, noises=(found,)), crop, 20, monitor)
        planes = to_host(whole[0, :, : data.shape[2], : data.shape[3]]) - found.lower_bound
        planes = uniform_filter1d(planes, 5, axis=0, mode="wrap")
        glow = float(np.quantile(planes, 0.2, axis=(1, 2)).sum()) * light
        level = min(found.lower_bound + glow, darkest)
    return darkest - _HAZE_MARGIN * (darkest - level)
