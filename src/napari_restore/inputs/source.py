"""The user's arrays, read a block at a time."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..backend.arrays import Array, is_lazy, namespace, on_gpu, to_host
from ..operators.kernel import Kernel
from ..skew import Shear
from ..skew.upright import deskewed, result_grid
from .axes import Layout
from .lazy_frames import LazyFrames
from .saturation import UNSEEN

# A range of voxels along each spatial axis. One that runs past an end wraps round.
Region = tuple[tuple[int, int], ...]


def working_dtype(image: Any) -> np.dtype:
    """Return float64 for images that have that precision, and float32 for the rest."""
    return np.dtype(
        np.float64 if image.dtype.kind == "f" and image.dtype.itemsize > 4 else np.float32
    )


def even_spans(shape: tuple[int, ...], voxels: int, deepest: int) -> list[list[tuple[int, int]]]:
    """Cut each axis into near-equal spans, for blocks of about `voxels` and `deepest` planes."""
    spans = []
    for axis, length in enumerate(shape):
        side = deepest if len(shape) - axis == 3 else voxels ** (1 / (len(shape) - axis))
        count = max(1, round(length / max(side, 16)))
        spans.append(list(itertools.pairwise(length * part // count for part in range(count + 1))))
        voxels //= length // count
    return spans


@dataclass(frozen=True, eq=False)
class Source:
    """An image with its mask and start image, all in the canonical order of `layout`.

    `given` is the image in its own order, alpha included. `clipped_at` gathers the saturation level
    of each channel in which reading has come upon one.
    """

    given: Any
    kernels: dict[tuple[int, int], Kernel]
    spacing: tuple[float, ...] | None
    layout: Layout
    image: Any
    mask: Any | None = None
    initial: Any | None = None
    shear: Shear | None = None
    clipped_at: dict[int, float] = field(default_factory=dict)
    _found: dict[int, dict[Any, Any]] = field(default_factory=dict)
    _lazy_frames: dict[str, LazyFrames] = field(default_factory=dict)

    @property
    def dtype(self) -> np.dtype:
        return working_dtype(self.image)

    @property
    def lazy(self) -> bool:
        return is_lazy(self.image)

    @property
    def frames(self) -> list[tuple[int, ...]]:
        return list(np.ndindex(self.layout.lengths(self.layout.loops)))

    def frames_around(self, frame: tuple[int, ...], axis: int, reach: int) -> list[tuple[int, ...]]:
        """List up to twice `reach` frames in a row along one looped `axis`, with this one amid."""
        length = self.layout.lengths(self.layout.loops)[axis]
        first = max(0, min(frame[axis] - reach, length - 2 * reach))
        places = range(first, min(first + 2 * reach, length))
        return [(*frame[:axis], place, *frame[axis + 1 :]) for place in places]

    @property
    def shape(self) -> tuple[int, ...]:
        """The spatial shape of one frame."""
        return self.layout.lengths(self.layout.space)

    def saturations(
        self, channels: slice, levels: tuple[float | None, ...]
    ) -> tuple[float | None, ...]:
        """Fill in the levels that only reading has come upon, and the sample did not."""
        numbered = enumerate(levels, start=channels.start)
        return tuple(self.clipped_at.get(c, own) if own == UNSEEN else own for c, own in numbered)

    def unrestored(self) -> Any:
        """Return a finite copy of the input, in the result's precision."""
        if self.lazy:
            return self.given.astype(self.dtype)
        copy = self.given.astype(self.dtype, order="C")
        copy[~namespace(copy).isfinite(copy)] = 0
        return copy

    def in_result_shape(self) -> Any:
        """Return the `unrestored` input on the result's grid."""
        if not self.shear:
            return self.unrestored()
        return self.layout.from_canonical(
            deskewed(self.layout.to_canonical(self.unrestored()), self.shear)
        )

    def result_place(self) -> tuple[tuple[float, ...] | None, tuple[float, ...] | None]:
        """Return the result's voxel size and origin, along the spatial axes in the user's order."""
        if not self.shear:
            return self.spacing, self.spacing and (0.0,) * len(self.spacing)
        grid, order = result_grid(self.shear), ["ZYX".index(a) for a in self.layout.given_space]
        return tuple(grid.spacing[n] for n in order), tuple(grid.origin[n] for n in order)

    def read(self, frame: tuple[int, ...], channels: slice, region: Region, xp: Any = np) -> Array:
        """Return a fresh (channel, *region) array, NaN where masked or not finite."""
        data = self.cut(self.image, frame, channels, region, xp)
        self.hide(data, frame, channels, region)
        return data

    def hide(self, data: Array, frame: tuple[int, ...], channels: slice, region: Region) -> None:
        """Set a block to NaN where it is masked or not finite."""
        xp = namespace(data)
        untrusted = ~xp.isfinite(data)
        if self.mask is not None:
            untrusted |= self.cut(self.mask, frame, channels, region, xp) != 0
        data[untrusted] = xp.nan

    def remember(self, key: tuple[Any, ...], find: Callable[..., Any], most: int) -> Any:
        """Return ``find(self, *key)``, which is kept for the latest `most` keys of this length."""
        found = self._found.setdefault(len(key), {})
        if key not in found:
            found[key] = find(self, *key)
            if len(found) > most:
                del found[next(iter(found))]
        return found[key]

    def cut(
        self, array: Any, frame: tuple[int, ...], channels: slice, region: Region, xp: Any = np
    ) -> Array:
        """Copy a block of one of the arrays, in the working precision, to the device of `xp`."""
        if is_lazy(array) and math.prod(array.numblocks[: len(frame)]) > 1:
            array = self._lazy_frames.setdefault(array.name, LazyFrames(array))[frame][channels]
        else:
            array = array[(*frame, channels)]
        for axis, (start, stop) in enumerate(region, start=1):
            length = array.shape[axis]
            inside = start >= 0 and stop <= length
            index = slice(start, stop) if inside else np.arange(start, stop) % length
            array = array[(slice(None),) * axis + (index,)]
        if on_gpu(array) and xp is not np:
            return array.astype(self.dtype, order="C")
        return xp.asarray(np.array(to_host(array), self.dtype, order="C"))
