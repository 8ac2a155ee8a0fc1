"""The haze that a widefield stack's crop gets from the specimen round it.

A crop would need a pad as wide as the cone to explain that light. But it is smooth, so a pilot
restoration of a binned view can supply it, and a narrow pad is then enough.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np

from ..backend.arrays import Array, namespace, to_host
from ..backend.transforms import fast_length
from ..inputs.checks import open_source
from ..inputs.source import Region, Source
from ..model.model import Model
from ..model.movement import data_operator
from ..noise import Poisson
from ..priors import Hessian
from ..progress import Monitor
from ..recipe.settings import Settings
from .folds import Crop
from .pilot import Binned, binned_frame, pilot_restoration

# In binned pixels, and the most that this makes in the frame's own.
_VIEW_SIDE, VIEW_PIXELS = 64, 256
# A wider pad holds more of the cone, but chooses no better on the quality benchmark.
_NARROW_PAD = 16
# A wider crop leaves the view no margin, and its own pad is then a small part of the work.
_WIDEST_CROP = 160


@dataclass(frozen=True, eq=False)
class Surroundings:
    """A wider `image` round a crop, with its `mask`, and the crop's `corner` in it along Y and X.

    It remembers the haze, so it serves runs whose `settings` differ in nothing but the strength.
    """

    image: Any
    mask: Any
    settings: Settings
    corner: tuple[int, ...]
    _found: dict[Any, Any] = field(default_factory=dict)

    def narrowed(
        self, model: Model, frame: tuple[int, ...], region: Region, xp: Any, monitor: Monitor
    ) -> tuple[Model, Array | None]:
        """Return a quicker model for a `region` of the crop, and the haze to take off its data.

        A model that cannot be narrowed comes back as it is, with None.
        """
        noise, is_alone = model.noises[0], model.channel_count == 1 and not model.temporal
        is_small = max(stop - start for start, stop in region[1:]) <= _WIDEST_CROP
        if not (model.blur.has_haze and is_alone and is_small and isinstance(noise, Poisson)):
            return model, None
        region = tuple((a + n, b + n) for (a, b), n in zip(region, (0, *self.corner), strict=True))
        key = frame, model.channels.start, region
        if (found := self._found.get(key)) is None:
            source = open_source(self.image, self.settings, self.mask, None, lambda note: None)
            view = view_around(model, source, frame, region, xp)
            found = _far_haze(model, region, view, xp, monitor)
            self._found[key] = None if monitor.cancelled else found
        grid, haze, level = found
        # The haze leaves its photon noise, as a background would, but must not lift the floor.
        offset, background = float(noise.offset) - level, float(noise.background) + level
        noise = replace(noise, offset=offset, background=background)
        return replace(model, noises=(noise,)).with_blur(fixed_grid=grid), xp.asarray(
            haze, np.float32
        )


def view_around(
    model: Model, source: Source, frame: tuple[int, ...], region: Region, xp: Any = np
) -> Binned:
    """Return a binned view that is wide enough to hold a region's cone."""
    return binned_frame(model, source, frame, xp, region, _VIEW_SIDE)


def without_far_haze(crop: Crop, region: Region, view: Binned, monitor: Monitor) -> Crop:
    """Return the crop of a `region` with a narrow pad, less the light that this cannot explain.

    The mean of that light stays in as background, which keeps the photon noise at about its size.
    """
    xp, noise = namespace(crop.data), cast(Poisson, crop.model.noises[0])
    grid, haze, level = _far_haze(crop.model, region, view, xp, monitor)
    noise = replace(noise, background=float(noise.background) + level)
    model = replace(crop.model, noises=(noise,)).with_blur(fixed_grid=grid)
    return Crop(crop.data - xp.asarray(haze - level, crop.data.dtype), model)


def _far_haze(
    model: Model, region: Region, view: Binned, xp: Any, monitor: Monitor
) -> tuple[tuple[int, ...], np.ndarray, float]:
    """Return a `region`'s narrow grid, the light that it cannot explain, and that light's mean.

    That is the pilot's blur on the view's grid, less the blur of its near part on the narrow one,
    where some of the cone wraps round.
    """
    from scipy.ndimage import map_coordinates

    shape = tuple(stop - start for start, stop in region)
    grid = (model.blur.grid(shape)[0], *(fast_length(n + _NARROW_PAD) for n in shape[1:]))
    coarse = replace(view.model, prior=Hessian())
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
        periodic = coarse.with_blur(fixed_grid=image.shape[1:])
        return data_operator(periodic, view.data.shape[1:], image).apply(image[None])[0]

    window = (..., near[0][:, None], near[1])
    haze = to_host(blurred(whole)[window] - blurred(whole[window].copy()))[0]
    haze = map_coordinates(haze, np.meshgrid(*places, indexing="ij"), order=1, mode="nearest")
    return grid, haze, max(float(haze.mean()), 0.0)
