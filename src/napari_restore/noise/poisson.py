"""Photon noise, seen through a camera."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from .._parameters import Auto, Estimated, parameter
from ..backend.arrays import Array, namespace, to_host
from ..terms.fidelities import KullbackLeibler
from .base import Likelihood, Noise
from .camera import photon_transfer
from .statistics import finite, piled_level

_HOT_DEVIATIONS = 6.0
# More spikes than this are the specimen's own texture.
_HOT_SHARE = 0.02
# The `spill` of a low-power objective, whose spots are under a pixel wide. It is assumed where no
# PSF is given, so that only a spike that no real spot could make is masked.
_LEAST_SPILL = 0.03
_SIDES, _CORNERS = [1, 3, 5, 7], [0, 2, 6, 8]


@dataclass(frozen=True)
class Poisson(Noise):
    """Photon noise: the model for fluorescence images.

    One image shows only the sum of the offset and the read noise's effect. When both are "auto",
    the estimates share that sum out in a way that restores equally well.

    Parameters
    ----------
    gain : float or "auto"
        Input units per photon.
    offset : float or "auto"
        What the camera reports in the dark, in input units.
    read_noise : float or "auto"
        The standard deviation in the dark, in input units.
    background : float or "auto"
        Light that is everywhere, in input units above `offset`. The result is kept at or above
        it. "auto" is found for each frame, and is zero unless that has empty space. The number
        that a run reports is found afresh whenever it is used again; `float` of it is fixed.
    hot_pixels : bool or "auto"
        Mask lone voxels, bright or dark, that are too sharp for the PSF. "auto" does so if there
        are a few.
    floor : float, optional
        The level at which the detector cuts dark values off. While another value is "auto", it is
        looked for: a pile-up at the minimum that true darkness does not explain.
    censored : bool
        Take a saturated voxel to mean "at least this", and look for a `floor`, where a voxel means
        "at most this". False masks saturated voxels.
    """

    name: ClassVar[str] = "poisson"

    gain: float | Auto = parameter(
        "auto", "Input units per photon.", unit="counts/photon", low=0, above_low=True
    )
    offset: float | Auto = parameter("auto", "Camera level in the dark.", unit="counts")
    read_noise: float | Auto = parameter("auto", "Noise in the dark.", unit="counts", low=0)
    background: float | Auto = parameter(
        "auto", "Light that is everywhere, above the offset.", unit="counts", low=0
    )
    hot_pixels: bool | Auto = parameter("auto", "Mask spikes too sharp for the PSF.", bool)
    floor: float | None = parameter(None, "Level at which dark values are cut off.", unit="counts")
    censored: bool = parameter(True, "Take clipped voxels as bounds on the light.", bool)

    @property
    def seeks_floor(self) -> bool:
        """Whether the image is to tell if dark values were cut off."""
        return self.censored and self.floor is None and not self.is_resolved

    def estimate(self, blocks: Sequence[np.ndarray], kernel: np.ndarray | None) -> Self:
        gain, offset, read_noise = (
            None if value == "auto" else value
            for value in (self.gain, self.offset, self.read_noise)
        )
        floor = self.floor
        if self.seeks_floor and offset is not None:
            # Values that pile up where there is still noise were cut off.
            least = 0.0 - piled_level(-finite(blocks))
            floor = least if least > offset or (read_noise and least > -math.inf) else None
        if gain is None or offset is None or read_noise is None:
            known = (None, 0.0) if offset is None or read_noise is None else (offset, read_noise)
            gain, zero = photon_transfer(blocks, gain, known[0], floor, known[1] ** 2)
            if offset is None and read_noise is None:
                darkest = min(float(np.nanquantile(block, 0.3)) for block in blocks)
                offset = max(zero, min(0.0, darkest))
            if offset is None:
                offset = zero + (read_noise or 0.0) ** 2 / gain
            if read_noise is None:
                read_noise = math.sqrt(gain * max(offset - zero, 0.0))
        # The background belongs to each frame, and is found once the camera is known.
        background = Estimated(0) if self.background == "auto" else self.background
        found = replace(
            self,
            gain=gain,
            offset=offset,
            read_noise=read_noise,
            background=background,
            floor=floor,
        )
        if self.hot_pixels != "auto":
            return found
        # With no PSF a spike may be real, so only a fully automatic run takes it for a fault.
        if kernel is None and self.gain != "auto":
            return replace(found, hot_pixels=False)
        share = np.mean([found._spikes(block, kernel).mean() for block in blocks])
        return replace(found, hot_pixels=bool(share <= _HOT_SHARE))

    @property
    def _numbers(self) -> tuple[float, float, float, float]:
        """Gain, offset, read noise and background, with "auto" standing for an ideal camera."""
        return (
            1.0 if self.gain == "auto" else self.gain,
            0.0 if self.offset == "auto" else self.offset,
            0.0 if self.read_noise == "auto" else self.read_noise,
            0.0 if self.background == "auto" else self.background,
        )

    @property
    def is_additive(self) -> bool:
        return True

    @property
    def dark_level(self) -> float:
        return self._numbers[1]

    @property
    def lower_bound(self) -> float:
        return self.likelihood().origin

    def likelihood(self) -> Likelihood:
        gain, offset, read_noise, background = self._numbers
        return Likelihood(
            KullbackLeibler,
            origin=offset + background,
            gain=gain,
            shift=(read_noise / gain) ** 2 + background / gain,
        )

    def averaged(self, count: int) -> Self:
        gain, _, read_noise, _ = self._numbers
        return replace(self, gain=gain / count, read_noise=read_noise / math.sqrt(count))

    def corrupt(self, clean: np.ndarray, random: np.random.Generator) -> np.ndarray:
        gain, offset, read_noise, background = self._numbers
        light = clean + background
        if light.min() < -1e-5 * np.abs(light).max():
            raise ValueError(
                "Poisson noise needs an image with no negative values. Add a background, or use "
                "Gaussian noise."
            )
        photons = random.poisson(np.maximum(light, 0) / gain)
        return offset + gain * photons + read_noise * random.standard_normal(clean.shape)

    def thin(self, data: np.ndarray, share: float, random: np.random.Generator) -> np.ndarray:
        gain, offset, read_noise, _ = self._numbers
        shift = (read_noise / gain) ** 2
        photons = np.maximum((data - offset) / gain + shift, 0)
        whole = np.round(np.nan_to_num(photons)).clip(max=2.0**53)
        taken = random.binomial(whole.astype(np.int64), share) / share
        # Scaled to the voxel's own light, so that rounding leaves neither part negative.
        return data + gain * photons * (taken - whole) / np.maximum(whole, 1)

    def first_strength(self, level: float) -> float:
        gain, offset, read_noise, background = self._numbers
        signal = max((level - offset - background) / gain, 0.01)
        return 0.4 / math.sqrt(signal + (read_noise / gain) ** 2 + background / gain)

    def deviation(self, level: Array) -> Array:
        gain, offset, read_noise, _ = self._numbers
        xp = namespace(level)
        return gain * xp.sqrt(xp.maximum((level - offset) / gain + (read_noise / gain) ** 2, 0.1))

    def expected_loss(self, data: Array) -> float:
        gain, offset, read_noise, _ = self._numbers
        # Half a unit at high counts. The share of exact zeros tells how sparse the counts are:
        # tabulated from the Poisson law, against the chance of a zero.
        empty = float(to_host(((data - offset) / gain + (read_noise / gain) ** 2 < 0.5).mean()))
        chances = (0.0, 0.007, 0.05, 0.135, 0.37, 0.61, 0.82, 0.9, 1.0)
        losses = (0.5, 0.523, 0.547, 0.57, 0.573, 0.503, 0.349, 0.237, 0.0)
        return float(np.interp(empty, chances, losses))

    def outliers(self, data: Array, kernel: np.ndarray | None) -> Array | None:
        return self._spikes(data, kernel) if self.hot_pixels else None

    def _spikes(self, data: Array, kernel: np.ndarray | None) -> Array:
        """Find voxels that differ from their neighbours in the plane more than this PSF allows."""
        xp, share = namespace(data), spill(kernel)
        spikes = xp.zeros(data.shape, bool)
        if share < _LEAST_SPILL or min(data.shape[-2:]) < 3:
            return spikes
        padded = xp.pad(data, [(0, 0)] * (data.ndim - 2) + [(1, 1)] * 2, "reflect")
        for sign, outermost in ((1, xp.fmax), (-1, xp.fmin)):
            near = outermost(padded[..., 1:-1, :-2], padded[..., 1:-1, 2:])
            near = outermost(near, outermost(padded[..., :-2, 1:-1], padded[..., 2:, 1:-1]))
            margin = _HOT_DEVIATIONS * (self.deviation(near) + self._numbers[0])
            places = xp.nonzero(sign * (data - near) > margin)
            # The few that remain are held to what a point could do on top of its surroundings.
            *planes, rows, columns = places
            cells = xp.asarray([_SIDES, _CORNERS])[..., None]
            ring = padded[(*planes, rows + cells // 3, columns + cells % 3)]
            sides, corners = ring.mean(axis=1)
            # Uneven surroundings, as among other spots, tell less of what lies under the voxel.
            doubt = ring.std(axis=1).sum(axis=0) + self.deviation(sides)
            lift = sign * (sides - corners) + doubt
            spikes[places] = sign * (data[places] - corners) > 1.3 * lift / share
        return spikes


def spill(kernel: np.ndarray | None) -> float:
    """Return how far a point lifts its four neighbours above its corners, over its own height."""
    if kernel is None:
        return _LEAST_SPILL
    plane = np.pad(kernel[np.unravel_index(kernel.argmax(), kernel.shape)[:-2]], 1)
    row, column = np.unravel_index(plane.argmax(), plane.shape)
    around = plane[row - 1 : row + 2, column - 1 : column + 2].ravel()
    corners = around[_CORNERS].mean()
    # A wide PSF leaves both differences near zero, and spills the most.
    slack = 0.02 * corners
    return float((around[_SIDES].mean() - corners + slack) / (around[4] - corners + slack))
