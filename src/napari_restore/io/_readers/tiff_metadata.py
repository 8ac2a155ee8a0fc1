"""The voxel size, time step and optics of a TIFF that has no OME-XML."""

from __future__ import annotations

import contextlib
import json
import re
from typing import Any
from xml.etree.ElementTree import ParseError

import tifffile

from ...messages import Note
from .. import _ome_xml, _record, _units
from .._axes import missing_size
from .._describe import as_colours
from .._series import Channel
from . import zeiss


def describe(file: tifffile.TiffFile, axes: str, shape: tuple[int, ...]) -> dict[str, Any]:
    """Read the fields of a Series, in the dialect of whatever program wrote the file."""
    count = shape[axes.index("C")] if "C" in axes else 1
    if file.lsm_metadata:
        return zeiss.from_lsm(file.lsm_metadata, count)
    fields = _imagej(file, axes, count)
    if file.is_micromanager or file.is_mmstack:
        return _micro_manager(file, fields)
    if file.is_metaseries:
        return _metaseries(file)
    return _stk(file.stk_metadata or {}) if file.is_stk else fields


def _imagej(file: tifffile.TiffFile, axes: str, count: int) -> dict[str, Any]:
    page, imagej = file.pages.first, file.imagej_metadata or {}
    # Inches are left out: 72 or 300 dots per inch describe a screen or printer, not a specimen.
    tag_unit = {3: "cm", 4: "mm", 5: "um"}.get(page.tags.valueof("ResolutionUnit"))
    unit, sizes = imagej.get("unit"), {}
    # Micro-Manager writes pixels per centimetre beside unit=um, so the tag's own unit comes first.
    for axis, axis_unit in (("Y", imagej.get("yunit", unit)), ("X", unit)):
        pixels, length = page.tags.valueof(axis + "Resolution", (0, 0))
        sizes[axis] = _units.micrometres(length / pixels, tag_unit or axis_unit) if pixels else None
    if unit is None and (sizes["X"] or 0) > 50:  # so do dots per centimetre
        sizes = {}
    # ImageJ leaves out a z-step of exactly 1, and stores a downward scan as a negative one.
    omitted = (
        _units.micrometres(1, imagej.get("zunit", unit)) == 1
        and "Z" in axes
        and "spacing" not in imagej
    )
    step = imagej.get("spacing", 1 if omitted else None)
    sizes["Z"] = _units.micrometres(_units.magnitude(step), imagej.get("zunit", unit))
    fields: dict[str, Any] = {
        "voxel_size": _units.known(sizes),
        "time_interval": _units.seconds(imagej.get("finterval"), imagej.get("tunit", "s")),
        "towards_coverslip": _units.falls(step),
    }
    if omitted:
        fields["notes"] = (missing_size("Z", "ImageJ's 1 µm was taken"),)
    labels = imagej.get("Labels")
    # Labels belong to planes. They name channels only if every slice repeats them.
    if count > 1 and isinstance(labels, list) and labels == labels[:count] * (len(labels) // count):
        fields["channels"] = tuple(Channel(label or None) for label in labels[:count])
    if isinstance(tables := imagej.get("LUTs"), list):
        fields["colours"] = as_colours([table[:, -1].tobytes().hex() for table in tables])
    info = str(imagej.get("Info", ""))
    # Fiji keeps our record in an image that it has changed, but not the name of the software.
    if page.software.startswith(_record.KEY):
        record = info.rpartition(f"\n{_record.KEY} = ")[2].removeprefix(f"{_record.KEY} = ")
        return fields | _record.from_record(json.loads(record))
    optics = zeiss.from_fiji_info(info, count)
    fields["towards_coverslip"] |= optics.pop("towards_coverslip", False)
    return fields | optics | {"notes": fields.get("notes", ()) + optics.get("notes", ())}


def _micro_manager(file: tifffile.TiffFile, fields: dict[str, Any]) -> dict[str, Any]:
    summary = (file.micromanager_metadata or {}).get("Summary", {}) if file.is_mmstack else {}
    plane = file.pages.first.tags.valueof("MicroManagerMetadata") or {}
    sizes = dict(fields["voxel_size"])
    # Version 2 keeps the pixel size with each plane. It is 0 for an objective never calibrated.
    if (pixel := plane.get("PixelSizeUm", summary.get("PixelSize_um"))) is not None:
        sizes |= dict.fromkeys("YX", _units.positive(pixel))
    if step := _units.number(summary.get("z-step_um")):
        sizes["Z"], fields = abs(step), fields | {"notes": (), "towards_coverslip": step < 0}
    names = summary.get("ChNames") or [plane.get("Channel")]
    interval = _units.seconds(summary.get("Interval_ms") or summary.get("WaitInterval"), "ms")
    return fields | {
        "voxel_size": _units.known(sizes),
        "time_interval": interval or _ome_interval(file) or fields["time_interval"],
        "channels": tuple(Channel(name or None) for name in names),
    }


def _ome_interval(file: tifffile.TiffFile) -> float | None:
    """Read the time step of a recording at full speed, for which none was asked."""
    with contextlib.suppress(ParseError, IndexError):
        return _ome_xml.parse(file.pages.first.description)[0]["time_interval"]
    return None


def _metaseries(file: tifffile.TiffFile) -> dict[str, Any]:
    plane = (file.metaseries_metadata or {}).get("PlaneInfo", {})
    unit = plane.get("spatial-calibration-units") if plane.get("spatial-calibration-state") else ""
    sizes = {
        a: _units.micrometres(plane.get(f"spatial-calibration-{a.lower()}"), unit) for a in "YX"
    }
    step = 0.0
    if file.pages.is_multipage:
        second = re.search(
            r'id="z-position"[^>]*value="([^"]+)"', file.pages[1].aspage().description
        )
        if second and "z-position" in plane:
            step = round(float(second[1]) - plane["z-position"], 6)
    name, wavelength = plane.get("_IllumSetting_"), _units.positive(plane.get("wavelength"))
    note = Note("one_wavelength", nm=wavelength or 0)
    return {
        "voxel_size": _units.known(sizes | {"Z": abs(step)}),
        "towards_coverslip": step < 0,
        "channels": (Channel(name or plane.get("image-name") or None, emission_nm=wavelength),),
        "na": _units.positive(plane.get("_MagNA_")),
        "immersion_index": _units.positive(plane.get("_MagRI_")),
        "notes": (note,) * bool(wavelength),
    }


def _stk(header: dict[str, Any]) -> dict[str, Any]:
    unit = header.get("CalibrationUnits") if header.get("SpatialCalibration") else ""
    sizes = {axis: _units.micrometres(header.get(f"{axis}Calibration"), unit) for axis in "YX"}
    step = header.get("ZDistance", [0])[0]
    sizes["Z"] = _units.micrometres(abs(step), unit)
    return {"voxel_size": _units.known(sizes), "towards_coverslip": _units.falls(step)}
