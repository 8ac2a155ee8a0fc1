"""Voxels that a detector clipped, which say "at least this" or "at most this".

Their likelihood is the noise's tail beyond the clipping level: a censored likelihood. It is
approximated by the usual loss on one side only, about the mean of that tail for a voxel whose true
value is the level itself. Until the problem is built, such voxels are held as infinities.
"""

from __future__ import annotations

import math

import numpy as np

from ..backend.arrays import Array, namespace, to_host
from ..noise.poisson import Poisson, spill
from .model import Model
from .padding import fill_holes

# The mean of half a normal distribution, in standard deviations.
_TAIL_MEAN = math.sqrt(2 / math.pi)


def set_aside(model: Model, data: Array) -> tuple[Array, Array]:
    """Mask the saturated voxels of (channel, *space) `data` in place, which come as infinity.

    Return the flat indices of the clipped voxels that are bounds, and an infinity for each. Light
    that saturates a voxel also lifts its neighbours, so a stuck pixel or a flash is no bound.
    """
    xp = namespace(data)
    sides = xp.zeros(data.shape, np.int8)
    for channel, (noise, top) in enumerate(zip(model.noises, model.saturations, strict=True)):
        values = data[channel]
        saturated = values == math.inf
        values[saturated] = xp.nan
        if not isinstance(noise, Poisson):
            continue
        if noise.floor is not None:
            sides[channel][values <= noise.floor] = -1
        if noise.censored and top is not None and to_host(saturated.any()):
            lift = fill_holes(values.reshape(-1, *values.shape[-2:])) - noise.dark_level
            least = spill(model.blur.own_array(channel)) / 2 * (top - noise.dark_level)
            sides[channel][saturated & (lift.reshape(values.shape) > least)] = 1
    places = xp.flatnonzero(sides)
    return places, sides.ravel()[places].astype(data.dtype) * math.inf


def censor(model: Model, data: Array) -> tuple[Array, tuple[list[float], list[float]] | None]:
    """Return `data` with finite values for clipped voxels, and the levels that mark them."""
    found = data
    lows, highs = [-math.inf] * len(data), [math.inf] * len(data)
    for channel, (noise, top) in enumerate(zip(model.noises, model.saturations, strict=True)):
        if not isinstance(noise, Poisson):
            continue
        for levels, level, sign in ((lows, noise.floor, -1), (highs, noise.censored and top, 1)):
            if isinstance(level, float) and math.isfinite(level):
                found = data.copy() if found is data else found
                step = sign * _TAIL_MEAN * float(noise.deviation(np.array(level)))
                values, levels[channel] = found[channel], level
                values[sign * values >= sign * level] = level + step
    return found, None if found is data else (lows, highs)
