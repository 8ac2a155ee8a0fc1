"""Settle a skew from what is recorded and what is given, and describe the upright result."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..io import SPACE, Series, blank
from ..messages import Message
from ..skew import Shear, Skew
from ..skew.upright import result_grid

# Values by the names of a Skew's fields. What is absent stays as it is recorded.
GivenSkew = Mapping[str, Any]


def merged_skew(recorded: Skew | None, given: GivenSkew) -> Skew | None:
    """Put what was `given` in place of what is recorded."""
    if recorded:
        return replace(recorded, **given)
    if given and not {"angle_deg", "step_um"} <= given.keys():
        cause = "The image records no skew, so both its angle and the stage's step are needed."
        raise ValueError(Message(cause, "Give them as {skew}."))
    return Skew(**given) if given else None


def as_upright(series: Series, skew: Skew | None) -> Series:
    """Describe the result of a series with this skew. Its data is blank, if it has a skew."""
    if skew is None:
        return series
    lengths = tuple(map(series.length, SPACE))
    voxel = skew.voxel_size([series.voxel_size[axis] for axis in "YX"], SPACE)
    grid = result_grid(Shear(skew, lengths, voxel))
    places = {a: grid.origin[n] + series.origin.get(a, 0.0) for n, a in enumerate(SPACE)}
    return replace(
        series,
        data=blank(grid.shape_of(series.axes, series.data.shape)),
        voxel_size=dict(zip(SPACE, grid.spacing, strict=True)),
        origin={axis: place for axis, place in places.items() if place},
        skew=None,
    )
