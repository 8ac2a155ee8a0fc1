"""The haze that a widefield stack's crop gets from the specimen round it.

A crop would need a pad as wide as the cone to explain that light. But it is smooth, so a pilot
restoration of a binned view can supply it, and a narrow pad is then enough.
"""

from __future__ import annotations

from dataclasses import replace
from typing import cast

import numpy as np

from ..backend.arrays import Array, namespace, to_host
from ..backend.transforms import fast_length
from ..inputs.source import Region, Source
from ..model.blurs import data_operator
from ..model.model import Model
from ..noise import Poisson
from ..priors import Hessian
from ..progress import Monitor
from .cross_validation import Crop
from .pilot import Binned, binned_frame, pilot_restoration

_VIEW_SIDE = 64


def view_around(model: Model, source: Source, frame: tuple[int, ...], region: Region) -> Binned:
    """Return a binned view that is wide enough to hold a region's cone."""
    return binned_frame(model, source, frame, region, _VIEW_SIDE)


def without_far_haze(crop: Crop, region: Region, view: Binned, pad: int, monitor: Monitor) -> Crop:
    """Return the crop of a `region` with a narrow `pad`, less the light that this cannot explain.

    That is the pilot's blur on the view's grid, less the blur of its near part on the narrow one,
    where some of the cone wraps round. Its mean goes into the background.
    """
    from scipy.ndimage import map_coordinates

    xp, noise = namespace(crop.data), cast(Poisson, crop.model.noises[0])
    shape, coarse = crop.data.shape[1:], replace(view.model, prior=Hessian())
    grid = (crop.model.grid(shape)[0], *(fast_length(n + pad) for n in shape[1:]))
    whole, _ = pilot_restoration(view.model, xp.asarray(view.data), 25, monitor)
    whole -= coarse.noises[0].likelihood().origin
    places: list[np.ndarray] = [np.arange(*region[0])]
    near = []
    for span, side, corner, length in zip(
        region[1:], grid[1:], view.corner, whole.shape[2:], strict=True
    ):
        count = min(round(side / view.factor), length)
        first = round((sum(span) / 2 - corner) / view.factor - count / 2)
        near.append(xp.asarray((first + np.arange(count)) % length))
        places.append((np.arange(*span) - corner + 0.5) / view.factor - 0.5 - first)

    def blurred(image: Array) -> Array:
        model = replace(coarse, fixed_grid=image.shape[1:])
        return data_operator(model, view.data.shape[1:], image).apply(image[None])[0]

    window = (..., near[0][:, None], near[1])
    haze = to_host(blurred(whole)[window] - blurred(whole[window].copy()))[0]
    haze = map_coordinates(haze, np.meshgrid(*places, indexing="ij"), order=1, mode="nearest")
    # Light that is left in keeps the photon noise at about its true size.
    level = max(float(haze.mean()), 0.0)
    noise = replace(noise, background=float(noise.background) + level)
    model = replace(crop.model, noises=(noise,), fixed_grid=grid)
    return Crop(crop.data - xp.asarray(haze - level, crop.data.dtype), model)
