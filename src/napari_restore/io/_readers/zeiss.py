"""Optics from Zeiss metadata: LSM headers, a CZI's XML, and Fiji's copy of that in a TIFF."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

from ...messages import Note
from ...skew import Skew
from .. import _units
from .._axes import with_skew
from .._series import SPACE, Channel, Series
from .settings import all_at, at


def from_lsm(header: dict[str, Any], count: int) -> dict[str, Any]:
    """Read the fields of a Series with `count` channels from an LSM header."""
    # A single plane is given a depth of 1e-19 m.
    sizes = {
        a: _units.micrometres(_units.magnitude(header.get("VoxelSize" + a)), "m") for a in SPACE
    }
    scan = header.get("ScanInformation") or {}
    objective = str(scan.get("Objective", ""))
    aperture = re.search(r"x\s*/\s*(\d[.,]\d+)", objective)
    tracks = [track for track in scan.get("Tracks", ()) if track.get("Acquire")]
    lasers = [
        laser.get("Wavelength", 0)
        for track in tracks
        for laser in track.get("IlluminationChannels", ())
    ]
    names = (header.get("ChannelColors") or {}).get("ColorNames", ())
    bands = header.get("ChannelWavelength", ())
    channels = []
    for index in range(count):
        band = bands[index] if len(bands) == count else (0, 0)
        emission = _units.nanometres(sum(band) / 2, "m")
        name = names[index] if len(names) == count else None
        laser = _units.laser_line(emission, lasers)
        channels.append(Channel(name, _units.scanning_mode(emission, laser), emission, laser))
    return {
        "voxel_size": {axis: size for axis, size in sizes.items() if size and size > 1e-6},
        "time_interval": _units.positive(header.get("TimeIntervall")),
        "towards_coverslip": _units.falls(header.get("VoxelSizeZ")),
        "channels": tuple(channels),
        "na": float(aperture[1].replace(",", ".")) if aperture else None,
        "immersion_index": _units.immersion_index(objective),
    }


def with_czi(series: Series, document: Any) -> Series:
    """Add the pinholes, the detecting objective, the direction of Z and any skew of a CZI."""
    information = at(document, "ImageDocument/Metadata/Information")
    image, channels = at(information, "Image"), list(series.channels)
    for number, each in enumerate(all_at(image, "Dimensions/Channels/Channel")[: len(channels)]):
        if channels[number].modality in ("confocal", _units.MODES["spinning_disk"]):
            pinhole = _units.positive(at(each, "PinholeSizeAiry"))
            channels[number] = replace(channels[number], pinhole_au=pinhole)
    na, index = series.na, series.immersion_index
    # A light sheet has objectives that only illuminate.
    used = at(image, "ObjectiveSettings/ObjectiveRef/@Id")
    for lens in all_at(information, "Instrument/Objectives/Objective"):
        if used and at(lens, "@Id") == used:
            na = _units.positive(f"{_units.magnitude(at(lens, 'LensNA')):.6g}")
            index = _units.immersion_index(at(lens, "Immersion"))
    z = at(image, "Dimensions/Z")
    offsets = str(at(z, "Positions/List/Offsets") or 0).split()
    step = at(z, "Positions/Interval/Increment") or float(offsets[-1]) - float(offsets[0])
    series = replace(
        series,
        channels=tuple(channels),
        na=na,
        immersion_index=_units.positive(at(image, "ObjectiveSettings/RefractiveIndex")) or index,
        towards_coverslip=_units.falls(step),
    )
    # Zeiss measures the angle from the coverslip's normal, and does not record its sign.
    angle = re.fullmatch(r"Skew([1-8]\d)", str(at(z, "ZAxisShear")))
    if angle and series.length("Z") > 1 and series.spacing:
        skew = Skew(90 - int(angle[1]), series.voxel_size["Z"], "Y", direction="find")
        return with_skew(series, skew)
    return series


def from_fiji_info(info: str, count: int) -> dict[str, Any]:
    """Read optics from the "key #n = value" lines that Fiji copies out of a CZI file."""

    def values(key: str) -> list[str]:
        line = rf"^\s*Information\|{re.escape(key)}(?: #\d+)? = (.*?)\s*$"
        return re.findall(line, info, re.MULTILINE)

    def single(key: str) -> str | None:
        found = set(values(key))
        return found.pop() if len(found) == 1 else None

    def of_objective(key: str) -> str | None:
        ids, found = values("Instrument|Objective|Id"), values("Instrument|Objective|" + key)
        listed: dict[Any, str] = (
            dict(zip(ids, found, strict=True)) if len(ids) == len(found) else {}
        )
        return listed.get(single("Image|ObjectiveRef|Id")) or single("Instrument|Objective|" + key)

    # Channels may have been dropped in Fiji, and then the lines cannot be matched to the rest.
    modes = values("Image|Channel|AcquisitionMode")
    na = _units.positive(of_objective("LensNA"))
    if not na or len(modes) != count:
        return {}

    notes = []

    def per_channel(key: str) -> list[Any]:
        found = values("Image|Channel|" + key)
        if len(found) == 1 < count and key.endswith("Wavelength"):
            notes.append(Note("one_for_all", name=key))
            return found * count
        return found if len(found) == count else [None] * count

    keys = ("Name", "EmissionWavelength", "ExcitationWavelength", "PinholeSizeAiry")
    channels = tuple(
        Channel(
            name=name,
            modality=_units.modality(mode),
            emission_nm=_units.positive(emission),
            excitation_nm=_units.positive(excitation),
            pinhole_au=_units.positive(pinhole) if "Confocal" in mode else None,
        )
        for mode, name, emission, excitation, pinhole in zip(
            modes, *map(per_channel, keys), strict=True
        )
    )
    return {
        "channels": channels,
        "notes": tuple(notes),
        "towards_coverslip": _units.falls(single("Image|Z|Interval|Increment")),
        "na": na,
        "immersion_index": _units.positive(single("Image|ObjectiveSettings|RefractiveIndex"))
        or _units.immersion_index(of_objective("Immersion")),
    }
