"""Resolve every "auto" of a recipe against one image."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._parameters import specs
from ..backend.arrays import Array, to_host
from ..noise import Gaussian, Impulse, Noise, Poisson
from ..noise.statistics import block_means, correlated_axes, finite
from ..operators.blur import Kernels
from ..priors import Hessian, Prior
from ..psf import CrossChannelPSF
from ..solvers import ADMM
from .choices import candidate_priors, refusal
from .discrepancy import expected_loss, match_noise
from .floor import level_under_haze
from .model import Interval, Model
from .recipe import PER_CHANNEL, Recipe, per_channel
from .screening import saturation_level, screen, without_padding
from .search import choose, first_strength
from .source import Source
from .survey import Survey, take_survey

# Told a stage and the fraction of a group's choices that are made. Returning True cancels.
Watch = Callable[[str, float], bool]

# Up to this size the discrepancy principle sees the whole image, and so holds exactly.
_WHOLE_DISCREPANCY_VOXELS = 1_500_000


@dataclass(frozen=True)
class Group:
    """Channels that are solved together, and their model."""

    channels: slice
    model: Model


def draft_groups(recipe: Recipe, source: Source, kernels: Kernels) -> list[Group]:
    """Check that the settings fit together, and group the channels. Values may still be "auto"."""
    count = source.layout.channels
    noises, priors, strengths, saturations = (
        per_channel(name, getattr(recipe, name), count) for name in PER_CHANNEL
    )
    coupled = any(prior != "auto" and prior.coupled for prior in priors)
    joint = count > 1 and (coupled or isinstance(recipe.psf, CrossChannelPSF))
    if joint:
        numeric = not any(isinstance(strength, str) for strength in strengths)
        if (
            len(set(priors)) > 1
            or len({(noise.name, noise == Gaussian(0)) for noise in noises}) > 1
        ):
            raise ValueError(
                "Channels that are coupled or blurred into each other share one prior and one kind "
                "of noise. Give one of each."
            )
        if len(set(strengths)) > 1 and (coupled or not numeric):
            raise ValueError("Coupled channels share one strength. Give one value for strength.")
    spacing = source.layout.spacing_of(recipe.spacing) or (1.0,) * len(source.shape)
    groups = []
    for channels in [slice(0, count)] if joint else [slice(c, c + 1) for c in range(count)]:
        first, size = channels.start, channels.stop - channels.start
        own = {
            (i - first, j - first): k for (i, j), k in kernels.items() if first <= i < channels.stop
        }
        if own and not isinstance(recipe.psf, CrossChannelPSF):
            own = {(c, c): np.ones((1,) * len(spacing)) for c in range(size)} | own
        bounds = [_bounds(recipe, noise) for noise in noises[channels]]
        for noise, ends in zip(noises[channels], bounds, strict=True):
            masked = source.mask is not None or isinstance(saturations[first], float)
            bounded = ends != (None, None)
            if reason := refusal(
                recipe.solver,
                noise,
                priors[first],
                blurred=bool(own),
                masked=masked,
                bounded=bounded,
            ):
                raise ValueError(reason)
        model = Model(
            kernels=own or None,
            noises=noises[channels],
            prior=priors[first]
            if priors[first] != "auto"
            else candidate_priors(noises[first], bool(own))[0],
            strengths=strengths[channels],
            bounds=tuple(bounds),
            saturations=saturations[channels],
            scales=tuple(min(spacing) / size for size in spacing),
            boundary=recipe.boundary,
            solver=ADMM() if recipe.solver == "auto" else recipe.solver,
            max_iterations=recipe.max_iterations,
            tolerance=recipe.tolerance,
        )
        groups.append(Group(channels, model))
    return groups


def _resolved(declared: Any) -> bool:
    return all(getattr(declared, name) != "auto" for name in specs(declared))


def _bounds(recipe: Recipe, noise: Noise) -> Interval:
    if recipe.bounds == "auto":
        return (noise._likelihood().baseline, None) if isinstance(noise, Poisson) else (None, None)
    return recipe.bounds or (None, None)


class Resolver:
    """Makes one group's choices, reading the image only if one of them needs it."""

    def __init__(
        self,
        recipe: Recipe,
        source: Source,
        group: Group,
        xp: Any,
        watch: Watch,
        note: Callable[[str], None],
    ) -> None:
        self._recipe, self._source, self._group = recipe, source, group
        self._xp, self._watch, self._note = xp, watch, note

    @functools.cached_property
    def _survey(self) -> Survey:
        survey = take_survey(
            self._source, self._group.channels, lambda: self._watch("estimating noise", 0.0)
        )
        # A channel of which nothing is known is treated as an empty one.
        shape = (len(self._group.model.noises), *(1,) * len(self._source.shape))
        return survey if survey.blocks else Survey([np.zeros(shape, np.float32)], [0.0])

    def _blocks(self, channel: int, saturation: float | None = None) -> list[np.ndarray]:
        blocks = self._survey.channel(channel)
        if saturation is not None:
            blocks = [np.where(block >= saturation, np.nan, block) for block in blocks]
            blocks = [block for block in blocks if not np.isnan(block).all()]
            if not blocks:
                raise ValueError(
                    f"Every voxel is at or above the saturation level {saturation:g}, so all are "
                    "masked. Raise it, or pass saturation=None."
                )
        return blocks or [np.zeros((1,) * len(self._source.shape), np.float32)]

    def resolve(self) -> Group:
        """Return the group with numbers in the place of every "auto"."""
        model = self._group.model
        saturations = tuple(self._saturation(channel) for channel in range(len(model.noises)))
        noises = tuple(self._noise(channel, level) for channel, level in enumerate(saturations))
        bounds = tuple(_bounds(self._recipe, noise) for noise in noises)
        model = replace(model, noises=noises, saturations=saturations, bounds=bounds)
        if isinstance(noises[0], Poisson) and model.kernels and len(noises) == 1:
            model = self._with_floor(model)
        model = replace(model, prior=self._scaled(model, model.prior))
        if isinstance(model.strengths[0], str):
            model = self._with_strength(model)
        return Group(self._group.channels, model)

    def _with_floor(self, model: Model) -> Model:
        """Look for empty space under the haze, if the image itself shows none."""
        given, noise = self._group.model.noises[0], model.noises[0]
        assert isinstance(given, Poisson) and isinstance(noise, Poisson)
        if (
            given.background != "auto"
            or noise.background
            or not (crops := self._crops(model, False))
        ):
            return model
        pilot = replace(model, prior=self._scaled(model, candidate_priors(noise, True)[0]))
        blocks = without_padding(self._blocks(0))
        level = level_under_haze(
            pilot, crops[0], blocks, lambda: self._watch("estimating noise", 0.0)
        )
        noise = replace(noise, background=max(level - float(noise.offset), 0.0))
        return replace(model, noises=(noise,), bounds=(_bounds(self._recipe, noise),))

    def _saturation(self, channel: int) -> float | None:
        model, source = self._group.model, self._source
        level: Any = model.saturations[channel]
        if level != "auto":
            return level
        if not isinstance(model.noises[channel], Poisson):
            return None
        blocks = self._blocks(channel)
        level = saturation_level(blocks)
        ceiling = np.iinfo(source.image.dtype).max if source.image.dtype.kind in "iu" else None
        if source.lazy:
            # The sample may have missed the few voxels that reach the end of the integer range.
            return (
                level if level is not None or ceiling is None or self._sees_all else float(ceiling)
            )
        if self._sees_all:
            return level
        return saturation_level([self._brightest(self._group.channels.start + channel)])

    @property
    def _sees_all(self) -> bool:
        seen = sum(block[0].size for block in self._survey.blocks)
        return seen == self._source.image.size // self._source.layout.channels

    def _brightest(self, channel: int) -> np.ndarray:
        """Collect the top of a channel's histogram, and its minimum, a plane at a time."""
        image = self._source.image[(..., channel, *(slice(None),) * len(self._source.shape))]
        kept, threshold, lowest = np.empty(0, self._source.dtype), -np.inf, np.inf
        for index in np.ndindex(image.shape[:-2]):
            plane = finite([to_host(image[index])])
            lowest = min(lowest, plane.min()) if plane.size else lowest
            kept = np.concatenate([kept, plane[plane >= threshold]])
            if kept.size > 400_000:
                kept = np.partition(kept, -200_000)[-200_000:]
                threshold = kept[0]
        return np.append(kept, lowest if kept.size else 0)

    def _noise(self, channel: int, saturation: float | None) -> Noise:
        model = self._group.model
        noise = model.noises[channel]
        if _resolved(noise) and self._source.lazy:
            return noise
        self._watch("estimating noise", 0.0)
        blocks = self._blocks(channel, saturation)
        if isinstance(noise, Poisson):
            blocks = without_padding(blocks)
        return noise._estimate(blocks, model.own_kernel(channel))

    def _scaled(self, model: Model, prior: Prior) -> Prior:
        """Give a prior its reference intensity."""
        if prior.scale != "auto":
            return prior
        likelihoods = [noise._likelihood() for noise in model.noises]
        if not prior._needs_scale or likelihoods[0].logarithmic:
            return replace(prior, scale=1.0)
        scales = []
        for channel, likelihood in enumerate(likelihoods):
            blocks = self._blocks(channel)
            noise = model.noises[channel]
            means = finite([block_means(block, (2,) * block.ndim) for block in blocks])
            means = means if means.size > 20 else finite(blocks)
            low, high = np.quantile(means, [0.001, 0.999])
            if prior._follows_brightness:
                scales.append(
                    max(means.mean(dtype=float) - likelihood.baseline, 0.01 * (high - low))
                )
            else:
                scales.append(np.ptp(noise._ends) if isinstance(noise, Impulse) else high - low)
        return replace(prior, scale=float(np.mean(scales)) or 1.0)

    def _crops(self, model: Model, whole: bool) -> list[Array]:
        """Return the blocks that a strength is chosen on, screened and on the device."""
        source, survey = self._source, self._survey
        if whole:
            region = tuple((0, length) for length in source.shape)
            blocks = [source.read(source.frames[0], self._group.channels, region)]
        else:
            blocks = [
                block
                for block, detail in zip(survey.blocks, survey.details, strict=True)
                if detail >= 0.2 * survey.details[0]
            ][: 2 if len(source.shape) == 3 else 3]
        crops = [self._xp.asarray(block.copy()) for block in blocks]
        for crop in crops:
            screen(model, crop, lambda: self._watch("detecting impulses", 0.0))
        return [crop for crop in crops if _varies(to_host(crop))]

    def _with_strength(self, model: Model) -> Model:
        def at(strength: float) -> tuple[float, ...]:
            return (strength,) * len(model.noises)

        def watch(fraction: float) -> bool:
            return self._watch("choosing strength", fraction)

        source, by_noise_level = self._source, model.strengths[0] == "discrepancy"
        voxels = len(model.noises) * np.prod(source.shape)
        whole = by_noise_level and len(source.frames) == 1 and voxels <= _WHOLE_DISCREPANCY_VOXELS
        crops = self._crops(model, bool(whole))
        first = model.noises[0]
        if not crops or first == Gaussian(0):
            # With nothing to smooth, or an exact fit, every strength gives the same image.
            return replace(model, strengths=at(1.0))
        model = replace(model, strengths=at(first_strength(model, crops)))
        if by_noise_level:
            if (
                whole
                and model.solver.takes_budget
                and isinstance(first, Gaussian)
                and len(set(model.noises)) == 1
            ):
                return replace(model, budget=expected_loss(model, crops))
            return replace(model, strengths=at(match_noise(model, crops, watch)))
        priors = [model.prior]
        if (
            per_channel("prior", self._recipe.prior, source.layout.channels)[
                self._group.channels.start
            ]
            == "auto"
        ):
            priors = [
                self._scaled(model, each) for each in candidate_priors(first, bool(model.kernels))
            ]
            if isinstance(first, Poisson) and model.kernels and not self._recipe.spacing:
                # The planes of a stack are usually about twice as far apart as its pixels.
                axial = 0.5 if len(source.shape) == 3 else 1.0
                priors = [
                    replace(each, axial=axial) for each in priors if isinstance(each, Hessian)
                ]
        correlated = (
            ()
            if isinstance(first, Impulse)
            else correlated_axes([to_host(crop[0]) for crop in crops])
        )
        if correlated:
            letters = ", ".join(source.layout.space[axis] for axis in correlated)
            self._note(
                f"Neighbouring voxels share their noise along {letters}, as after interpolation or "
                "filtering. The strength allows for this, but is less certain: check the result, "
                "and restore the raw image if you have it."
            )
        prior, strength = choose(model, priors, crops, correlated, watch)
        return replace(model, prior=prior, strengths=at(strength))


def _varies(crop: np.ndarray) -> bool:
    return any(np.ptp(known) > 0 for values in crop if (known := finite([values])).size)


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
    return dataclasses.replace(recipe, **changes)
