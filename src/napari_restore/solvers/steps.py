"""Step sizes for the linearized solvers, which need no linear solve."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..backend.arrays import Array, inner, namespace, to_host
from ..terms.problem import Problem
from .penalties import Checkpoints, balanced, distances

_POWER_STEPS = 30


class LinearizedPenalties:
    """One penalty a term, and `curvature`, the largest eigenvalue of their normal operator.

    Penalties that are not `given` follow the ratio of how far their multiplier and the unknowns
    have moved, which is what minimises the known bound on the error.
    """

    def __init__(self, problem: Problem, given: Sequence[float | None]) -> None:
        self._terms, self._given = problem.terms, given
        self._first = [
            value or term.penalty for value, term in zip(given, self._terms, strict=True)
        ]
        self.values = list(self._first)
        self._checkpoints = Checkpoints()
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
        if None not in self._given or not self._checkpoints.due(iteration):
            return
        now = [unknowns, *multipliers]
        if self._earlier:
            moved, *others = distances(now, self._earlier)
            for index, (other, norm) in enumerate(zip(others, self._norms, strict=True)):
                if self._given[index] is None:
                    value, first = self.values[index], self._first[index]
                    self.values[index] = balanced(value, first, other, moved * norm)
        self._earlier = now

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
