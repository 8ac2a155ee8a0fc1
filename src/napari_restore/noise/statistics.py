"""Measure noise apart from structure, with filters that a smooth image does not pass."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

# The median of a normal variable's magnitude, in standard deviations.
MEDIAN_DEVIATION = 0.6745
SECOND_DIFFERENCE = np.array([1.0, -2.0, 1.0]) / np.sqrt(6)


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


def detail(block: np.ndarray) -> np.ndarray:
    """Take second differences along every long axis. Independent noise keeps its variance."""
    for axis in long_axes(block):
        block = filtered(block, SECOND_DIFFERENCE, axis)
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


def piled_level(values: np.ndarray) -> float:
    """Return the maximum if values pile up there, as when they are clipped, and else infinity."""
    top = float(np.fmax.reduce(values, axis=None, initial=-np.inf))
    piled = int(np.count_nonzero(values == top))
    if piled < 4 or not (below := values[values < top]).size:
        return math.inf
    # Counts thin out towards a true maximum, so the next values down are at least as common.
    highest = np.partition(below, -min(below.size, 4 * piled))[-4 * piled :]
    counts = np.unique(highest, return_counts=True)[1][-4:]
    # A flat top with nothing leading up to it is a drawing, unless a flash put it at full scale.
    near = np.count_nonzero(below > top - 0.5 * (top - below.min()))
    is_full_scale = top >= 255 and math.log2(top + 1).is_integer()
    is_piled = len(counts) > 2 and piled >= 3 * counts.mean() + 1
    return top if is_piled and (near or is_full_scale) else math.inf
