"""OME-XML, in and out."""

from __future__ import annotations

import json
import re
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from .._version import __version__
from . import _record, _units
from ._describe import as_colours, channel_colours, note_lines
from ._series import SPACE, Channel, Series

_NAMESPACE = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
_MODES = _units.MODES | {mode: mode for mode in (*_units.MODES.values(), _units.BRIGHT_FIELD)}
# Common XML parsers refuse a text of over 10 MB, which a recipe with its PSFs can reach.
_PIECE = 1_000_000
# The media that OME names, with the range of their refractive indices.
_MEDIA = {"Air": (1, 1.01), "Water": (1.32, 1.35), "Glycerol": (1.44, 1.48), "Oil": (1.5, 1.54)}
_ABSENT = Element("absent")


def parse(xml: str) -> list[dict[str, Any]]:
    """Read the fields of a Series for each image that the XML describes."""
    root = ElementTree.fromstring(xml)
    by_id = {
        element.get("ID"): element
        for tag in ("Objective", "MapAnnotation", "Filter")
        for element in root.iterfind(f".//{{*}}{tag}")
    }
    objectives = root.findall(".//{*}Objective")
    only_objective = objectives[0] if len(objectives) == 1 else _ABSENT
    return [_image(image, by_id, only_objective) for image in root.iterfind("{*}Image")]


def _child(parent: Element, tag: str) -> Element:
    return next(parent.iterfind("{*}" + tag), _ABSENT)


def _quantity(element: Element, name: str, default_unit: str) -> tuple[str | None, str]:
    return element.get(name), element.get(name + "Unit", default_unit)


def _image(image: Element, by_id: dict[Any, Element], only_objective: Element) -> dict[str, Any]:
    pixels, settings = _child(image, "Pixels"), _child(image, "ObjectiveSettings")
    objective = by_id.get(settings.get("ID"), only_objective)
    fields = {
        "name": image.get("Name") or None,
        **_geometry(pixels),
        "time_interval": _units.seconds(*_quantity(pixels, "TimeIncrement", "s"))
        or _mean_interval(pixels),
        "channels": tuple(_channel(channel, by_id) for channel in pixels.iterfind("{*}Channel")),
        "colours": as_colours([_colour(channel) for channel in pixels.iterfind("{*}Channel")]),
        "na": _units.positive(objective.get("LensNA")),
        "immersion_index": _units.positive(settings.get("RefractiveIndex"))
        or _units.immersion_index(f"{settings.get('Medium')} {objective.get('Immersion')}"),
    }
    for reference in image.iterfind("{*}AnnotationRef"):
        annotation = by_id.get(reference.get("ID"), _ABSENT)
        if annotation.get("Namespace") == _record.KEY:
            text = "".join(piece.text or "" for piece in annotation.iterfind(".//{*}M"))
            fields |= _record.from_record(json.loads(text))
    return fields


def _colour(channel: Element) -> str | None:
    """Read a colour, which is stored as the signed number of its red, green, blue and alpha."""
    number = _units.number(channel.get("Color"))
    return None if number is None else f"{int(number) % 2**32 >> 8:06X}"


def _geometry(pixels: Element) -> dict[str, Any]:
    """Read the voxel size, and what the stage's positions in the first stack add to it."""
    steps = {a: _units.position(*_quantity(pixels, "PhysicalSize" + a, "µm")) for a in SPACE}
    planes = {
        int(plane.get("TheZ", 0)): plane
        for plane in pixels.iterfind("{*}Plane")
        if plane.get("TheT") == plane.get("TheC") == "0"
    }
    # With no unit a position is in the stage's own steps, which tell only the direction.
    first = planes.get(0, _ABSENT)
    origin = {a: _units.position(*_quantity(first, "Position" + a, "")) for a in SPACE}
    last = max(planes, default=0)
    start, end = (_units.number(planes.get(z, _ABSENT).get("PositionZ")) for z in (0, last))
    travel = (end - start) / last if last and start is not None and end is not None else 0
    steps["Z"] = steps["Z"] or _units.position(f"{travel:.9g}", first.get("PositionZUnit"))
    return {
        "voxel_size": _units.known({axis: _units.magnitude(step) for axis, step in steps.items()}),
        "origin": _units.known(origin),
        "towards_coverslip": _units.falls(travel or steps["Z"]),
    }


def _filtered_nm(channel: Element, by_id: dict[Any, Element]) -> float | None:
    """Find the middle of the band that a channel's emission filter passes."""
    link = _child(_child(channel, "LightPath"), "EmissionFilterRef")
    band = _child(by_id.get(link.get("ID"), _ABSENT), "TransmittanceRange")
    low, high = (_units.nanometres(*_quantity(band, end, "nm")) for end in ("CutIn", "CutOut"))
    return (low + high) / 2 if low and high else None


def _channel(channel: Element, by_id: dict[Any, Element]) -> Channel:
    laser = _quantity(_child(channel, "LightSourceSettings"), "Wavelength", "nm")
    return Channel(
        name=channel.get("Name") or channel.get("Fluor") or None,
        modality=_units.modality(
            *map(channel.get, ("AcquisitionMode", "ContrastMethod", "IlluminationType"))
        ),
        emission_nm=_units.nanometres(*_quantity(channel, "EmissionWavelength", "nm"))
        or _filtered_nm(channel, by_id),
        excitation_nm=_units.nanometres(*_quantity(channel, "ExcitationWavelength", "nm"))
        or _units.nanometres(*laser),
        pinhole_um=_units.micrometres(*_quantity(channel, "PinholeSize", "µm")),
    )


def _mean_interval(pixels: Element) -> float | None:
    times = {
        int(plane.get("TheT", 0)): _units.seconds(*_quantity(plane, "DeltaT", "s")) or 0.0
        for plane in pixels.iterfind("{*}Plane")
        if plane.get("TheZ") == plane.get("TheC") == "0"
    }
    if len(times) < 2:
        return None
    return _units.positive((times[max(times)] - times[min(times)]) / (max(times) - min(times)))


def compose(series: Series, has_pixels: bool = True) -> bytes:
    """Describe an image that is stored plane after plane, its axes ending in YX or YXS.

    Without `has_pixels`, the planes and our record are stored elsewhere.
    """
    import tifffile

    samples, height, width = (series.length(axis) for axis in "SYX")
    planes = series.data.size // (samples * height * width)
    sizes = series.voxel_size if series.calibrated else {}
    metadata: dict[str, Any] = {f"PhysicalSize{a}": size for a, size in sizes.items()}
    if series.time_interval:
        metadata["TimeIncrement"] = series.time_interval
    skeleton = tifffile.OmeXml(Creator=f"napari-restore {__version__}")
    skeleton.addimage(
        series.data.dtype,
        series.data.shape,
        (planes, 1, 1, height, width, samples),
        axes=series.axes,
        **metadata,
    )

    # tifffile lays out the planes, but has no way to describe the objective.
    root = ElementTree.fromstring(skeleton.tostring())
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    root.set("xmlns", _NAMESPACE)
    image = _child(root, "Image")
    _set(image, Name=series.name or "")
    for element, channel in zip(image.iter("Channel"), series.channels, strict=False):
        _set(
            element,
            Name=channel.name,
            AcquisitionMode=_MODES.get(channel.modality or ""),
            EmissionWavelength=channel.emission_nm,
            ExcitationWavelength=channel.excitation_nm,
            PinholeSize=channel.pinhole_um,
        )
    colours = channel_colours(series) if samples == 1 else []
    for element, colour in zip(image.iter("Channel"), colours, strict=False):
        _set(element, Color=int.from_bytes(bytes.fromhex(colour + "FF"), signed=True))
    if series.na or series.immersion_index:
        index = series.known_immersion or 0
        medium = next((name for name, (low, high) in _MEDIA.items() if low <= index <= high), None)
        instrument = Element("Instrument", ID="Instrument:0")
        objective = Element("Objective", ID="Objective:0")
        instrument.append(_set(objective, LensNA=series.na, Immersion=medium))
        root.insert(0, instrument)
        settings = Element("ObjectiveSettings", ID="Objective:0")
        image.insert(0, _set(settings, RefractiveIndex=series.immersion_index))
        image.insert(0, Element("InstrumentRef", ID="Instrument:0"))
    if notes := note_lines(series):
        image.insert(0, description := Element("Description"))
        description.text = "\n".join(map(_as_xml_text, notes))
    if has_pixels:
        _add_record(root, image, series)
    else:
        pixels = _child(image, "Pixels")
        pixels[:] = [*pixels.iterfind("Channel"), Element("MetadataOnly")]
    # Bio-Formats garbles character references, so the text is plain UTF-8.
    return b'<?xml version="1.0" encoding="UTF-8"?>' + ElementTree.tostring(root, "utf-8")


def _add_record(root: Element, image: Element, series: Series) -> None:
    add = ElementTree.SubElement
    add(image, "AnnotationRef", ID="Annotation:0")
    annotations = add(root, "StructuredAnnotations")
    pieces = add(
        add(annotations, "MapAnnotation", ID="Annotation:0", Namespace=_record.KEY), "Value"
    )
    # Spaces are escaped because readers may trim them from the ends of a piece.
    text = json.dumps(_record.to_record(series), separators=(",", ":"))
    if len(text) > _PIECE:
        text = text.replace(" ", "\\u0020")
    for start in range(0, len(text), _PIECE):
        add(pieces, "M", K=f"part {start // _PIECE}").text = text[start : start + _PIECE]


def _set(element: Element, **attributes: Any) -> Element:
    for name, value in attributes.items():
        if value is not None:
            element.set(name, _as_xml_text(str(value)))
    return element


def _as_xml_text(text: str) -> str:
    """Drop what XML forbids, such as the control characters with which vendors pad names."""
    # Python spells the bytes of a file name that is not UTF-8 as surrogates. Most are Latin-1.
    text = re.sub(r"[\udca0-\udcff]", lambda byte: chr(ord(byte[0]) - 0xDC00), text)
    return re.sub(r"[\x00-\x1f\ud800-\udfff\ufffe\uffff]", "", text)
