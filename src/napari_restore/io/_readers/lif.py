"""Read Leica LIF files through liffile."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import liffile
import numpy as np

from ...messages import Note
from .. import _units
from .._axes import with_note
from .._datasets import Dataset
from .._errors import damaged
from .._series import Channel, Series
from .lazy import Opened, by_frame, lazy_array

_MODALITIES = {
    "ATLConfocalSettingDefinition": "confocal",
    "ATLCameraSettingDefinition": "widefield",
}
_DIMENSIONS = {"1": "X", "2": "Y", "3": "Z", "4": "T"}
# liffile's names for scans of the emission and the excitation wavelength.
_SCANS = {"λ": "emission_nm", "Λ": "excitation_nm"}


def read(dataset: Dataset) -> list[Series]:
    """Read every image but lifetime data. Each tile of a tile scan is a series."""
    path = dataset.source
    with liffile.LifFile(path) as file:
        images = list(file.images)
        usable = {n: x for n, x in enumerate(images) if not x.is_flim and "X" in x.sizes}
        found = [_series(path, number, image) for number, image in usable.items()]
    if found and len(found) < len(images):
        note = Note("items_left_out", count=len(images) - len(found))
        found[0] = with_note(found[0], note)
    return found


def _series(path: Path, number: int, image: Any) -> Series:
    block = image.memory_block
    if block.size < image.nbytes or block.offset + block.size > path.stat().st_size:
        raise damaged(path, f"it ends before the last plane of {image.name}")
    names = list(image.dims)
    opener = partial(liffile.LifFile, path.absolute())
    if names[-1] == "S":  # which liffile cannot map, as it has to turn the colours round
        frame = Opened(opener, partial(_frame, number))
        data = by_frame(path, frame, image.shape[:-3], image.shape[-3:], image.dtype)
    else:
        chunks = tuple(256 if name in "YX" else 1 for name in names)
        fetch = Opened(opener, partial(_region, number))
        data = lazy_array(path, fetch, image.shape, image.dtype, chunks)

    scan = next((name for name in names if name in _SCANS), None) if "C" not in names else None
    spare = iter("PRUVW")
    axes = "".join(
        "C" if name == scan else name if name in (*"TCZYXSM",) else next(spare) for name in names
    )
    steps = _steps(image.xml_element)
    sizes = _units.known(
        {a: _units.micrometres(abs(step), unit) for a, (step, unit) in steps.items()}
    )
    if "Y" not in axes:  # an XZ or a line scan is one row of a stack
        at = axes.index("X")
        data, axes = data[(slice(None),) * at + (None,)], f"{axes[:at]}Y{axes[at:]}"
        sizes |= {"Y": sizes["X"]} if "X" in sizes else {}

    own = image.xml_element.find("Data/Image")
    settings = next((e for e in own.iter() if "NumericalAperture" in e.attrib), own)
    note = Note("tile_scan", count=image.sizes.get("M"))
    return Series(
        data,
        axes,
        sizes,
        time_interval=_units.seconds(*steps["T"]) if "T" in steps else None,
        channels=_channels(image, settings, scan),
        na=_units.positive(settings.get("NumericalAperture")),
        immersion_index=_units.positive(settings.get("RefractionIndex"))
        or _units.immersion_index(settings.get("Immersion")),
        towards_coverslip="Z" in steps and _units.falls(steps["Z"][0]),
        name=image.name,
        notes=(note,) * ("M" in axes),
        source=path,
    )


def _region(number: int, file: Any, region: Any) -> np.ndarray:
    return file.images[number].asarray(out="memmap")[region]


def _frame(number: int, file: Any, index: tuple[int, ...]) -> np.ndarray:
    image = file.images[number]
    return image.frame(**dict(zip(image.dims[:-3], index, strict=True)))


def _steps(element: Any) -> dict[str, tuple[float, str]]:
    """Give each axis's step and unit. A length runs from the first sample to the last."""
    steps = {}
    for each in element.iterfind("Data/Image/ImageDescription/Dimensions/DimensionDescription"):
        if (axis := _DIMENSIONS.get(each.get("DimID"))) and (
            n := int(each.get("NumberOfElements"))
        ) > 1:
            steps[axis] = (float(each.get("Length")) / (n - 1), each.get("Unit"))
    return steps


def _channels(image: Any, settings: Any, scan: str | None) -> tuple[Channel, ...]:
    """Describe the channels: the steps of a wavelength scan, or else what each detector saw."""
    common = Channel(modality=_MODALITIES.get(settings.tag))
    if scan in image.coords:
        channels = []
        for wavelength in np.round(image.coords[scan] * 1e9, 3).tolist():
            light: Any = {
                "name": f"{wavelength:g} nm",
                _SCANS[str(scan)]: _units.positive(wavelength),
            }
            channels.append(_with_pinhole(replace(common, **light), settings))
        return tuple(channels)
    stored = image.xml_element.findall("Data/Image/ImageDescription/Channels/*")
    stored.sort(key=lambda each: int(each.get("BytesInc")))
    own = image.xml_element.find("Data/Image")
    seen = _of_camera(settings) if common.modality == "widefield" else _of_scanner(own, settings)
    if len(seen) != len(stored):  # channels were removed or computed after the recording
        seen = [_with_pinhole(common, settings)] * len(stored)
    pairs = zip(seen, stored, strict=True)
    return tuple(replace(channel, name=each.get("LUTName") or None) for channel, each in pairs)


def _of_camera(settings: Any) -> list[Channel]:
    channels = []
    for each in settings.iterfind("WideFieldChannelConfigurator/WideFieldChannelInfo"):
        is_transmitted = each.get("ContrastingMethodName", "").startswith("TL")
        light = (_units.positive(each.get(f"{n}Wavelength")) for n in ("Emission", "Excitation"))
        channels.append(
            Channel(None, _units.BRIGHT_FIELD if is_transmitted else "widefield", *light)
        )
    return channels


def _of_scanner(image: Any, settings: Any) -> list[Channel]:
    """List the active detectors, scan after scan, which is the order of the channels."""
    channels = []
    for scan in image.findall(".//LDM_Block_Sequential_List/*") or [settings]:
        # What all scans share is stored only once.
        bands = {
            band.get("Channel"): (float(band.get("LeftWorld")) + float(band.get("RightWorld"))) / 2
            for owner in (settings, scan)
            for band in owner.iterfind("Spectro/MultiBand")
        }
        lines = [
            float(line.get("LaserLine"))
            for line in scan.iterfind("AotfList/Aotf/LaserLineSetting")
            if _units.positive(line.get("IntensityDev"))
        ]
        for detector in scan.iterfind("DetectorList/Detector[@IsActive='1']"):
            if detector.get("ScanType") == "TLD":
                channels.append(Channel(modality=_units.BRIGHT_FIELD))
                continue
            emission = bands.get(detector.get("Channel"))
            laser = _units.laser_line(emission, lines)
            is_sted = scan.get("IsSTEDActive") == "1"
            mode = _units.MODES["sted"] if is_sted else _units.scanning_mode(emission, laser)
            owner = scan if "PinholeAiry" in scan.attrib else settings
            channels.append(_with_pinhole(Channel(None, mode, emission, laser), owner))
    return channels


def _with_pinhole(channel: Channel, settings: Any) -> Channel:
    """Add the pinhole, whose size in Airy units the file states for one wavelength."""
    pinhole = _units.positive(settings.get("PinholeAiry"))
    reference = _units.positive(settings.get("EmissionWavelengthForPinholeAiryCalculation"))
    if pinhole and reference and channel.emission_nm:
        pinhole *= reference / channel.emission_nm
    return replace(channel, pinhole_au=pinhole)
