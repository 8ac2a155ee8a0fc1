"""Find the voxels that a noise model cannot have given, and those that the bounds rule out."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import replace

import numpy as np

from ..backend.arrays import Array, namespace, to_host
from ..noise import Impulse
from ..noise.impulse import RANDOM_VALUED
from ..noise.statistics import MEDIAN_DEVIATION, block_means
from ..priors import TV
from ..progress import Monitor
from ..solvers import ADMM
from ..solvers.driver import Run
from .model import Model
from .problem import build_problem, predict


def screen(
    model: Model, data: Array, monitor: Monitor, counted: tuple[slice, ...] = ()
) -> Counter[str]:
    """Set what is no measurement to NaN in (channel, *space) `data`.

    Return how many such voxels the spatial index `counted` holds, by cause.
    """
    xp = namespace(data)
    counts: Counter[str] = Counter()
    second_look = any(
        isinstance(noise, Impulse) and noise.detect and noise.kind == RANDOM_VALUED
        for noise in model.noises
    )
    original = data.copy() if second_look and model.blur else None
    for channel, (values, noise) in enumerate(zip(data, model.noises, strict=True)):
        outliers = noise.outliers(values, model.blur.own_array(channel))
        if outliers is not None:
            counts[noise.name] += int(to_host(outliers[counted].sum()))
            values[outliers] = xp.nan
    if original is not None and not to_host(xp.isnan(data).all()):
        _detect_again(model, original, data, monitor.step("detecting impulses", share=0))
    return counts


def _detect_again(model: Model, original: Array, data: Array, monitor: Monitor) -> None:
    """Re-decide which voxels are impulses, by how far they lie from a pilot result's blur.

    A blurred image is predicted far better by the model than by a voxel's neighbours.
    """
    xp = namespace(data)
    ends = [noise.ends for noise in model.noises if isinstance(noise, Impulse)]
    span = max(high - low for low, high in ends)
    estimate = None
    for divisor, least in ((1.5, 0.1), (3.0, 0.05), (5.0, 0.02)):
        pilot = replace(model, prior=TV()).at_strength(model.blur.norm / divisor)
        problem, units = build_problem(pilot, data, estimate)
        run = Run(problem, ADMM())
        if run.advance(40, 2e-3, monitor) == "cancelled":
            return
        estimate = units.outward(problem.framed(run.image))
        errors = xp.abs(units.outward(predict(problem, run.image)) - original)
        deviation = xp.median(errors[xp.isfinite(data)]) / MEDIAN_DEVIATION
        trusted = errors <= xp.maximum(3 * deviation, least * span)
        data[...] = xp.where(trusted, original, xp.full_like(original, xp.nan))


def count_beyond_bounds(model: Model, data: Array, kept: tuple[slice, ...]) -> Counter[str]:
    """Count the `kept` voxels that lie "below" or "above" the bounds by more than noise allows."""
    counts: Counter[str] = Counter()
    for channel, (noise, (low, high)) in enumerate(zip(model.noises, model.bounds, strict=True)):
        if not model.blur.keeps_levels:
            # Only the level of no signal is the same before the blur and after it.
            low, high = None if low != noise.lower_bound else low, None
        for cause, bound, sign in (("below", low, -1), ("above", high, 1)):
            if bound is not None and noise.is_additive:
                excess = sign * (to_host(data[channel]) - bound)
                deviation = np.asarray(noise.deviation(np.full(1, bound))).item()
                if model.camera:
                    noisier = np.maximum(to_host(model.read_excess(data))[channel], 0)
                    excess *= deviation / noise.deviation(bound + noisier)
                counts[cause] += _count_excess(excess[kept[1:]], deviation)
    return counts


def _count_excess(excess: np.ndarray, deviation: float) -> int:
    """Count the positive voxels in and beside boxes whose mean is far above zero."""
    from scipy.ndimage import maximum_filter

    counts = []
    for side in (2, 8):
        sides = [
            min(pair) for pair in zip(excess.shape[::-1], (side, side, side // 2), strict=False)
        ][::-1]
        voxels = math.prod(sides)
        is_far = block_means(excess, sides) > 7 * deviation / math.sqrt(voxels)
        if is_far.any():
            is_far = maximum_filter(is_far, 3)
            counts.append(
                round(voxels * block_means((excess > 0).astype(np.float32), sides)[is_far].sum())
            )
    return max(counts, default=0)
