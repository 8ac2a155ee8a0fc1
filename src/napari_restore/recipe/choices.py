"""Turn names into noise models, priors and solvers, and match solvers to problems."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ..messages import Message
from ..noise import NOISES, Noise
from ..priors import PRIORS, TGV, TV, Hessian, Hybrid, Prior, TVq
from ..solvers import ADMM, IRPAMC, LADMM, PLADMM, PPM, RichardsonLucy
from ..solvers.base import Solver, Traits
from ..terms.fidelities import KullbackLeibler, Squared

SOLVERS: dict[str, type[Solver]] = {
    kind.name: kind for kind in (ADMM, LADMM, PPM, PLADMM, IRPAMC, RichardsonLucy)
}

# The settings that are objects with parameters of their own, and the classes that each may be.
KINDS: dict[str, Mapping[str, type[Any]]] = {"noise": NOISES, "prior": PRIORS, "solver": SOLVERS}


def candidate_priors(noise: Noise, blurred: bool, is_stack: bool) -> list[Prior]:
    """List what `prior="auto"` chooses from. The first goes with any other strength."""
    if noise.lower_bound is None:
        return [TV(), Hybrid(), Hessian()]
    if not blurred:
        return [Hessian(adaptive=True), Hybrid(0.7, adaptive=True)]
    # Only in a plane does TV gain enough on sharp edges to be worth the wait.
    edges = [] if is_stack else [TV(adaptive=True, grain=0.3)]
    return [Hessian(adaptive=True, grain=0.55), *edges]


def named(setting: str, value: Any) -> Any:
    """Return the object that `value` names or is. A prior or a solver may stay "auto"."""
    kinds = KINDS[setting]
    names = [*(["auto"] if setting != "noise" else []), *kinds]
    if isinstance(value, str) and value.lower() in names:
        return kinds[value.lower()]() if value.lower() in kinds else "auto"
    if isinstance(value, tuple(kinds.values())):
        return value
    example = next(iter(kinds.values())).__name__
    raise (ValueError if isinstance(value, str) else TypeError)(
        f"{setting} is {value!r}, but must be one of {', '.join(map(repr, names))}, or an object "
        f"such as {example}()."
    )


def refusal(
    solver: Solver | str,
    noise: Noise,
    prior: Prior | str,
    *,
    blurred: bool,
    masked: bool = False,
    bounded: bool = False,
) -> str | None:
    """Say why `solver` cannot take such a problem, or return None if it can."""
    if noise.likelihood().logarithmic and blurred:
        cause = "Speckle is removed on the image's logarithm, which does not commute with a blur."
        remedy = "Remove the speckle with no PSF, or deblur with {noise}."
        return Message(cause, remedy, noise="poisson")
    if getattr(prior, "second_pass", 0) and (blurred or not noise.is_additive):
        return (
            "The second pass is for denoising with no PSF, under Poisson or Gaussian noise. Set "
            "the prior's second_pass to 0."
        )
    if isinstance(solver, str):
        return None
    reason = solver.refusal(
        Traits(
            blurred=blurred,
            masked=masked,
            bounded=bounded,
            squared_error=noise.likelihood().fidelity is Squared,
            counts_photons=noise.likelihood().fidelity is KullbackLeibler,
            extra_fields=isinstance(prior, TGV),
            power_prior=isinstance(prior, TVq),
        )
    )
    cause = f"The solver {solver.name!r} does not fit: {reason}."
    return reason and Message(cause, "Use {solver}.", solver="auto")
