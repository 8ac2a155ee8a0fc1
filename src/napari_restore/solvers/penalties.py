"""Penalties that adapt by themselves.

A penalty is right when a term's multiplier and its split move equally far in the penalty's norm.
This is the rule of Lozenski, McCann and Wohlberg, "An Adaptive Multiparameter Penalty Selection
Method for Multiconstraint and Multiblock ADMM", damped and applied at widening intervals so that
the iteration settles.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from ..backend.arrays import Array, inner, namespace, to_host
from ..terms.problem import Problem

TUNE = dict(period=5, damping=0.7, jump=5.0, growth=0.25, gains=(1.0, 1.0, 1.0))
_REACH = 1e4


def sample_positions(grid: tuple[int, ...]) -> np.ndarray:
    """Choose flat positions that stand for the whole grid, and follow no pattern in it."""
    size = math.prod(grid)
    count = min(size, max(4096, min(size // 50, 30_000)))
    stride = size // count
    return np.arange(count) * stride + np.random.default_rng(0).integers(stride, size=count)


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
    step = min(max(wanted ** TUNE["damping"], 1 / TUNE["jump"]), TUNE["jump"])
    return min(max(value * step, first / _REACH), first * _REACH)


class Checkpoints:
    """The iterations at which penalties may change: they coincide with stopping tests."""

    def __init__(self) -> None:
        self.restart(0)

    def restart(self, iteration: int) -> None:
        """Make the checkpoints frequent again from `iteration` on."""
        self._origin, self._next = iteration, iteration + TUNE["period"]

    def due(self, iteration: int) -> bool:
        if iteration < self._next:
            return False
        period = TUNE["period"]
        self._next += period * max(1, round(TUNE["growth"] * (iteration - self._origin) / period))
        return True


class AdaptivePenalties:
    """ADMM's penalties, one a term. Those in `given` that are not None stay fixed."""

    def __init__(self, problem: Problem, given: Sequence[float | None]) -> None:
        self._problem, self._free = problem, [value is None for value in given]
        self._first = [
            value or term.penalty for value, term in zip(given, problem.terms, strict=True)
        ]
        self._values = list(self._first)
        self._weight = problem.prior.terms[0].function.weight
        self._checkpoints = Checkpoints()
        self._earlier: list[Array] = []

    def current(
        self, iteration: int, sample: Callable[[], list[tuple[Array, Array]]]
    ) -> list[float]:
        """Return the penalties for `iteration`; `sample` gives splits and multipliers."""
        weight = self._problem.prior.terms[0].function.weight
        if weight != self._weight:
            # The prior's multipliers grow with its strength.
            for index in range(1, 1 + len(self._problem.prior.terms)):
                self._values[index] *= weight / self._weight
                self._first[index] *= weight / self._weight
            self._weight, self._earlier = weight, []
            self._checkpoints.restart(iteration)
        elif any(self._free) and (iteration == 2 or self._checkpoints.due(iteration)):
            now = [array for pair in sample() for array in pair]
            if self._earlier:
                moved = distances(now, self._earlier)
                for index in np.flatnonzero(self._free):
                    split, multiplier = moved[2 * index : 2 * index + 2]
                    role = 0 if index == 0 else 1 if index <= len(self._problem.prior.terms) else 2
                    self._values[index] = balanced(
                        self._values[index],
                        self._first[index],
                        multiplier * TUNE["gains"][role],
                        split,
                    )
            self._earlier = now
        return self._values
