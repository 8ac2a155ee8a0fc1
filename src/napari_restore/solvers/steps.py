"""Step sizes for the linearized solvers, which need no linear solve."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..backend.arrays import Array, inner, namespace, to_host
from ..terms.problem import Problem
from .penalties import Checkpoints, distances

_POWER_STEPS = 30
# A penalty that falls quickly sets the modes that a blur hides swinging, and nothing damps them.
# So penalties start well below ADMM's, and fall slowly.
_FIRST_SHARE, _FIRST_FALL, _FIRST_RISE, _MOST_FACTOR = 0.2, 1.3, 2.0, 5.0
_DAMPING, _REACH = 0.7, 1e4
# A term with this share of the curvature costs the others nothing, so none need have less.
_LEAST_SHARE = 0.02
# The limits on the penalties' changes loosen over about this many iterations.
_PATIENCE = 200


class LinearizedPenalties:
    """One penalty a term, and `curvature`, the largest eigenvalue of their normal operator.

    Penalties that are not `given` follow the ratio of how far their multiplier and the unknowns
    have moved, which is what minimises the known bound on the error. Recent moves decide, within
    a cap set by the moves since the start, which a swinging multiplier cannot inflate.
    """

    def __init__(self, problem: Problem, given: Sequence[float | None]) -> None:
        self._terms, self._given = problem.terms, given
        self._first = [
            value or _FIRST_SHARE * term.penalty
            for value, term in zip(given, self._terms, strict=True)
        ]
        self.values = list(self._first)
        self._checkpoints = Checkpoints()
        self._start: list[Array] = []
        self._earlier: list[Array] = []
        self._norms = [term.operator.norm for term in self._terms]
        self._measured = None
        if None not in given[: 1 + len(problem.prior.terms)]:
            # With the paper's penalties comes the paper's exact eigenvalue.
            self._given = self.values
            self._measured = self._power_iteration(problem.first_unknowns())

    @property
    def curvature(self) -> float:
        bound = sum(value * norm**2 for value, norm in zip(self.values, self._norms, strict=True))
        return min(bound, self._measured or bound)

    def adapt(self, iteration: int, unknowns: Array, multipliers: Sequence[Array]) -> None:
        """Update the penalties, if this iteration is a checkpoint."""
        if None not in self._given:
            return
        self._start = self._start or [unknowns, *[0.0] * len(multipliers)]
        if not self._checkpoints.due(iteration):
            return
        now = [unknowns, *multipliers]
        if self._earlier:
            recent = self._ratios(now, self._earlier)
            age = iteration / _PATIENCE
            whole = self._ratios(now, self._start) * (1 + age) ** 3
            values, first = np.array(self.values), np.array(self._first)
            factors = (np.minimum(recent, whole) / values) ** _DAMPING
            fall, rise = (
                min(limit + age / 1.5, _MOST_FACTOR) for limit in (_FIRST_FALL, _FIRST_RISE)
            )
            values *= np.clip(factors, 1 / fall, rise)
            squares = np.square(self._norms)
            values = np.maximum(values, _LEAST_SHARE * (values * squares).max() / squares)
            found = np.clip(values, first / _REACH, first * _REACH).tolist()
            self.values = [given or value for given, value in zip(self._given, found, strict=True)]
        self._earlier = now

    def _ratios(self, now: Sequence[Array], before: Sequence[Array]) -> np.ndarray:
        """Return the penalties under which each multiplier has moved as far as the unknowns."""
        moved, *others = distances(now, before)
        return np.divide(others, self._norms) / moved if moved else np.array(self.values)

    def _power_iteration(self, like: Array) -> float:
        xp = namespace(like)
        vector = xp.asarray(np.random.default_rng(0).standard_normal(like.shape), like.dtype)
        vector += 1  # Brings in the constant image, where a blur is largest.
        for _ in range(_POWER_STEPS):
            vector = vector / xp.sqrt(inner(vector, vector))
            image = xp.zeros_like(vector)
            for term, penalty in zip(self._terms, self.values, strict=True):
                term.operator.add_adjoint(penalty * term.operator.apply(vector), image)
            vector = image
        # Power iteration approaches from below.
        return 1.03 * float(to_host(xp.sqrt(inner(vector, vector))))
