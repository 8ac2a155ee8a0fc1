"""Keep a result's intensities measurable.

A prior takes light from small bright things, and a lower bound adds some to empty space, where it
lets noise go only upwards. One smoothed Richardson-Lucy step undoes the first, and subtracting a
constant the second, so that the total flux of the result's blur matches the data's.
"""

from __future__ import annotations

import math

import numpy as np

from ..backend.arrays import Array, inner, namespace, to_host
from ..backend.filters import box_taps, filter_axes
from ..terms.problem import Problem
from .joined_frames import with_time
from .model import Model
from .problem import Units

# A PSF that passes more of a voxel's noise than this is helped by a box of this side.
_SHARP_NORM, _BOX_SIDES = 0.09, {2: 11, 3: 5}
# In variances. More gives a smoother result, and less gives the dimmest objects more light.
_NOISE_MARGIN = 2.0
# The largest share of an object's light that may pass for noise, and so stay lost. More gains
# up to 0.03 dB on real frames, and leaves the dimmest spots a fifth too dim.
_MOST_NOISE = 0.04
_MOST_STEPS, _CLOSE_ENOUGH = 8, 1e-3


def conserve_light(
    model: Model, problem: Problem, units: Units, image: Array, error: Array
) -> None:
    """Correct `image`, which lies on the problem's whole grid like the `error` field, in place."""
    xp, blur, fidelity = namespace(image), problem.data.operator, problem.data.function
    untrusted = xp.isnan(fidelity.data)

    def gather(values: Array) -> Array:
        """Send trusted values back to the voxels that they came from."""
        total = xp.zeros((1, *image.shape), image.dtype)
        blur.add_adjoint(xp.where(untrusted, xp.zeros_like(values), values)[None], total)
        return total[0]

    def residuals() -> tuple[Array, Array]:
        predicted = blur.apply(image[None])[0] + error
        return fidelity.nearest_allowed(predicted, fidelity.data) - predicted, predicted

    def subtract_surplus(surplus: Array) -> None:
        signal, limit = xp.maximum(image, 0), xp.sqrt(fidelity.typical_shift / units.level)
        image[...] -= xp.minimum(signal, _depth(signal, seen, *to_host(xp.stack([surplus, limit]))))

    seen, (missing, light) = gather(xp.ones_like(image)), residuals()
    share = 1.0
    if model.local:
        # Done first, so that the next step gives dim objects back what this takes from them.
        subtract_surplus(-xp.nansum(missing, dtype=float))
        missing, light = residuals()
        # Where the background outshines the specimen, a residual says little of its light.
        share = xp.maximum(light, 0)
        share /= share + fidelity.shift + 1e-20
    surplus = -xp.nansum(missing, dtype=float)
    missing, light = gather(share * missing), gather(share * light)
    del share
    if model.blur.norm > _SHARP_NORM:
        sides = (_BOX_SIDES[len(model.scales)],) * len(model.scales)
        box = box_taps(sides if len(sides) == image.ndim - 1 else with_time(sides, 1))
        for values in (missing, light):
            filter_axes(values, [np.convolve(taps, taps) for taps in box], "reflect")
    # The data over the prediction, both smoothed. Where there is next to no light it is all noise.
    xp.maximum(light, 0, out=light)
    if model.local and not model.blur:
        # With no blur to quieten it, the noise would come back too. So the residual is
        # shrunk towards its share of the block's total.
        quieter = math.prod(float(np.sum(np.convolve(taps, taps) ** 2)) for taps in box)
        trend = light * (missing.sum() / (light.sum() + 1e-30))
        missing -= trend
        noise = light * quieter / units.level
        noise = xp.where(missing > 0, xp.minimum(noise, (_MOST_NOISE * light) ** 2), noise)
        missing *= xp.maximum(1 - _NOISE_MARGIN * noise / (missing**2 + 1e-30), 0)
        missing += trend
    if model.local:
        scale = float(model.prior.scale) / units.size
        usual = scale**2 / (scale + fidelity.typical_shift)
    else:
        usual = problem.framed(light).mean()
    light += 0.02 * usual + 1e-12
    change = xp.clip(missing / light, -0.5, 0.5) * xp.maximum(image, 0)
    image += change
    subtract_surplus(surplus + inner(seen, change))


def _depth(signal: Array, seen: Array, surplus: float, limit: float) -> float:
    """Find the depth, at most `limit`, whose removal from every voxel takes `surplus` away."""
    xp, depth = namespace(signal), 0.0
    enough = _CLOSE_ENOUGH * float(to_host(inner(seen, signal)))
    for _ in range(_MOST_STEPS):
        # Newton's method, which approaches from below.
        sums = [inner(seen, xp.minimum(signal, depth)), inner(seen, signal > depth)]
        taken, slope = to_host(xp.stack(sums)).tolist()
        if surplus - taken <= enough or slope <= 0 or depth >= limit:
            break
        depth = float(min(depth + (surplus - taken) / slope, limit))
    return depth
