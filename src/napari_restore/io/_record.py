"""What we store in an output beyond the standard metadata of its format."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any

from ..messages import Note
from ..skew import Skew
from ._series import Channel, Series

KEY = "napari-restore"
VERSION = 2
_PLAIN = (
    "origin",
    "na",
    "immersion_index",
    "towards_coverslip",
    "recipe",
    "provenance",
    "intensity_scale",
    "clipped",
)

Record = dict[str, Any]


def to_record(series: Series) -> Record:
    """Collect the optics, the geometry and the recipe as JSON data."""
    return {name: getattr(series, name) for name in _PLAIN} | {
        "version": VERSION,
        "rgb": "S" in series.axes,
        "origin": dict(series.origin),
        "affine": series.affine,
        "skew": series.skew and dataclasses.asdict(series.skew),
        "proportions": None if series.calibrated else dict(series.voxel_size),
        "channels": [dataclasses.asdict(channel) for channel in series.channels],
        "notes": [note.to_json() for note in dict.fromkeys(series.result_notes)],
    }


def from_record(record: Record) -> dict[str, Any]:
    """Turn a stored record of any version into fields of a Series."""
    while (version := record.get("version")) in _MIGRATIONS:
        record = _MIGRATIONS[version](record) | {"version": version + 1}
    if version != VERSION:
        return {"notes": (Note("newer_file"),)}
    fields = {name: record[name] for name in _PLAIN}
    if record["proportions"] is not None:
        fields |= {"voxel_size": record["proportions"], "calibrated": False}
    notes = []
    if record["intensity_scale"] != 1:
        notes.append(Note("stored_scaled", scale=record["intensity_scale"]))
    if record["clipped"]:
        notes.append(Note("stored_clipped", count=record["clipped"]))
    return fields | {
        "notes": tuple(notes),
        "result_notes": tuple(map(Note.from_json, record["notes"])),
        "affine": record["affine"] and tuple(map(tuple, record["affine"])),
        "skew": Skew(**record["skew"]) if record.get("skew") else None,
        "channels": tuple(Channel(**channel) for channel in record["channels"]),
    }


def _from_version_1(record: Record) -> Record:
    optional = {"proportions": None, "intensity_scale": 1.0, "clipped": 0}
    return optional | record | {"towards_coverslip": False, "affine": None, "notes": []}


# Each takes a record of its version to the next.
_MIGRATIONS: dict[int, Callable[[Record], Record]] = {1: _from_version_1}
