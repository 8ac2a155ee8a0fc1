"""Measuring the position and width of a peak that stands on zero."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

WIDTHS_PER_SIGMA = 2.3548200450309493


def brightest(array: np.ndarray) -> tuple[int, ...]:
    """Find the largest voxel; of several equal ones, that nearest to their middle."""
    tied = np.argwhere(array >= array.max() * (1 - 1e-12 * np.sign(array.max())))
    return tuple(tied[np.argmin(((tied - tied.mean(axis=0)) ** 2).sum(axis=1))].tolist())


def full_widths(array: np.ndarray, peak: tuple[int, ...] | None = None) -> np.ndarray:
    """Measure the full width at half maximum, in voxels, along each axis through the peak."""
    peak = brightest(array) if peak is None else peak
    widths = np.zeros(array.ndim)
    for axis, index in enumerate(peak):
        line = array[(*peak[:axis], slice(None), *peak[axis + 1 :])]
        widths[axis] = _half_width(line[index:]) + _half_width(line[index::-1])
    return widths


def _half_width(side: np.ndarray) -> float:
    half = side[0] / 2
    below = np.flatnonzero(side[1:] < half)
    if not below.size:
        return len(side) - 0.5
    inside, outside = side[below[0]], side[below[0] + 1]
    return below[0] + (inside - half) / (inside - outside)


def locate(array: np.ndarray, start: Sequence[float], widths: np.ndarray) -> np.ndarray:
    """Find a peak's centre to a fraction of a voxel.

    It is the centroid under a Gaussian window that follows it, which neither distant noise nor
    the place of the voxel grid pulls aside.
    """
    sigmas = np.maximum(widths / WIDTHS_PER_SIGMA, 1.0)
    centre = np.array(start, dtype=float)
    grids = [
        np.arange(max(int(middle - 5 * sigma), 0), min(int(middle + 5 * sigma) + 2, length))
        for middle, sigma, length in zip(centre, sigmas, array.shape, strict=True)
    ]
    mesh = np.ix_(*grids)
    near = array[mesh]
    for _ in range(50):
        windows = [
            np.exp(-(((grid - middle) / sigma) ** 2) / 2)
            for grid, middle, sigma in zip(grids, centre, sigmas, strict=True)
        ]
        weighted = near * functools.reduce(np.multiply.outer, windows)
        total = weighted.sum()
        if total <= 0:
            break
        previous, centre = centre, np.array([(weighted * grid).sum() / total for grid in mesh])
        if np.abs(centre - previous).max() < 1e-4:
            break
    return centre
