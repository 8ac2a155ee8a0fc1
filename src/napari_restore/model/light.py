"""Keep a result's intensities measurable.

A prior takes light from small bright things, and a lower bound adds some to empty space, where it
lets noise go only upwards. One smoothed Richardson-Lucy step undoes the first, and an even shave
the second, so that the result's blur holds the data's light.
"""

from __future__ import annotations

import numpy as np

from ..backend.arrays import Array, inner, namespace, to_host
from ..backend.filters import box_taps, filter_axes
from ..terms.problem import Problem
from .film import with_time
from .model import Model
from .problem import Units

# A PSF that passes more of a voxel's noise than this is helped by a box of this side.
_SHARP_NORM, _BOX_SIDES = 0.09, {2: 11, 3: 5}
_MOST_SHAVES, _CLOSE_ENOUGH = 8, 1e-3


def conserve_light(model: Model, problem: Problem, units: Units, image: Array) -> None:
    """Correct `image`, which lies on the problem's whole grid, in place."""
    xp, blur, fidelity = namespace(image), problem.data.operator, problem.data.function
    untrusted = xp.isnan(fidelity.data)

    def gather(values: Array) -> Array:
        """Send trusted values back to the voxels that they came from."""
        total = xp.zeros((1, *image.shape), image.dtype)
        blur.add_adjoint(xp.where(untrusted, xp.zeros_like(values), values)[None], total)
        return total[0]

    predicted = blur.apply(image[None])[0]
    data = fidelity.nearest_allowed(predicted, fidelity.data)
    missing, light = gather(data - predicted), gather(predicted)
    if model.kernel_norm > _SHARP_NORM:
        sides = (_BOX_SIDES[len(model.scales)],) * len(model.scales)
        box = box_taps(sides if len(sides) == image.ndim - 1 else with_time(sides, 1))
        for values in (missing, light):
            filter_axes(values, [np.convolve(taps, taps) for taps in box], "reflect")
    # The data over the prediction, both smoothed. Where there is next to no light it is all noise.
    xp.maximum(light, 0, out=light)
    light += 0.02 * problem.framed(light).mean() + 1e-12
    signal = xp.maximum(image, 0)
    change = xp.clip(missing / light, -0.5, 0.5) * signal
    image += change
    signal += change

    seen = gather(xp.ones_like(image))
    surplus = xp.nansum(predicted - data, dtype=float) + inner(seen, change)
    deviation = xp.sqrt(fidelity.shift.mean() / units.level)
    image -= xp.minimum(signal, _shave(signal, seen, *to_host(xp.stack([surplus, deviation]))))


def _shave(signal: Array, seen: Array, surplus: float, limit: float) -> float:
    """Find the depth, at most `limit`, whose removal from every voxel takes `surplus` away."""
    xp, depth = namespace(signal), 0.0
    enough = _CLOSE_ENOUGH * float(to_host(inner(seen, signal)))
    for _ in range(_MOST_SHAVES):
        # Newton's method, which approaches from below.
        sums = [inner(seen, xp.minimum(signal, depth)), inner(seen, signal > depth)]
        taken, slope = to_host(xp.stack(sums)).tolist()
        if surplus - taken <= enough or slope <= 0 or depth >= limit:
            break
        depth = float(min(depth + (surplus - taken) / slope, limit))
    return depth
