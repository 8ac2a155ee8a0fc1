"""What decides the result on a block: before the image is looked at, and after."""

from __future__ import annotations

import functools
from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np

from ..backend.arrays import Array, namespace
from ..inputs.source import Region
from ..noise import Noise, Poisson
from ..operators.kernel import Kernel
from ..priors import Prior
from ..solvers.base import Solver
from .blur import Blur
from .faults import Faults, cut
from .grain import side_weights, smooth

Interval = tuple[float | None, float | None]


@dataclass(frozen=True)
class Setup:
    """Channels that are solved together, and all that is never left to be chosen for them.

    `scales` multiplies each axis's differences. `given_bounds` is None for the noise's own. With
    `padded`, zeros may be padding. `corrections` names the faults to look for, and with `steady`
    less evidence is asked of flicker and shake. `temporal` multiplies the differences along time.
    `camera` has the faults that a calibration measured, which every frame shares. `skipped` numbers
    those of these channels that come back untouched.
    """

    channels: slice
    blur: Blur
    scales: tuple[float, ...]
    given_bounds: Interval | None
    padded: bool
    corrections: tuple[str, ...]
    steady: bool
    temporal: float
    solver: Solver
    max_iterations: int | None
    tolerance: float | None
    local: bool
    camera: Faults | None = field(default=None, kw_only=True)
    skipped: tuple[int, ...] = field(default=(), kw_only=True)

    @property
    def channel_count(self) -> int:
        return self.channels.stop - self.channels.start

    @property
    def is_unsolved(self) -> bool:
        """Whether this is a skipped channel that no other is solved with."""
        return self.channel_count == len(self.skipped) == 1

    def bounds_for(self, noise: Noise) -> Interval:
        """Return the limits on a channel with this noise."""
        return self.given_bounds or (noise.lower_bound, None)


@dataclass(frozen=True)
class Model(Setup):
    """A setup with a number for every value. Tuples hold one entry a channel.

    With a `misfit_bound` the data term is a constraint: that is its most per trusted voxel.
    `corner` is the block's place in its frame, whose `faults` are by channel, if known. For a time
    series they are listed frame after frame.
    `psf_error` is the share by which each frequency of the blurred image may be wrong.
    """

    noises: tuple[Noise, ...]
    prior: Prior
    strengths: tuple[float, ...]
    saturations: tuple[float | None, ...]
    misfit_bound: float | None = None
    corner: tuple[int, ...] = (0, 0, 0)
    faults: tuple[Faults, ...] = ()
    psf_error: float = 0.0

    def __post_init__(self) -> None:
        assert all(noise.is_resolved for noise in self.noises), self.noises

    @property
    def bounds(self) -> list[Interval]:
        return [self.bounds_for(noise) for noise in self.noises]

    @property
    def counts_photons(self) -> bool:
        return isinstance(self.noises[0], Poisson)

    def with_blur(self, **values: Any) -> Model:
        """Return this model with these values in its blur."""
        return replace(self, blur=replace(self.blur, **values))

    def with_kernel(self, kernel: Kernel) -> Model:
        """Return this model of one channel with another kernel."""
        return self.with_blur(kernels={(0, 0): kernel})

    def of_channel(self, channel: int) -> Model:
        """Return the model of one channel, as if no other reached it."""
        first, own = self.channels.start + channel, slice(channel, channel + 1)
        return replace(
            self,
            channels=slice(first, first + 1),
            blur=self.blur.of_channel(channel),
            noises=self.noises[own],
            strengths=self.strengths[own],
            saturations=self.saturations[own],
            faults=self.faults[own],
        )

    def in_result_units(self, image: Array, inverse: bool = False) -> Array:
        """Scale the light above the background of a (channel, ...) image, in place."""
        for values, noise, kernel in zip(image, self.noises, self.blur.own, strict=True):
            if (unit := kernel.unit) != 1:
                values -= noise.likelihood().origin
                values *= 1 / unit if inverse else unit
                values += noise.likelihood().origin
        return image

    def correct(self, data: Array, region: Region) -> Array:
        """Undo the offsets and gains of the faults in a (channel, *region) block, in place."""
        for values, faults in zip(data, self.faults, strict=False):
            faults.correct(values, [start for start, _ in region])
        return data

    def read_excess(self, block: Array) -> Array:
        """Return the light, in counts, whose variance is each pixel's excess of read variance.

        Added to a (channel, ...) block and to its prediction, it gives all pixels the noise of the
        model's `Poisson`. It broadcasts over the block, and is negative for quiet pixels.
        """
        if self.camera is None or self.camera.read_variance is None:
            return 0.0
        # In a time series of planes, time lies between Y and X.
        y_axis = 1 if len(self.scales) == 2 else block.ndim - 2
        shape = [1] * (block.ndim - 1)
        shape[y_axis - 1], shape[-1] = sides = block.shape[y_axis], block.shape[-1]
        variance = np.broadcast_to(cut(self.camera.read_variance, self.corner, sides), sides)
        noises = cast(tuple[Poisson, ...], self.noises)
        excess = [(variance - float(each.read_noise) ** 2) / float(each.gain) for each in noises]
        return namespace(block).asarray(np.reshape(excess, (-1, *shape)), block.dtype)

    def placed(self, region: Region) -> Model:
        """Return the model for a block that holds this `region` of the frame."""
        return replace(self, corner=tuple(start for start, _ in region))

    def at_strength(self, strength: float) -> Model:
        """Return this model with one strength for all its channels."""
        return replace(self, strengths=(strength,) * self.channel_count)

    @functools.cached_property
    def sides(self) -> tuple[float, ...]:
        """The side weights of the grain's smoothing along each axis, if there is any."""
        return side_weights(self.blur.arrays, self.prior) if self.blur else ()

    @property
    def blur_sides(self) -> tuple[float, ...]:
        """Those by which the PSF is widened. Thin planes take a Z step's own variance off it."""
        if not (self.prior.is_thin and len(self.scales) == 3):
            return self.sides
        axial, *lateral = self.sides or (0.0, 0.0, 0.0)
        return axial - 1 / 24, *lateral

    def with_grain(self, image: Array) -> Array:
        """Turn the solver's image, on the whole grid, into the result."""
        if not self.sides:
            return image
        mode = "wrap" if self.blur.boundary in ("open", "periodic") else "nearest"
        has_time = image.ndim - 1 > len(self.scales)
        sides = (self.sides[0], 0.0, *self.sides[1:]) if has_time else self.sides
        return smooth(image.copy(), sides, mode)
