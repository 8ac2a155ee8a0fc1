"""What HDF5 and N5 share: arrays of any purpose, and the layout of BigDataViewer."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from .. import _units
from .._axes import guessed_axes
from .._series import Series

# An axis no longer than this is taken for the columns of a table, or for channels.
_SHORT = 4
_WORDS = {"TIME": "T", "CHANNEL": "C"}


def is_picture(shape: Sequence[int], dtype: Any) -> bool:
    """Tell an image from the lists and tables that are stored beside it."""
    return dtype.kind in "biuf" and 0 not in shape and sum(n > _SHORT for n in shape) > 1


def as_series(
    path: Path, name: str, data: Any, labels: Sequence[str], sizes: Sequence[float | None]
) -> Series:
    """Describe an array. `sizes` are those of its spatial axes in micrometres, in their order."""
    axes = "".join(_WORDS.get(label.upper(), label.upper()) for label in labels)
    notes: tuple[str, ...] = ()
    if len(set(axes)) != data.ndim or len(axes) != data.ndim or not {*"YX"} <= {*axes}:
        last = "YXC" if data.shape[-1] <= _SHORT else "YX"
        depth = "Z" if len(sizes) == 3 and data.ndim == 3 and last == "YX" else "Q"
        axes = depth * (data.ndim - len(last)) + last
        notes = (guessed_axes(data.shape, axes),) if axes == "YXC" else ()
    space = [axis for axis in axes if axis in "ZYX"]
    space = space if len(space) == len(sizes) else [*"ZYX"]
    voxel = _units.known(dict(zip(space[::-1], sizes[::-1], strict=False)))
    return Series(data, axes, voxel, name=name or None, notes=notes, source=path)


def as_view(series: Series, setup: int) -> Series:
    """Describe a stack of BigDataViewer, whose voxel size is in an XML file beside the pixels."""
    assert series.source is not None
    xml = series.source.with_suffix(".xml")
    series = replace(series, axes="ZYX", notes=())
    for view in ElementTree.parse(xml).iterfind(".//ViewSetup") if xml.is_file() else ():
        if view.findtext("id") == str(setup):
            steps = view.findtext("voxelSize/size", "").split()
            sizes = [_units.micrometres(step, view.findtext("voxelSize/unit")) for step in steps]
            return replace(series, voxel_size=_units.known(dict(zip("XYZ", sizes, strict=False))))
    return series
