"""Measurements on the layers of a raw image and of its result."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from napari.layers import Image, Labels

from ..backend.arrays import to_host
from ..measurement import Resolution, Table, measure_restored, resolution
from ..progress import Callback
from ..result import Recipe
from ..solvers import RichardsonLucy
from ._geometry import finest
from ._masks import Masks, read_mask
from ._restoration import Restoration
from ._stack import Stack


@dataclass(frozen=True, eq=False)
class Comparison:
    """A `raw` image with what a `recipe` made of it. Any thread may use it."""

    raw: Stack
    restored: Any
    recipe: Recipe
    mask: Any = None

    @classmethod
    def of(cls, raw: Sequence[Image], result: Sequence[Image], mask: Masks = None) -> Comparison:
        """Read the layers. Those of the result hold its recipe."""
        made = Stack.of(result)
        record, stack = made.parts[0].record, Stack.of(raw, made.own_axes)
        if record.recipe is None or record.siblings != len(result):
            raise ValueError(f"{made.title!r} is not a whole result. Choose all of its channels.")
        restored = (
            made.read() if record.intensity_scale == 1 else made.read() / record.intensity_scale
        )
        return cls(stack, restored, replace(record.recipe, axes=stack.axes), read_mask(mask, stack))

    def read_labels(self, layer: Labels) -> Any:
        """Copy a layer's labels, so that painting may go on, if they lie on the image."""
        place = self.raw.upright(self.recipe.skew, self.recipe.spacing).parts[0].place
        for name, plain in (("scale", 1), ("translate", 0)):
            own = np.asarray(getattr(layer, name))
            # Labels that were never placed are in the image's voxels.
            if (own != plain).any() and not np.allclose(own[-2:], place[name][-2:], 1e-3):
                raise ValueError(
                    f"The labels {layer.name!r} differ from the image in their {name}, so they do "
                    "not lie on it. Segment the whole result."
                )
        labels = finest(layer)
        return labels.copy() if isinstance(labels, np.ndarray) else _lazily(labels)

    def objects(self, labels: Any, callback: Callback = None) -> Table:
        """Measure the light of labelled objects."""
        table = measure_restored(
            self.raw.read(), labels, self.restored, self.recipe, self.mask, callback
        )
        return replace(table, names=self.raw.channel_titles)

    def resolution(self, callback: Callback = None) -> Resolution:
        """Measure a faint point's widths before and after."""
        return resolution(self.raw.read(), self.recipe, mask=self.mask, callback=callback)

    def cross_check(self, iterations: int | None, **machine: Any) -> Restoration:
        """Set up Richardson-Lucy with the result's own PSF, noise and corrections."""
        recipe = replace(
            self.recipe, solver=RichardsonLucy(), max_iterations=iterations, tolerance=None
        )
        return Restoration(self.raw, recipe, self.mask, **machine)


def _lazily(labels: Any) -> Any:
    import dask.array

    return dask.array.asarray(labels)


def line_profile(layer: Image, ends: np.ndarray) -> np.ndarray:
    """Interpolate a layer at about every half voxel, between two places in its own voxels."""
    from scipy import ndimage

    data = finest(layer)
    ends = np.clip(ends, 0, np.array(data.shape[: layer.ndim]) - 1)
    low, high = np.floor(ends.min(axis=0)).astype(int), np.ceil(ends.max(axis=0)).astype(int)
    values = np.asarray(to_host(data[tuple(map(slice, low, high + 1))]), float)
    places = np.linspace(ends[0], ends[1], 2 + int(2 * np.linalg.norm(ends[1] - ends[0]))) - low
    values = values[..., :3].mean(axis=-1) if layer.rgb else values
    return ndimage.map_coordinates(values, places.T, order=1, mode="nearest")
