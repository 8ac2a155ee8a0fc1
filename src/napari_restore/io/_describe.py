"""What an output tells other programs: its channels' colours, its optics and its notes."""

from __future__ import annotations

import contextlib
import json
import math
import re
from dataclasses import replace
from typing import Any

from ..messages import for_readers
from ._optics import kind_of
from ._series import Channel, Series
from ._units import BRIGHT_FIELD

RGBA = ("FF0000", "00FF00", "0000FF", "FFFFFF")
_GREY = "FFFFFF"
_PALETTE = ("00FF00", "FF00FF", "00FFFF", "FFFF00", "FF0000", "0000FF")
_COLOUR_BELOW_NM = ((490, "0000FF"), (560, "00FF00"), (640, "FF00FF"), (math.inf, "FF0000"))
# What acquisition programs call a channel of transmitted light. It must be the whole name, but for
# a track's number, since "S-phase" and "transferrin" are stains.
_TRANSMITTED = re.compile(
    r"(tl[ _-]?)?(dic|bf|(bright|dark)[ _-]?field|phase([ _-]?contrast)?|ph[1-3]|td|tl|chd|esid"
    r"|trans|transmi(tted|ssion)([ _-]?light)?|t[ _-]?pmt)([ _-]?t?\d+)?",
    re.IGNORECASE,
)
# For each value of a computed PSF: its field here, and the note that says it was only assumed.
_OF_LENS = {"na": ("na", None), "immersion_index": ("immersion_index", "assumed_immersion")}
_OF_CHANNEL = {
    "kind": ("modality", "assumed_modality"),
    "wavelength_nm": ("emission_nm", "assumed_emission"),
    "excitation_nm": ("excitation_nm", "assumed_laser"),
    "pinhole_au": ("pinhole_au", "assumed_pinhole"),
}


def is_transmitted(channel: Channel) -> bool:
    """Tell whether a file describes or names a channel as transmitted light."""
    named = _TRANSMITTED.fullmatch((channel.name or "").strip())
    return channel.modality == BRIGHT_FIELD or bool(named)


def channel_colours(series: Series) -> list[str]:
    """Give each channel the file's colour, or its light's, or else one from a fixed order."""
    count = series.length("C")
    if len(series.colours) == count:
        return list(series.colours)
    channels = series.channels or (Channel(),) * count
    dyes = [n for n, channel in enumerate(channels) if count > 1 and not is_transmitted(channel)]
    natural = [
        next(colour for limit, colour in _COLOUR_BELOW_NM if emission < limit)
        for n in dyes
        if (emission := channels[n].emission_nm)
    ]
    chosen = natural if len(set(natural)) == len(dyes) else _PALETTE * count
    of_dyes = dict(zip(dyes, chosen, strict=False))
    return [of_dyes.get(number, _GREY) for number in range(count)]


def as_colours(texts: list[Any]) -> tuple[str, ...]:
    """Keep the colours that a file stores, if there is one for every channel and they differ."""
    colours = tuple(str(text).removeprefix("#").upper() for text in texts)
    are_colours = all(re.fullmatch("[0-9A-F]{6}", each) and int(each, 16) for each in colours)
    return colours if are_colours and len(set(colours)) > 1 else ()


def note_lines(series: Series) -> list[str]:
    """Word the notes of the restoration, one to a line."""
    return [" ".join(for_readers(note).split()) for note in dict.fromkeys(series.result_notes)]


def with_recipe_optics(series: Series) -> Series:
    """Describe a result by the optics that its PSFs were computed from, but for assumed values."""
    optics = _computed_optics(series)
    assumed = {(note.code, note.channel) for note in series.result_notes}

    def known(number: int, names: dict[str, Any]) -> dict[str, Any]:
        return {
            field: value
            for name, (field, code) in names.items()
            if (value := optics[number].get(name)) and not {(code, None), (code, number)} & assumed
        }

    channels = list(series.channels or (Channel(),) * len(optics))
    for number in range(len(optics)):
        values = known(number, _OF_CHANNEL)
        if channels[number].modality and kind_of(channels[number]) == values.get("modality"):
            values.pop("modality", None)
        channels[number] = replace(channels[number], **values)
        series = replace(series, **known(number, _OF_LENS))
    return replace(series, channels=tuple(channels)) if any(optics) else series


def _computed_optics(series: Series) -> list[dict[str, Any]]:
    """List them for each channel, from the JSON alone, since a recipe can take long to unpack."""
    count = series.length("C")
    with contextlib.suppress(ValueError, TypeError, KeyError, AttributeError, IndexError):
        recipe = json.loads(series.recipe or "")
        psf, skip = recipe["psf"], recipe.get("skip", ())
        if "kernels" in psf:
            psf = [row[number] for number, row in enumerate(psf["kernels"])]
        each = psf if isinstance(psf, list) else [psf] * count
        if len(each) == count:
            return [{} if n in skip else (each[n] or {}).get("optics", {}) for n in range(count)]
    return []
