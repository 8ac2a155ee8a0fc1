"""Resolve every "auto" of one group of channels against the image."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._parameters import specs
from ..backend.arrays import Array, to_host
from ..noise import Gaussian, Impulse, Noise, Poisson
from ..noise.statistics import block_means, correlated_axes, finite
from ..priors.base import ConvexPrior, Prior
from .choices import candidate_priors
from .discrepancy import expected_loss, match_noise
from .floor import level_under_haze
from .groups import Group, bounds_for
from .model import Model
from .recipe import Recipe
from .saturation import find_saturation
from .screening import screen, without_padding
from .search import choose, first_strength
from .source import Source
from .survey import Survey, take_survey

# Told a stage and the fraction of a group's choices that are made. Returning True cancels.
Watch = Callable[[str, float], bool]

# Up to this size the discrepancy principle sees the whole image, and so holds exactly.
WHOLE_DISCREPANCY_VOXELS = 1_500_000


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
        model = self._with_floor(self._with_noises(replace(model, saturations=saturations), noises))
        model = replace(model, prior=self._scaled(model, model.prior))
        if isinstance(model.strengths[0], str):
            model = self._with_strength(model)
        return replace(self._group, model=model)

    def _with_noises(self, model: Model, noises: tuple[Noise, ...]) -> Model:
        bounds = tuple(bounds_for(self._recipe, noise) for noise in noises)
        return replace(model, noises=noises, bounds=bounds)

    def _saturation(self, channel: int) -> float | None:
        level: Any = self._group.model.saturations[channel]
        if level != "auto":
            return level
        if not isinstance(self._group.model.noises[channel], Poisson):
            return None
        number = self._group.channels.start + channel
        level = find_saturation(self._source, number, lambda: self._blocks(channel))
        if self._source.lazy and level is not None and finite(self._blocks(channel)).max() >= level:
            self._note(f"Voxels at {level:g} are saturated, and are not trusted as measurements.")
        return level

    def _noise(self, channel: int, saturation: float | None) -> Noise:
        model = self._group.model
        noise = model.noises[channel]
        # Estimating also checks the values, which is worth a read unless the image is lazy.
        if self._source.lazy and all(getattr(noise, name) != "auto" for name in specs(noise)):
            return noise
        self._watch("estimating noise", 0.0)
        blocks = self._blocks(channel, saturation)
        if isinstance(noise, Poisson):
            blocks = without_padding(blocks)
        return noise._estimate(blocks, model.own_kernel(channel))

    def _with_floor(self, model: Model) -> Model:
        """Look for empty space under the haze, if the image itself shows none."""
        given, noise = self._group.model.noises[0], model.noises[0]
        wanted = (
            isinstance(given, Poisson) and given.background == "auto" and len(model.noises) == 1
        )
        if not (wanted and model.kernels and isinstance(noise, Poisson)) or noise.background:
            return model
        if not (crops := self._crops(model, most=1)):
            return model
        pilot = replace(model, prior=self._scaled(model, candidate_priors(noise, True)[0]))
        watch = functools.partial(self._watch, "estimating noise", 0.0)
        level = level_under_haze(pilot, crops[0], without_padding(self._blocks(0)), watch)
        background = max(level - float(noise.offset), 0.0)
        return self._with_noises(model, (replace(noise, background=background),))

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

    def _crops(self, model: Model, most: int | None) -> list[Array]:
        """Return the most detailed blocks, or for None the frame, screened and on the device."""
        source, survey = self._source, self._survey
        if most is None:
            region = tuple((0, length) for length in source.shape)
            blocks = [source.read(source.frames[0], self._group.channels, region)]
        else:
            detailed = sum(detail >= 0.2 * survey.details[0] for detail in survey.details)
            blocks = [block.copy() for block in survey.blocks[: min(most, detailed)]]
        crops = [self._xp.asarray(block) for block in blocks]
        for crop in crops:
            screen(model, crop, lambda: self._watch("detecting impulses", 0.0))
        return [crop for crop in crops if _varies(to_host(crop))]

    def _with_strength(self, model: Model) -> Model:
        source, noise = self._source, model.noises[0]
        by_noise_level = model.strengths[0] == "discrepancy"
        small = len(model.noises) * math.prod(source.shape) <= WHOLE_DISCREPANCY_VOXELS
        whole = by_noise_level and small and len(source.frames) == 1
        # One block is a fair share of a small stack, and keeps the search short beside the run.
        most = 3 if len(source.shape) < 3 else 1 if math.prod(source.shape) < 3e6 else 2
        crops = self._crops(model, None if whole else most)
        if not crops or noise == Gaussian(0):
            # With nothing to smooth, or an exact fit, every strength gives the same image.
            return model.at_strength(1.0)
        model = model.at_strength(first_strength(model, crops))
        watch = functools.partial(self._watch, "choosing strength")
        if not by_noise_level:
            correlated = self._correlated_axes(model, crops)
            prior, strength = choose(model, self._priors(model), crops, correlated, watch)
            return replace(model, prior=prior).at_strength(strength)
        one_sigma = isinstance(noise, Gaussian) and len(set(model.noises)) == 1
        if whole and one_sigma and model.solver.takes_budget:
            return replace(model, budget=expected_loss(model, crops))
        return model.at_strength(match_noise(model, crops, watch))

    def _priors(self, model: Model) -> list[Prior]:
        """List the priors that the search may choose from."""
        if not self._group.any_prior:
            return [model.prior]
        priors = candidate_priors(model.noises[0], bool(model.kernels))
        if len(self._source.shape) == 3 and model.kernels and not self._recipe.spacing:
            # The planes of a stack are usually about twice as far apart as its pixels.
            priors = [
                replace(each, axial=0.5)
                if isinstance(each, ConvexPrior) and each.adaptive
                else each
                for each in priors
            ]
        return [self._scaled(model, each) for each in priors]

    def _correlated_axes(self, model: Model, crops: list[Array]) -> dict[int, float]:
        if isinstance(model.noises[0], Impulse):
            return {}
        correlated = correlated_axes([to_host(crop[0]) for crop in crops])
        if correlated:
            letters = ", ".join(self._source.layout.space[axis] for axis in correlated)
            self._note(
                f"Neighbouring voxels share their noise along {letters}, as after interpolation or "
                "filtering. The strength allows for this, but is less certain: check the result, "
                "and restore the raw image if you have it."
            )
        return correlated


def _varies(crop: np.ndarray) -> bool:
    return any(np.ptp(known) > 0 for values in crop if (known := finite([values])).size)
