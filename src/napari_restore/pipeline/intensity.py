"""Give back the light that a prior takes from small, bright things."""

from __future__ import annotations

from ..backend.arrays import Array, namespace, scipy_module
from ..terms.problem import Problem
from .model import predict

TUNE = dict(width=9, soft=0.05, on=True)


def return_light(problem: Problem, image: Array, baseline: Array) -> None:
    """Scale `image` above `baseline`, in place, so that its blur holds the data's light locally.

    This is one Richardson-Lucy step with its correction smoothed, so that no noise comes back.
    """
    if not TUNE["on"]:
        return
    xp = namespace(image)
    data = problem.framed(problem.data.function.data)
    predicted = predict(problem, image)
    untrusted = xp.isnan(data)
    missing, light = data - predicted, predicted - baseline
    missing[untrusted] = light[untrusted] = 0
    smooth = scipy_module("ndimage", image).uniform_filter
    window = (1, *(min(TUNE["width"], length) for length in data.shape[1:]))
    for values in (missing, light):
        for _ in range(2):
            smooth(values, window, output=values)
    xp.maximum(light, 0, out=light)
    light += TUNE["soft"] * light.mean() + 1e-12
    missing /= light
    xp.clip(missing, -0.5, 0.5, out=missing)
    seen = problem.framed(image)
    seen += missing * xp.maximum(seen - baseline, 0)
