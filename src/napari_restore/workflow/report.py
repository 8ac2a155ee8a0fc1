"""What every front end shows of a result: a verdict, a summary, a row for each channel, notes."""

from __future__ import annotations

import functools
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._parameters import specs
from ..messages import Message, Note, as_message, channel_title
from ..recipe.methods import state_units
from ..recipe.settings import PER_CHANNEL, per_channel
from ..result import Recipe, Result
from ..wording import FINDINGS
from .values import each_of, plain

_PRIORS = {"tv": "TV", "tgv": "TGV", "tvq": "TV-q", "hessian": "Hessian", "hybrid": "hybrid"}
_STOPS = {
    "converged": "Converged after {} iterations",
    "max_iterations": "Stopped at the limit of {} iterations",
    "cancelled": "Cancelled after {} iterations",
    "lazy": "Ready to restore as it is saved",
}
_MOST_DESCRIBED = 6
LIGHT_IS_A_TOTAL = (
    "Total light kept is a sum over the image. Single objects can still be off: measure them."
)


def prior_name(name: str) -> str:
    """Spell a prior's name as the literature does."""
    return _PRIORS.get(name, name)


@dataclass(frozen=True)
class ChannelRow:
    """What was chosen for a channel, and the share of its light that the result accounts for."""

    name: str
    prior: str
    strength: str
    kept: float | None
    doubtful: bool


@dataclass(frozen=True, eq=False)
class Report:
    """A result, with the notes on its input, its PSF and its run. `names` may be empty.

    Of a lazy result, it speaks of the tiles that this process has restored.
    """

    result: Result
    notes: Sequence[Note]
    seconds: float
    names: Sequence[str] = ()

    @functools.cached_property
    def _kept(self) -> dict[int, float | None]:
        outcome = self.result._review()
        sums = {} if self.result.stop_reason == "cancelled" else outcome.statistics
        return {channel: each.intensity_kept for channel, each in sums.items()}

    @functools.cached_property
    def summary(self) -> list[str]:
        """Why the run stopped, where it ran and for how long, and what it found."""
        result, outcome = self.result, self.result._review()
        stop = _STOPS[outcome.stop_reason if outcome.iterations else result.stop_reason]
        took = f"in {self.seconds:.1f} s on the {result.device.upper()}"
        has_total = any(share is not None for share in self._kept.values())
        return [
            f"{stop.format(outcome.iterations)}, {took}.",
            *describe(result.recipe, self.names, self._kept),
            *([LIGHT_IS_A_TOTAL] if has_total else []),
            *state_units(result.units),
            *self.frames,
        ]

    @property
    def frames(self) -> list[str]:
        """Of a time series, a line on whether its frames informed each other."""
        recipe = self.result.recipe
        if dict(zip(recipe.axes or "", self.result.image.shape, strict=False)).get("T", 1) == 1:
            return []
        joined = [bool(weight) for weight in each_of(recipe.temporal)]
        if not any(joined):
            return ["Each frame was restored by itself."]
        names = [channel_title(int(n), self.names) for n in np.flatnonzero(joined)]
        where = "" if all(joined) else f" in {', '.join(names)}"
        return [f"Frames informed each other{where}."]

    @property
    def rows(self) -> list[ChannelRow]:
        """A row for each of the `names`."""
        priors = per_channel("prior", self.result.prior, len(self.names))
        strengths = per_channel("strength", self.result.strength, len(self.names))
        has_prior = self.result.recipe.has_prior
        lost = {note.channel or 0 for note in self.notes if note.code == "lost_light"}
        return [
            ChannelRow(name, "skipped", "", None, False)
            if n in self.result.recipe.skip
            else ChannelRow(
                name,
                prior_name(priors[n].name) if has_prior else "none",
                plain(float(f"{strengths[n]:.3g}")) if has_prior else "",
                self._kept.get(n),
                n in lost,
            )
            for n, name in enumerate(self.names)
        ]

    @property
    def verdict(self) -> tuple[str, bool]:
        """One line that sums the result up, and whether it needs attention."""
        result, count = self.result, len(sort_notes(self.notes, self.names).warnings)
        if result.stop_reason == "cancelled":
            return f"Cancelled after {result.iterations} iterations, so unfinished.", True
        state = f"Restored in {self.seconds:.0f} s" if self.seconds >= 1 else "Restored at once"
        if result.stop_reason != "converged":
            state = _STOPS[result.stop_reason].format(result.iterations)
        things = {0: "Nothing", 1: "1 thing"}.get(count, f"{count} things")
        return f"{state}. {things} to check.", count > 0


@dataclass(frozen=True)
class SortedNotes:
    """`warnings` need action, `findings` tell what was fitted or assumed; `remarks` the rest."""

    warnings: list[Message]
    findings: list[Message]
    remarks: list[Message]


class _Numbers(tuple):
    """One value of a note for each of several channels, which is written as "1.5 / 3.2"."""

    def __format__(self, spec: str) -> str:
        texts = [format(number, spec) for number in self]
        return " / ".join(texts) if len(set(texts)) > 1 else texts[0]


def sort_notes(notes: Sequence[Note], names: Sequence[str] = ()) -> SortedNotes:
    """Sort notes, with the channels' `names`. Those that differ only in numbers become one."""
    alike: dict[Any, list[Note]] = {}
    for note in dict.fromkeys(notes):
        words = [each for each in note.values.values() if not isinstance(each, numbers.Real)]
        key = note if note.channel is None else (note.code, note.file, repr(words))
        alike.setdefault(key, []).append(note)
    found = SortedNotes([], [], [])
    for members in alike.values():
        first = members[0]
        values = {
            name: _Numbers(note.values[name] for note in members)
            for name, each in first.values.items()
            if members[1:] and isinstance(each, numbers.Real)
        }
        channels = [note.channel for note in members if note.channel is not None]
        whose = ", ".join(
            channel_title(number, names or first.channel_names) for number in channels
        )
        if len(channels) == len(names) > 1 and all(first.values == n.values for n in members):
            whose = "Every channel"
        prefix = "".join(f"{owner}: " for owner in (first.file, whose) if owner)
        kind = found.findings if first.code in FINDINGS else found.remarks
        kind = found.warnings if first.severity == "warning" else kind
        kind.append(as_message(Note(first.code, None, None, **first.values | values), prefix))
    return found


def describe(recipe: Recipe, names: Sequence[str], kept: Mapping[int, float | None]) -> list[str]:
    """Give a sentence or two on each channel's noise and smoothing. `names` may be empty."""
    settings = [getattr(recipe, name) for name in PER_CHANNEL]
    counts = [len(each) for each in settings if isinstance(each, tuple)]
    count = max([1, *counts, *(number + 1 for number in (*kept, *recipe.skip))])
    names = [channel_title(number, names) for number in range(len(names) or count)]
    columns = (
        per_channel(name, getattr(recipe, name), len(names))
        for name in ("noise", "prior", "strength")
    )
    lines = []
    for number, (noise, prior, strength) in enumerate(zip(*columns, strict=True)):
        smoothing = f"Strength {plain(strength)}, {_prior(prior)}" if recipe.has_prior else "No"
        text = f"{_noise(noise)}. {smoothing} prior."
        if (share := kept.get(number)) is not None:
            text += f" Total light kept: {share:.1%}."
        text = "Skipped, so left as recorded." if number in recipe.skip else text
        lines.append(f"{names[number]}: {text}" if len(names) > 1 else text)
    if len(lines) > _MOST_DESCRIBED + 1:
        lines[_MOST_DESCRIBED:] = [f"The recipe lists the other {len(lines) - _MOST_DESCRIBED}."]
    return lines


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
    name = prior_name(prior.name)
    return f"adaptive {name}" if getattr(prior, "adaptive", False) else name
