"""Penalties that adapt by themselves.

A penalty is right when a term's multiplier and its split move equally far in the penalty's norm.
This is the rule of Lozenski, McCann and Wohlberg (see `ADMM`), damped and applied at widening
intervals so that the iteration settles.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from ..backend.arrays import Array, inner, namespace, to_host
from ..terms.problem import Problem

_PERIOD = 5
_DAMPING, _LARGEST_STEP, _REACH = 0.7, 5.0, 1e4
# For this long all movement is measured from the first checkpoint, which is steadier than from the
# last, and penalties are set below the balance, which favours the image over the multipliers.
_OPENING = 150
_OPENING_DATA, _OPENING_PRIOR, _OPENING_BOUNDS = 0.35, 0.5, 0.8
# Penalties hold back a saturated peak, which no data pulls up. At this share of them it grows
# three times as fast.
_SATURATED = 0.25


def draw_sample(problem: Problem, image: Array) -> tuple[np.ndarray, np.ndarray]:
    """Choose flat positions in the grid, and weights that make their norm stand for the whole.

    Half of them go where `image` stands out, since a few bright spots can hold all that moves.
    """
    size = math.prod(problem.grid)
    count = max(4096, min(size // 100, 20_000))
    if size <= 2 * count:
        return np.arange(size), np.ones(size)
    random = np.random.default_rng(0)
    stride = max(1, size // (20 * count))
    pool = np.arange(size // stride) * stride + random.integers(stride, size=size // stride)
    places = np.unravel_index(pool, problem.grid)
    values = to_host(image[(slice(None), *map(namespace(image).asarray, places))])
    squares = ((values - problem.mean) ** 2).sum(axis=0, dtype=float)
    chances = 1 + squares / (squares.mean() or 1.0)
    totals = np.cumsum(chances)
    picks = np.searchsorted(totals, (np.arange(count) + 0.5) * totals[-1] / count)
    return pool[picks], chances[picks] ** -0.5


def distances(new: Sequence[Array], old: Sequence[Array]) -> list[float]:
    """Measure how far each array has moved, with one read from the device."""
    steps = [after - before for after, before in zip(new, old, strict=True)]
    squares = namespace(steps[0]).stack([inner(step, step) for step in steps])
    return np.sqrt(to_host(squares)).tolist()


def balanced(value: float, first: float, numerator: float, denominator: float) -> float:
    """Move `value` towards a ratio, by a bounded step and never far from its `first` value."""
    if numerator == denominator == 0:
        return value
    wanted = numerator / (denominator * value) if denominator else math.inf
    step = min(max(wanted**_DAMPING, 1 / _LARGEST_STEP), _LARGEST_STEP)
    return min(max(value * step, first / _REACH), first * _REACH)


class Checkpoints:
    """The iterations at which penalties may change: stopping tests, ever further apart."""

    def __init__(self) -> None:
        self._origin, self._next = 0, _PERIOD

    def due(self, iteration: int) -> bool:
        if iteration < self._next:
            return False
        self._next += _PERIOD * max(1, round(0.25 * (iteration - self._origin) / _PERIOD))
        return True

    def restart(self, iteration: int) -> None:
        """Make the checkpoints frequent again from `iteration` on."""
        self._origin, self._next = iteration, iteration + _PERIOD


class AdaptivePenalties:
    """ADMM's penalties, one a term. Those in `given` that are not None stay fixed."""

    def __init__(self, problem: Problem, given: Sequence[float | None]) -> None:
        self._problem = problem
        self._free = [index for index, value in enumerate(given) if value is None]
        ease, priors = problem.prior.ease, len(problem.prior.terms)
        shares = [1.0, *[ease] * priors, math.sqrt(ease)]
        self._first = [
            value or term.penalty * share
            for value, term, share in zip(given, problem.terms, shares, strict=False)
        ]
        self._values = list(self._first)
        slack = _SATURATED if problem.is_saturated else 1.0
        gains = [slack * _OPENING_DATA, *[_OPENING_PRIOR] * priors, slack * _OPENING_BOUNDS]
        self._gains = [gain * share for gain, share in zip(gains, shares, strict=True)]
        self._weight = problem.prior.terms[0].function.weight
        self._checkpoints, self._opening_ends = Checkpoints(), _OPENING
        self._earlier: list[Array] = []

    def current(
        self, iteration: int, sample: Callable[[], list[tuple[Array, Array]]]
    ) -> list[float]:
        """Return the penalties for `iteration`; `sample` gives splits and multipliers."""
        weight = self._problem.prior.terms[0].function.weight
        if weight != self._weight:
            self._follow_strength(weight / self._weight)
            self._weight, self._opening_ends = weight, iteration + _OPENING
            self._checkpoints.restart(iteration)
        elif self._free and self._checkpoints.due(iteration):
            now = [array for pair in sample() for array in pair]
            opening = iteration < self._opening_ends
            if self._earlier:
                moved = distances(now, self._earlier)
                for index in self._free:
                    split, multiplier = moved[2 * index : 2 * index + 2]
                    multiplier *= self._gains[index] if opening else 1.0
                    value, first = self._values[index], self._first[index]
                    self._values[index] = balanced(value, first, multiplier, split)
            if not (opening and self._earlier):
                self._earlier = now
        # Far beyond the data's penalty, rounding in the prior's terms would swamp the image's mean.
        return [min(value, 1e5 * self._values[0]) for value in self._values]

    def _follow_strength(self, factor: float) -> None:
        """Scale the penalties: a prior's multipliers grow with its strength, as its splits fall."""
        for index in range(1, len(self._values)):
            is_prior = index <= len(self._problem.prior.terms)
            self._values[index] *= factor ** (1 + is_prior)
            self._first[index] *= factor ** (1 + is_prior)
            if self._earlier and is_prior:
                self._earlier[2 * index + 1] = self._earlier[2 * index + 1] * factor
