"""The axes and voxel size of one layer, and where a part of it lies."""

from __future__ import annotations

import functools
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image, Layer
from napari.utils.transforms import Affine, CompositeAffine

from .. import io
from ..backend.arrays import is_lazy, on_gpu
from ..io import SPACE, TIFF_SUFFIXES, blank, complete_axes, has_guessed_axes, noted
from ..messages import Note, warn
from ._record import Record

_WORDS = {"time": "T", "frame": "T", "channel": "C", "ch": "C", "depth": "Z", "plane": "Z"}
_WORDS |= {"pln": "Z", "slice": "Z", "row": "Y", "column": "X", "col": "X"}
_MOST_GUESSED_CHANNELS = 4


def finest(layer: Layer) -> Any:
    """Return a layer's full-resolution data, as a Dask array unless it is in memory already."""
    data = layer.data[0] if layer.multiscale else layer.data
    if isinstance(data, np.ndarray) or is_lazy(data) or on_gpu(data):
        return data
    import dask.array

    # An xarray holds one of the above.
    if hasattr(data, "dims") and (isinstance(data.data, np.ndarray) or is_lazy(data.data)):
        return data.data
    return dask.array.from_array(data, name=False)


def original_file(layer: Image) -> io.Series | None:
    """Find what napari's own reader dropped: the metadata of the file that a layer came from."""
    path = Path(layer.source.path or "")
    suffixes = (*TIFF_SUFFIXES, ".lsm", ".stk", ".zarr")
    if path.suffix.lower() not in suffixes or not os.path.exists(path):
        return None
    found, shape = _described(path, path.stat().st_mtime_ns), finest(layer).shape
    if found is None:
        return None
    kept = "".join(letter for letter in found.axes if found.length(letter) > 1)
    for axes in (found.axes, kept):
        if tuple(map(found.length, axes)) == shape and axes.endswith("S") == layer.rgb:
            return replace(found, data=blank(shape), axes=axes)
    return None


@functools.lru_cache(maxsize=32)
def _described(path: Path, modified: int) -> io.Series | None:
    try:
        first = io.read(path)[0]
    except io.FileError:
        return None
    return replace(first, data=blank(first.data.shape))


def stated_axes(layer: Image) -> str | None:
    """Read the axes from a layer's labels, its record or its file, if any of them tells."""
    words = (str(label).strip().lower() for label in layer.axis_labels)
    letters = [_WORDS.get(word.removesuffix("s"), word.upper()) for word in words]
    labelled = "".join(letters) + ("S" if layer.rgb else "")
    named = all(len(letter) == 1 and letter.isascii() and letter.isalpha() for letter in letters)
    if named and len(set(labelled)) == len(labelled) and len({*"ZYX"} & {*labelled}) > 1:
        return labelled
    recorded = Record.of(layer).axes
    if recorded and len(recorded) == layer.ndim + layer.rgb:
        return recorded
    if layer.ndim == 2:
        return "YX" + ("S" if layer.rgb else "")
    file = original_file(layer)
    if file is None or has_guessed_axes(file):
        return None
    return file.axes


def guess_axes(layer: Image, channels: int | None) -> str:
    """Guess the axes from the shape.

    `channels` is the length that a channel axis would have: 0 for none, 1 for any short length,
    and None if nothing is known.
    """
    shape = finest(layer).shape
    if (file := original_file(layer)) and noted(file, "axes_contradictory"):
        return file.axes.replace("Z", "T")
    letters = ["Q"] * (layer.ndim - 2) + ["Y", "X"] + ["S"] * layer.rgb
    if channels == 0 or layer.rgb:
        return "WVURPTZYX"[-layer.ndim :] + ("S" if layer.rgb else "")
    if channels:
        lengths = (channels,) if channels > 1 else range(2, _MOST_GUESSED_CHANNELS + 1)
        fitting = [axis for axis, length in enumerate(shape) if length in lengths]
        if fitting and fitting[0] < layer.ndim - 2:
            letters[fitting[0]] = "C"
        elif fitting == [layer.ndim - 1]:
            letters[-3:] = "YXC"
    return complete_axes(io.Series(blank(shape), "".join(letters))).axes


def in_units(values: Any, layer: Layer, axes: str, target: str) -> dict[str, float]:
    """Convert a layer's scale or translation, by letter, for the axes that have such a unit."""
    triples = zip(axes, values, layer.units, strict=False)
    return {
        letter: float(value if unit == target else f"{(value * unit).to(target).magnitude:.12g}")
        for letter, value, unit in triples
        if unit.is_compatible_with(target)
    }


def placement(layer: Layer) -> dict[str, Any]:
    """Collect the attributes that put another layer exactly on this one."""
    return {
        "scale": tuple(layer.scale),
        "translate": tuple(layer.translate),
        "rotate": np.array(layer.rotate),
        "shear": np.array(layer.shear),
        "affine": np.array(layer.affine.affine_matrix),
        "units": tuple(layer.units),
        "axis_labels": tuple(layer.axis_labels),
    }


def _transform(place: dict[str, Any]) -> CompositeAffine:
    parts = {name: place[name] for name in ("scale", "translate", "rotate", "shear")}
    return CompositeAffine(**parts, ndim=len(place["scale"]))


def to_world(place: dict[str, Any]) -> np.ndarray:
    """Return the matrix that takes a voxel's index to where it is shown."""
    return place["affine"] @ _transform(place).affine_matrix


def placed(series: io.Series, place: dict[str, Any], axes: str) -> io.Series:
    """Give `series` the proportions, origin, flips and turns of a layer with these axes."""
    axes = axes.removesuffix("S")
    scale, shift = np.abs(place["scale"]), np.array(place["translate"], float)
    space = [index for index, letter in enumerate(axes) if letter in SPACE]
    if not series.voxel_size and (np.any(scale[space] != 1) or shift[space].any()):
        sizes = {axes[index]: float(scale[index]) for index in space}
        series = replace(series, voxel_size=sizes, calibrated=False)
    # From a voxel's index to its place in the layer's units, and from those to the file's.
    upright = Affine(scale=scale, translate=shift).affine_matrix
    factors = [series.voxel_size.get(a, size) / size for a, size in zip(axes, scale, strict=True)]
    to_file = np.diag([*factors, 1])
    rest = to_file @ to_world(place) @ np.linalg.inv(to_file @ upright)
    affine, within = np.eye(4), [*(SPACE.index(axes[index]) for index in space), 3]
    affine[np.ix_(within, within)] = rest[np.ix_([*space, -1], [*space, -1])]
    if not np.allclose(layer_affine(affine, axes)[:, :-1], rest[:, :-1]):
        raise ValueError(
            "The layer is flipped, turned or sheared along an axis other than Z, Y and X, which "
            "no OME file can hold. Reset its transform."
        )
    origin = {axes[i]: float(f"{shift[i] * factors[i]:.12g}") for i in space if shift[i]}
    if np.allclose(affine, np.eye(4)):
        return replace(series, origin=origin)
    warn(Note("transform_recorded"))
    return replace(series, origin=origin, affine=tuple(map(tuple, affine.tolist())))


def layer_affine(affine: Any, axes: str) -> np.ndarray:
    """Spread a series' matrix on (Z, Y, X, 1) over the axes of a layer."""
    space = [index for index, letter in enumerate(axes) if letter in SPACE]
    matrix, within = np.eye(len(axes) + 1), [*(SPACE.index(axes[index]) for index in space), 3]
    matrix[np.ix_([*space, -1], [*space, -1])] = np.asarray(affine)[np.ix_(within, within)]
    return matrix


def moved(place: dict[str, Any], corner: tuple[int, ...]) -> dict[str, Any]:
    """Place the part of a layer that begins at the voxel `corner`."""
    return place | {"translate": tuple(_transform(place)(corner[: len(place["scale"])]))}


def with_slider(place: dict[str, Any], label: str) -> dict[str, Any]:
    """Place a layer that has one more axis in front."""
    wider = _transform(place).expand_dims([0])
    return place | {
        "scale": (1.0, *place["scale"]),
        "translate": (0.0, *place["translate"]),
        "rotate": wider.rotate,
        "shear": wider.shear,
        "affine": Affine(affine_matrix=place["affine"]).expand_dims([0]).affine_matrix,
        "units": ("pixel", *place["units"]),
        "axis_labels": (label, *place["axis_labels"]),
    }
