"""A second pass after denoising: an empirical Wiener filter in a sliding cosine transform.

The first result says how strong the specimen is at each frequency of each patch. Filtering the data
by that gives back the faint threads and textures that a prior flattens. It is the second stage of
Dabov, Foi, Katkovnik and Egiazarian, "Image Denoising by Sparse 3-D Transform-Domain Collaborative
Filtering", without the matching of patches.
"""

from __future__ import annotations

import numpy as np

from ..backend.arrays import Array, namespace
from ..backend.transforms import cosine
from ..noise import Noise
from ..terms.problem import Problem
from .model import Model
from .problem import Units

# On real frames, patches of 16 pixels lead those of 8 by 0.2 dB, and those of 32 gain no more.
_PATCHES = {2: (16, 16), 3: (4, 8, 8), 4: (4, 4, 8, 8)}
# The grids of patches that are averaged, and how far each lies from the last along each axis.
_GRIDS, _STEPS = 8, (1, 5, 3, 1)
# The first result understates the specimen, so the noise's variance counts by this share.
_NOISE_SHARE = 0.7


def second_pass(model: Model, problem: Problem, units: Units, image: Array) -> Array:
    """Return the change that the whole pass makes to the solution of a problem with no blur."""
    fidelity = problem.data.function
    data = fidelity.nearest_allowed(image, fidelity.data)
    if model.camera:
        # A patch has one variance, so a noisy pixel is first drawn towards the result.
        xp = namespace(image)
        excess = xp.maximum(model.read_excess(image) / units.size, 0)
        variance = xp.maximum(image + fidelity.shift, excess) + 1e-12
        data = data + (image - data) * (excess / variance)
    data, first = map(units.outward, (data, image))
    channels = map(_wiener_filtered, data, first, model.noises)
    return units.inward(namespace(image).stack(list(channels))) - image


def _wiener_filtered(data: Array, first: Array, noise: Noise) -> Array:
    """Filter one channel's `data`, which is NaN where not trusted, as its `first` result guides."""
    xp, ndim = namespace(data), data.ndim
    sides = [min(pair) for pair in zip(_PATCHES[ndim], data.shape, strict=True)]
    variance = xp.broadcast_to(xp.asarray(noise.deviation(first), data.dtype) ** 2, data.shape)
    images = xp.where(xp.isnan(data), first, data), first, variance
    total, weights = xp.zeros_like(first), xp.zeros_like(first)
    within = tuple(range(ndim, 2 * ndim))
    for number in range(_GRIDS):
        steps = zip(_STEPS[-ndim:], sides, strict=True)
        grid = _Grid(data.shape, sides, [number * a * max(n // _GRIDS, 1) % n for a, n in steps])
        seen, power, noisy = map(grid.split, images)
        seen, power = cosine(seen, ndim, norm="ortho"), cosine(power, ndim, norm="ortho") ** 2
        noisy = noisy.mean(axis=within, keepdims=True)
        gains = power / (power + _NOISE_SHARE * noisy)
        # Each patch keeps its light.
        gains[(..., *(0,) * ndim)] = 1
        # A patch counts by the reciprocal of the noise that it lets through.
        weight = 1 / (noisy * (gains * gains).sum(axis=within, keepdims=True))
        total += grid.join(weight * cosine(gains * seen, ndim, inverse=True, norm="ortho"))
        weights += grid.join(xp.broadcast_to(weight, seen.shape))
    return total / weights


class _Grid:
    """Patches of these `sides` that tile a mirrored image, from `offsets` before its corner."""

    def __init__(self, shape: tuple[int, ...], sides: list[int], offsets: list[int]) -> None:
        axes = list(zip(shape, sides, offsets, strict=True))
        self._pads = [(offset, -(length + offset) % side) for length, side, offset in axes]
        self._padded = [length + sum(pad) for length, pad in zip(shape, self._pads, strict=True)]
        self._cut = [n for a, b in zip(self._padded, sides, strict=True) for n in (a // b, b)]
        self._order = [*range(0, 2 * len(axes), 2), *range(1, 2 * len(axes), 2)]
        self._frame = tuple(slice(offset, offset + length) for length, _, offset in axes)

    def split(self, image: Array) -> Array:
        """Return a fresh array with axes (*place of the patch, *place in it)."""
        padded = namespace(image).pad(image, self._pads, "symmetric")
        return padded.reshape(self._cut).transpose(self._order).copy()

    def join(self, patches: Array) -> Array:
        return patches.transpose(np.argsort(self._order).tolist()).reshape(self._padded)[
            self._frame
        ]
