"""Choose how far the frames of a series inform each other, by cross-validation on a short clip."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

from ..inputs.source import Region
from ..model.model import Model
from ..progress import Monitor
from .cross_validation import CrossValidation
from .folds import Crop, make_folds
from .strength import best_strength

# The weights that are tried in turn, of which the first stands for frame by frame. On a sharp
# image only the higher ones pay, so two of them are always tried.
_WEIGHTS = (0.02, 0.5, 1.4, 4.0)
# A larger clip steadies the choice, and takes longer.
_CLIP_VOXELS = 150_000
# Joined frames settle slowly, and shorter trials favour too high a strength.
_ITERATIONS = 40


def clip_side(region: Region, frames: int) -> int:
    """Return the side of a crop that keeps a clip of so many frames quick to solve."""
    planes = math.prod(stop - start for start, stop in region[:-2])
    return max(32, math.isqrt(_CLIP_VOXELS // (planes * frames)))


def choose_temporal(
    model: Model,
    clip: Crop,
    seeks_weight: bool,
    frees_strength: bool,
    correlated: Sequence[int],
    monitor: Monitor,
) -> Model:
    """Return the model with its weight along time, and the strength that then matches its own."""
    # Time is the clip's second axis.
    folds, _ = make_folds([clip], [axis + (axis > 0) for axis in correlated])
    weights = _WEIGHTS if seeks_weight else (_WEIGHTS[0], model.temporal)
    if not folds:
        return replace(model, temporal=0.0) if seeks_weight else model
    trials, found = CrossValidation(folds, monitor, 3 * len(weights), _ITERATIONS), []
    for weight in weights:
        guess = model.strengths[0] / (1 + weight if frees_strength else 1)
        strength, best = best_strength(
            trials, guess, frees_strength, prior=model.prior, temporal=weight
        )
        found.append((float(best.score.losses.sum()), strength, weight))
        if found[-1] > min(found) and len(found) > 2:
            break
    _, strength, weight = min(found) if seeks_weight else found[-1]
    if weight == _WEIGHTS[0] and seeks_weight:
        return replace(model, temporal=0.0)
    factor = strength / found[0][1]
    return replace(model, temporal=weight, strengths=tuple(factor * s for s in model.strengths))
