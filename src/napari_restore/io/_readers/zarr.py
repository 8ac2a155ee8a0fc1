"""Read OME-Zarr 0.4 and 0.5: single images, plates and collections."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from .. import _ome_xml, _record, _units
from .._datasets import Dataset, natural
from .._describe import as_colours
from .._series import SPACE, Channel, Series
from .lazy import lazy_array
from .settings import all_at

_AXIS_TYPES = {"time": "T", "channel": "C"}


def read(dataset: Dataset) -> list[Series]:
    """Read the finest level of every image in the store. Label images are left out."""
    path = dataset.source
    root: Any = zarr.open(path.absolute(), mode="r")
    nodes = list(_images(root))
    groups = [node for node in nodes if isinstance(node, zarr.Group)]
    if not groups:  # with no OME metadata, every array is an image
        arrays = (node for node in nodes if node.ndim > 1 and node.size)
        return [_plain(path, array) for array in arrays if array.dtype.kind in "biuf"]
    # bioformats2raw keeps the optics beside the images.
    xml = path / "OME" / "METADATA.ome.xml"
    described = _ome_xml.parse(xml.read_text("utf-8")) if xml.is_file() else []
    # Its images are in the order of this list, or else in that of their folders' numbers.
    if described and (listed := _attributes(root.get("OME")).get("series")):
        by_path = dict(zip(listed, described, strict=False))
        described = [by_path.get(group.path, {}) for group in groups]
    if len(described) != len(groups):
        described = [{}] * len(groups)
    return [_series(path, *pair) for pair in zip(groups, described, strict=True)]


def _attributes(group: zarr.Group | None) -> dict[str, Any]:
    attributes: dict[str, Any] = {} if group is None else dict(group.attrs)
    return attributes.get("ome", attributes)


def _images(node: Any) -> Iterator[Any]:
    """Find the OME images, and the arrays that belong to none."""
    if isinstance(node, zarr.Array) or "multiscales" in _attributes(node):
        yield node
        return
    # Listed from the disk, because zarr warns about each file that it does not know.
    folder = Path(node.store.root) / node.path
    for name in sorted((child.name for child in folder.iterdir() if child.is_dir()), key=natural):
        if name != "labels" and (child := node.get(name)) is not None:
            yield from _images(child)


def _plain(path: Path, array: Any) -> Series:
    names = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS")
    axes = _letters([{"name": name or ""} for name in names or ()])
    if not {*"YX"} <= {*axes}:
        axes = "Q" * (array.ndim - 2) + "YX"
    return Series(_pixels(path, array), axes, name=array.path or None, source=path)


def _pixels(path: Path, array: Any) -> Any:
    return lazy_array(path, array.__getitem__, array.shape, array.dtype, array.chunks)


def _series(path: Path, group: zarr.Group, described: dict[str, Any]) -> Series:
    attributes = _attributes(group)
    pyramid = attributes["multiscales"][0]
    finest = pyramid["datasets"][0]
    data = _pixels(path, group[finest["path"]])
    # Before 0.4 the axes were bare names, or always these five.
    entries = [{"name": a} if isinstance(a, str) else a for a in pyramid.get("axes", "tczyx")]
    axes = _letters(entries)

    scale, shift = [1.0] * len(axes), [0.0] * len(axes)
    for owner in (finest, pyramid):
        for step in owner.get("coordinateTransformations") or ():
            for index, factor in enumerate(step.get("scale", ())):
                scale[index] *= factor
                shift[index] *= factor
            for index, offset in enumerate(step.get("translation", ())):
                shift[index] += offset

    fields: dict[str, Any] = described | {"voxel_size": {}, "origin": {}}
    for axis, entry, size, offset in zip(axes, entries, scale, shift, strict=True):
        unit = entry.get("unit")
        if axis in SPACE and (length := _units.micrometres(abs(size), unit)):
            fields["voxel_size"][axis] = length
            if offset:
                fields["origin"][axis] = offset * length / abs(size)
        elif axis == "T" and unit:
            fields["time_interval"] = _units.seconds(size, unit)
    unitless = {axis: abs(size) for axis, size in zip(axes, scale, strict=True) if axis in SPACE}
    if not fields["voxel_size"] and described.get("voxel_size"):
        fields["voxel_size"] = described["voxel_size"]
    elif not fields["voxel_size"] and 0 < min(unitless.values()) < max(unitless.values()):
        fields |= {"voxel_size": unitless, "calibrated": False}
    fields["origin"] = fields["origin"] or described.get("origin", {})
    if backwards := {a for a, size in zip(axes, scale, strict=True) if a in SPACE and size < 0}:
        fields["affine"] = _mirror(backwards, fields["origin"])
        fields["towards_coverslip"] = "Z" in backwards
    shown = all_at(attributes, "omero/channels")
    fields["colours"] = as_colours([channel.get("color") for channel in shown])
    if not fields.get("channels"):
        fields["channels"] = tuple(Channel(channel.get("label") or None) for channel in shown)
    fields["name"] = fields.get("name") or group.path or pyramid.get("name") or None
    record: Any = group.attrs.get(_record.KEY)
    if record:
        fields |= _record.from_record(record)
        if record.get("rgb"):
            axes = axes.replace("C", "S")
    return Series(data, axes, source=path / group.path, **fields)


def _mirror(axes: set[str], origin: dict[str, float]) -> tuple[tuple[float, ...], ...]:
    """Make the matrix that reverses some axes about the first voxel."""
    matrix = np.eye(4)
    for index, axis in enumerate(SPACE):
        if axis in axes:
            matrix[index, [index, -1]] = -1, 2 * origin.get(axis, 0)
    return tuple(map(tuple, matrix.tolist()))


def _letters(entries: list[dict[str, Any]]) -> str:
    """Name the axes. Spatial ones may have any names, and are then in the order Z, Y, X."""
    names = [entry["name"].upper() for entry in entries]
    free = [axis for axis in SPACE if axis not in names]
    letters = ""
    for entry, name in zip(entries[::-1], names[::-1], strict=True):
        if entry.get("type") == "space" and name not in (*SPACE,):
            name = free.pop() if free else "Q"
        letters = _AXIS_TYPES.get(entry.get("type", ""), name if len(name) == 1 else "Q") + letters
    return letters
