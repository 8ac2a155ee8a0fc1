"""Tell impulse noise from noise that is on every pixel."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..backend.arrays import to_host

_SAMPLE_PIXELS = 256
# Salt and pepper at a density of 1% gives several times this share of lone outliers.
_LEAST_SHARE, _LEAST_COUNT = 0.001, 5
# A tenth of the differences between two values of Gaussian noise are below this many sigmas.
_TENTH_QUANTILE = 0.178


def middle_has_impulses(data: Any, axes: str) -> bool:
    """Look for impulses in the middle of the middle plane."""
    starts = (max(length - _SAMPLE_PIXELS, 0) // 2 for length in data.shape)
    middle = tuple(
        slice(start, start + _SAMPLE_PIXELS) if letter in "YX" else (length - 1) // 2
        for letter, start, length in zip(axes, starts, data.shape, strict=True)
    )
    return _has_impulses(to_host(data[middle]).astype(float))


def _has_impulses(plane: np.ndarray) -> bool:
    """Count pixels near an end of the range that are far from all eight of their neighbours.

    Edges and lines have neighbours like them, and Gaussian noise does not reach that far.
    """
    finite = np.isfinite(plane)
    if min(plane.shape) < 3 or not finite.any():
        return False
    plane = np.where(finite, plane, np.nan)
    low, high = np.nanmin(plane), np.nanmax(plane)
    # The lowest steps are between pixels that impulses have spared, however dense they are.
    inside = (plane > low) & (plane < high)
    # Counts are whole numbers, and without dither most steps in a dim image would be zero.
    levels = np.unique(plane[finite])
    dither = np.random.default_rng(0).random(plane.shape) * np.diff(levels).min(initial=high - low)
    steps = np.abs(np.diff(plane + dither))[inside[:, 1:] & inside[:, :-1]]
    sigma = np.quantile(steps, 0.1) / _TENTH_QUANTILE if steps.size else 0.0
    windows = np.lib.stride_tricks.sliding_window_view(plane, (3, 3)).reshape(-1, 9)
    centres, neighbours = windows[:, 4], np.delete(windows, 4, axis=1)
    gaps = np.abs(neighbours - centres[:, None]).min(axis=1)
    near_an_end = np.abs(centres - (low + high) / 2) > (high - low) / 4
    lone = near_an_end & (gaps > max((high - low) / 5, 3.5 * sigma))
    return bool(lone.sum() >= max(_LEAST_SHARE * lone.size, _LEAST_COUNT))
