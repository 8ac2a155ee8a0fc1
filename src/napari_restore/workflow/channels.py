"""Pair an image's channels with a recipe's, by name and wavelength."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..psf import PSF, CrossChannelPSF
from ..recipe.acquisition import RecordedChannel
from ..recipe.settings import PER_CHANNEL
from ..result import Recipe
from .blurs import of_channels

# One program records a dye's peak and another its filter's centre, which differ by up to 4%.
_SAME_WAVELENGTH = 0.05
# Such as "Channel:0:1" or "C2", which tells a place and not a dye.
_NUMBERED = re.compile(r"(channel|ch|c)?[\W\d_]*", re.IGNORECASE)
_IMPOSSIBLE = 1e6


@dataclass(frozen=True)
class SavedChannel:
    """A recipe's channel: what its file recorded, and what its PSF was computed for."""

    recorded: RecordedChannel
    psf: PSF | None

    def values(self, name: str) -> list[float]:
        """List the values of a field of `RecordedChannel` that a file may have."""
        in_psf = {"emission_nm": "wavelength_nm", "microscope": "kind"}.get(name, name)
        computed = getattr(self.psf.optics, in_psf) if self.psf and self.psf.optics else None
        return [value for value in (getattr(self.recorded, name), computed) if value]

    def __str__(self) -> str:
        emission = next(iter(self.values("emission_nm")), None)
        return describe_channel(replace(self.recorded, emission_nm=emission))


def describe_channel(channel: RecordedChannel) -> str:
    """Give a channel's name and wavelengths."""
    light = {"emission": channel.emission_nm, "excitation": channel.excitation_nm}
    facts = ", ".join(f"{name} {nm:.0f} nm" for name, nm in light.items() if nm)
    return (channel.label or "unnamed") + (f" ({facts})" if facts else "")


def saved_channels(recipe: Recipe) -> list[SavedChannel]:
    """List the channels that a recipe was made for."""
    psfs = of_channels(recipe.psf)
    settings = [getattr(recipe, name) for name in PER_CHANNEL]
    count = max(len(each) for each in (psfs, *settings) if isinstance(each, tuple))
    recorded = recipe.acquisition.channels if recipe.acquisition else ()
    if len(recorded) != count and (count > 1 or not recorded):
        recorded = (RecordedChannel(),) * count
    return [SavedChannel(each, psfs[n % len(psfs)]) for n, each in enumerate(recorded)]


def pair_channels(
    saved: Sequence[SavedChannel], found: Sequence[RecordedChannel]
) -> list[int] | None:
    """Give the number of the saved channel for each that is found.

    Channels that nothing tells apart keep their places. The answer is None if a channel has no
    partner, or if there is more than one way to pair them.
    """
    from scipy.optimize import linear_sum_assignment

    def best(costs: np.ndarray) -> tuple[list[int], float]:
        rows, columns = linear_sum_assignment(costs)
        return columns.tolist(), float(costs[rows, columns].sum())

    costs = np.array([[_cost(old, new) for old in saved] for new in found])
    if len(saved) == 1:
        return [0] * len(found) if costs.max() < _IMPOSSIBLE else None
    order, least = best(costs)
    if len(found) > len(saved) or least > _IMPOSSIBLE / 2:
        return None
    if len(found) == len(saved) and np.trace(costs) < least + 1e-9:
        return list(range(len(found)))
    for pair in enumerate(order):
        without = costs.copy()
        without[pair] = _IMPOSSIBLE
        if best(without)[1] < least + 1e-9:
            return None
    return order


def _cost(saved: SavedChannel, found: RecordedChannel) -> float:
    """Rate a pair. A shared name counts most, then the wavelengths, then the kind of microscope."""
    gaps = [
        min(abs(value / own - 1) for own in saved.values(name))
        for name in ("emission_nm", "excitation_nm")
        if (value := getattr(found, name)) and saved.values(name)
    ]
    old, new = ((each.label or "").strip().casefold() for each in (saved.recorded, found))
    named = not (_NUMBERED.fullmatch(old) or _NUMBERED.fullmatch(new))
    if max(gaps, default=0) > _SAME_WAVELENGTH or (named and old != new and not gaps):
        return _IMPOSSIBLE
    name = (1.0 if named else 1e-4) if old and old == new else 0.0
    kind = 1e-3 if found.microscope in saved.values("microscope") else 0.0
    return sum(gap - 2 * _SAME_WAVELENGTH for gap in gaps) - name - kind


def with_channels(recipe: Recipe, order: Sequence[int]) -> Recipe:
    """Pick out a recipe's channels, in this order."""
    settings = {name: getattr(recipe, name) for name in (*PER_CHANNEL, "psf")}
    changes: dict[str, Any] = {
        name: tuple(value[n] for n in order) if len(order) > 1 else value[order[0]]
        for name, value in settings.items()
        if isinstance(value, tuple)
    }
    if isinstance(blurs := recipe.psf, CrossChannelPSF):
        kernels = [[blurs.kernels[row][column] for column in order] for row in order]
        changes["psf"] = CrossChannelPSF(kernels, blurs.weights[np.ix_(order, order)])
    if len(saved := saved_channels(recipe)) > 1:
        changes["skip"] = tuple(new for new, old in enumerate(order) if old in recipe.skip)
    if recipe.acquisition:
        channels = tuple(saved[n].recorded for n in order)
        changes["acquisition"] = replace(recipe.acquisition, channels=channels)
    return replace(recipe, **changes)
