"""The scalar diffraction integral of an objective, and its averages over voxels and pinholes.

A round beam is worked out on one radial line for each plane. Lengths are in µm.
"""

from __future__ import annotations

import dataclasses
import functools
import math

import numpy as np
from scipy import sparse, special

_MOST_SAMPLES = 2e8


@dataclasses.dataclass(frozen=True)
class Objective:
    """Gibson and Lanni's model: a point `depth` below a coverslip of the design thickness.

    `spherical` and `asymmetric` are Zernike terms in radians RMS: the latter coma along Y and X,
    and astigmatism along the axes and the diagonals. A `vortex` makes the focus a ring.
    """

    na: float
    wavelength: float
    immersion_index: float
    sample_index: float
    depth: float
    spherical: float = 0.0
    asymmetric: tuple[float, ...] = (0.0,) * 4
    vortex: bool = False

    @property
    def power(self) -> float:
        """The integral of `intensity` over any plane, if no light is lost on the way."""
        return (self.na * self.wavelength) ** 2 / math.pi

    @property
    def mismatch(self) -> float:
        """The value of `spherical` that is most like what the sample's index does at this depth."""
        radii = np.sqrt((np.arange(200) + 0.5) / 200)
        apertures = min(self.na, self.sample_index) * radii
        path, along = (
            np.sqrt(index**2 - apertures**2) for index in (self.sample_index, self.immersion_index)
        )
        terms = np.transpose([_spherical(radii), along, np.ones_like(radii)])
        return (
            -2 * math.pi / self.wavelength * self.depth * float(np.linalg.lstsq(terms, path)[0][0])
        )

    @property
    def airy_radius(self) -> float:
        """The radius of the first dark ring."""
        return 0.61 * self.wavelength / self.na

    @property
    def lateral_band(self) -> float:
        """The highest frequency passed across the axis, in cycles a µm."""
        return 2 * self.na / self.wavelength

    @property
    def axial_band(self) -> float:
        """The highest frequency passed along the axis. Its inverse is about the axial width."""
        return (self.immersion_index - self._axial_part(self.immersion_index)) / self.wavelength

    @property
    def cone_slope(self) -> float:
        """The defocus cone's radius for each µm of defocus, grazing rays left out."""
        return self.na / max(self._axial_part(self.immersion_index), self.na / 3)

    @property
    def focal_range(self) -> tuple[float, float]:
        """The stage positions at which the central and the outer rays focus, lowest first."""
        outer = 0.95 * min(self.na, self.sample_index)
        ratio = (self.immersion_index**2 - outer**2) / (self.sample_index**2 - outer**2)
        ends = self.depth * self.immersion_index / self.sample_index, self.depth * math.sqrt(ratio)
        return min(ends), max(ends)

    def _axial_part(self, index: float) -> float:
        return math.sqrt(max(index**2 - self.na**2, 0))

    def intensity(self, radii: np.ndarray, stage: np.ndarray) -> np.ndarray:
        """Evaluate a round beam at each radius (rows) and stage position (columns)."""
        wavenumber = 2 * math.pi / self.wavelength
        defocus = np.abs(np.subtract.outer(stage, self.focal_range)).max()
        across, weights = self._rays(
            wavenumber * (radii.max() + defocus) + 30 * abs(self.spherical)
        )
        check_work(len(across) * max(len(radii), len(stage)))
        pupil = weights[:, None] * self._round_pupil(across, stage)
        bessel = special.j1 if self.vortex else special.j0
        result = np.empty((len(radii), len(stage)))
        for start in range(0, len(radii), 512):
            rings = bessel(wavenumber * np.outer(radii[start : start + 512], across))
            result[start : start + 512] = np.abs((rings @ pupil.view(float)).view(complex)) ** 2
        return result

    def _round_pupil(self, apertures: np.ndarray, stage: np.ndarray) -> np.ndarray:
        along = np.sqrt(np.maximum(self.immersion_index**2 - apertures**2, 0))
        # Past the critical angle the root is imaginary, and the wave dies away with depth.
        in_sample = np.sqrt(self.sample_index**2 - apertures**2 + 0j)
        path = self.depth * in_sample[:, None] - np.outer(along, stage)
        zernike = self.spherical * _spherical(apertures / self.na)
        return np.exp(1j * (2 * math.pi / self.wavelength * path - zernike[:, None]))

    def pupil(self, down: np.ndarray, across: np.ndarray, stage: np.ndarray) -> np.ndarray:
        """Return the wave at each aperture along Y and X (rows) and stage position (columns)."""
        y, x = down / self.na, across / self.na
        coma = math.sqrt(8) * (3 * (x * x + y * y) - 2)
        terms = (coma * y, coma * x, math.sqrt(6) * (x * x - y * y), math.sqrt(24) * x * y)
        phase = sum(weight * term for weight, term in zip(self.asymmetric, terms, strict=True))
        turn = np.exp(1j * (self.vortex * np.arctan2(y, x) - phase))
        return turn[:, None] * self._round_pupil(np.hypot(down, across), stage)

    def _rays(self, phase: float) -> tuple[np.ndarray, np.ndarray]:
        """Choose apertures and weights with which to integrate over the pupil.

        Stepping by the angle in the rarer medium keeps the integrand smooth right up to the
        critical angle. What lies beyond that is integrated separately.
        """
        index = min(self.immersion_index, self.sample_index if self.depth else math.inf)
        widest = math.asin(min(self.na / index, 1))
        count = 48 + int(0.4 * phase * self.immersion_index * widest)
        check_work(count**2)
        nodes, weights = quadrature(count)
        angles = (nodes + 0.5) * widest
        apertures, areas = index * np.sin(angles), weights * widest * index**2 * np.sin(2 * angles)
        if self.na <= index:
            return apertures, areas
        excess = self.na**2 - index**2
        return (
            np.concatenate([apertures, np.sqrt(index**2 + excess * (nodes + 0.5) ** 2)]),
            np.concatenate([areas, weights * 2 * excess * (nodes + 0.5)]),
        )


def _spherical(radii: np.ndarray) -> np.ndarray:
    return math.sqrt(5) * (6 * radii**4 - 6 * radii**2 + 1)


def check_work(samples: float) -> None:
    """Refuse a grid that is absurdly large for the wavelength, as a wrong unit makes it."""
    if samples > _MOST_SAMPLES:
        raise ValueError(
            "This PSF spans too many wavelengths to compute. Check that spacing and depth_um are "
            "in micrometres, or give a smaller shape."
        )


@functools.lru_cache(maxsize=64)
def quadrature(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Give Gauss-Legendre nodes and weights for the mean over -0.5 to 0.5."""
    nodes, weights = special.roots_legendre(count)
    return nodes / 2, weights / 2


def voxel_nodes(size: float, band: float) -> tuple[np.ndarray, np.ndarray]:
    """Give enough nodes to average over a voxel what has no frequency above `band`."""
    count = 3 + math.ceil(1.8 * size * band)
    check_work(count**2 * 100)
    nodes, weights = quadrature(count)
    return nodes * size, weights


# The PSF's fit renders many aberrations on the same pixels.
@functools.lru_cache(maxsize=4)
def pixel_means(
    rows: int, columns: int, pixel: tuple[float, ...], band: float, step: float, count: int
) -> sparse.csr_array:
    """Build the matrix that takes a profile at `count` radii to a quadrant of pixels' means."""
    radii = np.arange(count) * step
    down, down_weights = voxel_nodes(pixel[0], band)
    right, right_weights = voxel_nodes(pixel[1], band)
    check_work(rows * columns * len(down) * len(right))
    weights = np.outer(down_weights, right_weights).ravel()
    across = (np.arange(columns)[:, None] * pixel[1] + right)[:, None, :]
    blocks = [
        _means(
            np.hypot(row * pixel[0] + down[:, None], across).reshape(columns, -1), weights, radii
        )
        for row in range(rows)
    ]
    return sparse.vstack(blocks, format="csr")


def disc_means(
    centres: np.ndarray, radius: float, band: float, radii: np.ndarray
) -> sparse.csr_array:
    """Build the matrix that takes a radial profile to its means over discs off the axis."""
    rings, weights = voxel_nodes(radius, band)
    rings = rings + radius / 2
    count = 2 * len(rings)
    check_work(10 * len(centres) * len(rings) * count)
    points = np.outer(rings, np.exp(1j * np.pi * (np.arange(count) + 0.5) / count)).ravel()
    weights = np.repeat(weights * rings, count)
    return _means(np.abs(centres[:, None] + points), weights / weights.sum(), radii)


def _means(distances: np.ndarray, weights: np.ndarray, radii: np.ndarray) -> sparse.csr_array:
    """Average each row of linearly interpolated samples. Those past the last radius are zero."""
    position = distances / radii[1]
    row, column = np.nonzero(position < len(radii) - 1)
    fraction, lower = np.modf(position[row, column])
    values = np.concatenate([(1 - fraction) * weights[column], fraction * weights[column]])
    where = np.tile(row, 2), np.concatenate([lower, lower + 1]).astype(int)
    return sparse.csr_array((values, where), shape=(len(distances), len(radii)))
