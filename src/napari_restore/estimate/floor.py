"""Find how far below the least recorded value the background lies, where a detector cut it off.

A clipped background and true darkness both show as a pile of equal values. Only the blur tells them
apart: light cannot fall to nothing as quickly as a clipped profile does.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any, cast

import numpy as np

from ..backend.arrays import to_host
from ..model.model import Model
from ..noise import Poisson
from ..noise.statistics import finite, piled_level
from ..progress import Monitor
from .folds import Crop, hold_out
from .pilot import pilot_restoration
from .sample import most_detailed

# The depths that are tried in turn, in photons, and the share of the error that counts as a change.
_DEPTHS, _LEAST_GAIN = (1, 2, 4, 8, 16, 32, 64), 0.02
# A smaller share of clipped voxels moves no result.
_LEAST_SHARE = 0.05


def with_floor(
    model: Model, asked: Poisson, blocks: list[np.ndarray], xp: Any, monitor: Monitor
) -> Poisson:
    """Return one channel's noise, with the floor and offset that best predict held voxels."""
    from scipy.ndimage import uniform_filter

    best, values = cast(Poisson, model.noises[0]), finite(blocks)
    floor, gain = 0.0 - piled_level(-values), float(best.gain)
    if np.mean(values <= floor) < _LEAST_SHARE:
        return best
    # Counted photons come in steps of the gain, and their zeros are true.
    if values[values > floor].min() - floor > 0.7 * gain:
        return best
    block = most_detailed(blocks[0][None], tuple((0, n) for n in blocks[0].shape), 96)[0]
    if not (folds := hold_out(Crop(xp.asarray(block), model))):
        return best
    train, test = folds[0].train, to_host(folds[0].test)
    variance = uniform_filter(np.nan_to_num(block - floor), 5, axes=(-2, -1)) + gain

    def error(noise: Poisson) -> float:
        predicted = pilot_restoration(replace(model, noises=(noise,)), train, 30, monitor)[1]
        return float(np.nanmean((np.maximum(to_host(predicted), floor) - test) ** 2 / variance))

    errors = {best: (1 - _LEAST_GAIN) * error(best)}
    for depth in _DEPTHS:
        lowered = replace(asked, floor=floor, offset=floor - depth * gain, read_noise=0.0)
        noise = lowered.estimate(blocks, model.blur.own_array())
        errors[noise] = error(noise)
        if errors[noise] > (1 + _LEAST_GAIN) * min(errors.values()):
            break
    return min(errors, key=errors.__getitem__)
