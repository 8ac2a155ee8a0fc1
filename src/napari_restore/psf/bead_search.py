"""Finding the beads in an image, and judging which of them show the PSF."""

from __future__ import annotations

import dataclasses
from typing import Literal

import numpy as np
from scipy import ndimage, spatial

from ..skew import Shear
from ..skew.upright import upright_beads
from .floor import level_and_noise
from .peak import brightest, full_widths, locate, window_sigmas, windowed

_MOST_SPOTS = 2000
# More beads than this add time but no accuracy.
_MOST_BEADS = 100
# Distances in widths of the PSF.
_CROWDED, _NEAR_BORDER, _NEAR_END, _WINGS = 3.5, 1.5, 0.8, 8
# Channels may lie this far apart if three beads agree on it, and the second distance if fewer do.
_FARTHEST_SHIFT, _USUAL_SHIFT = 15, 3


@dataclasses.dataclass(frozen=True)
class Field:
    """The spots in an image. `faults` says why each is unfit, and is "" for a good bead."""

    above: np.ndarray
    centres: np.ndarray
    light: np.ndarray
    faults: np.ndarray
    widths: np.ndarray
    shear: Shear | None = None

    @property
    def used(self) -> np.ndarray:
        """The numbers of the beads that make the PSF."""
        return np.flatnonzero(self.faults == "")[:_MOST_BEADS]


def search(
    stack: np.ndarray, saturation: float | Literal["auto"] | None, shear: Shear | None = None
) -> Field:
    """Find and judge the spots. The field's `above` is the image less its background."""
    sample = stack.ravel()[:: 1 + 2 * (stack.size // 2_000_000)].astype(np.float64)
    level, noise = level_and_noise(sample)
    scale = max(float(stack.max()) - level, np.finfo(float).tiny)
    above = ((stack - level) / scale).astype(np.float32)
    _remove_hot_pixels(above, noise / scale)
    if shear:
        stack, above = upright_beads(stack, above, noise / scale, shear)
    peaks, widths = _find_peaks(above)

    centres = np.array([locate(above, peak, widths) for peak in peaks])
    sigmas = window_sigmas(widths)
    light = np.array([windowed(above, centre, sigmas)[0].sum() for centre in centres])
    broad = np.array([windowed(above, centre, 2 * sigmas)[0].sum() for centre in centres])
    faults = np.full(len(peaks), "", dtype=object)

    def reject(unfit: np.ndarray, fault: str) -> None:
        faults[unfit & (faults == "")] = fault

    is_noisy = bool(np.median(np.abs(np.diff(sample))) > 1e-4 * scale)
    reject(_saturated(stack, peaks, widths, saturation, is_noisy), "saturated")
    margins = widths * ([_NEAR_END] * (stack.ndim - 2) + [_NEAR_BORDER] * 2)
    room = np.minimum(peaks, np.array(stack.shape) - 1 - peaks)
    if shear:
        room[:, shear.axis] = shear.room(peaks)
    reject((room < margins).any(axis=1), "cut by the border")
    reject(gaps(centres, widths) < _CROWDED, "too close to another")
    reject(light <= 0, "too dim")
    if (good := faults == "").any():
        reject(light < 0.15 * np.quantile(light[good], 0.5, method="higher"), "too dim")
        spread = broad / np.where(light > 0, light, 1)
        typical = np.quantile(spread[faults == ""], 0.5, method="lower")
        reject(spread > 1.15 * typical, "larger than the others")
    return Field(above, centres, light, faults, widths, shear)


def gaps(centres: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Measure the distance from each spot to the next, in widths."""
    return spatial.KDTree(centres / widths).query(centres / widths, k=2)[0][:, 1]


def shifts(first: Field, other: Field) -> np.ndarray:
    """List how far each bead lies in `other` from its place in `first`, in voxels.

    Beads are paired by the shift that most of them share. If few do, the list is empty.
    """
    here, there = (field.centres[field.used] for field in (first, other))
    pairs = (there[:, None] - here).reshape(-1, here.shape[1])
    steps = pairs / np.maximum(first.widths, other.widths)
    lengths = np.linalg.norm(steps, axis=1)
    votes = spatial.KDTree(steps).query_ball_point(steps, 1, return_length=True)
    # A regular grid of beads agrees nearly as well on a shift of one period.
    best = np.argmax(np.where(lengths < _FARTHEST_SHIFT, votes / (1 + lengths / _USUAL_SHIFT), 0))
    farthest = _FARTHEST_SHIFT if votes[best] >= 3 else _USUAL_SHIFT
    is_shared = lengths[best] < farthest and votes[best] >= 0.4 * min(len(here), len(there))
    return pairs[is_shared & (np.linalg.norm(steps - steps[best], axis=1) <= 1)]


def _remove_hot_pixels(above: np.ndarray, noise: float) -> None:
    for plane in above.reshape(-1, *above.shape[-2:]):
        around = ndimage.convolve(plane, np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]]) / 4)
        hot = (plane > 12 * noise) & (around < 0.01 * plane + 2 * noise)
        plane[hot] = around[hot]


def _find_peaks(above: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Find the spots, brightest first, and their typical widths in voxels."""
    smooth = ndimage.gaussian_filter(above, 1, mode="constant")
    noise = level_and_noise(smooth.ravel()[:: 1 + 2 * (smooth.size // 2_000_000)])[1]
    # A dense field raises the deviation, but hardly the spread of its darker half.
    dark, middle = np.quantile(smooth, [0.16, 0.5])
    noise = min(noise, 2 * (middle - dark)) if middle > dark else noise
    threshold = max(8 * noise, 0.02 * smooth.max())
    peaks = np.argwhere((smooth > threshold) & (smooth == ndimage.maximum_filter(smooth, 3)))
    if not len(peaks):
        raise ValueError(
            "No bead stands out from the background. Give an image of separate, bright beads, "
            "each a few pixels wide, on a dark ground."
        )
    peaks = peaks[np.argsort(-smooth[tuple(peaks.T)], kind="stable")[:_MOST_SPOTS]]
    heights = smooth[tuple(peaks.T)]
    # Widths taken from a clump, if that is brightest, are set right by the second pass.
    chosen = np.arange(1)
    for _ in range(2):
        widths = np.median([_widths_at(above, smooth, peak) for peak in peaks[chosen[:25]]], axis=0)
        chosen = _distinct(peaks / widths, heights)
    return peaks[chosen], widths


def _widths_at(above: np.ndarray, smooth: np.ndarray, peak: np.ndarray) -> np.ndarray:
    """Measure a wide, noisy spot on the smoothed image, and a narrow one on the image itself."""
    widths = full_widths(smooth, tuple(peak))
    if widths[-2:].min() < 6:
        low = np.maximum(peak - 1, 0)
        top = tuple(low + brightest(above[tuple(map(slice, low, peak + 2))]))
        widths = full_widths(above, top) if above[top] > 0 else widths
    return np.maximum(widths, 1)


def _distinct(places: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """Drop the maxima that are noise on a brighter spot, or its rings and axial lobes."""
    is_kept = np.ones(len(places), dtype=bool)
    for index, place in enumerate(places):
        if is_kept[index]:
            offsets = np.abs(places[index + 1 :] - place)
            across, along = np.hypot(*offsets[:, -2:].T), offsets[:, :-2].sum(axis=1)
            is_faint = heights[index + 1 :] < 0.2 * heights[index]
            is_lobe = (across < 1) & (along < 3)
            is_kept[index + 1 :] &= ~(is_lobe | is_faint & (np.hypot(across, along) < _WINGS))
    return np.flatnonzero(is_kept)


def _saturated(
    stack: np.ndarray,
    peaks: np.ndarray,
    widths: np.ndarray,
    level: float | Literal["auto"] | None,
    is_noisy: bool,
) -> np.ndarray:
    if level is None:
        return np.zeros(len(peaks), dtype=bool)
    limit = float(stack.max()) if level == "auto" else level
    reach = np.ceil(widths).astype(int)
    cores = (stack[tuple(map(slice, np.maximum(p - reach, 0), p + reach + 1))] for p in peaks)
    counts = np.array([np.count_nonzero(core >= limit) for core in cores])
    # Without noise, symmetry alone makes the voxels round a centre equal.
    is_piled_up = counts.max() > (2 if is_noisy else 2**stack.ndim)
    is_full_scale = limit in [2**bits - 1 for bits in (8, 10, 12, 14, 16)]
    return (counts > 0) & (level != "auto" or is_piled_up or is_full_scale)
