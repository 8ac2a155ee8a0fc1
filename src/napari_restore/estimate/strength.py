"""Find one prior's best strength on folds, from a first guess."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..backend.arrays import Array, namespace, to_host
from ..model.model import Model
from ..priors import Prior
from .cross_validation import CrossValidation, Fold

STEP, TOLERANCE = 2.0, 1.5e-3
_BLUR_POWER = 0.7
_FIRST_ITERATIONS, _ITERATIONS, _LONG_DESCENT = 30, 15, 4
# A loss that rises by less than this share is still flat. More costs steps, and less stops the way
# up too soon on a real confocal dendrite.
_CHANCE = 3e-4


def first_strength(model: Model, crops: Sequence[Array]) -> float:
    """Guess a strength from the noise and the blur alone, erring high."""
    level = float(to_host(namespace(crops[0]).nanmean(crops[0][0])))
    guess = model.noises[0].first_strength(level if math.isfinite(level) else 0.0)
    return guess * model.kernel_norm**_BLUR_POWER


class Score(NamedTuple):
    """A prior's total loss at a strength, each voxel's error, and the loss curve's bend there."""

    prior: Prior
    strength: float
    total: float
    errors: np.ndarray
    curvature: float = 0.0


class Trial:
    """A prior's folds after a cold start, which takes every prior along the same path.

    `tick` tells of progress, and cancels by returning True.
    """

    def __init__(
        self, folds: Sequence[Fold], prior: Prior, strength: float, tick: Callable[[], bool]
    ) -> None:
        self.runs, self._tick = CrossValidation(folds, prior, strength), tick
        self.first = Score(
            prior, strength, *self.runs.score(strength, _FIRST_ITERATIONS, TOLERANCE, tick)
        )

    def settled(self) -> Score:
        """Go on converging at the first strength."""
        prior, strength = self.first[:2]
        return Score(
            prior, strength, *self.runs.score(strength, _FIRST_ITERATIONS, TOLERANCE, self._tick)
        )

    def best(self, limits: tuple[float, float], recheck: bool = False) -> Score:
        """Step the strength down, or failing that up, until the loss rises or meets a limit."""
        origin = self.first.strength
        totals, errors = {0: self.first.total}, [self.first.errors]

        def lowest() -> int:
            return min(totals, key=totals.__getitem__)

        def sweep(place: int, direction: int, leeway: float = 0.0) -> None:
            while 0.99 * limits[0] <= (strength := origin * STEP**place) <= 1.01 * limits[1]:
                totals[place], latest = self.runs.score(
                    strength, _ITERATIONS, TOLERANCE, self._tick
                )
                errors.append(latest)
                has_risen = lowest() != place and totals[place] >= totals[lowest()] + leeway
                if has_risen or self._tick():
                    return
                place += direction

        sweep(-1, -1)
        if lowest() == 0:
            sweep(1, 1)
        elif recheck and (bottom := lowest()) <= -_LONG_DESCENT:
            # The loss may have fallen only because the run was converging. The way back up tells.
            totals.clear()
            sweep(bottom, 1, _CHANCE * abs(self.first.total))
        place = lowest()
        shift, curvature, total = 0.0, 0.0, totals[place]
        if place - 1 in totals and place + 1 in totals:
            # The lowest point of the parabola through the three.
            below, above = totals[place - 1], totals[place + 1]
            curvature = below - 2 * total + above
            shift = (below - above) / (2 * curvature or 1.0)
        strength = origin * STEP ** (place + shift)
        return Score(self.first.prior, strength, total, min(errors, key=np.sum), curvature)
