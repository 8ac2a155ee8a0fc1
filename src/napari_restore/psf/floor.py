"""The background under a measured bead: recognising it, and removing it with its noise."""

from __future__ import annotations

import dataclasses

import numpy as np
from scipy import ndimage

from .peak import brightest, full_widths


@dataclasses.dataclass(frozen=True)
class Spot:
    """The main peak of an array, and each pixel's distance from it in the last two axes.

    A pixel that was not measured has a distance of NaN.
    """

    peak: tuple[int, ...]
    widths: np.ndarray
    distance: np.ndarray

    @property
    def rim(self) -> np.ndarray:
        """The third of each plane that lies farthest from the peak."""
        return self.distance >= np.nanquantile(self.distance, 2 / 3)


def find_spot(array: np.ndarray) -> Spot:
    """Find the peak, passing over hot pixels. Distances are in units of its width."""
    above = array - np.median(array)
    near = tuple(slice(max(index - 1, 0), index + 2) for index in brightest(_smooth(above, 1)))
    peak = tuple(
        part.start + index for part, index in zip(near, brightest(above[near]), strict=True)
    )
    widths = full_widths(above, peak) if above[peak] > 0 else np.array(array.shape, dtype=float)
    offsets = [
        (np.arange(length) - index) / max(width, 1)
        for length, index, width in zip(array.shape, peak, widths, strict=True)
    ]
    return Spot(peak, widths, np.sqrt(sum(grid**2 for grid in np.ix_(*offsets[-2:]))))


def level_and_noise(values: np.ndarray) -> tuple[float, float]:
    """Estimate mean and deviation without outliers. A median would fail on low whole counts."""
    for _ in range(3):
        values = values[np.abs(values - values.mean()) <= 5 * values.std() + 1e-100]
    return float(values.mean()), float(values.std())


def has_floor(array: np.ndarray, spot: Spot) -> bool:
    """Tell whether this is a narrow peak on a wide flat floor that holds light or noise.

    The test is made in the plane of focus, where the wings of a computed PSF keep falling.
    """
    plane = array[spot.peak[:-2]]
    outside = spot.distance > 2
    if outside.sum() < max(60, 0.3 * plane.size):
        # A closely cropped bead shows its floor only in the corners.
        outside = spot.distance > 1.6
        is_resolved = min(plane.shape) >= 11 and spot.widths[-2:].min() >= 2
        if not is_resolved or outside.sum() < max(30, 0.1 * plane.size):
            return False
    near, middle, far = np.quantile(spot.distance[outside], [0.25, 0.55, 0.65])
    inner = plane[(spot.distance >= near) & (spot.distance <= middle)]
    outer = plane[spot.distance >= far]
    level, noise = level_and_noise(outer)
    height = plane[spot.peak[-2:]] - level
    doubt = 4 * noise * np.sqrt(1 / inner.size + 1 / outer.size)
    is_flat = abs(level_and_noise(inner)[0] - level) <= 0.3 * abs(level) + doubt
    if _is_symmetric(plane, spot):
        # With no noise, what varies on the rim is diffraction rings, and they are not a floor.
        is_flat = is_flat and noise <= 0.1 * abs(level)
    matters = (abs(level) + noise) * array.size > 0.02 * np.abs(array).sum()
    is_filled = np.count_nonzero(outer) > 0.1 * outer.size
    if plane.size < 1000 and height < 2 * (plane[outside].max() - level):
        return False
    smooth = _smooth(array - level, 1)
    stands_out = height > 5 * noise and (
        smooth[spot.peak] > 10 * level_and_noise(smooth[spot.peak[:-2]][spot.distance >= far])[1]
    )
    return bool(is_flat and matters and is_filled and stands_out)


def _is_symmetric(plane: np.ndarray, spot: Spot) -> bool:
    """Tell whether a half turn about the peak, or about the middle, leaves the plane as it is."""
    reach = np.minimum(spot.peak[-2:], np.subtract(plane.shape, 1) - spot.peak[-2:])
    around = plane[tuple(map(slice, spot.peak[-2:] - reach, spot.peak[-2:] + reach + 1))]
    tolerance = 1e-5 * np.ptp(plane)
    return any(np.abs(part - np.flip(part)).max() <= tolerance for part in (around, plane))


def has_rival(above: np.ndarray, spot: Spot) -> bool:
    """Tell whether another bead lies well away from the main one."""
    smooth = _smooth(above, 1)
    return bool(smooth[..., spot.distance > 4].max(initial=0) > 0.4 * smooth[spot.peak])


def floor_levels(array: np.ndarray, spot: Spot) -> np.ndarray:
    """Estimate the background of each plane, which drifts as the sample bleaches."""
    rims = array[..., spot.rim]
    levels = np.array([level_and_noise(rim)[0] for rim in rims.reshape(-1, rims.shape[-1])])
    if array.ndim == 3:
        # A rise on both sides of the focus is the defocus cone reaching the rim, not background.
        focus = spot.peak[0]
        mirrored = levels[np.clip(2 * focus - np.arange(len(levels)), 0, len(levels) - 1)]
        noise = level_and_noise(rims[focus])[1]
        rise = np.minimum(levels, mirrored) - levels[focus]
        is_cone = rise > 4 * noise / np.sqrt(rims.shape[-1])
        levels = levels - np.where(is_cone, rise, 0)
        if is_cone.mean() > 0.25:
            levels = np.minimum(levels, levels[focus] + max(0.1 * abs(levels[focus]), noise))
    return levels.reshape(array.shape[:-2] + (1,) * spot.distance.ndim)


def without_noise(above: np.ndarray, spot: Spot) -> np.ndarray:
    """Keep the light that is joined to the peak and stands out from the noise about zero.

    Clipping at zero would turn the noise into a halo, and a threshold would lose the faint
    wings. So bright voxels are kept as they are, and fainter ones are averaged over ever wider
    neighbourhoods until they are either significant or dropped.
    """
    noise = _white_noise(above[spot.peak[:-2]], spot.rim)
    if noise <= 1e-6 * above[spot.peak]:
        return np.maximum(above, 0)
    result = np.zeros_like(above)
    kept = np.zeros(above.shape, dtype=bool)
    for sigma in (0.7, 1.5, 3, 6):
        smooth = _smooth(np.where(kept, 0, above), sigma)
        # The second term is the doubt about the level that was subtracted.
        expected = noise * np.hypot(_noise_gain(above.ndim, sigma), spot.rim.sum() ** -0.5)
        added = _joined(kept | (smooth > 3.5 * max(_spread(smooth, spot), expected)), spot) & ~kept
        values = above if sigma < 1 else smooth / np.maximum(_smooth(1.0 - kept, sigma), 1e-9)
        result[added] = values[added]
        kept |= added
    return np.maximum(result, 0)


def _joined(chosen: np.ndarray, spot: Spot) -> np.ndarray:
    chosen[spot.peak] = True
    labels, _ = ndimage.label(chosen)
    return labels == labels[spot.peak]


def _white_noise(plane: np.ndarray, rim: np.ndarray) -> float:
    stencil_norm = np.sqrt(2 * plane.ndim * (2 * plane.ndim + 1))
    return level_and_noise(ndimage.laplace(plane)[rim])[1] / stencil_norm


def _noise_gain(ndim: int, sigma: float) -> float:
    reach = int(3 * sigma) + 1
    return float(np.linalg.norm(_smooth(np.pad(np.ones((1,) * ndim), reach), sigma)))


def _spread(smooth: np.ndarray, spot: Spot) -> float:
    """Measure the rim in focus, so that correlated noise and an uneven floor count as noise."""
    return float(smooth[spot.peak[:-2]][spot.rim].std())


def _smooth(array: np.ndarray, sigma: float) -> np.ndarray:
    sigmas = [sigma / 2] * (array.ndim - 2) + [sigma] * min(array.ndim, 2)
    return ndimage.gaussian_filter(array, sigmas, mode="constant", truncate=3)
