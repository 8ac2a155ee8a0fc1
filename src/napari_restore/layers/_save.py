"""The writers of File > Save: layers into OME-TIFF and OME-Zarr, with their calibration."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import napari
import numpy as np
from napari.layers import Image

from .. import io
from ..backend.arrays import is_lazy, to_host
from ..io import check_output
from ..messages import Note
from ..result import Recipe
from ..workflow.blurs import of_channels
from ..workflow.volumes import psfs_as_series
from ._geometry import placement, to_world
from ._psfs import read_psfs
from ._record import Record
from ._stack import LayerDataTuple, Stack, mismatch

FORMATS = {"OME-TIFF": (".ome.tif", ".tif", ".tiff"), "OME-Zarr": (".ome.zarr", ".zarr")}


def write_tiff(path: str, layers: Sequence[LayerDataTuple]) -> list[str]:
    """Write image layers as the channels of one OME-TIFF."""
    return _write(path, layers, FORMATS["OME-TIFF"])


def write_zarr(path: str, layers: Sequence[LayerDataTuple]) -> list[str]:
    """Write image layers as the channels of one OME-Zarr."""
    return _write(path, layers, FORMATS["OME-Zarr"])


def _write(path: str, given: Sequence[LayerDataTuple], suffixes: tuple[str, ...]) -> list[str]:
    layers = [_layer(data, attributes) for data, attributes, _ in given]
    records = [Record.of(layer) for layer in layers]
    if len({record.family for record in records}) == 1:
        layers.sort(key=lambda layer: Record.of(layer).channel)
    is_psf = all(record.role == "psf" for record in records)
    series = _of_psfs(layers) if is_psf else _of_images(layers)
    # napari has asked about replacing the name as typed, but about no other.
    whole = path.lower().endswith(suffixes)
    target = Path(path if whole else path + suffixes[0])
    sources = [
        Path(name)
        for layer, record in zip(layers, records, strict=True)
        for name in filter(None, (layer.source.path, record.source, *record.members))
    ]
    check_output(target, sources, overwrite=whole)
    io.write(target, series, overwrite=whole)
    return [str(target)]


def _layer(data: Any, attributes: dict[str, Any]) -> Image:
    """Find the layer itself if a window has it, since only that knows which file it came from."""
    viewer = napari.current_viewer()
    for layer in viewer.layers if viewer else ():
        if layer.name == attributes.get("name") and layer.data is data:
            return layer
    return Image(data, **attributes | {"visible": False})


def _of_images(layers: Sequence[Image]) -> io.Series:
    for layer in layers[1:]:
        if reason := mismatch(layers[0], layer) or _offset(layers[0], layer):
            raise ValueError(
                f"{reason}, so they cannot be channels of one file. Select the layers of one "
                "image, and use File > Save Selected Layers."
            )
    stack = Stack.of(layers)
    stack.warn()
    data, recipe = stack.read(), _recipe(layers)
    series = stack.to_save(data if is_lazy(data) else to_host(data))
    return replace(series, recipe=recipe.to_json() if recipe else None, result_notes=_notes(stack))


def _notes(stack: Stack) -> tuple[Note, ...]:
    """Collect the notes of the runs that made the layers, with the channels that they now have."""
    return tuple(
        note.about(channel=number if stack.several else None)
        if note.channel is not None and part.record.siblings > 1
        else note
        for number, part in enumerate(stack.parts)
        for note in part.record.result_notes
        if part.record.siblings == 1 or note.channel in (None, part.record.channel)
    )


def _offset(first: Image, second: Image) -> str | None:
    """Say that two layers of one shape do not lie on each other, or return None if they do."""
    in_voxels = np.linalg.solve(to_world(placement(first)), to_world(placement(second)))
    if np.allclose(in_voxels, np.eye(len(in_voxels)), atol=0.01):
        return None
    return f"{first.name!r} and {second.name!r} are shifted, flipped or turned against each other"


def _recipe(layers: Sequence[Image]) -> Recipe | None:
    """Return the recipe that repeats exactly these layers, if one does."""
    records = [Record.of(layer) for layer in layers]
    if len(layers) == 1:
        recipe = layers[0].metadata.get("recipe")
        return recipe if isinstance(recipe, Recipe) else None
    related = len({record.family for record in records}) == 1
    return records[0].recipe if related and len(layers) == records[0].siblings else None


def _of_psfs(layers: Sequence[Image]) -> io.Series:
    """Stack the PSFs that layers stand for as channels."""
    psfs = [psf for psf in of_channels(read_psfs(layers)) if psf is not None]
    if len({(psf.ndim, psf.spacing) for psf in psfs}) > 1:
        raise ValueError("These PSFs differ in their axes or voxel size. Save them one at a time.")
    return psfs_as_series(psfs)
