"""A composite hyperstack, as ImageJ itself would save it."""

from __future__ import annotations

import json
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._version import __version__
from . import _record
from ._describe import RGBA, channel_colours, note_lines
from ._series import Series
from ._storage import to_uint16
from ._tiff_writer import TiffWriter, first_page


def as_hyperstack(series: Series) -> Series:
    """Give a series a type that ImageJ has, and make channels of its colours."""
    if "S" in series.axes:
        if "C" in series.axes:
            raise ValueError("ImageJ cannot hold both channels and RGB samples. Use OME-TIFF.")
        colours = RGBA[: series.length("S")]
        series = replace(series, axes=series.axes.replace("S", "C"), channels=(), colours=colours)
    is_known = series.data.dtype.name in ("uint8", "uint16")
    return series if is_known else replace(series, data=series.data.astype("float32"))


class ImageJWriter(TiffWriter):
    """Fills a bare stack, and copies it at the end, when the notes and the contrast are known."""

    def __init__(self, path: Path, series: Series) -> None:
        super().__init__(path, series, "".join(a for a in "TZCYX" if a in series.axes))
        self._ranges: list[float] = []

    def _headers(self, series: Series) -> dict[str, Any]:
        # ImageJ has no BigTIFF. A larger file lists only its first plane, and the rest follow it.
        bare = {"imagej": True, "shape": self.shape, "photometric": "minisblack"}
        if not self._ranges:
            return bare | {"metadata": {"axes": self.axes}, "truncate": True}
        sizes, count = series.voxel_size if series.calibrated else {}, series.length("C")
        metadata: dict[str, Any] = {"axes": self.axes, "Info": _info(series)}
        if has_pixel := {*"XY"} <= {*sizes}:
            metadata["unit"] = "micron"
        if "Z" in self.axes:
            known = {"spacing": sizes.get("Z"), "zunit": "micron"}
            metadata |= known if "Z" in sizes else {"zunit": "pixel"}
        if series.time_interval:
            metadata["finterval"] = series.time_interval
        if any(names := [_printable(channel.name or "") for channel in series.channels]):
            metadata["Labels"] = names * (series.length("T") * series.length("Z"))
        if count > 1:
            tables = list(map(_lookup_table, channel_colours(series)))
            metadata |= {"mode": "composite", "LUTs": tables, "Ranges": self._ranges}
        metadata |= {"min": self._ranges[0], "max": self._ranges[1]}
        return bare | {
            "metadata": metadata,
            "software": f"{_record.KEY} {__version__}",
            "resolution": (1 / sizes["X"], 1 / sizes["Y"]) if has_pixel else None,
            "truncate": self._is_large(series, len(metadata["Info"]) * 2),
        }

    def finish(self, series: Series, compress: bool, tick: Callable[[], None]) -> None:
        """Copy the pixels behind the headers of `series`, with its type.

        It is never compressed, since ImageJ would then drop the channels' names.
        """
        first = first_page(self.path)
        # A run may have been killed after the copy.
        if not first.software.startswith(_record.KEY):
            self._ranges = self._measure(first, series, tick)
            self._copy(first, series, False, tick)
        self._sync()

    def _measure(self, first: Any, series: Series, tick: Callable[[], None]) -> list[float]:
        """List the lowest and the highest value of each channel in turn."""
        ends = np.tile([np.inf, -np.inf], (count := series.length("C"), 1))
        rows = 0
        for strip in self._strips(first, first.dtype, self._strip_rows(first.dtype), tick):
            own, finite = ends[rows // series.length("Y") % count], strip[np.isfinite(strip)]
            own[:] = (min(own[0], finite.min()), max(own[1], finite.max())) if finite.size else own
            rows += len(strip)
        ends[~np.isfinite(ends)] = 0
        return (ends if first.dtype == series.data.dtype else to_uint16(ends)).ravel().tolist()


def _lookup_table(colour: str) -> np.ndarray:
    return np.outer(list(bytes.fromhex(colour)), np.arange(256) / 255).round().astype(np.uint8)


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text).strip()


def _info(series: Series) -> str:
    """Write what Image > Show Info lists. The last line is our record, with the recipe."""
    facts: list[tuple[str, Any]] = [
        ("Numerical aperture", series.na),
        ("Immersion index", series.immersion_index),
    ]
    for number, channel in enumerate(series.channels):
        facts += [(f"Channel {number} {name}", value) for name, value in vars(channel).items()]
    facts += [(f"Note {number}", text) for number, text in enumerate(note_lines(series), start=1)]
    facts.append((_record.KEY, json.dumps(_record.to_record(series), separators=(",", ":"))))
    return "".join(
        f"{name} = {value if name == _record.KEY else _printable(str(value))}\n"
        for name, value in facts
        if value
    )
