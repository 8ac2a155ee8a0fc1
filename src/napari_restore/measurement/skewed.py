"""A part of a skewed stack as an upright block, which is unknown where no plane saw."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..inputs.axes import Layout
from ..inputs.source import Region
from ..messages import Message
from ..model.model import Model
from ..skew import Shear
from ..skew.upright import result_grid


def upright_layout(layout: Layout, shear: Shear) -> Layout:
    """Return the layout of the result, on whose voxels the objects are labelled."""
    if shear.skew.coverslip:
        cause = "A result that was turned to the coverslip is interpolated, and cannot be measured."
        raise ValueError(Message(cause, "Restore it without that, and label the upright result."))
    return replace(layout, shape=result_grid(shear).shape_of(layout.axes, layout.shape))


def _with_span(region: Region, axis: int, start: float, stop: float) -> Region:
    spans = list(region)
    spans[axis] = int(start), int(stop)
    return tuple(spans)


def raw_region(shear: Shear, upright: Region) -> Region:
    """Return the part of the raw stack that covers an upright region."""
    (first, last), (start, stop) = upright[0], upright[shear.axis]
    places, length = shear.whole(first, last - first), shear.shape[shear.axis]
    start = np.clip(start - places.max(), 0, length - 1)
    return _with_span(upright, shear.axis, start, np.clip(stop - places.min(), start + 1, length))


def seen_region(shear: Shear, raw: Region) -> Region:
    """Return an upright region about a raw one, all of which the planes saw."""
    length, (start, stop) = shear.shape[shear.axis], raw[shear.axis]
    depth = min(raw[0][1] - raw[0][0], int(length / 2 / (abs(shear.step) + 1e-9)) + 1)
    first = (sum(raw[0]) - depth) // 2
    places = shear.whole(first, depth)
    start = np.clip(start + places[depth // 2], places.max(), places.min() + length // 2)
    stop = min(start + stop - raw[shear.axis][0], places.min() + length)
    return _with_span(((first, first + depth), *raw[1:]), shear.axis, start, stop)


def set_in_place(
    model: Model, data: np.ndarray, saturated: np.ndarray, upright: Region
) -> tuple[Model, np.ndarray, np.ndarray]:
    """Place a raw block's planes by whole pixels, with a model that moves them by the rest."""
    shear, corner = model.blur.shear, model.corner
    assert shear
    places = corner[shear.axis] + shear.whole(corner[0], data.shape[1])
    columns = np.arange(*upright[shear.axis]) - places[:, None]
    columns = np.expand_dims(columns, (0, 2 if shear.axis == -1 else 3))
    is_seen = (columns >= 0) & (columns < data.shape[shear.axis])
    data, saturated = (
        np.take_along_axis(each, columns * is_seen, shear.axis) for each in (data, saturated)
    )
    rest = shear.remainders(0, shear.shape[0])
    faults = tuple(
        replace(each, plane_shifts=rest if each.plane_shifts is None else rest + each.plane_shifts)
        for each in model.faults
    )
    # A camera's offsets and gains are undone already, and its read noise is taken as the typical.
    model = replace(model, camera=None, faults=faults).with_blur(shear=None).placed(upright)
    return model, np.where(is_seen, data, np.nan), saturated & is_seen
