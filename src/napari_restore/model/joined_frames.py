"""Frames that are solved together, with the prior running along time too.

Such a block has time as its second axis after the channel: (Z, T, Y, X) or (Y, T, X). To a blur
it is then one more sideways axis, along which nothing spreads.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from ..backend.arrays import Array, namespace
from ..backend.transforms import fast_length
from ..noise import Poisson
from ..terms.problem import Regulariser
from .model import Model

Item = TypeVar("Item")

# The frames that a window keeps, and those that it also sees on each side, by spatial dimensions.
# They depend on no memory budget, so that none changes a result.
_WINDOWS = {2: (10, 3), 3: (4, 2)}
# Unknown frames that keep the two ends of a window apart on a periodic grid.
_GAP = 2
# The share of the prior that they keep. On a still series, 0.3 leaves the ends' peaks 5% low, and
# less than this slows the run.
_GAP_WEIGHT = 0.1


def window(ndim: int) -> tuple[int, int]:
    """Return the frames in a window's core, and in its overlap on each side."""
    return _WINDOWS[ndim]


def grid_frames(frames: int) -> int:
    """Return the length along time of a periodic grid for so many frames."""
    return fast_length(frames + _GAP)


def spare_gap(prior: Regulariser, frames: int) -> None:
    """Ease an adaptive prior in the unknown frames, where it would drag the two ends down."""
    reweight = prior.reweight

    def spare() -> None:
        for term in prior.terms:
            weights: Array = term.function.voxel_weights
            weights[:, :, frames:] *= _GAP_WEIGHT

    def reweight_and_spare(image: Array) -> None:
        reweight(image)
        spare()

    spare()
    prior.reweight = reweight_and_spare


def with_time(values: Sequence[Item], value: Item) -> tuple[Item, ...]:
    """Add the entry for time to those for each spatial axis."""
    return (values[0], value, *values[1:])


def join(models: Sequence[Model], blocks: Sequence[Array]) -> tuple[Model, Array, Array]:
    """Stack frames, each with its own model, on one background.

    Return the model, the block, and what was added to each channel of each frame.
    """
    levels = np.array([[_background(noise) for noise in each.noises] for each in models]).T
    noises = tuple(
        replace(noise, background=float(mean)) if isinstance(noise, Poisson) else noise
        for noise, mean in zip(models[0].noises, levels.mean(axis=1), strict=True)
    )
    xp, like = namespace(blocks[0]), blocks[0]
    shape = (len(like), *with_time((1,) * (like.ndim - 1), len(blocks)))
    lift = xp.asarray((levels.mean(axis=1, keepdims=True) - levels).reshape(shape), like.dtype)
    faults = tuple(each for model in models for each in model.faults)
    return replace(models[0], noises=noises, faults=faults), xp.stack(blocks, axis=2) + lift, lift


def _background(noise: Any) -> float:
    return float(noise.background) if isinstance(noise, Poisson) else 0.0
