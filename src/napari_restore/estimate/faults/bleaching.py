"""Find how fast a widefield stack bleaches along Z.

Every plane of a widefield stack holds the light of the whole specimen, however that is spread in
depth. So their totals differ only by bleaching, and by the light that crosses the frame's sides.
Under any other PSF, bleaching cannot be told from a specimen that fades with depth.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ...backend.arrays import to_host
from ...model.faults import Faults
from ...noise import Poisson
from ...progress import Monitor
from ..pilot import binned_frame, pilot_restoration
from .reader import FrameReader

# A rate is the logarithm of the last plane's brightness over the first's. The least that is
# believed in a wide frame, and what is added if the cone is as wide as the frame. The quality
# benchmark's specimens, in frames of 80 pixels, show up to 0.1 with no bleaching.
_LEAST_RATE, _NARROW_FRAME_RATE = 0.04, 0.08
# The pilots' binning and length, and the gap between their two rates. Finer ones only take longer.
_BINNING, _ITERATIONS, _RATE_STEP = 8, 20, 0.2


def find_bleaching(reader: FrameReader, faults: Faults, xp: Any, monitor: Monitor) -> Faults:
    """Add an exponential decay from either end of the stack, if its planes plainly show one."""
    model, (depth, *sides) = reader.model, reader.source.shape
    noise = model.noises[0]
    if not (model.blur.is_widefield and isinstance(noise, Poisson)):
        return faults
    corrected = replace(model, noises=(replace(noise, background=0.0),), faults=(faults,))
    coarse, data, *_ = binned_frame(corrected, reader.source, reader.frame, xp, most=_BINNING)
    light, places = data[0] - faults.dark, np.linspace(-0.5, 0.5, depth)
    # Totals compare only over the pixels that every plane has.
    lit = np.isfinite(light).any(axis=(1, 2))
    common = np.isfinite(light[lit]).all(axis=0)
    totals = light[lit][:, common].sum(axis=1, dtype=float)
    if lit.sum() < depth / 2 or totals.min() <= 0:
        return faults

    def slope(values: np.ndarray) -> float:
        return float(np.polyfit(places[lit], np.log(np.maximum(values, 1e-30)), 1)[0])

    def unexplained(rate: float) -> float:
        """Return the slope that a pilot restoration leaves, once this rate is undone."""
        gains = np.exp(rate * places)
        steady = xp.asarray((light / gains[:, None, None] + faults.dark)[None], np.float32)
        fitted = to_host(pilot_restoration(coarse, steady, _ITERATIONS, monitor)[1])[0]
        return slope(totals / gains[lit]) - slope((fitted - faults.dark)[lit][:, common].sum(1))

    seen = slope(totals)
    narrowness = min(1.0, 2 * model.blur.haze_radius(depth / 2) / min(sides))
    least = _LEAST_RATE + _NARROW_FRAME_RATE * narrowness
    if abs(seen) < least:
        return faults
    # What is unexplained is linear in the rate, and zero at the right one.
    first, second = unexplained(seen), unexplained(seen + math.copysign(_RATE_STEP, -seen))
    if (first - second) * seen >= 0:
        return faults
    rate = seen + math.copysign(_RATE_STEP, -seen) * first / (first - second)
    # The pilot's share of the answer is its least certain part.
    if abs(rate) < least + abs(rate - seen):
        return faults
    gains = np.exp(rate * places - abs(rate) / 2)[:, None, None]
    sizes = {**faults.sizes, "bleaching": 1 - math.exp(-abs(rate))}
    return replace(faults, gains=(*faults.gains, gains), sizes=sizes)
