"""Read DeltaVision files through mrc, and MRC2014 files through mrcfile."""

from __future__ import annotations

import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import mrc
import mrcfile
import numpy as np

from ...messages import Note
from .. import _units
from .._axes import squeezed
from .._datasets import Dataset
from .._series import Channel, Series
from .lazy import Opened, lazy_array, mapped

# What the extended header holds for each plane, when it is filled.
_FLOATS_PER_PLANE = 14


def read(dataset: Dataset) -> list[Series]:
    """Read either kind, since DeltaVision's own is often named .mrc too."""
    path = dataset.source
    with path.open("rb"):  # or a denied permission would pass for another kind of file
        pass
    series = _deltavision(path) if mrc.DVFile.is_supported_file(str(path)) else _mrc(path)
    # Both store the bottom row first.
    return [replace(series, data=series.data[..., ::-1, :])]


def _deltavision(path: Path) -> Series:
    with mrc.DVFile(path) as file:
        header = file.hdr
        aperture = re.search(r"/\s*(\d\.\d+)", file.lens or "")
        waves = [getattr(header, f"wave{n + 1}", 0) for n in range(header.nc)]
        lasers = [_recorded(file, "exWavelen", "C", n) for n in range(header.nc)]
        start, end = (_recorded(file, "timeStampSeconds", "T", n) for n in (0, header.nt - 1))
        first, last = (_recorded(file, "stageZCoord", "Z", n) for n in (0, header.nz - 1))
        steps = {"Z": header.dz, "Y": header.dy, "X": header.dx}
        treated = b"DECON3D" in getattr(file, "_title", b"")
        series = Series(
            mapped(path, partial(_deltavision_pixels, path.absolute())),
            file.axes,
            _units.known({a: _units.magnitude(f"{size:.7g}") for a, size in steps.items()}),
            time_interval=_units.positive((end - start) / max(header.nt - 1, 1)),
            channels=tuple(
                Channel(None, "widefield", _units.positive(wave), _units.positive(laser))
                for wave, laser in zip(waves, lasers, strict=True)
            ),
            towards_coverslip=_units.falls(last - first or header.dz),
            na=float(aperture[1]) if aperture else None,
            notes=(Note("deconvolved"),) if treated else (),
            source=path,
        )
    return squeezed(series)


def _recorded(file: Any, name: str, axis: str, index: int) -> float:
    """Read a value of the extended header for one index along an axis, or 0 if it has none."""
    if not file.ext_hdr or file.hdr.n_floats < _FLOATS_PER_PLANE:
        return 0
    stride = int(np.prod(file.shape[file.axes.index(axis) + 1 : -2]))
    return getattr(file.ext_hdr.frame(index * stride), name)


def _deltavision_pixels(path: Path) -> np.ndarray:
    return mrc.DVFile(path).data


def _mrc(path: Path) -> Series:
    with mrcfile.mmap(path) as file:
        header, shape, dtype = file.header, file.data.shape, file.data.dtype
        # The header names the axis of the crystal cell along which sections, rows and columns run.
        order = (int(header.maps), int(header.mapr), int(header.mapc))
        cell = dict(enumerate(file.voxel_size.item(), start=1))
        steps = [f"{cell.get(number, 0):.7g}" for number in order]
        axes = "QYX" if file.is_image_stack() else "TZYX"[-len(shape) :]
    sizes = {a: _units.micrometres(step, "angstrom") for a, step in zip("ZYX", steps, strict=True)}
    fetch = Opened(partial(mrcfile.mmap, path.absolute()), _region)
    data = lazy_array(path, fetch, shape, dtype, (*(1,) * (len(shape) - 2), 256, 256))
    return Series(data, axes, _units.known(sizes), source=path)


def _region(file: Any, region: Any) -> np.ndarray:
    return file.data[region]
