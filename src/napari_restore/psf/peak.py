"""Measuring the position and width of a peak that stands on zero."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

_WIDTHS_PER_SIGMA = 2.3548200450309493


def brightest(array: np.ndarray) -> tuple[int, ...]:
    """Find the largest voxel; of several equal ones, that nearest to their middle."""
    top = array.max()
    # On a large array this is many times as fast as argwhere.
    flat = np.flatnonzero(array >= top * (1 - 1e-12 * np.sign(top)))
    tied = np.transpose(np.unravel_index(flat, array.shape))
    return tuple(tied[np.argmin(((tied - tied.mean(axis=0)) ** 2).sum(axis=1))].tolist())


def full_widths(array: np.ndarray, peak: tuple[int, ...] | None = None) -> np.ndarray:
    """Measure the full width at half maximum, in voxels, along each axis through the peak."""
    peak = brightest(array) if peak is None else peak
    widths = np.zeros(array.ndim)
    for axis, index in enumerate(peak):
        line = np.moveaxis(array, axis, -1)[peak[:axis] + peak[axis + 1 :]]
        widths[axis] = _half_width(line[index:]) + _half_width(line[index::-1])
    return widths


def _half_width(side: np.ndarray) -> float:
    half = side[0] / 2
    below = np.flatnonzero(side[1:] <= half)
    if not below.size:
        return len(side) - 0.5
    last = below[0]
    inside, outside = side[last], side[last + 1]
    if last == 0 or outside < 0.1 * half:
        return last + (inside - half) / (inside - outside)
    # Follow a Gaussian between the two voxels: a straight line makes a narrow peak too wide.
    return np.sqrt(last**2 + (2 * last + 1) * np.log(inside / half) / np.log(inside / outside))


def locate(array: np.ndarray, start: Sequence[float], widths: np.ndarray) -> np.ndarray:
    """Find a peak's centre to a fraction of a voxel.

    It is the centroid under a Gaussian window that follows it, which neither distant noise nor
    the place of the voxel grid pulls aside.
    """
    sigmas = window_sigmas(widths)
    centre = np.array(start, dtype=float)
    for _ in range(50):
        weighted, mesh = windowed(array, centre, sigmas)
        total = weighted.sum()
        if total <= 0:
            break
        previous, centre = centre, np.array([(weighted * grid).sum() / total for grid in mesh])
        centre = np.clip(centre, 0, np.array(array.shape) - 1)
        if np.abs(centre - previous).max() < 1e-4:
            break
    return centre


def window_sigmas(widths: np.ndarray) -> np.ndarray:
    """Match a Gaussian window to a peak, but keep it wide enough for the voxel grid."""
    return np.maximum(widths / _WIDTHS_PER_SIGMA, 1.0)


def windowed(
    array: np.ndarray, centre: np.ndarray, sigmas: np.ndarray
) -> tuple[np.ndarray, tuple[np.ndarray, ...]]:
    """Weight the voxels near `centre` by a Gaussian, and give their coordinates too."""
    low = np.maximum(centre - 4 * sigmas, 0).astype(int)
    high = np.minimum(centre + 4 * sigmas + 2, array.shape).astype(int)
    mesh = np.ix_(*map(np.arange, low, high))
    weighted = array[tuple(map(slice, low, high))]
    for grid, middle, sigma in zip(mesh, centre, sigmas, strict=True):
        weighted = weighted * np.exp(-(((grid - middle) / sigma) ** 2) / 2)
    return weighted, mesh


def sampled_sigmas(kernel: np.ndarray) -> np.ndarray:
    """Return the standard deviations of the PSF's peak and a voxel together, along each axis."""
    return np.hypot(full_widths(kernel) / 2.355, 0.7)
