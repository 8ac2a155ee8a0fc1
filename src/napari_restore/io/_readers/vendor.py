"""Read Zeiss CZI, Imaris, Olympus and MetaMorph files through OpenReadout."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import openreadout

from ...messages import Note
from .. import _units
from .._axes import squeezed, with_note
from .._datasets import Dataset
from .._errors import damaged
from .._series import SPACE, Channel, Series
from . import zeiss
from .lazy import Opened, by_frame
from .settings import all_at, at
from .whole import whole_frames

_MISSING = {"missing_planes", "missing_file"}
# Checking these would decode every pixel.
_UNCHECKED = (".ims", ".vsi")
_LASER_SCANNERS = (".oib", ".oif", ".oir")


def read(dataset: Dataset) -> list[Series]:
    """Read every image. The tiles of a CZI mosaic are placed as the file says."""
    path, found = dataset.source, []
    with path.open("rb"):  # the reader's own error would not say that permission is denied
        pass
    with openreadout.File(path) as file:
        findings = [] if path.suffix.lower() in _UNCHECKED else file.check()["findings"]
        faults = {each["code"]: each["message"] for each in findings if each["severity"] == "error"}
        if "truncated" in faults:
            raise damaged(path, faults["truncated"])
        doubt = next((text for code, text in faults.items() if code not in _MISSING), None)
        settings = file.vendor
        for image in file.images:
            if image.get("extra", {}).get("kind") == "reference":  # an overview
                continue
            series = _with_settings(_series(path, file, image), settings)
            series = with_note(series, doubt and Note("reader_doubt", doubt=doubt))
            present = _present(file, image) if faults else np.ones(1, bool)
            if flat := _flat_channels(series, settings):
                present = np.broadcast_to(present, series.data.shape[:3]).copy()
                present[:, flat, 1:] = False
            for part in whole_frames(_as_detector_element(series, image, file.images), present):
                found.append(squeezed(part))
    return found


def _series(path: Path, file: Any, image: Any) -> Series:
    number, samples = image["index"], image["samples_per_pixel"]
    frame = (image["size_y"], image["size_x"], *(samples,) * (samples > 1))
    plane = Opened(partial(openreadout.File, path.absolute()), partial(_part, number))
    leading = (image["size_t"], image["size_c"], image["size_z"])
    sizes, objective = image.get("physical_size", {}), image.get("objective", {})
    steps = {a: _units.magnitude(sizes.get(a.lower())) for a in SPACE}
    mode = image.get("extra", {}).get("microscope_mode")
    return Series(
        by_frame(path, plane, leading, frame, file.dtype(number), in_parts=True),
        "TCZYXS" if samples > 1 else "TCZYX",
        _units.known({a: _units.positive(step) for a, step in steps.items()}),
        time_interval=_interval(image),
        channels=tuple(_channel(channel, mode, path) for channel in image["channels"]),
        na=_units.positive(objective.get("lens_na")),
        immersion_index=_units.immersion_index(
            objective.get("immersion") or objective.get("model")
        ),
        towards_coverslip=_units.falls(sizes.get("z")),
        name=image.get("name"),
        source=path,
    )


def _part(number: int, file: Any, where: Any) -> np.ndarray:
    (t, c, z), (rows, columns, *samples) = where
    region = (columns.start, rows.start, columns.stop - columns.start, rows.stop - rows.start)
    return file.read_plane(number, c, z, t, region=region)[(slice(None), slice(None), *samples)]


def _interval(image: Any) -> float | None:
    times = image.get("extra", {}).get("time_stamps_s", ())
    measured = (times[-1] - times[0]) / (len(times) - 1) if len(times) > 1 else None
    return _units.positive(image.get("time_increment_s")) or _units.positive(measured)


def _channel(channel: Any, mode: str | None, path: Path) -> Channel:
    emission, laser = (_units.positive(channel.get(n)) for n in ("emission_nm", "excitation_nm"))
    modality = _units.modality(channel.get("acquisition_mode")) or _units.modality(mode)
    if path.suffix.lower() in _LASER_SCANNERS:
        modality = modality or _units.scanning_mode(emission, laser)
    return Channel(channel.get("name") or channel.get("fluorophore"), modality, emission, laser)


def _with_settings(series: Series, settings: Any) -> Series:
    """Add what OpenReadout leaves in the maker's own settings."""
    if "ImageDocument" in settings:
        return zeiss.with_czi(series, settings)
    step = _z_step(settings, series.length("Z")) if series.length("Z") > 1 else None
    if not step:
        return series
    # OpenReadout takes a negative step for an unknown one.
    sizes = {"Z": abs(step), **series.voxel_size}
    return replace(series, voxel_size=sizes, towards_coverslip=step < 0)


def _z_step(settings: Any, planes: int) -> float | None:
    """Find how far the focus moves from plane to plane, in micrometres of either sign."""

    def between(node: Any, first: str, last: str, steps: int, unit: str | None) -> float | None:
        start, end = (_units.position(at(node, name), unit) for name in (first, last))
        return None if start is None or end is None else (end - start) / steps

    if "nd" in settings:
        return _units.number(at(settings, "nd/ZStepSize"))
    for axis in (settings.get("main") or {}).values():  # OIF and OIB
        if at(axis, "AxisCode") == "Z":
            return between(axis, "StartPosition", "EndPosition", planes - 1, axis.get("PixUnit"))
    for axis in all_at(settings, "image_properties/imageProperties/imageInfo/axis"):  # OIR
        if at(axis, "axis") == "ZSTACK":
            return between(axis, "startPosition", "endPosition", planes - 1, "um")
    imaris = at(settings, "DataSetInfo/Image")
    return between(imaris, "ExtMin2", "ExtMax2", planes, at(imaris, "Unit"))


def _flat_channels(series: Series, settings: Any) -> list[int]:
    """List MetaMorph's channels of one plane, which OpenReadout repeats through the stack."""
    numbers = range(series.length("C") if series.length("Z") > 1 else 0)
    return [n for n in numbers if at(settings, f"nd/WaveDoZ{n + 1}") == "FALSE"]


def _present(file: Any, image: Any) -> np.ndarray:
    """Find which planes are stored, by asking for a pixel of each."""
    present = np.ones((image["size_t"], image["size_c"], image["size_z"]), bool)
    for t, c, z in np.ndindex(present.shape):
        try:
            file.read_plane(image["index"], c, z, t, region=(0, 0, 1, 1))
        except openreadout.CorruptFileError:
            present[t, c, z] = False
    return present


def _as_detector_element(series: Series, image: Any, images: list[Any]) -> Series:
    """Describe one of the series that raw Airyscan or structured illumination is read as."""
    extra = image.get("extra", {})
    if "H" not in extra.get("dimension_index", {}):
        return series
    count = len({each["extra"]["dimension_index"]["H"] for each in images})
    # ZEN stores a preview of each channel beside the first element alone.
    previews = {c for each in images for c in each["extra"].get("absent_channels", ())}
    kept = [number for number in range(series.length("C")) if number not in previews]
    channels = [series.channels[number] for number in kept]
    note: str = Note("raw_phases", count=count)
    if "airyscan" in str(image.get("instrument", {}).get("detector")).lower():
        channels = [replace(channel, pinhole_au=_units.CLOSED_PINHOLE_AU) for channel in channels]
        note = Note("raw_airyscan", count=count, pinhole=_units.CLOSED_PINHOLE_AU)
    if any(previews):
        note += f" {len(previews)} channel(s) stored for only some of them are left out."
    return with_note(replace(series, data=series.data[:, kept], channels=tuple(channels)), note)
