"""Cut a frame into overlapping tiles that fit a memory budget."""

from __future__ import annotations

import itertools
import math
import numbers
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ..backend.devices import free_memory
from ..priors import TGV, Hessian, Hybrid
from ..solvers import ADMM
from .model import Model
from .padding import reach
from .source import Region

# An overlap spans all but this share of the PSF's light, and some voxels more for the prior.
_OVERLAP_TAIL, _PRIOR_REACH = 0.04, 10
_UNITS = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "t": 10**12}
_SMALLEST_CORE = 8


def memory_budget(memory: Any, device: str) -> int:
    """Return the budget in bytes: what was asked for, or else half of what is free."""
    if memory is None:
        return free_memory(device) // 2
    amount = math.nan
    if isinstance(memory, numbers.Real) and not isinstance(memory, bool):
        amount = float(memory)
    elif match := re.fullmatch(
        r"(\d+\.?\d*|\.\d+)\s*(?:([kmgt])(i?))?b?", str(memory).strip().lower()
    ):
        number, prefix, binary = match.groups("")
        amount = float(number) * (1024 ** list(_UNITS).index(prefix) if binary else _UNITS[prefix])
    if not 1 <= amount < math.inf:
        raise ValueError(f"memory is {memory!r}, but must be a size such as '2GB' or '500MB'.")
    return int(amount)


def working_bytes(model: Model, shape: Sequence[int], itemsize: int) -> int:
    """Bound the memory that restoring a block of spatial `shape` takes."""
    ndim, channels, prior = len(shape), len(model.noises), model.prior
    components = {Hessian: ndim**2, Hybrid: ndim**2 + ndim, TGV: ndim * (ndim + 3) // 2}.get(
        type(prior), ndim
    )
    fused = (
        isinstance(model.solver, ADMM)
        and model.solver.fused
        and channels == 1
        and model.noises[0].name != "speckle"
    )
    values = components + 15 if fused else 7 * components + 24
    if not isinstance(prior, Hessian):
        values += 2 * ndim
    if isinstance(prior, TGV):
        values += 8 * (ndim + 1) + 4 * ndim**2
    if model.kernels and model.boundary in ("reflect", "zero"):
        values += 16
        shape = [n + 2 * reach(model.kernels, axis, 0) for axis, n in enumerate(shape)]
    if len(model.kernels or ()) > channels:
        values += 5 * channels
    voxels = math.prod(length + 2 for length in model.grid(tuple(shape)))
    return values * channels * voxels * itemsize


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
    """Plans the tiles of a frame of `shape` for one model."""

    def __init__(self, model: Model, shape: tuple[int, ...], itemsize: int) -> None:
        self._model, self._shape, self._itemsize = model, shape, itemsize
        self._overlaps, self._rims = [], []
        for axis in range(len(shape)):
            near = reach(model.kernels or {}, axis, _OVERLAP_TAIL)
            self._overlaps.append(math.ceil(near + _PRIOR_REACH * max(model.scales[axis], 0.5)))
            # A cut is an open boundary whatever the frame's is. A masked rim makes it so.
            closed = model.kernels and model.boundary != "open"
            self._rims.append(reach(model.kernels or {}, axis, 0.005) + 1 if closed else 0)

    def tile(self, core: Region) -> Tile:
        """Surround `core` with its overlap."""
        trusted, region = [], []
        for (start, stop), length, overlap, rim in zip(
            core, self._shape, self._overlaps, self._rims, strict=True
        ):
            wraps = self._model.boundary == "periodic"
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
        sides = 1 if 2 * size >= length and self._model.boundary != "periodic" else 2
        return min(length, size + sides * margin)

    def cost(self, sizes: Sequence[int]) -> int:
        """Return the memory that the largest tile takes, for cores of these sizes."""
        extents = [self._extent(axis, size) for axis, size in enumerate(sizes)]
        return working_bytes(self._model, extents, self._itemsize)


def core_sizes(tilers: Sequence[Tiler], shape: tuple[int, ...], budget: int) -> tuple[int, ...]:
    """Return the size of core that takes the least work in all, and fits every tiler's budget."""

    def cost(sizes: Sequence[int]) -> int:
        return max(tiler.cost(sizes) for tiler in tilers)

    if cost(shape) <= budget:
        return shape
    options = []
    for length in shape:
        most = max(1, length // _SMALLEST_CORE)
        counts = {min(most, round(1.25**power)) for power in range(int(math.log(most, 1.25)) + 2)}
        options.append(sorted({math.ceil(length / count) for count in counts}))
    best, least_work = None, math.inf
    for leading in itertools.product(*options[:-1]):
        # Along the last axis the longest core that fits is the best one.
        for last in options[-1]:
            sizes = (*leading, last)
            if (needed := cost(sizes)) > budget:
                break
            work = needed * math.prod(
                math.ceil(n / size) for n, size in zip(shape, sizes, strict=True)
            )
            if work < least_work:
                best, least_work = sizes, work
    if best is None:
        needed = math.ceil(cost([each[0] for each in options]) / 1e6)
        raise ValueError(
            f"Even the smallest tile needs {needed} MB of memory with this PSF, and the budget is "
            f"{budget / 1e6:.3g} MB. Pass memory='{needed}MB' or more, or use a smaller PSF."
        )
    return best


def spans(start: int, stop: int, size: int) -> list[tuple[int, int]]:
    """Cut a range into pieces of `size`, the last taking what is left."""
    return [(first, min(first + size, stop)) for first in range(start, stop, size)]
