"""Read N5 containers through TensorStore."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tensorstore

from .. import _units
from .._datasets import Dataset, natural
from .._series import Series
from .containers import as_series, as_view, is_picture
from .lazy import Opened, lazy_array
from .settings import at

_VIEW = re.compile(r"setup(\d+)/timepoint\d+/s0")


def read(dataset: Dataset) -> list[Series]:
    """Read each image as a series. Of a pyramid, only the finest level is taken."""
    path, found = dataset.source, []
    for folder, attributes in _arrays(path, {}):
        array, name = _open(folder.absolute()), "/".join(folder.relative_to(path).parts)
        if not is_picture(array.shape, array.dtype.numpy_dtype):
            continue
        # N5 lists X first.
        chunks, labels = attributes["blockSize"][::-1], attributes.get("axes", [])[::-1]
        fetch = Opened(partial(_open, folder.absolute()), _region)
        data = lazy_array(path, fetch, array.shape, array.dtype.numpy_dtype, tuple(chunks))
        series = as_series(path, name, data, labels, _voxel_size(attributes)[::-1])
        view = _VIEW.fullmatch(name)
        found.append(as_view(series, int(view[1])) if view and data.ndim == 3 else series)
    return found


def _arrays(folder: Path, inherited: dict[str, Any]) -> Iterator[tuple[Path, dict[str, Any]]]:
    """Find the arrays, each with its attributes and those of the groups that it is in."""
    described = folder / "attributes.json"
    attributes = inherited | (json.loads(described.read_bytes()) if described.is_file() else {})
    if "dimensions" in attributes:
        yield folder, attributes
        return
    is_pyramid = (folder / "s0" / "attributes.json").is_file()
    for child in sorted(filter(Path.is_dir, folder.iterdir()), key=natural):
        if not (is_pyramid and re.fullmatch(r"s[1-9]\d*", child.name)):
            yield from _arrays(child, attributes)


def _voxel_size(attributes: dict[str, Any]) -> list[float | None]:
    """Read the micrometres along each spatial axis, in either of the two usual conventions."""
    steps = at(attributes, "pixelResolution/dimensions") or attributes.get("resolution", [])
    units = attributes.get("units") or [at(attributes, "pixelResolution/unit")] * len(steps)
    # A coarser level may be opened by itself, and pixelResolution is that of the finest.
    if "pixelResolution" in attributes:
        steps = np.multiply(steps, attributes.get("downsamplingFactors", 1) if steps else 1)
    return list(filter(None, map(_units.micrometres, steps, units)))


def _open(folder: Path) -> Any:
    spec = {"driver": "n5", "kvstore": {"driver": "file", "path": f"{folder}/"}}
    return tensorstore.open(spec, read=True).result().T


def _region(array: Any, region: Any) -> np.ndarray:
    return array[region].read().result()
