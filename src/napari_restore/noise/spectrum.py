"""Noise that neighbouring voxels share, as after demosaicing, interpolation or a slow amplifier.

Such noise is weak at the highest frequencies, where its size is read, and strong at the low ones,
where it is taken for specimen. A restoration removes the first in any case, so it is enough to
treat the noise as white, at the power that it has among the specimen's frequencies.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .remembering import remembered
from .statistics import SECOND_DIFFERENCE, block_means, filtered, finite, long_axes

# The noise's variance at given levels of brightness.
Variance = Callable[[np.ndarray], np.ndarray]

_PATCH, _STRIDE, _BINNINGS, _COARSE = 8, 4, (1, 2, 4, 8), 32
_BRIGHTNESS_CLASSES, _LEAST_PATCHES = 4, 40


@remembered
def noise_correlations(blocks: Sequence[np.ndarray]) -> dict[int, float]:
    """Measure along each axis how far neighbours share their noise, as after interpolation.

    The figure is the noise's power at half the highest frequency over that at the highest: 1 for
    independent noise, and 3 for linear interpolation at half a voxel. It is read at the very
    highest frequencies of the other axes, which the optics do not pass, and in the flattest boxes.
    """
    found = {}
    axes = long_axes(blocks[0])
    sides = [(8 if len(axes) < 3 else 4) if axis in axes else 1 for axis in range(blocks[0].ndim)]
    for axis in (axis for axis in axes if blocks[0].shape[axis] >= 12):
        powers: list[list[np.ndarray]] = [[], []]
        for block in blocks:
            for other in (other for other in axes if other != axis):
                for _ in range(min(block.shape[other] // 8, 6 // (len(axes) - 1) ** 2) or 1):
                    block = filtered(block.astype(float), SECOND_DIFFERENCE, other)
            fine = np.moveaxis(
                np.moveaxis(filtered(block, SECOND_DIFFERENCE, axis), axis, 0)[1:-1], 0, axis
            )
            for power, values in zip(
                powers, (fine, filtered(block, SECOND_DIFFERENCE, axis, 2)), strict=True
            ):
                power.append(block_means(values**2, sides).ravel())
        near, far = map(np.concatenate, powers)
        near, far = near[near * far > 0], far[near * far > 0]
        if near.size >= 20:
            flat = near * far <= np.quantile(near * far, 0.5)
            logarithms = np.log(far[flat] / near[flat])
            # Only what stands clear of chance counts, so a small image errs towards none.
            doubt = logarithms.std() / np.sqrt(logarithms.size)
            found[axis] = max(1.0, float(np.exp(np.median(logarithms) - 2 * doubt)))
    return found


def excess_power(blocks: Sequence[np.ndarray], variance: Variance) -> float:
    """Return the noise's power at the specimen's frequencies, over its finest `variance`."""
    # Texture raises the quietest patches too, so they are believed only as far as the correlation
    # c allows. Interpolation gives about c ** 2, and the stronger filter of a colour camera c ** 4.
    shared = min(math.prod(noise_correlations(blocks).values()), 4.0)
    most = shared ** (shared**2)
    tables = {b: _patches(blocks, variance, b) for b in _BINNINGS if most > 1}
    powers = {b: power for b, table in tables.items() if (power := _quiet_power(table))}
    if 1 not in powers:
        return 1.0
    # Filtered noise looks just like a fine, even texture. It is only taken for noise as far as the
    # image shows something coarser than its average patch besides, which a field of spots does not.
    sides = (1, _COARSE, _COARSE)[-blocks[0].ndim :]
    means = finite([block_means(block, sides) for block in blocks])
    coarse = _COARSE**2 * means.var() / variance(means).mean() if means.size > 3 else 0.0
    average = np.average(tables[1][:, 1], weights=variance(tables[1][:, 0]))
    fine = max(min(powers[1], most, (coarse / average / 4) ** 2), 1.0)
    # Towards low frequencies a specimen's power more than doubles in each octave, and the noise's
    # does not. So the noise is read at the shoulder between the two.
    shoulder = min(powers, key=lambda binning: powers[binning] / binning)
    return float(fine * np.clip(powers[shoulder] / powers[1], 1, math.sqrt(fine)))


def _quiet_power(patches: np.ndarray) -> float | None:
    """Return the power in the patches whose surroundings are quietest, by class of brightness.

    The specimen can only add to it, so the least of the classes is taken.
    """
    if not (count := min(len(patches) // _LEAST_PATCHES, _BRIGHTNESS_CLASSES)):
        return None
    classes = np.array_split(patches[np.argsort(patches[:, 0])], count)
    return float(min(c[c[:, 2] <= np.quantile(c[:, 2], 0.25), 1].mean() for c in classes))


def _patches(blocks: Sequence[np.ndarray], variance: Variance, binning: int) -> np.ndarray:
    """Return a row for each patch: its brightness, its power, and the power round it.

    Powers are over `variance`, in waves about six binned pixels long.
    """
    from scipy import fft, ndimage

    order = np.add.outer(*[np.arange(_PATCH)] * 2)
    # Patches two strides away share no voxel, and so no noise, with the one in the middle.
    ring = np.pad(np.zeros((3, 3)), 1, constant_values=1)
    tables = [np.empty((0, 3))]
    for block in blocks:
        sides = (min(2, len(block)), binning, binning)[-block.ndim :]
        if min(block.shape[-2:]) < _PATCH * binning:
            continue
        windows = sliding_window_view(block_means(block, sides), (_PATCH,) * 2, (-2, -1))
        waves = fft.dctn(windows[..., ::_STRIDE, ::_STRIDE, :, :], axes=(-2, -1), norm="ortho")
        level = waves[..., 0, 0] / _PATCH
        power = np.mean(waves[..., (order >= 2) & (order <= 4)] ** 2, axis=-1)
        power *= math.prod(sides) / variance(level)
        around = ndimage.correlate(power, ring[(None,) * (block.ndim - 2)], mode="mirror")
        usable = np.isfinite(around) & (power > 0)
        tables.append(np.stack([each[usable] for each in (level, power, around)], axis=1))
    return np.concatenate(tables)
