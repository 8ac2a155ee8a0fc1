"""Cut a frame into overlapping tiles that fit a memory budget."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..backend.threads import thread_count
from ..inputs.source import Region, Source
from ..messages import Message, Note
from ..model.model import Setup
from ..noise import Noise
from ..priors import Prior
from ..skew.upright import chunk_shape
from .memory import Footprint

# An overlap spans the blur's halo, and so many voxels more for the prior.
_PRIOR_REACH = 10
_SMALLEST_CORE = 8
# The work of all tiles over that of one piece: what is recommended, and what is warned of.
_EFFICIENT, _WASTEFUL, _NOTICED_SECONDS = 1.5, 2.0, 10
# A default run on the quality benchmark's stacks, and one core of a 2.6 GHz Xeon.
_USUAL_ITERATIONS, _VOXEL_SECONDS = 100, 3.5e-8


@dataclass(frozen=True)
class Tile:
    """`region` is solved, and `core` is kept. Data outside `trusted` is masked."""

    core: Region
    trusted: Region
    region: Region

    def within(self, part: Region) -> tuple[slice, ...]:
        """Return the index of `part` in a (channel, *region) array."""
        pairs = zip(part, self.region, strict=True)
        return (slice(None), *(slice(a - origin, b - origin) for (a, b), (origin, _) in pairs))


class Tiler:
    """Plans the tiles of a frame for one group of channels."""

    def __init__(
        self, model: Setup, noise: Noise, prior: Prior, source: Source, device: str
    ) -> None:
        self._model, self._shape = model, source.shape
        self.footprint = Footprint(model, noise, prior, source.dtype, device)
        self._lazy_shear = source.shear if source.lazy else None
        self._growths: dict[tuple[int, int], float] = {}
        self._overlaps = [
            math.ceil(model.blur.halo(axis, source.shape[0]) + _PRIOR_REACH * max(scale, 0.5))
            for axis, scale in enumerate(model.scales)
        ]
        self._rims = [model.blur.rim(axis) for axis in range(len(source.shape))]

    def tile(self, core: Region) -> Tile:
        """Surround `core` with its overlap."""
        trusted, region = [], []
        for (start, stop), length, overlap, rim in zip(
            core, self._shape, self._overlaps, self._rims, strict=True
        ):
            wraps = self._model.blur.boundary == "periodic"
            if wraps and stop - start + 2 * (overlap + rim) < length:
                trusted.append((start - overlap, stop + overlap))
                region.append((start - overlap - rim, stop + overlap + rim))
            elif wraps:
                trusted.append((0, length))
                region.append((0, length))
            else:
                region.append((max(0, start - overlap - rim), min(length, stop + overlap + rim)))
                first, last = region[-1]
                trusted.append((first and first + rim, last if last == length else last - rim))
        return Tile(core, tuple(trusted), tuple(region))

    def _extent(self, axis: int, size: int) -> int:
        """Return the length of the longest region along `axis`, for cores of `size`."""
        length, margin = self._shape[axis], self._overlaps[axis] + self._rims[axis]
        sides = 1 if 2 * size >= length and self._model.blur.boundary != "periodic" else 2
        return min(length, size + sides * margin)

    def cost(self, sizes: Sequence[int]) -> int:
        """Return the memory that the largest tile takes, for cores of these sizes."""
        solving = self.footprint.bytes([self._extent(axis, n) for axis, n in enumerate(sizes)])
        if not self._lazy_shear:
            return solving
        # A chunk of the upright result, and the writer's copy of it.
        chunk = math.prod(chunk_shape(self._lazy_shear, sizes)) * self._model.channel_count
        return max(solving, 2 * 4 * chunk)

    def work(self, sizes: Sequence[int]) -> float:
        """Count the voxels of every tile's grid, in all channels."""
        whole = self.footprint.voxels(self._shape) * self._model.channel_count
        return whole * math.prod(itertools.starmap(self._growth, enumerate(sizes)))

    def _growth(self, axis: int, size: int) -> float:
        """Return the factor on the work from cutting along one axis."""
        if (axis, size) not in self._growths:
            whole, voxels = [(0, length) for length in self._shape], self.footprint.voxels
            cores = (
                (*whole[:axis], span, *whole[axis + 1 :]) for span in spans(*whole[axis], size)
            )
            shapes = Counter(tuple(b - a for a, b in self.tile(core).region) for core in cores)
            total = sum(count * voxels(shape) for shape, count in shapes.items())
            self._growths[axis, size] = total / voxels(self._shape)
        return self._growths[axis, size]

    def seconds(self, sizes: Sequence[int]) -> float:
        """Guess how long a frame takes on the CPU."""
        iterations = min(self._model.max_iterations or _USUAL_ITERATIONS, _USUAL_ITERATIONS)
        return self.work(sizes) * iterations * _VOXEL_SECONDS / math.sqrt(thread_count())


class _Plan(NamedTuple):
    """Cores of `sizes`, which take `waste` times the work of the frame in one piece."""

    waste: float
    memory: int
    sizes: tuple[int, ...]


def _plan(tilers: Sequence[Tiler], shape: tuple[int, ...], sizes: tuple[int, ...]) -> _Plan:
    tiled, whole = (sum(tiler.work(each) for tiler in tilers) for each in (sizes, shape))
    return _Plan(tiled / whole, max(tiler.cost(sizes) for tiler in tilers), sizes)


def _plans(tilers: Sequence[Tiler], shape: tuple[int, ...]) -> list[_Plan]:
    options = []
    for length in shape:
        most = max(1, length // _SMALLEST_CORE)
        counts = {min(most, round(1.25**power)) for power in range(int(math.log(most, 1.25)) + 2)}
        options.append({math.ceil(length / count) for count in counts})
    return [_plan(tilers, shape, sizes) for sizes in itertools.product(*options)]


def _efficient_budget(plans: Sequence[_Plan]) -> str:
    needed = min(plan.memory for plan in plans if plan.waste <= _EFFICIENT)
    return f"{math.ceil(needed / 1e6)}MB"


def core_sizes(tilers: Sequence[Tiler], shape: tuple[int, ...], budget: int) -> tuple[int, ...]:
    """Return the size of core that takes the least work in all, and fits every tiler's budget."""
    if max(tiler.cost(shape) for tiler in tilers) <= budget:
        return shape
    plans = _plans(tilers, shape)
    if fitting := [plan for plan in plans if plan.memory <= budget]:
        return min(fitting).sizes
    needed = math.ceil(min(plan.memory for plan in plans) / 1e6)
    cause = (
        f"Even the smallest tile needs {needed} MB of memory with this PSF, and the budget is "
        f"{budget / 1e6:.3g} MB."
    )
    remedy = "Pass {memory} or more for tiles that are not mostly overlap, or use a smaller PSF."
    raise ValueError(Message(cause, remedy, memory=_efficient_budget(plans)))


def waste_warning(
    tilers: Sequence[Tiler], source: Source, sizes: tuple[int, ...], device: str
) -> Note | None:
    """Say what tiles that are mostly overlap will cost, if that is worth a word."""
    waste = _plan(tilers, source.shape, sizes).waste
    seconds = len(source.frames) * sum(tiler.seconds(sizes) for tiler in tilers)
    if waste <= _WASTEFUL or seconds < _NOTICED_SECONDS:
        return None
    count = math.prod(math.ceil(n / size) for n, size in zip(source.shape, sizes, strict=True))
    times = f": roughly {_duration(seconds)} in place of {_duration(seconds / waste)}"
    values: dict[str, Any] = {
        "count": count,
        "waste": waste,
        "times": times if device == "cpu" else "",
    }
    return Note("small_tiles", **values, memory=_efficient_budget(_plans(tilers, source.shape)))


def _duration(seconds: float) -> str:
    for unit, length in (("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{max(seconds, 2):.0f} seconds"


def spans(start: int, stop: int, size: int) -> list[tuple[int, int]]:
    """Cut a range into pieces of `size`, the last taking what is left."""
    return [(first, min(first + size, stop)) for first in range(start, stop, size)]
