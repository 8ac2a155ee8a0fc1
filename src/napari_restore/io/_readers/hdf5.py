"""Read HDF5 files through h5py: plain arrays, and those of Fiji, ilastik and BigDataViewer."""

from __future__ import annotations

import json
import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from .. import _units
from .._datasets import Dataset, natural
from .._series import Series
from .containers import as_series, as_view, is_picture
from .lazy import Opened, lazy_array

_VIEW = re.compile(r"t\d+/s(?P<setup>\d+)/(?P<level>\d+)/cells")


def read(dataset: Dataset) -> list[Series]:
    """Read each image as a series. Of a pyramid, only the finest level is taken."""
    path, found = dataset.source, []
    with path.open("rb"):  # the reader's own error would bury that permission is denied
        pass
    with h5py.File(path, "r") as file:
        names: list[str] = []
        file.visit(names.append)
        for name in sorted(names, key=natural):
            array, view = file[name], _VIEW.fullmatch(name)
            if not (isinstance(array, h5py.Dataset) and is_picture(array.shape or (), array.dtype)):
                continue
            if not view:
                found.append(_series(path, name, array))
            elif view["level"] == "0":
                series = as_view(_series(path, name, array), int(view["setup"]))
                # Java has no unsigned type, so counts above 32767 are stored as negative.
                if array.dtype.name == "int16":
                    series = replace(series, data=series.data.astype("uint16"))
                found.append(series)
    return found


def _series(path: Path, name: str, array: h5py.Dataset) -> Series:
    fetch = Opened(partial(h5py.File, path.absolute(), "r"), partial(_region, name))
    chunks = array.chunks or (*(1,) * (array.ndim - 2), 256, 256)
    data = lazy_array(path, fetch, array.shape, array.dtype, chunks)
    labels = [dimension.label for dimension in array.dims]
    if "axistags" in array.attrs:
        labels = [axis["key"] for axis in json.loads(array.attrs["axistags"])["axes"]]
    sizes = [
        _units.positive(f"{size:.7g}") for size in np.ravel(array.attrs.get("element_size_um", []))
    ]
    return as_series(path, name, data, labels, sizes)


def _region(name: str, file: h5py.File, region: Any) -> np.ndarray:
    return file[name][region]
