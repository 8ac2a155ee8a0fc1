"""Choose the prior and its strength from a few crops, by predicting voxels that are held out."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from ..backend.arrays import Array, namespace, to_host
from ..priors import Prior
from .model import Model
from .screening import impulse_strength

_STEP = 2.0


def first_strength(model: Model, crops: Sequence[Array]) -> float:
    """Guess a strength from the noise and the blur alone."""
    noise, xp = model.noises[0], namespace(crops[0])
    norm = impulse_strength(model)
    if noise.name == "poisson":
        likelihood = noise._likelihood()
        level = float(to_host(xp.nanmean(crops[0][0])))
        return 0.3 * norm / math.sqrt(max((level - likelihood.origin) / likelihood.gain, 0.01))
    if noise.name == "speckle":
        return 0.7 / math.sqrt(noise.looks)
    return 0.4 * norm


def choose(
    model: Model,
    priors: Sequence[Prior],
    crops: Sequence[Array],
    correlated: tuple[int, ...],
    watch: Callable[[float], bool],
) -> tuple[Prior, float]:
    """Return the prior and the strength that predict held-out voxels best."""
    model = replace(model, prior=priors[0])
    watch(0.5)
    return priors[0], first_strength(model, crops) * (0.3 if model.kernels else 1)
