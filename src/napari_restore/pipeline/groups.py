"""From a recipe to one model for each group of channels that are solved together, and back."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..noise import Gaussian, Noise
from ..operators.blur import Kernels
from ..psf import CrossChannelPSF
from ..solvers import ADMM
from .choices import candidate_priors, refusal
from .model import Interval, Model
from .recipe import PER_CHANNEL, Recipe, per_channel
from .source import Source


@dataclass(frozen=True)
class Group:
    """Channels that are solved together, and their model. `any_prior` frees its prior."""

    channels: slice
    model: Model
    any_prior: bool


def bounds_for(recipe: Recipe, noise: Noise) -> Interval:
    """Return the limits on a channel with this noise."""
    if recipe.bounds != "auto":
        return recipe.bounds or (None, None)
    return (noise._likelihood().baseline if noise.name == "poisson" else None, None)


def draft_groups(recipe: Recipe, source: Source, kernels: Kernels) -> list[Group]:
    """Check that the settings fit together, and group the channels. Values may still be "auto"."""
    count = source.layout.channels
    noises, priors, strengths, saturations = (
        per_channel(name, getattr(recipe, name), count) for name in PER_CHANNEL
    )
    spacing = source.layout.spacing_of(recipe.spacing) or (1.0,) * len(source.shape)
    crossed = isinstance(recipe.psf, CrossChannelPSF)
    size = count if _solved_together(noises, priors, strengths, crossed) else 1
    groups = []
    for first in range(0, count, size):
        channels, prior = slice(first, first + size), priors[first]
        own = {(i - first, j - first): k for (i, j), k in kernels.items() if 0 <= i - first < size}
        if own and not crossed:
            own = {(c, c): np.ones((1,) * len(spacing)) for c in range(size)} | own
        model = Model(
            kernels=own or None,
            noises=noises[channels],
            prior=candidate_priors(noises[first], bool(own))[0] if prior == "auto" else prior,
            strengths=strengths[channels],
            bounds=tuple(bounds_for(recipe, noise) for noise in noises[channels]),
            saturations=saturations[channels],
            scales=tuple(min(spacing) / each for each in spacing),
            boundary=recipe.boundary,
            solver=ADMM() if recipe.solver == "auto" else recipe.solver,
            max_iterations=recipe.max_iterations,
            tolerance=recipe.tolerance,
        )
        masked = source.mask is not None or any(isinstance(at, float) for at in model.saturations)
        bounded = any(ends != (None, None) for ends in model.bounds)
        facts = {"blurred": bool(own), "masked": masked, "bounded": bounded}
        if reason := refusal(recipe.solver, noises[first], prior, **facts):
            raise ValueError(reason)
        groups.append(Group(channels, model, prior == "auto"))
    return groups


def _solved_together(
    noises: Sequence[Noise], priors: Sequence[Any], strengths: Sequence[Any], crossed: bool
) -> bool:
    """Tell whether the channels form one problem, and check that they can."""
    coupled = any(prior != "auto" and prior.coupled for prior in priors)
    if not (coupled or crossed):
        return False
    if len(set(priors)) > 1 or len({(noise.name, noise == Gaussian(0)) for noise in noises}) > 1:
        raise ValueError(
            "Channels that are coupled or blurred into each other share one prior and one kind of "
            "noise. Give one of each."
        )
    if len(set(strengths)) > 1 and (coupled or any(isinstance(each, str) for each in strengths)):
        raise ValueError("Coupled channels share one strength. Give one value for strength.")
    return True


def freeze(recipe: Recipe, source: Source, groups: Sequence[Group]) -> Recipe:
    """Write the groups' resolved values into the recipe."""
    models = [group.model for group in groups]
    found: dict[str, tuple[Any, ...]] = {
        "noise": tuple(noise for model in models for noise in model.noises),
        "prior": tuple(model.prior for model in models for _ in model.noises),
        "strength": tuple(strength for model in models for strength in model.strengths),
    }
    if recipe.saturation == "auto":
        # Where this image did not saturate, another still may.
        levels = (level for model in models for level in model.saturations)
        found["saturation"] = tuple("auto" if level is None else level for level in levels)
    changes: dict[str, Any] = {"axes": source.layout.axes, "masked": source.mask is not None}
    for name, values in found.items():
        given = getattr(recipe, name)
        searched = name == "strength" and isinstance(given, str) and len(groups) > 1
        single = len(set(values)) == 1 and not searched and not isinstance(given, tuple)
        changes[name] = values[0] if single else values
    return replace(recipe, **changes)
