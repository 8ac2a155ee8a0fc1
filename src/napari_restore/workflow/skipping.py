"""Decide which of an image's channels are left as they were recorded."""

from __future__ import annotations

import re
from collections.abc import Iterable

from .. import io
from ..io import BRIGHT_FIELD
from ..messages import Message

# What acquisition programs call such a channel. It must be the whole name, but for a track's
# number, since "S-phase" and "transferrin" are stains.
_TRANSMITTED = re.compile(
    r"(tl[ _-]?)?(dic|bf|(bright|dark)[ _-]?field|phase([ _-]?contrast)?|ph[1-3]|td|tl|chd|esid"
    r"|trans|transmi(tted|ssion)([ _-]?light)?|t[ _-]?pmt)([ _-]?t?\d+)?",
    re.IGNORECASE,
)


def transmitted(series: io.Series) -> tuple[int, ...]:
    """List the channels that the file describes or names as transmitted light."""
    return tuple(
        number
        for number, channel in enumerate(series.channels)
        if channel.modality == BRIGHT_FIELD or _TRANSMITTED.fullmatch((channel.name or "").strip())
    )


def channel_numbers(series: io.Series, wanted: Iterable[int | str]) -> tuple[int, ...]:
    """Find channels by their numbers from 0, or by their names in any case."""
    count = series.length("C") if series.length("C") > 1 else min(series.length("S"), 3)
    names = [(channel.name or "").strip() for channel in series.channels]
    numbers = set()
    for word in (str(each).strip() for each in wanted):
        if word.isdecimal() and int(word) < count:
            numbers.add(int(word))
        elif named := {n for n, name in enumerate(names) if name.casefold() == word.casefold()}:
            numbers |= named
        else:
            known = f", named {', '.join(filter(None, names))}" if any(names) else ""
            cause = f"The image has no channel {word!r}. Its channels are 0 to {count - 1}{known}."
            raise ValueError(Message(cause, "Check {skip}."))
    return tuple(sorted(numbers))
