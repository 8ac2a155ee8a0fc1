"""Two ways to evaluate focused beams, and to average their products over pixels.

Both give arrays whose last axis is the stage position, in one unit of intensity. Lengths are in µm.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np
from scipy import fft, special

from .diffraction import Objective, check_work, disc_means, pixel_means


class Sampling(Protocol):
    """Where in a plane the light is evaluated."""

    def beam(self, lens: Objective, stage: np.ndarray) -> np.ndarray:
        """Return the intensity."""

    def through(self, radius: float, lens: Objective, stage: np.ndarray) -> np.ndarray:
        """Return the share of the beam's light that passes a pinhole centred on each place."""


class Radial:
    """One line from the axis out to `farthest`, which is all that a round PSF needs."""

    def __init__(self, farthest: float, band: float) -> None:
        step = 1 / (24 * band)
        self.radii = np.arange(math.ceil(farthest / step) + 2) * step

    def beam(self, lens: Objective, stage: np.ndarray) -> np.ndarray:
        return lens.intensity(self.radii, stage)

    def through(self, radius: float, lens: Objective, stage: np.ndarray) -> np.ndarray:
        radii = self.radii
        wider = np.arange(len(radii) + math.ceil(radius / radii[1]) + 1) * radii[1]
        means = disc_means(radii, radius, lens.lateral_band, wider) @ lens.intensity(wider, stage)
        return means * (math.pi * radius**2 / lens.power)

    def pixels(
        self, profiles: np.ndarray, size: Sequence[int], pixel: Sequence[float], band: float
    ) -> np.ndarray:
        """Return the mean over each pixel, with axes (stage, Y, X)."""
        rows, columns = (length // 2 + 1 for length in size)
        means = pixel_means(rows, columns, tuple(pixel), band, self.radii[1], len(self.radii))
        quadrant = means @ profiles
        down, across = (np.abs(np.arange(length) - length // 2) for length in size)
        return quadrant.T.reshape(-1, rows, columns)[:, down[:, None], across]


class Cartesian:
    """A periodic field a little larger than `size` pixels, for coma and astigmatism."""

    def __init__(self, size: Sequence[int], pixel: Sequence[float], band: float) -> None:
        self._size, self._pixel = size, pixel
        self._finer = [math.ceil(2 * band * step) for step in pixel]
        self._field = [fft.next_fast_len(max(round(1.3 * length), 48)) for length in size]
        check_work(100 * math.prod(self._finer) * math.prod(self._field))
        axes = zip(self._field, self._finer, pixel, strict=True)
        self._down, self._across = np.ix_(*(fft.fftfreq(n * f, step / f) for n, f, step in axes))

    def beam(self, lens: Objective, stage: np.ndarray) -> np.ndarray:
        down, across = np.broadcast_arrays(
            self._down * lens.wavelength, self._across * lens.wavelength
        )
        steps = [
            lens.wavelength / (n * step) for n, step in zip(self._field, self._pixel, strict=True)
        ]
        # A soft edge keeps the pupil's area smooth in its aperture.
        filled = np.clip((lens.na - np.hypot(down, across)) / max(steps) + 0.5, 0, 1)
        inside = filled > 0
        rays = lens.pupil(down[inside], across[inside], stage)
        pupil = np.zeros((*filled.shape, len(stage)), np.complex64)
        pupil[inside] = rays * (filled[inside] * math.prod(steps) / math.pi)[:, None]
        field = fft.fft2(pupil, axes=(0, 1), overwrite_x=True)
        return field.real**2 + field.imag**2

    def through(self, radius: float, lens: Objective, stage: np.ndarray) -> np.ndarray:
        angle = np.maximum(2 * math.pi * radius * np.hypot(self._down, self._across), 1e-9)
        disc = 2 * special.j1(angle) / angle * (math.pi * radius**2 / lens.power)
        return self._filtered(self.beam(lens, stage), disc)

    def pixels(self, values: np.ndarray) -> np.ndarray:
        """Return the mean over each pixel, with axes (stage, Y, X)."""
        box = np.sinc(self._down * self._pixel[0]) * np.sinc(self._across * self._pixel[1])
        down, across = (
            (np.arange(n) - n // 2) * f for n, f in zip(self._size, self._finer, strict=True)
        )
        return np.moveaxis(self._filtered(values, box)[down[:, None], across], -1, 0)

    @staticmethod
    def _filtered(values: np.ndarray, transfer: np.ndarray) -> np.ndarray:
        spectrum = fft.rfft2(values, axes=(0, 1))
        spectrum *= transfer[:, : spectrum.shape[1], None].astype(np.float32)
        return fft.irfft2(spectrum, values.shape[:2], axes=(0, 1))
