"""Give back the light that a prior takes from small, bright things."""

from __future__ import annotations

from ..backend.arrays import Array, namespace, scipy_module
from ..terms.problem import Problem

_WINDOWS = {2: 11, 3: 5}


def return_light(problem: Problem, image: Array, baseline: Array, sharp: bool) -> None:
    """Scale `image` above `baseline`, in place, so that its blur holds the data's light locally.

    The factor is the data over the prediction, both above the baseline and both blurred by the
    PSF, and by a box as well if the PSF is `sharp`. So little noise comes back with the light.
    """
    xp, blur = namespace(image), problem.data.operator
    data = problem.data.function.data
    predicted = blur.apply(image[None])[0]

    def spread(values: Array) -> Array:
        total = xp.zeros((1, *image.shape), image.dtype)
        blur.add_adjoint(xp.where(xp.isnan(data), xp.zeros_like(values), values)[None], total)
        if sharp:
            window = (1, *[_WINDOWS[image.ndim - 1]] * (image.ndim - 1))
            for _ in range(2):
                scipy_module("ndimage", image).uniform_filter(total[0], window, total[0])
        return total[0]

    missing, light = spread(data - predicted), xp.maximum(spread(predicted - baseline), 0)
    # Where there is next to no light, the ratio is all noise.
    light += 0.02 * problem.framed(light).mean() + 1e-12
    image += xp.clip(missing / light, -0.5, 0.5) * xp.maximum(image - baseline, 0)
