"""Sun, Li, Jiang and Quan's reweighted penalty method with continuation, for TV-q."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar

from .._parameters import Auto, parameter
from ..backend.arrays import Array, inner, namespace, to_host
from ..terms.functions import PowerNorm
from ..terms.problem import Problem
from .admm import ADMM
from .base import Solver, State, Traits, step_state
from .linear import NormalEquations

_WARM_ITERATIONS = 60


@dataclass(frozen=True)
class IRPAMC(Solver):
    """Alternate a linear solve with a reweighted shrinkage, under a growing penalty.

    Iteratively reweighted penalty alternating minimization takes TV-q under Gaussian noise. To
    minimise ``w |K u - f|^2 / 2 + h(|D u|)`` for a concave ``h``, with a split ``z``, a penalty
    ``gamma`` and damping ``delta``, each iteration is::

        (w K' K + gamma D' D) u = w K' f + gamma D' z
        z = soft((D u + delta z) / (1 + delta), slope / (gamma (1 + delta)))
        gamma = min(growth gamma, max_penalty)

    A prime is the adjoint, ``soft`` is soft thresholding, and ``slope`` is that of ``h`` at the
    old ``|z|``. The history holds the "energy", which descends once the "penalty" is capped.
    During the warm start the penalty is 0, and the energy is TV-q's own objective.

    Parameters
    ----------
    warm : bool
        Start from the convex, anisotropic TV result. False starts from the data, as the paper does.
    penalty : float or "auto"
        The first value of the paper's gamma. "auto" is 100 when warm, and otherwise 10.
    growth : float
        The factor on the penalty at each iteration.
    max_penalty : float
        The cap on the penalty.
    damping : float
        The paper's delta, the pull of the split towards its last value.

    References
    ----------
    T. Sun, D. Li, H. Jiang and Z. Quan, "Iteratively Reweighted Penalty Alternating Minimization
    Methods with Continuation for Image Deblurring".
    """

    name: ClassVar[str] = "irpamc"
    max_iterations: ClassVar[int] = 1000
    reweights_itself: ClassVar[bool] = True

    warm: bool = parameter(True, "Start from the anisotropic TV result.", bool)
    penalty: float | Auto = parameter("auto", "First penalty.", low=0, above_low=True)
    growth: float = parameter(1.1, "Factor on the penalty at each iteration.", low=1)
    max_penalty: float = parameter(1000.0, "Cap on the penalty.", low=0, above_low=True)
    damping: float = parameter(1e-6, "Pull of the split towards its last value.", low=0)

    def refusal(self, traits: Traits) -> str | None:
        if not traits.power_prior:
            return "it is a method for the TV-q prior alone"
        if traits.bounded or not traits.squared_error:
            return "its image step is linear, which needs Gaussian noise (sigma above 0), unbounded"
        return None

    def iterate(self, problem: Problem) -> Iterator[State]:
        unknowns = problem.first_unknowns()
        xp = namespace(unknowns)
        if self.warm:
            # ADMM's states are shown as they come, so that this stage too can be cancelled.
            for state in itertools.islice(ADMM().iterate(problem), _WARM_ITERATIONS):
                energy = _objective(problem, state.image[None])
                figures = {**state.figures, "energy": energy, "penalty": xp.zeros_like(energy)}
                yield replace(state, figures=figures, settled=False)
            unknowns = state.image[None].copy()
        yield from self._descend(problem, unknowns)

    def _descend(self, problem: Problem, unknowns: Array) -> Iterator[State]:
        xp = namespace(unknowns)
        blur, fidelity, terms = problem.data.operator, problem.data.function, problem.prior.terms
        norms = _norms(problem)
        weight = float(to_host(fidelity.weight.max()))
        scale = float(to_host(norms[0].scale.max()))
        linear = NormalEquations(problem)
        splits = [term.operator.apply(unknowns) for term in terms]
        penalty = (100.0 if self.warm else 10.0) if self.penalty == "auto" else self.penalty
        predicted, error = _misfit(problem, unknowns)
        while True:
            penalty = min(penalty, self.max_penalty)
            coupling = norms[0].weight * penalty / scale
            # Filling untrusted voxels with their prediction majorises the masked data term.
            right = xp.zeros_like(unknowns)
            blur.add_adjoint(weight * predicted + fidelity.weight * error, right)
            for term, split in zip(terms, splits, strict=True):
                term.operator.add_adjoint(coupling * split, right)
            linear.set_penalties([weight, *[coupling] * len(terms)])
            old, unknowns = unknowns, linear.solve(right, unknowns)

            predicted, error = _misfit(problem, unknowns)
            energy = inner(fidelity.weight * error, error) / 2
            for index, (term, norm) in enumerate(zip(terms, norms, strict=True)):
                slopes = term.operator.apply(unknowns)
                norm.linearise(splits[index])
                point = (slopes + self.damping * splits[index]) / (1 + self.damping)
                splits[index] = norm.prox(point, 1 / (coupling * (1 + self.damping)))
                gap = slopes - splits[index]
                energy = energy + norm.energy(splits[index]) + coupling / 2 * inner(gap, gap)

            state = step_state(problem, unknowns[0], old[0])
            state.figures.update(energy=energy, penalty=xp.full((), penalty, unknowns.dtype))
            state.settled = penalty == self.max_penalty or self.growth == 1
            yield state
            penalty *= self.growth


def _norms(problem: Problem) -> list[PowerNorm]:
    return [term.function for term in problem.prior.terms if isinstance(term.function, PowerNorm)]


def _misfit(problem: Problem, unknowns: Array) -> tuple[Array, Array]:
    """Return the prediction, and the data less the prediction where the data is trusted."""
    xp, data = namespace(unknowns), problem.data.function.data
    predicted = problem.data.operator.apply(unknowns)
    return predicted, xp.where(xp.isnan(data), xp.zeros_like(predicted), data - predicted)


def _objective(problem: Problem, unknowns: Array) -> Array:
    _, error = _misfit(problem, unknowns)
    total = inner(problem.data.function.weight * error, error) / 2
    for term, norm in zip(problem.prior.terms, _norms(problem), strict=True):
        total = total + norm.energy(term.operator.apply(unknowns))
    return total
