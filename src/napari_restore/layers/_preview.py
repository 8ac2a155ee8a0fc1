"""Try strengths on a small region, with the settings that the whole image would be given."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer, Shapes

from ..backend.arrays import to_host
from ..estimate.haze import VIEW_PIXELS, Surroundings
from ..inputs.axes import colour_part
from ..inputs.kernels import lay_out
from ..io import blank
from ..model.joined_frames import window
from ..noise import Poisson
from ..result import Recipe
from ..workflow.values import each_of
from ._geometry import finest, with_slider
from ._restoration import Restoration
from ._stack import LayerDataTuple, Stack

Slices = tuple[slice, ...]

# A preview should answer in seconds, and yet be deep enough to hold the light from out of focus.
_FEWEST_VOXELS, _MOST_VOXELS = 200_000, 1_000_000
_FEWEST_PLANES, _FEWEST_PIXELS = 16, 48
# Of what is in view, this share of the image is previewed. It trades the area that is shown against
# the wait, which the margin round it adds to. benchmarks/responsiveness.py measures that.
_SHARE = 1 / 32


def scaled(recipe: Recipe, factor: float) -> Recipe:
    """Multiply the strengths of a settled recipe."""
    strength: Any = recipe.strength
    # That of a skipped channel stays "auto".
    each: Any = [s if s == "auto" else s * factor for s in each_of(strength)]
    return replace(recipe, strength=tuple(each) if isinstance(strength, tuple) else each[0])


def _into_units(position: Any, units: Sequence[Any], target: Sequence[Any]) -> list[float]:
    """Convert the last coordinates of a position, where both units measure the same thing."""
    triples = zip(position[::-1], units[::-1], target[::-1], strict=False)
    return [
        (value * unit).to(other).magnitude if unit.is_compatible_with(other) else value
        for value, unit, other in triples
    ][::-1]


def _voxel_at(viewer: ViewerModel, layer: Layer, position: Any) -> np.ndarray:
    """Find a place in the viewer, whose unit may be another layer's, among a layer's voxels."""
    return layer.world_to_data(_into_units(position, viewer.dims.units, layer.units))


def _in_view(viewer: ViewerModel, layer: Layer) -> np.ndarray:
    """Return the first and last voxel that the canvas shows. In 3-D, that is all of them."""
    dims, camera = viewer.dims, viewer.scene.camera
    if dims.ndisplay == 3:
        return np.array([(0,) * layer.ndim, finest(layer).shape[: layer.ndim]])
    signs = np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]])
    places = np.tile(dims.point, (4, 1)).astype(float)
    places[:, dims.displayed] = camera.center[-2:] + signs * viewer.canvas.size / camera.zoom / 2
    return _corners([_voxel_at(viewer, layer, place) for place in places])


def _of_shape(viewer: ViewerModel, layer: Layer, shapes: Shapes) -> np.ndarray:
    """Return the first and last voxel round the selected shape, or else the newest one."""
    if not len(shapes.data):
        raise ValueError(f"{shapes.name!r} is empty. Draw a rectangle in it first.")
    dims, vertices = viewer.dims, shapes.data[max(shapes.selected_data, default=-1)]
    drawn = (_into_units(shapes.data_to_world(each), shapes.units, dims.units) for each in vertices)
    return _corners([_voxel_at(viewer, layer, [*dims.point[: -len(at)], *at]) for at in drawn])


def _corners(voxels: list[np.ndarray]) -> np.ndarray:
    return np.round([np.min(voxels, axis=0), np.max(voxels, axis=0)])


@dataclass(frozen=True, eq=False)
class Area:
    """What to preview: the `corners` on the displayed axes, and the sliders' `point` on others."""

    corners: np.ndarray
    point: np.ndarray
    displayed: Sequence[int]
    drawn: bool = False

    @classmethod
    def of(cls, viewer: ViewerModel, stack: Stack, shapes: Shapes | None) -> Area:
        """Take the area of a shape, or else that in view."""
        layer, dims = stack.parts[0].layer, viewer.dims
        displayed = [axis - (dims.ndim - layer.ndim) for axis in dims.displayed]
        corners = _in_view(viewer, layer) if shapes is None else _of_shape(viewer, layer, shapes)
        area = cls(corners, _voxel_at(viewer, layer, dims.point), displayed, shapes is not None)
        area._spans(stack)
        return area

    def _spans(self, stack: Stack) -> dict[int, tuple[int, int]]:
        """Return the middle and the length along each axis that is not one of channels."""
        spans, lengths = {}, zip(stack.own_axes, stack.parts[0].data.shape, strict=True)
        for axis, (letter, length) in enumerate(lengths):
            if axis in self.displayed and letter in "ZYX":
                first, last = self.corners[:, axis]
                start, stop = max(int(first), 0), min(int(last) + 1, length)
                if stop - start < min(2, length):
                    raise ValueError("The area lies outside the image. Move onto it.")
                spans[axis] = ((start + stop) // 2, stop - start)
            elif letter not in "CS":
                spans[axis] = (round(self.point[axis]), length if letter in "ZYX" else 1)
        return spans

    def column(self, stack: Stack) -> Slices:
        """Return all of the area along Y and X, in every plane, frame and channel."""
        region = [slice(0, length) for length in stack.parts[0].data.shape]
        for axis, (middle, size) in self._spans(stack).items():
            if stack.own_axes[axis] in "YX":
                start = middle - size // 2 if axis in self.displayed else 0
                region[axis] = slice(start, start + size)
        return tuple(region)

    def region(self, stack: Stack, least: Mapping[str, int]) -> tuple[Slices, bool]:
        """Shrink the area to its middle until it is quick, and tell whether all of it is left.

        No axis is made shorter than `least` has it, by its letter.
        """
        shape, wanted = stack.parts[0].data.shape, self._spans(stack)
        share = _MOST_VOXELS if self.drawn else _SHARE * math.prod(stack.shape)
        most = int(np.clip(share, _FEWEST_VOXELS, _MOST_VOXELS)) // len(stack.channel_names)
        area = math.prod(size for axis, (_, size) in wanted.items() if axis in self.displayed)
        sizes, floors = {}, {}
        for axis, (_, size) in wanted.items():
            letter = stack.own_axes[axis]
            size = size if axis in self.displayed else min(size, max(_FEWEST_PLANES, most // area))
            needed = min(least.get(letter, 1), shape[axis])
            usual = _FEWEST_PLANES if letter == "Z" else _FEWEST_PIXELS
            sizes[axis], floors[axis] = max(size, needed), max(min(size, usual), needed)
        while math.prod(sizes.values()) > most and sizes != floors:
            axis = max(
                (each for each in sizes if sizes[each] > floors[each]), key=sizes.__getitem__
            )
            sizes[axis] = max(int(0.95 * sizes[axis]), floors[axis])
        region = [slice(0, length) for length in shape]
        for axis, size in sizes.items():
            start = min(max(wanted[axis][0] - size // 2, 0), shape[axis] - size)
            region[axis] = slice(start, start + size)
        shown = sizes.keys() & self.displayed
        return tuple(region), all(sizes[axis] >= wanted[axis][1] for axis in shown)


def least_lengths(restoration: Restoration) -> dict[str, int]:
    """Say, by letter, how much of an axis a preview must keep to look like the whole result.

    Light from every plane reaches a widefield's, a blur that varies is told by the place in the
    stack, and unsteady planes are judged against the others. Frames that inform each other
    need their neighbours.
    """
    recipe, stack = restoration.recipe, restoration.stack
    shape = blank(stack.shape)[colour_part(stack.axes, stack.shape)].shape
    layout, kernels = lay_out(stack.axes, shape, recipe, lambda note: None)
    spanning = recipe.steady or any(each.cone or each.layers for each in kernels.values())
    least = {"Z": layout.length("Z")} if spanning and "Z" in stack.axes else {}
    return least | ({"T": 2 * window(len(layout.space))[1] + 1} if np.any(recipe.temporal) else {})


def within(restoration: Restoration, region: Slices) -> Restoration:
    """Restrict a restoration to a region of each layer, and load that region."""
    stack, recipe, around = restoration.stack.cropped(region), restoration.recipe, None
    parts = tuple(replace(part, data=to_host(part.data)) for part in stack.parts)
    whole = dict(zip(stack.axes, restoration.stack.shape, strict=True))
    if any(a in "ZYX" and n != whole[a] for a, n in zip(stack.axes, stack.shape, strict=True)):
        recipe, around = replace(recipe, boundary="open"), _around(restoration, region)
        if recipe.camera:
            (y, x), lengths = (region[stack.own_axes.index(a)] for a in "YX"), stack.shape
            sides = (lengths[stack.axes.index(a)] for a in "YX")
            recipe = replace(recipe, camera=recipe.camera.crop(y.start, x.start, *sides))
        if all(letter in "CSZYX" or length == 1 for letter, length in whole.items()):
            recipe = replace(recipe, noise=_with_fixed_background(recipe.noise))
    if recipe.skew:
        # The whole stack has settled the direction.
        recipe = replace(recipe, skew=replace(recipe.skew, direction="trust"))
    stack, mask = replace(stack, parts=parts), _mask_within(restoration, region)
    mask = mask if mask is None else to_host(mask)
    return replace(restoration, stack=stack, recipe=recipe, mask=mask, surroundings=around)


def _mask_within(restoration: Restoration, region: Slices) -> Any:
    mask = restoration.mask
    return mask if mask is None else mask[(slice(None),) * restoration.stack.several + region]


def _around(restoration: Restoration, region: Slices) -> Surroundings:
    """Return the pixels from which haze reaches a region. None is read until it is needed."""
    stack, wider, corner = restoration.stack, list(region), []
    for axis in (stack.own_axes.index(letter) for letter in "YX" if letter in stack.own_axes):
        start, stop, _ = region[axis].indices(length := stack.parts[0].data.shape[axis])
        side = min(max(VIEW_PIXELS, stop - start), length)
        first = min(max((start + stop - side) // 2, 0), length - side)
        wider[axis] = slice(first, first + side)
        corner.append(start - first)
    image, mask = stack.cropped(tuple(wider)).read(), _mask_within(restoration, tuple(wider))
    return Surroundings(image, mask, replace(restoration.recipe, camera=None), tuple(corner))


def _with_fixed_background(noise: Any) -> Any:
    """Keep the whole frame's background, since a region inside a cell has no empty space."""
    if isinstance(noise, tuple):
        return tuple(map(_with_fixed_background, noise))
    if isinstance(noise, Poisson) and noise.background != "auto":
        return replace(noise, background=float(noise.background))
    return noise


def preview_layers(restoration: Restoration, data: Any, suffix: str) -> list[LayerDataTuple]:
    """Make layers of a region that hide what lies beneath them."""
    layers = restoration.images(data, suffix, numbered=False, role="aid")
    layers[0][1].update(blending="translucent_no_depth", opacity=1.0)
    return layers


def sweep_layers(restoration: Restoration, images: Sequence[Any]) -> list[LayerDataTuple]:
    """Put the results of several strengths along a new first axis."""
    middle = preview_layers(restoration, images[len(images) // 2], "sweep")
    by_layer = zip(*map(restoration.stack.split, images), strict=True)
    return [
        (np.stack(steps), with_slider(attributes, "strength"), kind)
        for steps, (_, attributes, kind) in zip(by_layer, middle, strict=True)
    ]
