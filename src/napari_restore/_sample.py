"""A generated cell, imaged through a simulated confocal microscope and camera."""

from __future__ import annotations

import dataclasses

import numpy as np
from scipy import fft, ndimage

from .psf import PSF, confocal

_SHAPE = (24, 160, 160)
_SPACING = (0.3, 0.1, 0.1)
_PSF_SHAPE = (17, 33, 33)
# The specimen goes on outside the frame, as far as its light can reach in.
_MARGIN = np.array(_PSF_SHAPE) // 2
_FIELD = tuple((_SHAPE + 2 * _MARGIN).tolist())
_NA, _IMMERSION_INDEX, _PINHOLE_AU = 0.95, 1.33, 3.0
_WAVELENGTHS_NM = (460.0, 520.0, 600.0)
_PEAK_PHOTONS = (220, 160, 160)
_BACKGROUND_PHOTONS, _GAIN, _OFFSET, _READ_ELECTRONS = 2.0, 2.0, 100.0, 1.5

# Places are (Z, Y, X) in µm from the middle of the frame.
_NUCLEUS = np.array([0.0, 1.9, -1.7])
_NUCLEUS_RADII = np.array([2.1, 3.2, 4.1])
_NUCLEUS_TURN = 0.6
_CENTROSOME = np.array([0.0, -1.7, 1.3])


@dataclasses.dataclass(frozen=True, eq=False)
class SampleCell:
    """A simulated stack, with all that is needed to restore it and to score the result.

    `image` is uint16 and CZYX. `truth` is what a perfect restoration would give: float32 in the
    same units, camera offset and background included. `spacing` is (Z, Y, X) in µm.
    """

    image: np.ndarray
    truth: np.ndarray
    psfs: tuple[PSF, ...]
    spacing: tuple[float, float, float]
    channel_names: tuple[str, ...]
    colormaps: tuple[str, ...]
    wavelengths_nm: tuple[float, ...]
    na: float
    immersion_index: float
    pinhole_au: float


def make_cell(seed: int = 0) -> SampleCell:
    """Generate a cell with its nucleus, microtubules and mitochondria in three channels.

    Parameters
    ----------
    seed : int
        The same seed gives the same cell and the same noise.

    Returns
    -------
    SampleCell
    """
    rng = np.random.default_rng(seed)
    specimens = _nucleus(rng), _microtubules(rng), _mitochondria(rng)
    psfs = tuple(
        confocal(
            na=_NA,
            wavelength_nm=wavelength,
            immersion_index=_IMMERSION_INDEX,
            spacing=_SPACING,
            shape=_PSF_SHAPE,
            pinhole_au=_PINHOLE_AU,
        )
        for wavelength in _WAVELENGTHS_NM
    )
    frame = tuple(map(slice, _MARGIN, _MARGIN + _SHAPE))
    image, truth = [], []
    for specimen, psf, peak in zip(specimens, psfs, _PEAK_PHOTONS, strict=True):
        spectrum = fft.rfftn(specimen) * fft.rfftn(psf.array, _FIELD)
        blurred = fft.irfftn(spectrum, _FIELD)[tuple(map(slice, 2 * _MARGIN, _FIELD))]
        scale = peak / np.quantile(blurred, 0.9995)
        photons = rng.poisson(scale * blurred + _BACKGROUND_PHOTONS)
        image.append(_OFFSET + _GAIN * rng.normal(photons, _READ_ELECTRONS))
        truth.append(_OFFSET + _GAIN * (scale * specimen[frame] + _BACKGROUND_PHOTONS))
    return SampleCell(
        image=np.round(image).astype(np.uint16),
        truth=np.array(truth, dtype=np.float32),
        psfs=psfs,
        spacing=_SPACING,
        channel_names=("nucleus", "microtubules", "mitochondria"),
        colormaps=("blue", "green", "magenta"),
        wavelengths_nm=_WAVELENGTHS_NM,
        na=_NA,
        immersion_index=_IMMERSION_INDEX,
        pinhole_au=_PINHOLE_AU,
    )


def _nucleus(rng: np.random.Generator) -> np.ndarray:
    """Draw grainy chromatin, denser under the envelope and round a few dark nucleoli."""
    places = (np.moveaxis(np.indices(_FIELD), 0, -1) - np.array(_FIELD) // 2) * _SPACING
    radius = _nuclear_radius(places) + 0.02 * _texture(rng, 1.0)
    grain = _texture(rng, 0.13) + 0.6 * _texture(rng, 0.3)
    density = 0.25 + 0.9 * _step(grain - 0.8, 0.6) + 0.6 * _step(radius - 0.93, 0.015)
    roughness = 0.07 * _texture(rng, 0.25)
    for angle in rng.uniform(0, 2 * np.pi) + np.array([0, 2.0, 4.1]):
        centre = _NUCLEUS + 1.6 * np.array([rng.uniform(-0.15, 0.15), np.sin(angle), np.cos(angle)])
        outside = np.linalg.norm(places - centre, axis=-1) - rng.uniform(0.5, 0.85) + roughness
        density += 0.6 * np.exp(-(((outside - 0.1) / 0.12) ** 2))
        density *= 0.08 + 0.92 * _step(outside, 0.04)
    return density * _step(1 - radius, 0.008)


def _microtubules(rng: np.random.Generator) -> np.ndarray:
    """Draw stiff filaments that fan out from the centrosome and bend round the nucleus."""
    count = 64
    angles = 2 * np.pi * (np.arange(count) + rng.random(count)) / count
    headings = np.stack([rng.normal(0, 0.16, count), np.sin(angles), np.cos(angles)], axis=1)
    starts = _CENTROSOME + headings * rng.uniform(0.3, 2.0, (count, 1))
    starts += rng.normal(0, 0.25, (count, 3))
    paths = _grow(rng, starts, headings, rng.uniform(7, 16, count), bending=0.22)
    return _draw(paths, 0.06)


def _mitochondria(rng: np.random.Generator) -> np.ndarray:
    """Draw short, winding tubes of uneven brightness in the cytoplasm."""
    starts = rng.normal(0, (0.55, 4.6, 4.6), (120, 3)) + _CENTROSOME / 2
    starts = starts[_nuclear_radius(starts) > 1.15][:70]
    headings = (starts - _CENTROSOME + rng.normal(0, 2, starts.shape)) * (0.1, 1, 1)
    paths = _grow(rng, starts, headings, 0.2 + rng.gamma(2, 0.9, len(starts)), bending=1.3)
    tubes = _draw(paths, 0.1)
    return np.tanh(tubes / (0.3 * tubes.max())) * np.exp(0.22 * _texture(rng, 0.2))


def _grow(
    rng: np.random.Generator,
    places: np.ndarray,
    headings: np.ndarray,
    lengths: np.ndarray,
    bending: float,
) -> np.ndarray:
    """Trace smooth random curves that keep out of the nucleus, and return points along them."""
    step = 0.04
    curvature = rng.normal(0, bending, places.shape)
    points = []
    for travelled in np.arange(0, lengths.max(), step):
        curvature = 0.96 * curvature + rng.normal(0, 0.28 * bending, places.shape)
        radius = _nuclear_radius(places)[:, None]
        outward = (places - _NUCLEUS) / _NUCLEUS_RADII**2
        outward /= np.linalg.norm(outward, axis=1, keepdims=True)
        inward_speed = np.minimum((headings * outward).sum(axis=1, keepdims=True), 0)
        headings = headings + step * curvature * (0.3, 1, 1)
        headings -= 0.3 * _step(1.15 - radius, 0.04) * inward_speed * outward
        headings[:, 0] -= step * (0.04 * places[:, 0] + 0.25 * headings[:, 0])
        headings /= np.linalg.norm(headings, axis=1, keepdims=True)
        places = places + step * headings
        points.append(places[(travelled < lengths) & (radius[:, 0] > 1.02)])
    return np.concatenate(points)


def _draw(points: np.ndarray, thickness: float) -> np.ndarray:
    """Share each point among its eight voxels, and thicken it to a deviation in µm."""
    position = points / _SPACING + np.array(_FIELD) // 2
    position = position[((position >= 0) & (position < np.array(_FIELD) - 1)).all(axis=1)]
    fraction, lower = np.modf(position)
    volume = np.zeros(_FIELD)
    for corner in np.ndindex(2, 2, 2):
        shares = np.where(corner, fraction, 1 - fraction).prod(axis=1)
        np.add.at(volume, tuple((lower.astype(int) + corner).T), shares)
    return ndimage.gaussian_filter(volume, np.maximum(thickness / np.array(_SPACING), 0.5))


def _nuclear_radius(places: np.ndarray) -> np.ndarray:
    """Measure distance from the nucleus's centre, as 1 on its envelope."""
    cosine, sine = np.cos(_NUCLEUS_TURN), np.sin(_NUCLEUS_TURN)
    turn = np.array([[1, 0, 0], [0, cosine, sine], [0, -sine, cosine]])
    return np.linalg.norm((places - _NUCLEUS) @ turn / _NUCLEUS_RADII, axis=-1)


def _texture(rng: np.random.Generator, size: float) -> np.ndarray:
    """Make smooth noise of deviation 1, with features of `size` µm."""
    spectrum = fft.rfftn(rng.standard_normal(_FIELD, dtype=np.float32))
    spectrum = ndimage.fourier_gaussian(spectrum, size / np.array(_SPACING), n=_FIELD[-1])
    noise = fft.irfftn(spectrum, _FIELD)
    return noise / noise.std()


def _step(values: np.ndarray, softness: float) -> np.ndarray:
    return (1 + np.tanh(values / (2 * softness))) / 2
