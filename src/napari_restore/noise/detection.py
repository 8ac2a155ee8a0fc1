"""Find impulses from a voxel's neighbours in its plane."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..backend.arrays import Array, namespace, scipy_module

# Chen and Wu's thresholds for centre weights 1, 3, 5 and 7, as fractions of the range.
_THRESHOLDS = (40 / 255, 25 / 255, 10 / 255, 5 / 255)
_PASSES = 4


def at_extremes(data: Array, low: float, high: float) -> Array:
    """Find salt and pepper: voxels at the ends of the range.

    The inside of a region that is truly black or white is spared. Such a region holds one extreme
    in a share that noise alone, which draws both equally, does not reach.
    """
    xp = namespace(data)
    slack = 1e-6 * (high - low)
    pepper, salt = data <= low + slack, data >= high - slack
    window = (1,) * (data.ndim - 2) + (9, 9)
    smooth = scipy_module("ndimage", data).uniform_filter
    dark, bright = (smooth(found.astype(xp.float32), window) for found in (pepper, salt))
    only_extremes = dark + bright > 0.97
    true_dark = only_extremes & (dark - bright > 0.45)
    true_bright = only_extremes & (bright - dark > 0.45)
    return (pepper & ~true_dark) | (salt & ~true_bright)


def unlike_neighbours(data: Array, low: float, high: float) -> Array:
    """Find random-valued impulses.

    This is the detector of Chen and Wu, "Adaptive Impulse Detection Using Center-Weighted Median
    Filters", repeated on its own output with thresholds that tighten.
    """
    xp = namespace(data)
    found = xp.zeros(data.shape, bool)
    height, width = data.shape[-2:]
    for index in np.ndindex(data.shape[:-2]):
        plane = xp.where(xp.isnan(data[index]), (low + high) / 2, data[index]).astype(data.dtype)
        for remaining in reversed(range(_PASSES)):
            padded = xp.pad(plane, 1, "reflect" if min(height, width) > 1 else "edge")
            shifts = [padded[y : y + height, x : x + width] for y in range(3) for x in range(3)]
            ranked = xp.sort(xp.stack(shifts), axis=0)
            median = ranked[4]
            scatter = xp.sort(xp.abs(ranked - median), axis=0)[4]
            hit = xp.zeros(plane.shape, bool)
            for rank, threshold in enumerate(_THRESHOLDS):
                # A centre weight of 2 * rank + 1 clips the voxel between two order statistics.
                weighted = xp.minimum(xp.maximum(plane, ranked[4 - rank]), ranked[4 + rank])
                limit = 0.3 * scatter + (threshold + remaining * 20 / 255) * (high - low)
                hit |= xp.abs(weighted - plane) > limit
            plane = xp.where(hit, median, plane)
            found[index] |= hit
    return found & ~xp.isnan(data)


def extremes_are_impulses(blocks: Sequence[np.ndarray], low: float, high: float) -> bool:
    """Tell salt and pepper from random-valued noise, by where the outliers lie."""
    extreme = elsewhere = 0
    for block in blocks:
        plane = block[(*(length // 2 for length in block.shape[:-2]), slice(512), slice(512))]
        ends = at_extremes(plane, low, high)
        # Dense salt and pepper defeats the neighbours' test, but shows as both extremes everywhere.
        if min(np.mean(ends & (plane < high)), np.mean(ends & (plane > low))) > 0.15:
            return True
        outliers = unlike_neighbours(plane, low, high)
        extreme += int(np.sum(outliers & ends))
        elsewhere += int(np.sum(outliers & ~ends))
    # Fine texture passes for an outlier too, but seldom lands on an extreme.
    return 4 * extreme >= elsewhere
