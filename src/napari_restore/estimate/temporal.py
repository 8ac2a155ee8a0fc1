"""Choose how far the frames of a series inform each other, by cross-validation on a short clip."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

from ..inputs.source import Region
from ..model.model import Model
from ..progress import Monitor
from .cross_validation import Crop, make_folds
from .strength import Trial

# The first weight stands for frame by frame. On a sharp image only the high ones pay, so they are
# tried until the loss has risen by a share that is hopeless.
_WEIGHTS = (0.02, 0.35, 0.7, 1.4, 2.8)
_HOPELESS, _CLIP_VOXELS = 0.005, 150_000


def clip_side(region: Region, frames: int) -> int:
    """Return the side of a crop that keeps a clip of so many frames quick to solve."""
    planes = math.prod(stop - start for start, stop in region[:-2])
    return max(32, math.isqrt(_CLIP_VOXELS // (planes * frames)))


def choose_temporal(
    model: Model, clip: Crop, correlated: Sequence[int], frees_strength: bool, monitor: Monitor
) -> Model:
    """Return the model with its weight along time, and the strength that then matches its own."""
    # Time is the clip's second axis.
    folds, _ = make_folds([clip], [axis + (axis > 0) for axis in correlated])
    weights = _WEIGHTS if model.temporal is True else (_WEIGHTS[0], model.temporal)
    if not folds:
        return replace(model, temporal=0.0 if model.temporal is True else model.temporal)
    calls = itertools.count()

    def tick() -> bool:
        return monitor(min(next(calls) / (70 * len(weights)), 0.97))

    found: list[tuple[float, float, float]] = []
    for weight in weights:
        own = [fold._replace(model=replace(fold.model, temporal=weight)) for fold in folds]
        guess = model.strengths[0] / (1 + weight if frees_strength else 1)
        trial = Trial(own, model.prior, guess, tick)
        score = trial.best((guess / 16, guess * 4)) if frees_strength else trial.settled()
        found.append((score.total, score.strength, weight))
        del trial
        if found[-1][0] - min(found)[0] > _HOPELESS * abs(min(found)[0]) or tick():
            break
    _, strength, weight = min(found) if model.temporal is True else found[-1]
    if weight == _WEIGHTS[0] and model.temporal is True:
        return replace(model, temporal=0.0)
    factor = strength / found[0][1]
    return replace(model, temporal=weight, strengths=tuple(factor * s for s in model.strengths))
