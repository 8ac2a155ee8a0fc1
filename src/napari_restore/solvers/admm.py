"""The augmented Lagrangian method of Wu, Zhang and Tai, relaxed and with adaptive penalties."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from .._parameters import parameter
from ..backend.arrays import Array, namespace
from ..backend.devices import launcher
from ..terms.fidelities import Fidelity
from ..terms.problem import Problem
from .base import Penalised, State, step_state
from .fused import FusedSplitting
from .fused_terms import has_kernel
from .linear import NormalEquations
from .penalties import AdaptivePenalties, draw_sample


@dataclass(frozen=True)
class ADMM(Penalised):
    """Split every term off, and alternate their proxes with one linear solve.

    The alternating direction method of multipliers takes every problem, and is the fastest solver
    here. To minimise ``sum f_i(A_i u)``, with splits ``z``, multipliers ``y``, penalties ``r``
    and relaxation ``a``, each iteration is::

        v_i = a A_i u + (1 - a) z_i + y_i / r_i
        z_i = prox(f_i / r_i)(v_i)
        y_i = r_i (v_i - z_i)
        (sum r_i A_i' A_i) u = sum A_i' (r_i z_i - y_i)

    A prime is the adjoint. The last line is solved at each frequency where a Fourier or cosine
    transform diagonalises it, and elsewhere by preconditioned descent from the last ``u``. An
    error field that is added to the blur is solved for along with ``u``.

    Parameters
    ----------
    prior_penalty, data_penalty : float or "auto"
        The paper's r_p and r_z. "auto" adapts them during the run.
    relaxation : float
        Over-relaxation, between 0 and 2. The paper's method has 1.
    fused : bool
        Use compiled kernels where they apply. False runs the array form, which is slower.

    References
    ----------
    C. Wu, J. Zhang and X.-C. Tai, "Augmented Lagrangian Method for Total Variation Restoration
    with Non-quadratic Fidelity".

    L. Lozenski, M. T. McCann and B. Wohlberg, "An Adaptive Multiparameter Penalty Selection Method
    for Multiconstraint and Multiblock ADMM", 2026. doi:10.1109/OJSP.2026.3664275
    """

    name: ClassVar[str] = "admm"
    max_iterations: ClassVar[int] = 500
    tolerance: ClassVar[float] = 1e-3

    relaxation: float = parameter(
        1.7, "Over-relaxation; 1 is the paper's method.", low=0, above_low=True, high=1.99
    )
    fused: bool = parameter(True, "Use compiled kernels where they apply.", bool)

    def fuses(self, fidelity: type[Fidelity], xp: Any) -> bool:
        return self.fused and fidelity.kernel_kind is not None and launcher(xp) is not None

    def iterate(self, problem: Problem) -> Iterator[State]:
        fidelity = problem.data.function
        fuses = self.fuses(type(fidelity), namespace(fidelity.data))
        form = (
            FusedSplitting
            if fuses and all(map(has_kernel, problem.prior.terms))
            else ArraySplitting
        )
        splitting = form(problem, self.relaxation)
        penalties = AdaptivePenalties(problem, self.given_penalties(problem))
        for iteration in itertools.count():
            yield splitting.step(penalties.current(iteration, splitting.sample))


class ArraySplitting:
    """ADMM on whole arrays: the definition that the fused form is held to."""

    def __init__(self, problem: Problem, relaxation: float) -> None:
        self._problem, self._relaxation = problem, relaxation
        self._unknowns = problem.first_unknowns()
        self._xp = namespace(self._unknowns)
        self._linear = NormalEquations(problem)
        self._predicted = problem.data.operator.apply(self._unknowns)
        self._splits, self._multipliers = [], []
        for term in problem.terms:
            values = term.operator.apply(self._unknowns)
            self._splits.append(term.function.prox(values, 0.0))
            self._multipliers.append(self._xp.zeros_like(values))
        positions, weights = draw_sample(problem, self._unknowns[0])
        self._positions = self._xp.asarray(positions)
        self._weights = self._xp.asarray(weights, self._unknowns.dtype)

    def step(self, penalties: Sequence[float]) -> State:
        """Update every split and its multiplier, then the unknowns."""
        old, linear, (data, *_) = self._unknowns, self._linear, self._problem.terms
        right = self._xp.zeros_like(old)
        linear.set_penalties(penalties)
        for index, (term, penalty) in enumerate(zip(self._problem.terms, penalties, strict=True)):
            values = term.operator.apply(old) if index else self._predicted
            split = self._splits[index]
            point = split + self._relaxation * (values - split) + self._multipliers[index] / penalty
            split = term.function.prox(point, 1 / penalty)
            multiplier = penalty * (point - split)
            reflection = penalty * split - multiplier
            term.operator.add_adjoint(reflection if index else linear.trusted(reflection), right)
            self._splits[index], self._multipliers[index] = split, multiplier
        self._unknowns = linear.solve(right, old)
        self._predicted = data.operator.apply(self._unknowns)
        state = step_state(self._problem, self._unknowns[0], old[0])
        if self._problem.error_spectrum:
            reflection = penalties[0] * self._splits[0] - self._multipliers[0]
            self._predicted = linear.with_error(self._predicted, reflection)
            state.predicted = self._predicted[0]
        return state

    def sample(self) -> list[tuple[Array, Array]]:
        """Return each term's split and multiplier at the sample positions."""

        def pick(values: Array) -> Array:
            return values.reshape(*values.shape[:2], -1)[..., self._positions] * self._weights

        pairs = zip(self._splits, self._multipliers, strict=True)
        return [(pick(split), pick(multiplier)) for split, multiplier in pairs]
