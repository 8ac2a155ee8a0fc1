"""Read a block with its saturation and its padding set aside.

Both are looked for in fixed areas of each frame, as the blocks that need them are read. So
they are found wherever they lie, and neither the tiles nor a lazy input change what is found.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._parameters import Estimated
from ..backend.arrays import Array, to_host
from .saturation import clipping_level
from .source import Region, Source, even_spans
from .zeros import REACH, dead_pixels, find_padding

# Why a voxel is not trusted, if it is not just masked.
SATURATED, PADDING, DEAD = 2, 3, 4
CAUSES = {"broken": 1, "saturated": SATURATED, "padding": PADDING, "dead": DEAD}
_VOXELS, _DEEPEST, _MOST_REMEMBERED = 2**21, 32, 256


def read_screened(
    source: Source,
    frame: tuple[int, ...],
    channels: slice,
    region: Region,
    saturations: Sequence[float | None],
    padded: bool,
    xp: Any = np,
) -> tuple[Array, Array]:
    """Return a (channel, *region) array that is NaN where not trusted, and each voxel's cause.

    A saturation that is `Estimated` is looked for, and with `padded` so is padding.
    """
    data = source.cut(source.image, frame, channels, region, xp)
    causes = (~xp.isfinite(data)).astype(np.uint8)
    source.hide(data, frame, channels, region)
    for channel, level in enumerate(saturations):
        values, marks = data[channel], causes[channel]
        if level is not None and not isinstance(level, Estimated):
            marks[values >= level] = SATURATED
        seen = level if isinstance(level, Estimated) else None
        has_zeros = padded and bool(to_host((values == 0).any()))
        if seen is None and not has_zeros:
            continue
        for area, here, there in _overlaps(source.shape, region):
            place = (frame, channels.start + channel, area, seen, padded)
            top, zeros = source.remember(place, _inspect, _MOST_REMEMBERED)
            if top < math.inf:
                source.clipped_at[channels.start + channel] = Estimated(top)
                marks[here][values[here] >= top] = SATURATED
            for cause, bits in zeros.items():
                shape = [stop - start for start, stop in area]
                found = np.unpackbits(bits, count=math.prod(shape)).reshape(shape)[there]
                marks[here][xp.asarray(found > 0)] = cause
    data[causes > 0] = xp.nan
    return data, causes


def _overlaps(shape: tuple[int, ...], region: Region) -> list[tuple[Any, ...]]:
    """List the areas that a region meets, with the index of that part in each of the two."""
    per_axis = []
    for spans, length, (first, last) in zip(
        even_spans(shape, _VOXELS, _DEEPEST), shape, region, strict=True
    ):
        parts = []
        # A region that runs past an end wraps round.
        for shift, (start, stop) in itertools.product((-length, 0, length), spans):
            low, high = max(first, start + shift), min(last, stop + shift)
            if low < high:
                within = (slice(low - origin, high - origin) for origin in (first, start + shift))
                parts.append(((start, stop), *within))
        per_axis.append(parts)
    return [tuple(zip(*parts, strict=True)) for parts in itertools.product(*per_axis)]


def _inspect(
    source: Source,
    frame: tuple[int, ...],
    channel: int,
    area: Region,
    seen: float | None,
    padded: bool,
) -> tuple[float, dict[int, np.ndarray]]:
    """Return an area's saturation level, and its padding and dead pixels as packed bits."""
    pairs = list(zip(area, source.shape, strict=True))
    around = tuple((max(a - REACH, 0), min(b + REACH, length)) for (a, b), length in pairs)
    own = tuple(slice(a - at, b - at) for (a, b), (at, _) in zip(area, around, strict=True))
    block = source.read(frame, slice(channel, channel + 1), around)[0]
    padding = find_padding(block) if padded else None
    top = math.inf if seen is None else clipping_level(block, seen)
    zeros = {} if padding is None else {PADDING: padding, DEAD: dead_pixels(padding)}
    return top, {cause: np.packbits(marks[own]) for cause, marks in zeros.items()}
