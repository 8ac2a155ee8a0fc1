"""Quantities and names as microscopy files spell them."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

_PREFIXES = {"": 1, "c": 1e-2, "m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12}
_WORDS = {"centi": "c", "milli": "m", "micro": "u", "nano": "n", "pico": "p"}
_MICROMETRES = {prefix + "m": factor * 1e6 for prefix, factor in _PREFIXES.items()} | {
    "un": 1.0,  # "micron", once its prefix is shortened
    "uns": 1.0,
    "u": 1.0,
    "å": 1e-4,
    "angstrom": 1e-4,
}
_SECONDS = {prefix + "s": factor for prefix, factor in _PREFIXES.items()} | {
    "min": 60.0,
    "minute": 60.0,
    "minutes": 60.0,
    "h": 3600.0,
    "hr": 3600.0,
    "hour": 3600.0,
    "hours": 3600.0,
    "d": 86400.0,
    "day": 86400.0,
    "days": 86400.0,
}
_IMMERSION = {"oil": 1.518, "glyc": 1.47, "sil": 1.406, "water": 1.333, "air": 1.0, "dry": 1.0}
_TRANSMITTED = re.compile(r"(bright|dark) ?field|transmi|phase|\bdic\b|differential|hoffman")
BRIGHT_FIELD = "BrightField"
SHORTEST_TWO_PHOTON_NM = 660
# What an Airyscan element sees, and what reassigning the light of a wider pinhole amounts to.
CLOSED_PINHOLE_AU = 0.2
# OME's name for each kind of microscope that has a model.
MODES = {
    "widefield": "WideField",
    "confocal": "LaserScanningConfocalMicroscopy",
    "spinning_disk": "SpinningDiskConfocal",
    "two_photon": "MultiPhotonMicroscopy",
    "sted": "STED",
    "light_sheet": "SPIM",
}
# A STED or a spinning disk is often called confocal as well, so these decide first.
_KINDS = {
    "sted": r"\bsted\b",
    "spinning_disk": r"spinning[ _-]?dis[ck]|nipkow",
    "two_photon": r"(multi|two|2)[ _-]?photon",
    "light_sheet": r"\bspim\b|light[ _-]?sheet",
}


def known(sizes: dict[str, float | None]) -> dict[str, float]:
    """Keep the sizes that are known."""
    return {axis: size for axis, size in sizes.items() if size}


def positive(value: Any) -> float | None:
    """Read a positive number. Files write 0, -1, NaN or nothing for what is unknown."""
    found = number(value)
    return found if found and found > 0 else None


def number(value: Any) -> float | None:
    """Read a finite number of either sign."""
    try:
        return float(value) if math.isfinite(float(value)) else None
    except (TypeError, ValueError):
        return None


def magnitude(step: Any) -> float:
    """Read the size of a step whose sign tells its direction, or 0 if it is unknown."""
    return abs(number(step) or 0)


def falls(step: Any) -> bool:
    """Tell whether a Z step is negative: the focus then moves towards the coverslip."""
    return (number(step) or 0) < 0


def position(value: Any, unit: str | None) -> float | None:
    """Convert a coordinate to micrometres, or return None if the value or the unit is unknown."""
    place, factor = number(value), micrometres(1, unit)
    if place is None or factor is None:
        return None
    return place if factor == 1 else float(f"{place * factor:.15g}")


def micrometres(value: Any, unit: str | None) -> float | None:
    """Convert a length, or return None if the value or the unit is unknown."""
    return _convert(value, _MICROMETRES.get(_symbol(unit)))


def nanometres(value: Any, unit: str | None) -> float | None:
    """Convert a wavelength, or return None if the value or the unit is unknown."""
    return _convert(micrometres(value, unit), 1000)


def seconds(value: Any, unit: str | None) -> float | None:
    """Convert a duration, or return None if the value or the unit is unknown."""
    return _convert(value, _SECONDS.get(_symbol(unit)))


def immersion_index(text: str | None) -> float | None:
    """Find the refractive index of the medium that an objective's description names."""
    words = re.findall("[a-z]+", (text or "").lower())
    found = (n for name, n in _IMMERSION.items() if any(word.startswith(name) for word in words))
    return next(found, 1.333 if "w" in words else None)


def modality(*descriptions: str | None) -> str | None:
    """Reduce an acquisition mode, and perhaps a kind of contrast, to a name that we know."""
    mode, text = descriptions[0], " ".join(filter(None, descriptions)).lower()
    if _TRANSMITTED.search(text):
        return BRIGHT_FIELD
    if kind := next((kind for kind, words in _KINDS.items() if re.search(words, text)), None):
        return MODES[kind]
    if "confocal" in text:
        return "confocal"
    if re.search("wide ?field|tirf|total ?internal", text):
        return "widefield"
    return None if not mode or mode.lower() in ("other", "unknown", "fluorescence") else mode


def scanning_mode(emission: float | None, excitation: float | None) -> str:
    """Name a laser scanner's mode. Only two photons make light bluer than the laser's own."""
    is_redder = excitation and excitation > max(emission or math.inf, SHORTEST_TWO_PHOTON_NM)
    return MODES["two_photon"] if is_redder else "confocal"


def laser_line(emission: float | None, lines: Iterable[float]) -> float | None:
    """Pick the line that excites a dye: the nearest below its emission, or else a pulsed one."""
    if not emission:
        return None
    lines = [round(float(line), 3) for line in lines if line > 0]
    below = [line for line in lines if line < emission]
    return max(below or [line for line in lines if line > SHORTEST_TWO_PHOTON_NM], default=None)


def _convert(value: Any, factor: float | None) -> float | None:
    size = positive(value)
    if size is None or factor is None:
        return None
    return size if factor == 1 else float(f"{size * factor:.15g}")


def _symbol(unit: str | None) -> str:
    # ImageJ writes the micro sign as the six characters \u00B5.
    text = re.sub(r"\\+u([0-9a-fA-F]{4})", lambda match: chr(int(match[1], 16)), str(unit or ""))
    text = text.replace("Âµ", "µ")  # UTF-8 that was read as Latin-1
    text = unicodedata.normalize("NFKC", text).strip().lower()
    text = text.replace("\N{GREEK SMALL LETTER MU}", "u")
    for word, prefix in _WORDS.items():
        text = text.replace(word, prefix)
    return re.sub("sec(ond)?s?$", "s", re.sub("met(er|re)s?$", "m", text))
