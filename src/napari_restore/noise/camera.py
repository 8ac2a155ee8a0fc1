"""Read a camera's noise line, and the level of empty space, from an image."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .statistics import block_means, detail, detail_level, filtered, finite, long_axes

_BINS = 24
# A squared detail this many times its variance is an edge or a hot pixel.
_OUTLIER = 20.0


def variance_line(
    blocks: Sequence[np.ndarray], gain: float | None, zero: float | None
) -> tuple[float, float]:
    """Fit variance = gain * (mean - zero), keeping whichever of the two is given.

    An uncertain `zero` errs low, since the floor rests on it.
    """
    means, variances, counts = _variance_by_level(blocks)
    values = finite(blocks)
    dark = float(min(means.min(), values.mean())) if means.size else float(values.min())
    span = float(np.ptp(values)) or abs(dark) or 1.0
    if not means.size:
        return gain or (1.0 if span >= 1 else span), min(0.0, dark) if zero is None else zero

    # Each bin's variance is known to a relative error, which never falls below a floor.
    errors = variances * np.hypot(np.sqrt(8 / counts), 0.01)
    weights = errors**-2.0
    if gain is None and zero is None and means.size > 2:
        centre = np.average(means, weights=weights)
        level = np.average(variances, weights=weights)
        leverage = np.sum(weights * (means - centre) ** 2) or np.finfo(float).tiny
        slope = np.sum(weights * (means - centre) * variances) / leverage
        misfit = np.sum(weights * (variances - level - slope * (means - centre)) ** 2)
        doubt = np.sqrt(max(1.0, misfit / (means.size - 2)) / leverage)
        if slope > 3 * doubt:
            low, high = (centre - level / (slope + sign * 2.5 * doubt) for sign in (-1, 1))
            if not (low <= 0 <= high and values.min() >= 0):
                return float(slope), min(float(centre - level / (slope - doubt)), dark)
        elif dark <= 0 or slope + 3 * doubt < level / centre:
            # The noise does not grow with the signal: it is all read noise.
            slope = max(slope, 0.1 * level / span)
            return float(slope), min(float(centre - level / slope), dark)
    if gain is not None:
        return gain, min(float(np.average(means - variances / gain, weights=weights)), dark)
    if zero is None:
        zero = 0.0 if dark > 0 else dark - span
    above = np.maximum(means - zero, 1e-6 * span)
    return float(np.sum(weights * above * variances) / np.sum(weights * above**2)), zero


def _variance_by_level(blocks: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Bin voxels by brightness, and return each bin's mean, variance and count."""
    parts = [(detail(block), detail_level(block), _surroundings(block)) for block in blocks]
    squares, levels, around = (np.concatenate([p[i].ravel() for p in parts]) for i in range(3))
    usable = np.isfinite(squares) & np.isfinite(around)
    squares, levels, around = squares[usable].astype(float) ** 2, levels[usable], around[usable]
    rows = []
    if squares.size >= 50 and squares.any():
        # Quantiles that crowd towards the top give the rare bright voxels bins of their own.
        tails = np.geomspace(0.5, min(0.25, 200 / squares.size), _BINS // 2)
        shares = np.concatenate([np.linspace(0, 0.5, _BINS // 4, endpoint=False)[1:], 1 - tails])
        stride = max(1, around.size // 200_000)
        labels = np.searchsorted(np.unique(np.quantile(around[::stride], shares)), around)
        for label in range(labels.max() + 1):
            members = labels == label
            square, level = squares[members], levels[members]
            for _ in range(3):
                # Sparse counts have heavy tails of their own, and zeros to show for it.
                if (
                    square.size
                    and np.median(square)
                    > 0.2 * np.mean(np.minimum(square, 50 * np.median(square)))
                    > 0
                ):
                    kept = square < _OUTLIER * square.mean()
                    square, level = square[kept], level[kept]
            if square.size >= 20 and square.any():
                rows.append((level.mean(dtype=float), square.mean(), square.size))
    table = np.array(rows, float).reshape(-1, 3)
    return table[:, 0], table[:, 1], table[:, 2]


def _surroundings(block: np.ndarray) -> np.ndarray:
    """Average the shell round each detail's voxels: a brightness that shares none of its noise."""
    axes = long_axes(block)
    outer = np.pad(
        block, [(1, 1) if axis in axes else (0, 0) for axis in range(block.ndim)], "edge"
    )
    core = block
    for axis in axes:
        moved = np.moveaxis(outer, axis, 0)
        outer = np.moveaxis(sum(moved[i : len(moved) - 4 + i] for i in range(5)), 0, axis)
        core = filtered(core, np.ones(3), axis)
    return (outer - core) / max(1, 5 ** len(axes) - 3 ** len(axes))


def box_levels(blocks: Sequence[np.ndarray]) -> tuple[np.ndarray, int]:
    """Return the means of boxes large enough to quieten the noise, and the voxels in a box."""
    shape = blocks[0].shape
    sides = [
        min(length, side) for length, side in zip(shape, (4, 8, 8)[-len(shape) :], strict=True)
    ]
    return finite([block_means(block, sides) for block in blocks]).astype(float), math.prod(sides)


def empty_level(blocks: Sequence[np.ndarray], gain: float, zero: float) -> float | None:
    """Return the level of empty space, or None without evidence of any.

    Haze is dark too, but it is never flat. The evidence is a plateau: many large boxes at the very
    bottom of the histogram, whose levels differ by little more than their noise.
    """
    means, voxels = box_levels(blocks)
    if means.size < 30:
        return None
    bottom, low, high = np.quantile(means, [0.02, 0.2, 0.995])
    noise = np.sqrt(gain * max(low - zero, 0) / voxels)
    # Between these quantiles lie 1.2 standard deviations if all is empty, and 1.7 if a third is.
    if low - bottom > 2.0 * noise + 0.002 * (high - low) or high - low < 10 * noise:
        return None
    plateau = means[means <= bottom + 4 * noise]
    return float(max(bottom, np.median(plateau) - 0.5 * noise))
