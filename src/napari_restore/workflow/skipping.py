"""Decide which of an image's channels are left as they were recorded."""

from __future__ import annotations

from collections.abc import Iterable

from .. import io
from ..io import is_transmitted
from ..messages import Message


def transmitted(series: io.Series) -> tuple[int, ...]:
    """List the channels that the file describes or names as transmitted light."""
    return tuple(n for n, channel in enumerate(series.channels) if is_transmitted(channel))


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
