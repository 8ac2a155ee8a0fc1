"""Choose the prior and its strength from a few crops, by predicting voxels that are held out."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..backend.arrays import Array, namespace, to_host
from ..priors import Prior
from .model import Model
from .trials import Division, Trial, divide

_STEP, _MOST_STEPS = 2.0, 9
_FIRST_ITERATIONS, _ITERATIONS, _TOLERANCE = 30, 15, 1.5e-3
# Noise that a blur hides does not spoil a prediction, so the best one is made at too low a strength.
# The choice is the highest strength whose loss is within this fraction of the least.
_SLACK, _MOST_SLACK_STEPS = 0.0012, 1.6


def first_strength(model: Model, crops: Sequence[Array]) -> float:
    """Guess a strength from the noise and the blur alone, erring high."""
    level = float(to_host(namespace(crops[0]).nanmean(crops[0][0])))
    guess = model.noises[0]._first_strength(level if math.isfinite(level) else 0.0)
    return guess * model.kernel_norm**0.7


@dataclass(frozen=True)
class _Best:
    """A prior's lowest loss: its strength, the iterations spent, and the curve's shape there."""

    prior: Prior
    strength: float
    iterations: int
    total: float
    curvature: float
    losses: np.ndarray


def choose(
    model: Model,
    priors: Sequence[Prior],
    crops: Sequence[Array],
    correlated: tuple[int, ...],
    watch: Callable[[float], bool],
) -> tuple[Prior, float]:
    """Return the prior and the strength that predict unseen data best.

    The search starts from the model's own strength. A later prior must win by more than chance.
    """
    divisions, factor = divide(model, crops, correlated)
    if not divisions:
        return priors[0], model.strengths[0]
    calls, expected = 0, len(divisions) * 85 * len(priors)

    def tick() -> bool:
        nonlocal calls
        calls += 1
        return watch(min(calls / expected, 0.97))

    # Too much grain spoils a prediction, and too little hardly does. So the most is tried first.
    priors = sorted(priors, key=lambda prior: -prior._grain) if model.kernels else priors
    best = first = _descend(replace(model, prior=priors[0]), divisions, _FIRST_ITERATIONS, tick)
    for earlier, prior in itertools.pairwise(priors):
        if tick() or (prior._grain < earlier._grain and model.kernels and best.prior != earlier):
            break
        # Losses fall as a run converges, so a rival gets as many iterations as the first had.
        strengths = (first.strength * _STEP,) * len(model.strengths)
        head_start = max(first.iterations - _ITERATIONS, _FIRST_ITERATIONS)
        rival = _descend(
            replace(model, prior=prior, strengths=strengths), divisions, head_start, tick
        )
        chance = float(np.std(rival.losses - best.losses)) * math.sqrt(best.losses.size)
        if rival.total < best.total - 0.5 * chance:
            best = rival
    if model.kernels and best.curvature > 0:
        steps = math.sqrt(2 * _SLACK * abs(best.total) / best.curvature)
        factor *= _STEP ** min(steps, _MOST_SLACK_STEPS)
    return best.prior, best.strength * factor


def _descend(
    model: Model, divisions: Sequence[Division], head_start: int, tick: Callable[[], bool]
) -> _Best:
    """Step the strength down, or failing that up, until the loss rises."""
    trial, origin = Trial(model, divisions), model.strengths[0]
    totals: dict[int, float] = {}
    place, direction = 0, -1
    while True:
        iterations = _ITERATIONS if totals else head_start
        losses = trial.score(origin * _STEP**place, iterations, _TOLERANCE, tick)
        totals[place] = float(losses.sum())
        lowest = min(totals, key=totals.__getitem__)
        if lowest == place:
            kept, spent = losses, trial.iterations
        elif lowest == 0 and direction < 0:
            place, direction = 0, 1
        else:
            break
        if abs(place) == _MOST_STEPS or tick():
            break
        place += direction
    shift, curvature, total = 0.0, 0.0, totals[lowest]
    if lowest - 1 in totals and lowest + 1 in totals:
        # The lowest point of the parabola through the three.
        below, above = totals[lowest - 1], totals[lowest + 1]
        curvature = below - 2 * total + above
        shift = (below - above) / (2 * curvature or 1.0)
        total -= (below - above) * shift / 4
    return _Best(model.prior, origin * _STEP ** (lowest + shift), spent, total, curvature, kept)
