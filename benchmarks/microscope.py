"""A microscope that shares no code with the product, and whose blur is nowhere cut off.

Each plane of a wide periodic field is transformed, multiplied by the transfer function of its
defocus, and summed into every recorded plane.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, special


@dataclass(frozen=True)
class Microscope:
    """The numbers on the objective, and the ways in which the real instrument departs from them.

    `aperture` is the share of `na` that is filled. Aberrations are
    Zernike terms in radians RMS at the emission wavelength. `spherical` is a pair:
    its value in the first plane of the specimen and in the last. With `finer` above 1, light is
    summed over that many samples across each pixel. No fit models the last two: the pupil's
    amplitude at its `rim`, and a `rough` phase of many orders, as radians RMS and a seed.
    """

    kind: str
    spacing: tuple
    na: float = 1.2
    immersion_index: float = 1.33
    wavelength_nm: float = 520.0
    aperture: float = 1.0
    spherical: tuple = (0.0, 0.0)
    coma: tuple = (0.0, 0.0)
    astigmatism: tuple = (0.0, 0.0)
    finer: int = 1
    rim: float = 1.0
    rough: tuple = (0.0, 0)

    @property
    def data_sheet(self):
        """All that the product is told."""
        names = ("na", "immersion_index", "wavelength_nm", "spacing")
        return {name: getattr(self, name) for name in names}

    @property
    def ideal(self):
        return Microscope(self.kind, finer=self.finer, **self.data_sheet)

    def _frequencies(self, field):
        down, across = (
            fft.fftfreq(length * self.finer, step / self.finer)
            for length, step in zip(field, self.spacing[1:], strict=True)
        )
        return down[:, None], across[None, :]

    def _rough_phase(self, y, x):
        """Sum ripples of one to three cycles across the pupil, which do not move the focus."""
        size, seed = self.rough
        if not size:
            return 0.0
        cycles, angles, starts = (
            np.random.default_rng(seed).uniform((1, 0, 0), (3, 7, 7), (12, 3)).T
        )
        along = np.outer(y, np.cos(angles)) + np.outer(x, np.sin(angles))
        phase = np.cos(np.pi * cycles * along + starts).sum(axis=1)
        shifts = np.transpose([np.ones_like(x), y, x, y * y + x * x])
        phase -= shifts @ np.linalg.lstsq(shifts, phase, rcond=None)[0]
        return size * phase / phase.std()

    def _spot(self, field, wavelength_nm, defocus, spherical):
        """Return the intensity of a focused beam, which sums to 1 in every plane."""
        down, across = self._frequencies(field)
        cutoff = 1000 * self.aperture * self.na / wavelength_nm
        y, x = down / cutoff, across / cutoff
        square = x * x + y * y
        inside = square <= 1
        y, x, square = (np.broadcast_to(each, inside.shape)[inside] for each in (y, x, square))
        phase = np.sqrt(5) * spherical * (6 * square**2 - 6 * square + 1)
        phase += np.sqrt(8) * (3 * square - 2) * (self.coma[0] * y + self.coma[1] * x)
        phase += np.sqrt(6) * np.dot(self.astigmatism, [x * x - y * y, 2 * x * y])
        phase += self._rough_phase(y, x)
        phase *= self.wavelength_nm / wavelength_nm
        along = np.sqrt((1000 * self.immersion_index / wavelength_nm) ** 2 - square * cutoff**2)
        pupil = np.zeros(inside.shape, np.complex64)
        pupil[inside] = self.rim**square * np.exp(1j * (phase + 2 * np.pi * along * defocus))
        light = np.abs(fft.ifft2(pupil)) ** 2
        return light / light.sum()

    def plane(self, field, defocus, spherical=0.0):
        """Return the image of a point at the origin, `defocus` µm out of focus."""
        light = self._spot(field, self.wavelength_nm, defocus, spherical)
        if self.kind == "confocal":
            # A pinhole of one Airy unit, and a laser a little bluer than the dye.
            radius = 0.61e-3 * self.wavelength_nm / self.na
            angle = np.maximum(2 * np.pi * radius * np.hypot(*self._frequencies(field)), 1e-9)
            passed = fft.ifft2(fft.fft2(light) * 2 * special.j1(angle) / angle).real
            light = passed * self._spot(field, 0.935 * self.wavelength_nm, defocus, spherical)
        light = np.roll(light, (self.finer // 2,) * 2, (0, 1))
        return light.reshape(field[0], self.finer, field[1], self.finer).sum(axis=(1, 3))

    def kernel(self, shape):
        """Return a PSF of `shape` for the middle of the specimen, with its origin at size // 2."""
        field = tuple(fft.next_fast_len(max(2 * length, 128)) for length in shape[1:])
        rows, columns = (np.arange(length) - length // 2 for length in shape[1:])
        offsets = (np.arange(shape[0]) - shape[0] // 2) * self.spacing[0]
        planes = (self.plane(field, offset, np.mean(self.spherical)) for offset in offsets)
        return np.array([plane[np.ix_(rows, columns)] for plane in planes], np.float32)

    def record(self, specimen):
        """Return the light in each plane of `specimen`, which is periodic along Y and X."""
        depth, *field = specimen.shape
        sources = fft.rfft2(specimen.astype(np.float32), workers=-1)
        recorded = np.zeros_like(sources)
        # An aberration that grows with depth is held constant within slabs of two planes.
        slab = depth if self.spherical[0] == self.spherical[1] else 2
        for first in range(0, depth, slab):
            planes = np.arange(first, min(first + slab, depth))
            planes = planes[specimen[planes].any(axis=(1, 2))]
            if not planes.size:
                continue
            spherical = np.interp(planes.mean(), (0, depth - 1), self.spherical)
            for offset in range(-planes[-1], depth - planes[0]):
                transfer = fft.rfft2(self.plane(field, offset * self.spacing[0], spherical))
                for plane in planes[(planes + offset >= 0) & (planes + offset < depth)]:
                    recorded[plane + offset] += transfer * sources[plane]
        return fft.irfft2(recorded, field, workers=-1).clip(0)
