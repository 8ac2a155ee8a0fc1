"""A result in plain words."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from .._parameters import specs
from ..recipe.methods import state_units
from ..recipe.settings import PER_CHANNEL, per_channel
from ..result import Recipe, Result
from .values import plain

_PRIORS = {"tv": "TV", "tgv": "TGV", "tvq": "TV-q", "hessian": "Hessian", "hybrid": "hybrid"}
_STOPS = {
    "converged": "Converged after {} iterations",
    "max_iterations": "Stopped at the limit of {} iterations",
    "cancelled": "Cancelled after {} iterations",
    "lazy": "Settings chosen",
}
_MOST_DESCRIBED = 6
LIGHT_IS_A_TOTAL = "Total light kept is a sum over the image. Single objects can still be off."


def prior_name(name: str) -> str:
    """Spell a prior's name as the literature does."""
    return _PRIORS.get(name, name)


def describe(recipe: Recipe, names: Sequence[str], kept: Mapping[int, float | None]) -> list[str]:
    """Give a sentence or two on each channel's noise and smoothing. `names` may be empty."""
    settings = [getattr(recipe, name) for name in PER_CHANNEL]
    count = max([len(kept), 1, *(len(each) for each in settings if isinstance(each, tuple))])
    names = names or [f"Channel {number}" for number in range(count)]
    columns = (
        per_channel(name, getattr(recipe, name), len(names))
        for name in ("noise", "prior", "strength")
    )
    lines = []
    for number, (noise, prior, strength) in enumerate(zip(*columns, strict=True)):
        text = f"{_noise(noise)}. Strength {plain(strength)}, {_prior(prior)} prior."
        if (share := kept.get(number)) is not None:
            text += f" Total light kept: {share:.1%}."
        lines.append(f"{names[number]}: {text}" if len(names) > 1 else text)
    if len(lines) > _MOST_DESCRIBED + 1:
        lines[_MOST_DESCRIBED:] = [f"The recipe lists the other {len(lines) - _MOST_DESCRIBED}."]
    return lines


def summarise(result: Result, seconds: float, names: Sequence[str] = ()) -> list[str]:
    """Say why the run stopped, where it ran and for how long, and what it found.

    Of a lazy result, it speaks of the tiles that this process has restored.
    """
    outcome = result._review()
    reason = outcome.stop_reason if outcome.iterations else result.stop_reason
    stop = _STOPS[reason].format(outcome.iterations)
    kept = {channel: sums.intensity_kept for channel, sums in outcome.statistics.items()}
    kept = {} if reason == "cancelled" else kept
    has_total = any(share is not None for share in kept.values())
    return [
        f"{stop}, in {seconds:.1f} s on the {result.device.upper()}.",
        *describe(result.recipe, names, kept),
        *([LIGHT_IS_A_TOTAL] if has_total else []),
        *state_units(result.units),
    ]


def _noise(noise: Any) -> str:
    values = {name: getattr(noise, name) for name in specs(noise)}
    if values.get("detect") is False:
        del values["kind"]  # with nothing detected, it was not used
    found = [
        f"{name.replace('_', ' ')} {plain(value)}" if isinstance(value, float) else value
        for name, value in values.items()
        if isinstance(value, float | str) and value != "auto"
    ]
    return f"{noise.name.capitalize()} noise" + (f" ({', '.join(found)})" if found else "")


def _prior(prior: Any) -> str:
    if prior == "auto":
        return "automatic"
    return "adaptive " * getattr(prior, "adaptive", False) + prior_name(prior.name)
