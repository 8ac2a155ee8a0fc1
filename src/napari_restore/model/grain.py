"""A prior's grain: the result is sought among slightly smoothed images.

Smoothing the unknown image is the same as widening the PSF, so it costs the solver nothing. It
stops a norm from drawing cusps at the tops of spots and threads that are really round.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..backend.arrays import Array
from ..backend.filters import filter_axes
from ..operators.convolution import Kernels
from ..operators.kernel import smoothing_taps
from ..priors import Prior

# A PSF whose peak has neighbours this bright spans enough voxels for the full grain.
_WELL_SAMPLED = 0.6


def neighbour_shares(kernel: np.ndarray) -> list[float]:
    """Return the peak's brighter neighbour over the peak, along each axis."""
    peak: Any = np.unravel_index(kernel.argmax(), kernel.shape)
    shares = []
    for axis, index in enumerate(peak):
        line = np.pad(kernel[(*peak[:axis], slice(None), *peak[axis + 1 :])], 1)
        shares.append(float(max(line[index], line[index + 2], 0) / line[index + 1]))
    return shares


def side_weights(kernels: Kernels, prior: Prior) -> tuple[float, ...]:
    """Return half the variance of the smoothing along each axis, in voxels, if there is any."""
    shares = np.min([neighbour_shares(kernel) for kernel in kernels.values()], axis=0)
    grains = prior.grains(np.minimum(1, shares / _WELL_SAMPLED).tolist())
    return tuple(grain / 4 for grain in grains) if any(grains) else ()


def smooth(values: Array, sides: tuple[float, ...], mode: str) -> Array:
    """Smooth the trailing axes in place. `mode` is as in `scipy.ndimage`."""
    return filter_axes(values, [smoothing_taps(side) for side in sides], mode)


def widened(kernel: np.ndarray, sides: tuple[float, ...]) -> np.ndarray:
    """Return the kernel that smooths and then blurs."""
    if not sides:
        return kernel
    pads = [(len(smoothing_taps(side)) // 2,) * 2 for side in sides]
    return smooth(np.pad(kernel, pads), sides, "constant")
