"""Read OME-Zarr 0.4 and 0.5: single images, plates and collections."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import zarr

from napari_restore.io import _ome_xml, _record, _units
from napari_restore.io._lazy import lazy_array
from napari_restore.io._series import SPACE, Channel, Series

_AXIS_TYPES = {"time": "T", "channel": "C"}


def read_zarr(path: Path) -> list[Series]:
    """Read the finest level of every image in the store. Label images are left out."""
    root = zarr.open(path.absolute(), mode="r")
    if isinstance(root, zarr.Array):
        return [Series(_pixels(path, root), ("Q" * root.ndim + "YX")[2:], source=path)]
    groups = list(_image_groups(root))
    # bioformats2raw keeps the optics beside the images.
    xml = path / "OME" / "METADATA.ome.xml"
    described = _ome_xml.parse(xml.read_text("utf-8")) if xml.is_file() else []
    if len(described) != len(groups):
        described = [{}] * len(groups)
    return [_series(path, *pair) for pair in zip(groups, described, strict=True)]


def _attributes(group: zarr.Group) -> dict[str, Any]:
    attributes: dict[str, Any] = dict(group.attrs)
    return attributes.get("ome", attributes)


def _image_groups(group: zarr.Group) -> Iterator[zarr.Group]:
    if "multiscales" in _attributes(group):
        yield group
        return
    # Listed from the disk, because zarr warns about each file that it does not know.
    folder = Path(group.store.root) / group.path  # type: ignore[attr-defined]
    names = [child.name for child in folder.iterdir() if child.is_dir()]
    for name in sorted(names, key=lambda name: re.sub(r"\d+", lambda n: n[0].zfill(9), name)):
        if name != "labels" and isinstance(child := group.get(name), zarr.Group):
            yield from _image_groups(child)


def _pixels(path: Path, array: Any) -> Any:
    return lazy_array(path, array.__getitem__, array.shape, array.dtype, array.chunks)


def _series(path: Path, group: zarr.Group, described: dict[str, Any]) -> Series:
    attributes = _attributes(group)
    pyramid = attributes["multiscales"][0]
    finest = pyramid["datasets"][0]
    data = _pixels(path, group[finest["path"]])
    # Before 0.4 the axes were bare names, or always these five.
    entries = [{"name": a} if isinstance(a, str) else a for a in pyramid.get("axes", "tczyx")]
    axes = "".join(map(_letter, entries))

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
        if axis in SPACE and (length := _units.micrometres(size, unit)):
            fields["voxel_size"][axis] = length
            if offset:
                fields["origin"][axis] = offset * length / size
        elif axis == "T" and unit:
            fields["time_interval"] = _units.seconds(size, unit)
    if not fields.get("channels"):
        shown = attributes.get("omero", {}).get("channels", ())
        fields["channels"] = tuple(Channel(channel.get("label") or None) for channel in shown)
    fields["name"] = fields.get("name") or group.path or pyramid.get("name") or None
    record: Any = group.attrs.get(_record.KEY)
    if record:
        fields |= _record.from_record(record)
        if record.get("rgb"):
            axes = axes.replace("C", "S")
    return Series(data, axes, source=path / group.path, **fields)


def _letter(entry: dict[str, Any]) -> str:
    name = entry["name"].upper()
    return _AXIS_TYPES.get(entry.get("type", ""), name if len(name) == 1 else "Q")
