"""Measure noise apart from structure, with filters that a smooth image does not pass."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

# The median of a normal variable's magnitude, in standard deviations.
MEDIAN_DEVIATION = 0.6745
_SECOND_DIFFERENCE = np.array([1.0, -2.0, 1.0]) / np.sqrt(6)
# Independent noise gives a ratio of 1, and linear interpolation at half a voxel about 2.2.
_CORRELATED_RATIO = 1.5


def long_axes(block: np.ndarray) -> list[int]:
    """List the axes that have room for the filters: all long ones, or else any of 3 voxels."""
    for least in (8, 3):
        if axes := [axis for axis, length in enumerate(block.shape) if length >= least]:
            return axes
    return []


def filtered(block: np.ndarray, taps: np.ndarray, axis: int, lag: int = 1) -> np.ndarray:
    """Correlate with taps `lag` apart, keeping only where all of them lie inside."""
    moved = np.moveaxis(block, axis, 0)
    length = len(moved) - lag * (len(taps) - 1)
    first, *others = (tap * moved[lag * i :][:length] for i, tap in enumerate(taps.tolist()))
    values = sum(others, first)
    return np.moveaxis(values, 0, axis)


def detail(block: np.ndarray, stretched: int | None = None) -> np.ndarray:
    """Take second differences along every long axis. Independent noise keeps its variance."""
    for axis in long_axes(block):
        block = filtered(block, _SECOND_DIFFERENCE, axis, 2 if axis == stretched else 1)
    return block


def finite(parts: Sequence[np.ndarray]) -> np.ndarray:
    """Pool the finite values of several arrays."""
    return np.concatenate([part[np.isfinite(part)] for part in parts])


def robust_deviation(values: np.ndarray) -> float:
    """Estimate a standard deviation about zero, deaf to a minority of large values."""
    sizes = np.abs(values[values != 0]).astype(np.float64)
    if not sizes.size:
        return 0.0
    # Exact zeros come from padding and clipping, which say nothing of the noise.
    return float(np.median(sizes)) / MEDIAN_DEVIATION


def noise_deviation(blocks: Sequence[np.ndarray]) -> float:
    """Estimate the standard deviation of independent noise of one size everywhere."""
    return robust_deviation(finite([detail(block) for block in blocks]))


def block_means(block: np.ndarray, sides: Sequence[int]) -> np.ndarray:
    """Average over boxes, leaving out the remainder at the far edges."""
    for axis, side in enumerate(sides):
        moved = np.moveaxis(block, axis, 0)
        side = min(side, len(moved))
        stop = len(moved) // side * side
        total = moved[0:stop:side].copy()
        for phase in range(1, side):
            total += moved[phase:stop:side]
        block = np.moveaxis(total / side, 0, axis)
    return block


def correlated_axes(blocks: Sequence[np.ndarray]) -> dict[int, float]:
    """Find the axes along which neighbours share their noise, as after interpolation.

    Such noise has more power at the second finest scale than at the finest, and each axis comes
    with that ratio. So has structure, which is why only the flattest boxes are heard.
    """
    found = {}
    axes = long_axes(blocks[0])
    sides = [(8 if len(axes) < 3 else 4) if axis in axes else 1 for axis in range(blocks[0].ndim)]
    for axis in axes:
        if blocks[0].shape[axis] < 12:
            continue
        fine, coarse = [], []
        for block in (block.astype(float) for block in blocks):
            near = np.moveaxis(np.moveaxis(detail(block), axis, 0)[1:-1], 0, axis)
            fine.append(block_means(near**2, sides).ravel())
            coarse.append(block_means(detail(block, axis) ** 2, sides).ravel())
        near, far = np.concatenate(fine), np.concatenate(coarse)
        near, far = near[near * far > 0], far[near * far > 0]
        if near.size >= 50:
            flat = near * far <= np.quantile(near * far, 0.4)
            if (ratio := float(np.median(far[flat] / near[flat]))) > _CORRELATED_RATIO:
                found[axis] = ratio
    return found
