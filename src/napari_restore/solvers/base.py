"""What every solver offers."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, ClassVar

from .._parameters import Auto, Declared, parameter
from ..backend.arrays import Array, inner, namespace
from ..terms.fidelities import Fidelity
from ..terms.problem import Problem


@dataclass(frozen=True)
class Traits:
    """What decides whether a solver can take a problem."""

    blurred: bool
    masked: bool
    bounded: bool
    squared_error: bool
    counts_photons: bool
    extra_fields: bool
    power_prior: bool


@dataclass
class State:
    """One iteration's outcome, on the device. It is valid until the solver is advanced.

    `image` has axes (channel, *grid). `figures` go into the history, and hold at least "change".
    The run is not stopped for a small change unless it is `settled`. `predicted` is the image's
    blur plus the error field, if the problem has one.
    """

    image: Array
    figures: dict[str, Array] = field(default_factory=dict)
    settled: bool = True
    predicted: Array | None = None


@dataclass(frozen=True)
class Solver(Declared):
    """An algorithm and its parameters, with the default limits on a run."""

    max_iterations: ClassVar[int] = 3000
    tolerance: ClassVar[float] = 3e-5
    reweights_itself: ClassVar[bool] = False
    takes_misfit_bound: ClassVar[bool] = False
    # Without a prior, the number of iterations is what holds the noise back.
    takes_prior: ClassVar[bool] = True

    def refusal(self, traits: Traits) -> str | None:
        """Say why this solver cannot take such a problem, or return None if it can."""
        return None

    def fuses(self, fidelity: type[Fidelity], xp: Any) -> bool:
        """Tell whether such a problem, on arrays of `xp`, runs through the compiled kernels."""
        return False

    def slowdown(self, problem: Problem) -> float:
        """Return the factor by which this solver's settings shorten its steps on a problem."""
        return 1.0

    def iterate(self, problem: Problem) -> Iterator[State]:
        """Yield the state after each iteration, without end."""
        raise NotImplementedError


@dataclass(frozen=True)
class Penalised(Solver):
    """A solver with one penalty a term.

    Penalties are stated as in the papers: for the prior at weight 1, with the data term divided
    by the strength, on intensities in input units.
    """

    prior_penalty: float | Auto = parameter(
        "auto", "Penalty on the prior's terms; auto adapts it.", low=0, above_low=True
    )
    data_penalty: float | Auto = parameter(
        "auto", "Penalty on the data term; auto adapts it.", low=0, above_low=True
    )

    def slowdown(self, problem: Problem) -> float:
        # A step is the dual residual over the penalty, so a high penalty looks like convergence.
        pairs = zip(self.given_penalties(problem), problem.terms, strict=True)
        return max([1.0, *(given / term.penalty for given, term in pairs if given)])

    def given_penalties(self, problem: Problem) -> list[float | None]:
        """List the penalty that the user fixed for each of the problem's terms, or None."""
        given = [self.data_penalty, *[self.prior_penalty] * len(problem.prior.terms)]
        given += ["auto"] * (len(problem.terms) - len(given))
        return [None if value == "auto" else value * problem.penalty_unit for value in given]


def relative_change(problem: Problem, moved: Array, spread: Array) -> Array:
    """Relate a step's squared length to the contrast of the image, or of the data if larger."""
    xp = namespace(moved)
    return xp.sqrt(moved / xp.maximum(spread, problem.variance * problem.frame_voxels))


def step_state(problem: Problem, new: Array, old: Array) -> State:
    """Describe the step from the image `old` to the image `new`."""
    moved, spread = problem.framed(new) - problem.framed(old), problem.framed(new) - problem.mean
    change = relative_change(problem, inner(moved, moved), inner(spread, spread))
    return State(new, {"change": change})
