"""Resolve every "auto" of one group of channels against the image."""

from __future__ import annotations

import functools
import math
from dataclasses import replace
from typing import Any, cast

import numpy as np

from ..backend.arrays import to_host
from ..inputs.saturation import UNSEEN
from ..inputs.screening import read_screened
from ..inputs.source import Region, Source
from ..messages import Message, Note
from ..model.faults import corrections_made, largest
from ..model.groups import Group
from ..model.joined_frames import join, window
from ..model.model import Model
from ..model.psf_error import usual_error
from ..model.screening import screen
from ..noise import Gaussian, Impulse, Noise, Poisson
from ..noise.spectrum import noise_correlations
from ..noise.statistics import block_means, finite, noise_deviation
from ..priors import Prior, Sparse
from ..progress import Monitor
from .discrepancy import expected_loss, match_noise
from .floor import with_floor
from .folds import Crop
from .frames import for_frame
from .haze import view_around, without_far_haze
from .pilot import cone_is_refuted
from .sample import Sample, most_detailed, take_sample
from .specimen import Appearance
from .strength import choose_prior, first_strength
from .temporal import choose_temporal, clip_side

# Up to this size the discrepancy principle sees the whole image, and so holds exactly.
_WHOLE_DISCREPANCY_VOXELS = 1_500_000
# Linear interpolation a fifth of the way between voxels gives this `noise_correlations`. Less
# hardly misleads the search, on the real images' benchmark.
_SHARED_NOISE = 1.45
# The search uses this many narrow crops. That bounds the time and the memory, with no regard to
# the budget, which must change no choice.
_CROPS = 2


class Chooser:
    """Makes one group's choices, reading the image only if one of them needs it."""

    def __init__(self, group: Group, source: Source, xp: Any, monitor: Monitor) -> None:
        self._group, self._source, self._xp = group, source, xp
        self._reading = monitor.step("estimating noise", share=0)
        share = 0.5 if group.temporal else 1.0
        self._searching, self._note = monitor.step("choosing strength", 0, share), monitor.note
        self._timing = monitor.step("choosing strength", share, 1 - share)

    @functools.cached_property
    def _raw_sample(self) -> Sample:
        return take_sample(self._source, self._group, self._reading)

    @functools.cached_property
    def _saturations(self) -> list[float | None]:
        levels: list[float | None] = []
        for channel, (level, noise) in enumerate(
            zip(self._group.saturations, self._group.noises, strict=True)
        ):
            if level != "auto":
                levels.append(level)
            elif isinstance(noise, Poisson):
                levels.append(self._raw_sample.saturation(channel, UNSEEN))
                if self._source.lazy and levels[-1] != UNSEEN:
                    self._note(Note("saturation_level", level=levels[-1]))
            else:
                levels.append(None)
        return levels

    @functools.cached_property
    def sample(self) -> Sample:
        """Blocks of the image, NaN where masked, padded or saturated, and round specks."""
        sample = self._raw_sample.unsaturated(self._saturations)
        for channel, level in enumerate(self._saturations):
            if self._raw_sample.channel(channel) and not sample.channel(channel):
                cause = f"Every voxel is at or above the saturation level {level:g}"
                remedy = "Raise it, or pass {saturation}."
                raise ValueError(Message(f"{cause}, so all are masked.", remedy, saturation=None))
        return sample.without_specks()

    def _blocks(self, channel: int) -> list[np.ndarray]:
        # A channel of which nothing is known is treated as an empty one.
        return self.sample.channel(channel) or [
            np.zeros((1,) * len(self._source.shape), np.float32)
        ]

    @property
    def contrast(self) -> float:
        """How far the most detailed block varies, over the noise."""
        noise = noise_deviation(self._blocks(0))
        return math.sqrt(max(self.sample.details, default=0.0)) / noise if noise else 0.0

    def model(self, constrain: bool) -> Model:
        """Return the model. Only with `constrain` may a solver find the strength itself."""
        group = self._group
        # Estimating also checks the values, which is worth a read unless the image is lazy.
        unread = self._source.lazy and all(noise.is_resolved for noise in group.noises)
        noises = group.noises if unread else [self._noise(c) for c in range(group.channel_count)]
        model = self._with_cones(group.model(noises, self._saturations))
        if group.rule or not unread:
            model = self._with_background(self._with_floors(self._with_faults(model)))
        model = replace(model, prior=self._sized(model, self._scaled(model, model.prior)))
        model = self._with_strength(model, constrain) if group.rule else model
        if group.seeks_temporal or (model.temporal and group.rule):
            model = self._with_temporal(model)
        # Held-out voxels share the PSF's error with their neighbours, so the searches leave it out.
        error = usual_error(model) if group.psf_error == "auto" else group.psf_error
        return replace(model, psf_error=error)

    def _with_temporal(self, model: Model) -> Model:
        source, sample = self._source, self.sample
        clip = None
        if sample.blocks:
            axis, (core, overlap) = source.layout.loops.index("T"), window(len(source.shape))
            frames = source.frames_around(sample.frames[0], axis, core // 2 + overlap)
            side = clip_side(sample.regions[0], len(frames))
            _, region = most_detailed(sample.blocks[0], sample.regions[0], side)
            crops = [crop for frame in frames if (crop := self._read(model, frame, region))]
            if len(crops) > 1:
                own, data, _ = join([crop.model for crop in crops], [crop.data for crop in crops])
                clip = Crop(data, own)
        group, search = self._group, (self.correlated_axes, self._timing)
        if clip is None:
            return replace(model, temporal=0.0) if group.seeks_temporal else model
        model = choose_temporal(model, clip, group.seeks_temporal, bool(group.rule), *search)
        if not model.temporal:
            self._note(Note("frames_apart"))
        return model

    def _noise(self, channel: int) -> Noise:
        self._reading()
        blocks, shear = self._blocks(channel), self._group.blur.shear
        blocks = list(map(shear.in_line, blocks)) if shear and blocks[0].size > 1 else blocks
        return self._group.noises[channel].estimate(blocks, self._group.blur.own_array(channel))

    def _with_cones(self, model: Model) -> Model:
        """Continue the widefield PSFs that stop short, unless the image speaks against it."""
        blur, verdict = model.blur, None
        if short := [n for n, each in enumerate(blur.own) if each.as_given is not None]:
            alone, verdict = model.of_channel(short[0]), False
            if blur.boundary == "open" and alone.noises[0].is_additive and self.sample.frames:
                where = self._source, self.sample.frames[0]
                verdict = not cone_is_refuted(alone, *where, self._xp, self._reading)
                self._note(Note("psf_extended" if verdict else "psf_not_extended"))
        return replace(model, blur=blur.settled(verdict))

    def _with_floors(self, model: Model) -> Model:
        noises = list(model.noises)
        for channel, asked in enumerate(self._group.noises):
            is_open = isinstance(asked, Poisson) and asked.seeks_floor and asked.offset == "auto"
            if is_open and model.blur.own_array(channel) is not None:
                found = (model.of_channel(channel), cast(Poisson, asked), self._blocks(channel))
                noises[channel] = with_floor(*found, self._xp, self._reading)
        return replace(model, noises=tuple(noises))

    def _with_background(self, model: Model) -> Model:
        """Take the lowest background of the frames that the strength is chosen on."""
        frames = dict.fromkeys(self.sample.frames[: min(_CROPS, self.sample.informative)])
        found = [for_frame(model, self._source, each, self._xp, self._reading) for each in frames]
        noises = list(model.noises)
        for channel, noise in enumerate(noises):
            if found and isinstance(noise, Poisson):
                levels = [cast(Poisson, each.noises[channel]).background for each in found]
                noises[channel] = replace(noise, background=min(levels))
        return replace(model, noises=tuple(noises))

    def _with_faults(self, model: Model) -> Model:
        """Correct the sample, and estimate the noise again if that changes it."""
        sample, frames = self.sample, dict.fromkeys(self.sample.frames)

        def fitted(model: Model) -> dict[tuple[int, ...], Model]:
            return {f: for_frame(model, self._source, f, self._xp, self._reading) for f in frames}

        models = fitted(model) if model.corrections or model.camera else {}
        if not (model.camera or largest(f for each in models.values() for f in each.faults)):
            return model
        self.sample = sample.corrected(models)
        model = replace(model, noises=tuple(map(self._noise, range(model.channel_count))))
        # The faults are found with the noise that the recipe holds, so that it repeats the run.
        models = fitted(model)
        self.sample = sample.corrected(models)
        if self._source.lazy:
            found = largest(faults for each in models.values() for faults in each.faults)
            for text in corrections_made(found):
                self._note(text)
        return model

    def _scaled(self, model: Model, prior: Prior) -> Prior:
        """Give a prior its reference intensity."""
        if prior.scale != "auto":
            return prior
        likelihoods = [noise.likelihood() for noise in model.noises]
        if not prior.needs_scale or likelihoods[0].logarithmic:
            return replace(prior, scale=1.0)
        scales = []
        for channel, likelihood in enumerate(likelihoods):
            blocks = self._blocks(channel)
            noise = model.noises[channel]
            means = finite([block_means(block, (2,) * block.ndim) for block in blocks])
            means = means if means.size > 20 else finite(blocks)
            low, high = np.quantile(means, [0.001, 0.999])
            if prior.is_adaptive:
                scales.append(max(means.mean(dtype=float) - likelihood.origin, 0.01 * (high - low)))
            else:
                scales.append(np.ptp(noise.ends) if isinstance(noise, Impulse) else high - low)
        return replace(prior, scale=float(np.mean(scales)) or 1.0)

    def _sized(self, model: Model, prior: Prior) -> Prior:
        """Give a prior for spots their size."""
        if prior.is_resolved or not isinstance(prior, Sparse):
            return prior
        empty = Crop(np.full((model.channel_count, 1), np.nan), model)
        return Appearance(self.crops(model) or [empty]).sized(prior)

    def crops(self, model: Model) -> list[Crop]:
        """Return the most detailed blocks, or of a stack their best parts."""
        blocks = {place: block for place in range(_CROPS) if (block := self.crop(model, place))}
        is_stack = len(self._source.shape) == 3
        return [self._narrowed(each, place) if is_stack else each for place, each in blocks.items()]

    def crop(self, model: Model, place: int) -> Crop | None:
        """Return the sample's block at this `place`, unless it shows little."""
        sample = self.sample
        if place >= sample.informative:
            return None
        where = sample.frames[place], sample.regions[place]
        return self._screened(model, *where, sample.blocks[place])

    def _narrowed(self, block: Crop, place: int) -> Crop:
        """Keep the best part of a block, so that the search stays short beside the run."""
        model, sample = block.model, self.sample
        if model.blur.has_haze and model.channel_count > 1:
            return block
        data, region = most_detailed(to_host(block.data), sample.regions[place])
        model = model.placed(region)
        if not model.blur.has_haze:
            return Crop(self._xp.asarray(data), model)
        if not isinstance(model.noises[0], Poisson):
            return block
        crop = Crop(self._xp.asarray(data), model)
        view = view_around(model, self._source, sample.frames[place], region, self._xp)
        return without_far_haze(crop, region, view, self._reading)

    def _read(self, model: Model, frame: tuple[int, ...], region: Region) -> Crop | None:
        place = (frame, model.channels, region)
        block, _ = read_screened(self._source, *place, model.saturations, model.padded)
        for_frame(model, self._source, frame, self._xp, self._reading).correct(block, region)
        return self._screened(model, frame, region, block)

    def _screened(
        self, model: Model, frame: tuple[int, ...], region: Region, block: np.ndarray
    ) -> Crop | None:
        own = for_frame(model, self._source, frame, self._xp, self._reading)
        own, data = own.placed(region), self._xp.asarray(block.copy())
        screen(own, data, self._reading)
        return Crop(data, own) if _varies(to_host(data)) else None

    def _with_strength(self, model: Model, constrain: bool) -> Model:
        source, noise = self._source, model.noises[0]
        by_noise_level = self._group.rule == "discrepancy"
        small = len(model.noises) * math.prod(source.shape) <= _WHOLE_DISCREPANCY_VOXELS
        whole = by_noise_level and small and len(source.frames) == 1
        if whole:
            everything = source.frames[0], tuple((0, n) for n in source.shape)
            crops = list(filter(None, [self._read(model, *everything)]))
        else:
            crops = self.crops(model)
        if not crops or noise == Gaussian(0):
            # With nothing to smooth, or an exact fit, every strength gives the same image.
            return model.at_strength(1.0)
        model = model.at_strength(first_strength(model, crops[0].data))
        if not by_noise_level:
            priors = [model.prior, *(self._scaled(model, each) for each in self._group.priors[1:])]
            if self._group.shapes_prior:
                priors = Appearance(crops).suited(priors)
            return choose_prior(
                model,
                priors,
                crops,
                self.correlated_axes,
                self._group.shapes_prior,
                self._searching,
            )
        one_sigma = isinstance(noise, Gaussian) and len(set(model.noises)) == 1
        if constrain and whole and one_sigma and model.solver.takes_misfit_bound:
            return replace(model, misfit_bound=expected_loss(model, [crops[0].data]))
        return model.at_strength(match_noise(model, crops, self._searching))

    @functools.cached_property
    def correlated_axes(self) -> list[int]:
        """The axes along which the first channel's neighbours share their noise."""
        if isinstance(self._group.noises[0], Impulse):
            return []
        found = noise_correlations(self._blocks(0))
        axes = [axis for axis, ratio in found.items() if ratio > _SHARED_NOISE]
        if axes:
            letters = ", ".join(self._source.layout.space[axis] for axis in axes)
            self._note(Note("correlated_noise", along=letters))
        return axes


def _varies(crop: np.ndarray) -> bool:
    return any(np.ptp(known) > 0 for values in crop if (known := finite([values])).size)
