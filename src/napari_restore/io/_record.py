"""What we store in an output beyond the standard metadata of its format."""

from __future__ import annotations

import dataclasses
from typing import Any

from napari_restore.io._series import Channel, Series

KEY = "napari-restore"
_VERSION = 1
_PLAIN = ("na", "immersion_index", "recipe", "provenance")


def to_record(series: Series) -> dict[str, Any]:
    """Collect the optics, the origin and the recipe as JSON data."""
    return {
        "version": _VERSION,
        "rgb": "S" in series.axes,
        "origin": dict(series.origin),
        "channels": [dataclasses.asdict(channel) for channel in series.channels],
        **{name: getattr(series, name) for name in _PLAIN},
    }


def from_record(record: dict[str, Any]) -> dict[str, Any]:
    """Turn a stored record into fields of a Series."""
    if record.get("version") != _VERSION:
        note = "A newer napari-restore wrote this file, so its optics and recipe were not read."
        return {"notes": (note,)}
    return {
        "origin": record["origin"],
        "channels": tuple(Channel(**channel) for channel in record["channels"]),
        **{name: record[name] for name in _PLAIN},
    }
