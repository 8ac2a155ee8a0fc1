"""The raw image and its forward model, a block at a time."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..estimate.frames import for_frame
from ..estimate.sample import take_sample
from ..inputs.screening import SATURATED, read_screened
from ..inputs.source import Region
from ..messages import Message, listening
from ..model.block import Reading, restore_block
from ..model.model import Model
from ..model.movement import data_operator
from ..model.padding import bridge
from ..model.screening import screen
from ..priors import TV
from ..progress import Monitor
from ..recipe.settings import Settings
from ..run import Restorer
from .skewed import raw_region, seen_region, set_in_place


class Recording:
    """An image, with the models that a recipe gives for it."""

    def __init__(self, image: Any, recipe: Settings, mask: Any) -> None:
        # The restoration has already said all that there is to say of this image.
        with listening(lambda note: None):
            self._run = Restorer(image, recipe, mask=mask, device="cpu")
        self.source = self._run.source
        self.units = self._run.units

    @property
    def models(self) -> list[Model]:
        """One for each group of channels that are solved together. A skipped channel has none."""
        with listening(lambda note: None):
            models = [model for model in self._run.job.models if not model.is_unsolved]
        if not all(noise.is_additive for model in models for noise in model.noises):
            cause = "Light can be measured only under Poisson noise, or Gaussian noise above 0."
            raise ValueError(Message(cause, "Restore with {noise}.", noise="poisson"))
        return models

    def block(self, model: Model, frame: tuple[int, ...], region: Region) -> Block:
        """Read a region of a frame's result, as the restoration saw it."""
        if shear := model.blur.shear:
            raw = self._raw_block(model, frame, raw_region(shear, region))
            return Block(*set_in_place(raw.model, raw.data, raw.saturated, region))
        return self._raw_block(model, frame, region)

    def _raw_block(self, model: Model, frame: tuple[int, ...], region: Region) -> Block:
        model = for_frame(model, self.source, frame, np, Monitor().quiet()).placed(region)
        place = frame, model.channels, region
        data, causes = read_screened(self.source, *place, model.saturations, model.padded)
        screen(model, model.correct(data, region), Monitor().quiet())
        return Block(model, data, causes == SATURATED)

    def detailed_block(self, model: Model) -> Block:
        """Read the part of the image that shows the most, of a bounded size."""
        sample = take_sample(self.source, model, Monitor().quiet())
        if not sample.regions:
            raise ValueError("No voxel is trusted, so nothing can be measured. Check the mask.")
        region = (
            seen_region(model.blur.shear, sample.regions[0])
            if model.blur.shear
            else sample.regions[0]
        )
        return self.block(model, sample.frames[0], region)


@dataclass(frozen=True)
class Block:
    """(channel, *space) `data` in input units, which is NaN where it is not trusted.

    A specimen is given as its light above the background, in the result's units.
    """

    model: Model
    data: np.ndarray
    saturated: np.ndarray

    def _per_channel(self, values: list[float]) -> np.ndarray:
        return np.reshape(values, (-1,) + (1,) * (self.data.ndim - 1)).astype(self.data.dtype)

    @property
    def background(self) -> np.ndarray:
        """The level of no signal, in the data and in the result."""
        return self._per_channel([noise.likelihood().origin for noise in self.model.noises])

    def read_excess(self, channel: int) -> np.ndarray:
        """Return the light whose variance is each pixel's read variance beyond the typical."""
        excess = np.asarray(self.model.read_excess(self.data), self.data.dtype)
        return np.broadcast_to(excess, self.data.shape)[channel]

    def recorded(self, *specimens: np.ndarray, continued: bool = False) -> Iterator[np.ndarray]:
        """Yield what each specimen adds to the data. Beyond the block it is dark or goes on."""
        # A prior's grain is already in the result, so it must not widen the PSF again.
        model, shape = replace(self.model, prior=TV()), self.data.shape[1:]
        gains = self._per_channel([noise.likelihood().gain for noise in model.noises])
        units = self._per_channel([kernel.unit for kernel in model.blur.own])
        blur, grid = data_operator(model, shape, gains), model.blur.grid(shape)
        pads = [(0, 0), *((0, padded - n) for n, padded in zip(shape, grid, strict=True))]
        for specimen in specimens:
            photons = specimen / (gains * units)
            photons = bridge(photons, grid) if continued else np.pad(photons, pads)
            yield gains * blur.apply(photons[None])[0][tuple(map(slice, self.data.shape))]

    def point_image(self, channel: int, plane: float) -> np.ndarray:
        """Return what a unit of light in this `plane` of the block adds to its own channel."""
        kernel = self.model.blur.own[channel]
        kernel = kernel.layer((self.model.corner[0] + plane) / max(kernel.depth - 1, 1))
        return kernel.spanning(self.data.shape[1]) / kernel.unit

    def psf_planes(self, channel: int, planes: np.ndarray) -> list[int]:
        """Round planes to the few at which the PSF differs enough to be computed again."""
        kernel = self.model.blur.own[channel]
        step = kernel.depth / (2 * len(kernel.layers)) if kernel.layers else math.inf
        return (np.round(planes / step) * min(step, kernel.depth)).astype(int).tolist()

    @property
    def mixing(self) -> np.ndarray:
        """What a row's channel takes for its own light, from a unit of that of a column's."""
        own = self.model.blur.own
        matrix = np.eye(len(own))
        for (i, j), array in self.model.blur.arrays.items():
            matrix[i, j] = array.sum() / own[i].array.sum()
        return matrix

    def restored(self, added: Any, iterations: int | None, monitor: Monitor) -> tuple[Any, int]:
        """Restore the data with light `added`, and count the iterations, which may be fixed."""
        model = self.model
        if iterations:
            model = replace(model, max_iterations=iterations, tolerance=0.0)

        def read() -> Reading:
            return Reading(np.where(self.saturated, np.inf, self.data + added), Counter())

        image, _, outcome = restore_block(
            model, read, None, (slice(None),) * self.data.ndim, monitor
        )
        return image, outcome.iterations
