"""Read Image Cytometry Standard files through DIPlib."""

from __future__ import annotations

import contextlib
import locale
import operator
import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .. import _units
from .._datasets import Dataset
from .._series import Channel, FileError, Series
from .lazy import Opened, lazy_array

_TYPES = {"BIN": "bool", "SFLOAT": "float32", "DFLOAT": "float64"}


def read(dataset: Dataset) -> list[Series]:
    """Read the header now, and all the pixels when the first is needed."""
    path = dataset.source
    try:
        import diplib
    except ModuleNotFoundError:
        raise FileError(
            f"{path} needs a reader that is not installed. "
            'Add it with: pip install "napari-restore[ics]"'
        ) from None
    with path.open("rb"):  # the reader's own error would not say that permission is denied
        pass
    with _keeping_locale():
        header = diplib.ImageReadICSInfo(os.fspath(path))
    # DIPlib puts X, Y and Z first, and tells of the other axes only their units.
    steps = [header["pixelSize"][axis] for axis in range(len(header["sizes"]))]
    lengths = [_units.micrometres(abs(step.magnitude), str(step.units)) for step in steps]
    times = [_units.seconds(step.magnitude, str(step.units)) for step in steps]
    letters = ["X", "Y", *("T" if time else "Q" for time in times[2:])]
    if len(letters) > 2 and (lengths[2] or _names_z(path)):
        letters[2] = "Z"
    channels = header["tensorElements"]
    shape = (*header["sizes"][::-1], *(channels,) * (channels > 1))
    kind = header["dataType"]
    dtype = np.dtype(_TYPES.get(kind, kind.lower().replace("sint", "int")))
    fetch = Opened(partial(_pixels, path.absolute()), operator.getitem)
    series = Series(
        lazy_array(path, fetch, shape, dtype, shape),
        "".join(letters[::-1]) + ("C" if channels > 1 else ""),
        _units.known(dict(zip("XYZ", lengths, strict=False))),
        time_interval=next(filter(None, times), None),
        source=path,
        towards_coverslip=len(steps) > 2 and _units.falls(steps[2].magnitude),
        **_optics(path, channels),
    )
    return [series]


def _optics(path: Path, count: int) -> dict[str, Any]:
    """Read the header's lines on the sensor, which DIPlib does not pass on."""
    sensor = {}
    with path.open(encoding="latin-1") as file:
        for line in file:
            words = [word for word in line.rstrip().split("\t") if word != "s_params"]
            if words[0] == "end":  # the pixels may follow
                break
            if words[0] == "sensor" and len(words) > 2:
                sensor[words[1]] = words[2:]

    def value(name: str, channel: int = 0) -> str | None:
        values = sensor.get(name, ())
        return values[min(channel, len(values) - 1)] if values else None

    na, channels = _units.positive(value("NumAperture")), []
    for number in range(count):
        emission, laser, radius = (
            _units.positive(value(name, number))
            for name in ("LambdaEm", "LambdaEx", "PinholeRadius")
        )
        mode = _units.modality(value("type", number))
        mode = mode if mode in ("widefield", "confocal", *_units.MODES.values()) else None
        if value("ExPhotonCnt", number) == "2":
            mode = _units.MODES["two_photon"]
        # The radius is in nanometres, as projected into the sample.
        has_pinhole = mode not in (None, "widefield")
        pinhole = (
            radius * na / (0.61 * emission) if has_pinhole and radius and na and emission else None
        )
        channels.append(Channel(None, mode, emission, laser, pinhole))
    index = _units.positive(value("RefrInxLensMedium"))
    return {"channels": tuple(channels), "na": na, "immersion_index": index}


def _pixels(path: Path) -> np.ndarray:
    import diplib

    with _keeping_locale():
        return np.asarray(diplib.ImageReadICS(os.fspath(path)))


def _names_z(path: Path) -> bool:
    """Tell whether the header's order of axes has a Z, which DIPlib does not pass on."""
    with path.open("rb") as file:
        lines = (line.lower().split() for line in file)
        return b"z" in next((words for words in lines if words[:2] == [b"layout", b"order"]), ())


@contextlib.contextmanager
def _keeping_locale() -> Iterator[None]:
    """Undo libics's change of the process's locale, after which text would be read as ASCII."""
    before = locale.setlocale(locale.LC_ALL)
    try:
        yield
    finally:
        locale.setlocale(locale.LC_ALL, before)
