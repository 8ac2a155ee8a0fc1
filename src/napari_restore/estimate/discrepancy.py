"""Find the strength that leaves the data term at the level of the noise."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..backend.arrays import Array, namespace, to_host
from ..model.model import Model
from ..model.problem import STRENGTH_REACH, Units, build_problem, implied_strength, predict
from ..noise import Gaussian
from ..noise.statistics import detail, finite
from ..progress import Monitor
from ..solvers import ADMM
from ..solvers.driver import Run
from ..terms.problem import Problem
from .folds import Crop

# The secant search settles in fewer trials, unless no strength meets the noise's level.
_MOST_TRIALS = 14
# The finest tolerance that the search can meet, in rounding errors.
_FINEST = 20


def expected_loss(model: Model, crops: Sequence[Array]) -> float:
    """Return the data term's mean per trusted voxel at the truth, in the objective's units."""
    xp = namespace(crops[0])
    trusted = xp.concatenate([crop[xp.isfinite(crop)] for crop in crops])
    losses = [noise.expected_loss(trusted) for noise in model.noises]
    if None not in losses:
        return float(np.mean([loss for loss in losses if loss is not None]))
    # What impulses leave behind is the rounding of the input, and whatever detection missed.
    details = finite([detail(channel) for crop in crops for channel in to_host(crop)])
    span = float(to_host(trusted.max() - trusted.min()))
    if not details.size:
        return 1e-3 * span
    if getattr(model.noises[0], "detect", False):
        return max(float(np.median(np.abs(details))) * 1.18, 1e-5 * span)
    from scipy.ndimage import median_filter

    planes = [channel for crop in crops for channel in to_host(crop)]
    errors = [plane - median_filter(np.nan_to_num(plane), 5, axes=(-2, -1)) for plane in planes]
    return max(float(np.abs(finite(errors)).mean()), 1e-5 * span)


def _total_loss(problem: Problem, units: Units, image: Array) -> float:
    fidelity = problem.data.function
    losses = fidelity.weight * fidelity.loss(predict(problem, image), problem.framed(fidelity.data))
    return float(to_host(namespace(image).nansum(losses, dtype=float))) * units.level


def match_noise(model: Model, given: Sequence[Crop], monitor: Monitor) -> float:
    """Return the strength that meets the discrepancy principle, starting from the model's own."""
    tolerance = 0.3 * ADMM.tolerance
    if model.tolerance is not None:
        tolerance = min(model.tolerance, tolerance)
    crops = [crop.data for crop in given]
    models = [replace(crop.model, prior=model.prior, strengths=model.strengths) for crop in given]
    loss = expected_loss(model, crops)
    if len(crops) == 1 and len(set(model.noises)) == 1 and isinstance(model.noises[0], Gaussian):
        problem, _ = build_problem(replace(models[0], misfit_bound=loss), crops[0])
        if Run(problem, ADMM()).advance(model.max_iterations, tolerance, monitor) == "cancelled":
            return model.strengths[0]
        return implied_strength(problem, model.strengths[0])
    tolerance = max(tolerance, _FINEST * float(np.finfo(crops[0].dtype).eps))
    trusted = sum(int(to_host(namespace(crop).isfinite(crop).sum())) for crop in crops)
    posed = list(map(build_problem, models, crops))
    runs = [Run(problem, ADMM()) for problem, _ in posed]
    place, points = 0.0, []
    for trial in range(_MOST_TRIALS):
        watch = monitor.step("", trial / _MOST_TRIALS, 0)
        total = 0.0
        for run, (problem, units) in zip(runs, posed, strict=True):
            if run.advance(model.max_iterations, tolerance, watch) == "cancelled":
                return model.strengths[0] * math.exp(place)
            total += _total_loss(problem, units, problem.clipped(run.image))
        miss = math.log(max(total / (loss * trusted), 1e-30))
        if abs(miss) < 3 * tolerance:
            break
        points.append((place, miss))
        step = _next_place(points) - place
        if abs(place + step) > math.log(STRENGTH_REACH):
            break
        place += step
        for problem, _ in posed:
            problem.scale_strength(math.exp(step))
    return model.strengths[0] * math.exp(place)


def _next_place(points: Sequence[tuple[float, float]]) -> float:
    """Take a safeguarded secant step on the (log strength, log miss) points tried so far."""
    place, miss = points[-1]
    step = -math.copysign(1.0, miss)
    if len(points) > 1 and place != points[-2][0]:
        slope = (miss - points[-2][1]) / (place - points[-2][0])
        step = min(max(-miss / slope, -1.5), 1.5) if slope > 0 else step
    below = max((x for x, y in points if y < 0), default=-math.inf)
    above = min((x for x, y in points if y > 0), default=math.inf)
    if not below < place + step < above and math.isfinite(below + above):
        return (below + above) / 2
    return place + step
