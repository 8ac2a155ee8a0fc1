"""Short restorations that look under the blur, before the settings are known."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..backend.arrays import Array, namespace, to_host
from ..inputs.screening import read_screened
from ..inputs.source import Region, Source
from ..model.model import Model
from ..model.problem import build_problem, predict
from ..noise import Poisson
from ..noise.statistics import block_means
from ..priors import Hessian
from ..progress import Monitor
from ..solvers import ADMM
from ..solvers.driver import Run
from .strength import first_strength

# A frame is binned to about this many pixels a side, but as a rule no further than by this factor.
_BINNED_SIDE, _MOST_BINNING = 96, 4
# A frame is read in strips of this size, which bounds the memory.
_STRIP_VOXELS = 2**21
# On the quality benchmark's widefield scenes, and on real stacks, a continued PSF leaves up to 3%
# more of the contrast unexplained than its array does. If the array made the blur, that is 6-40%.
_UNEXPLAINED, _WORSE = 0.042, 1.4


class Binned(NamedTuple):
    """Pixels binned by a `factor` from a `corner` of the frame on, and the model for them."""

    model: Model
    data: np.ndarray
    factor: int
    corner: tuple[int, int]


def pilot_restoration(
    model: Model, crop: Array, iterations: int, monitor: Monitor
) -> tuple[Array, Array]:
    """Return a result on the whole grid, and its blur in the frame, whatever the user's prior."""
    xp, baseline = namespace(crop), model.noises[0].likelihood().origin
    signal = to_host(xp.stack([xp.nanmean(crop) - baseline, xp.nanstd(crop)]))
    prior = Hessian(adaptive=True, grain=0.55, scale=float(max(signal[0], 0.05 * signal[1])) or 1.0)
    pilot = replace(model, prior=prior, given_bounds=None, misfit_bound=None, psf_error=0.0)
    pilot = pilot.at_strength(first_strength(pilot, crop) / 3)
    problem, units = build_problem(pilot, crop.astype(np.float32))
    run = Run(problem, ADMM())
    run.advance(iterations, 0, monitor)
    image = pilot.with_grain(problem.clipped(run.image))
    return units.outward(image), units.outward(predict(problem, run.image))


def binned_frame(
    model: Model,
    source: Source,
    frame: tuple[int, ...],
    xp: Any,
    around: Region | None = None,
    side: int = 4 * _BINNED_SIDE // 3,
    most: int = _MOST_BINNING,
) -> Binned:
    """Bin the pixels of one channel's stack, to at most `side` round its middle or a region's."""
    depth, *sides = source.shape
    factor = min(most, math.ceil(max(sides) / _BINNED_SIDE) + 1, max(1, min(sides) // 8))
    counts = [min(length // factor, side) for length in sides]
    middles = [sum(span) for span in around[1:]] if around else sides
    top, left = (
        min(max((twice - count * factor) // 2, 0), length - count * factor)
        for twice, length, count in zip(middles, sides, counts, strict=True)
    )
    rows = max(1, _STRIP_VOXELS // (depth * counts[1] * factor**2))

    def strip(first: int) -> np.ndarray:
        span = (top + first * factor, top + min(first + rows, counts[0]) * factor)
        region = ((0, depth), span, (left, left + counts[1] * factor))
        data, _ = read_screened(
            source, frame, model.channels, region, model.saturations, model.padded, xp
        )
        model.correct(data, region)
        known, sums = (
            to_host(block_means(each, (1, 1, factor, factor)))
            for each in (xp.isfinite(data).astype(np.float32), xp.nan_to_num(data))
        )
        return sums / np.where(known >= 0.5, known, np.nan)

    # The search for bleaching and that for the background ask for the same view.
    view = (
        frame,
        model.channels.start,
        model.saturations,
        model.faults,
        factor,
        (top, left, *counts),
    )
    data = source.remember(
        view, lambda *_: np.concatenate([*map(strip, range(0, counts[0], rows))], axis=2), 1
    )
    coarse = replace(
        model.with_kernel(model.blur.own[0].binned(factor)),
        noises=(model.noises[0].averaged(factor**2),),
        scales=(min(1.0, model.scales[0] * factor), *model.scales[1:]),
        # Shifts hardly show in binned pixels.
        faults=(),
        camera=None,
    )
    return Binned(coarse, data, factor, (top, left))


def cone_is_refuted(
    model: Model, source: Source, frame: tuple[int, ...], xp: Any, monitor: Monitor
) -> bool:
    """Tell whether one channel's image was plainly blurred by its PSF's array alone.

    A PSF that stops short has more freedom, and often fits a real stack somewhat better. So the
    whole PSF must leave much more of the stack's contrast unexplained.
    """
    whole = model.blur.own[0]
    assert whole.as_given is not None
    if isinstance(noise := model.noises[0], Poisson):
        model = replace(model, noises=(replace(noise, background=0.0),))
    misfits = []
    for kernel in (whole.without_extrapolation(), whole):
        coarse, data, *_ = binned_frame(model.with_kernel(kernel), source, frame, xp)
        if not np.isfinite(data).any() or np.nanmin(data) == np.nanmax(data):
            return True
        predicted = to_host(pilot_restoration(coarse, xp.asarray(data), 80, monitor)[1])
        errors = (data - predicted, data - np.nanmean(data))
        misfit, contrast = (np.var(block_means(np.nan_to_num(e), (1, 2, 4, 4))) for e in errors)
        misfits.append(float(misfit / (contrast or 1.0)))
    return misfits[1] - misfits[0] > _UNEXPLAINED**2 and misfits[1] > _WORSE * misfits[0]
