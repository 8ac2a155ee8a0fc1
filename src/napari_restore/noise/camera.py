"""Read a camera's photon-transfer curve from an image."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .remembering import remembered
from .spectrum import excess_power
from .statistics import filtered, finite, long_axes

_BINS = 24
# Clipping this share of a bin's voxels takes a tenth off its variance.
_CLIPPED_SHARE = 0.05
# A squared detail this many times its variance is an edge or a hot pixel.
_OUTLIER = 20.0
# The relative error of a read variance that is given. With a real sCMOS's maps and dim scenes of
# the detector benchmark, none puts the gain 25% too high, and 0.5 up to 35% too low.
_READ_DOUBT = 0.15
# Small bright spots leak through second differences, so an axis with room for it takes the fourth.
_SHORT_TAPS, _LONG_TAPS, _ROOM = np.array([1.0, -2, 1]), np.array([1.0, -4, 6, -4, 1]), 24


@remembered
def photon_transfer(
    blocks: Sequence[np.ndarray],
    gain: float | None,
    zero: float | None,
    floor: float | None = None,
    read_variance: float = 0.0,
) -> tuple[float, float]:
    """Fit variance = gain * (mean - zero) + read_variance, keeping a gain or zero that is given.

    An uncertain `zero` errs low, since the lower bound rests on it. The gain is that of the
    specimen's frequencies, even if a filter has quietened the highest.
    """
    fine, zero = _fine_transfer(blocks, gain, zero, floor, read_variance)
    if gain is None:
        dark = zero - read_variance / fine
        gain = fine * excess_power(blocks, lambda level: fine * np.maximum(level - dark, fine))
    return gain, zero


def _fine_transfer(
    blocks: Sequence[np.ndarray],
    gain: float | None,
    zero: float | None,
    floor: float | None,
    read_variance: float,
) -> tuple[float, float]:
    """Fit the line to the finest detail alone."""
    means, variances, counts = _variance_by_level(blocks, floor)
    values = finite(blocks)
    dark = float(min(means.min(), values.mean())) if means.size else float(values.min())
    span = float(np.ptp(values)) or abs(dark) or 1.0
    if not means.size:
        return gain or (1.0 if span >= 1 else span), min(0.0, dark) if zero is None else zero

    # Each bin's variance is known to a relative error, which never falls below 1%.
    weights = (variances * np.hypot(np.sqrt(12 / counts), 0.01)) ** -2.0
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
    # The read variance may be off too, which counts as one more point of the fit.
    doubt = (_READ_DOUBT * read_variance) ** 2
    centred = above - doubt * np.sum(weights * above) / (1 + doubt * np.sum(weights))
    slope = np.sum(weights * centred * (variances - read_variance)) / np.sum(
        weights * centred * above
    )
    return float(max(slope, 0.01 * variances.min() / above.max())), zero


def _variance_by_level(
    blocks: Sequence[np.ndarray], floor: float | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Bin voxels by brightness, and return each bin's mean, variance and count.

    Bins that the `floor` cuts into are left out.
    """
    parts = [_local_figures(block) for block in blocks]
    lows = [] if floor is None else [_local_figures(1.0 * (each <= floor))[1] for each in blocks]
    squares, levels, around = (np.concatenate([p[i].ravel() for p in parts]) for i in range(3))
    usable = np.isfinite(squares) & np.isfinite(around)
    squares, levels, around = squares[usable].astype(float) ** 2, levels[usable], around[usable]
    clipped = finite(lows)[usable] if lows else np.zeros(len(levels))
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
            if _is_bell_shaped(square):
                for _ in range(3):
                    kept = square < _OUTLIER * square.mean()
                    square, level = square[kept], level[kept]
            if square.size >= 20 and square.any() and clipped[members].mean() < _CLIPPED_SHARE:
                rows.append((level.mean(dtype=float), square.mean(), square.size))
    table = np.array(rows, float).reshape(-1, 3)
    # Near a saturation level, only the voxels with little noise are left unmasked.
    is_clear = table[:, 0] + 3 * np.sqrt(table[:, 1]) < finite(blocks).max()
    table = table[is_clear] if is_clear.any() else table
    return table[:, 0], table[:, 1], table[:, 2]


def _is_bell_shaped(squares: np.ndarray) -> bool:
    """Tell normal noise with outliers from sparse counts, whose heavy tails are their own."""
    middle = float(np.median(squares[:20_000])) if squares.size else 0.0
    return middle > 0.2 * np.minimum(squares[:20_000], 50 * middle).mean() if middle else False


def _local_figures(block: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each voxel's finest detail, the brightness behind its variance, and its surroundings.

    The surroundings are the sum over the shell round the detail's voxels, so they tell the
    brightness while sharing none of the detail's noise.
    """
    axes = long_axes(block)
    detail = level = core = block
    outer = np.pad(block, [(int(axis in axes),) * 2 for axis in range(block.ndim)], "edge")
    for axis in axes:
        taps = _LONG_TAPS if block.shape[axis] >= _ROOM and axis >= block.ndim - 2 else _SHORT_TAPS
        taps = taps / np.linalg.norm(taps)
        detail, level = filtered(detail, taps, axis), filtered(level, taps**2, axis)
        core = filtered(core, np.ones(len(taps)), axis)
        outer = filtered(outer, np.ones(len(taps) + 2), axis)
    return detail, level, outer - core
