"""Layers from a microscopy file, with the metadata that napari's own reader drops."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image, Layer

from .. import io
from ..backend.arrays import is_lazy, to_host
from ..backend.devices import free_memory
from ..io import has_guessed_axes, is_image, split_name
from ..messages import Note, as_note, warn
from ..result import Recipe
from ..workflow.blurs import FINISHED_PSF
from ._geometry import finest, layer_affine, original_file, placement, to_world
from ._record import Record, new_family
from ._stack import LayerDataTuple, contrast_limits
from ._words import worded

# A spectral image is easier to handle along a slider than as dozens of layers.
_MOST_LAYERS = 6
COLOURS = ("green", "magenta", "cyan", "yellow", "red", "blue")
_COLORMAPS = dict(
    zip(
        ("00FF00", "FF00FF", "00FFFF", "FFFF00", "FF0000", "0000FF", "FFFFFF"),
        (*COLOURS, "gray"),
        strict=True,
    )
)
_MOST_LOADED_BYTES = 2e9
MOST_SERIES = 12
_DIMMED = 0.3


def get_reader(path: str | list[str]) -> Callable[[Any], list[LayerDataTuple]]:
    """Return the reader of File > Open, and of a file that is dropped on the window."""
    return _read


def _read(given: str | list[str]) -> list[LayerDataTuple]:
    paths = [Path(each) for each in ([given] if isinstance(given, str) else given)]
    if len(paths) > 1:
        warn(Note("not_stacked"))
    layers = []
    for path in paths:
        try:
            found = io.read(path, join=path.is_dir() and not is_image(path))
        except io.FileError as error:
            raise io.FileError(worded(error, ("join",))) from error
        if len(found) > MOST_SERIES:
            warn(Note("many_series", file=path.name, count=len(found)))
        for title, series in titled(
            path, found, range(len(found) if len(found) <= MOST_SERIES else 1)
        ):
            layers += series_layers(loaded(series), title)
            for note in series.notes:
                warn(worded(as_note(note).about(file=path.name)))
    return layers


def titled(
    path: Path, found: Sequence[io.Series], numbers: Sequence[int]
) -> Iterator[tuple[str, io.Series]]:
    """Yield some of a file's series, each with a title for its layers."""
    for number in numbers:
        own = f" {found[number].name or number}" if len(found) > 1 else ""
        yield split_name(path)[0] + own, found[number]


def loaded(series: io.Series) -> io.Series:
    """Read the pixels now if they and their result fit in memory with ease, or leave them lazy."""
    if series.data.size * 4 > min(_MOST_LOADED_BYTES, free_memory("cpu") / 8):
        return series
    return replace(series, data=to_host(series.data))


def series_layers(series: io.Series, title: str) -> list[LayerDataTuple]:
    """Make a layer of each channel, with its scale, units, axis labels and optics."""
    kept = "".join(letter for letter in series.axes if letter in "YX" or series.length(letter) > 1)
    data = series.data[tuple(slice(None) if letter in kept else 0 for letter in series.axes)]
    count = series.length("C")
    apart = 1 < count <= _MOST_LAYERS
    axes = kept.replace("C", "") if apart else kept
    record = Record(
        "psf" if series.provenance == FINISHED_PSF else "result" if series.recipe else "image",
        new_family(title) if apart else None,
        axes=axes,
        na=series.na,
        immersion_index=series.immersion_index,
        channels=series.channels,
        source=str(series.source) if series.source else None,
        intensity_scale=series.intensity_scale,
        towards_coverslip=series.towards_coverslip,
        skew=series.skew,
        members=tuple(map(str, series.members)),
        notes=series.notes,
        result_notes=series.result_notes,
    )
    recipe = _stored_recipe(series)
    record = replace(record, recipe=recipe.get("recipe"), siblings=count if apart else 1)
    shared = _placement(series, axes.removesuffix("S")) | {"rgb": "S" in axes, "multiscale": False}
    if not apart:
        looks: dict[str, Any] = {"name": title, "metadata": record.as_metadata() | recipe}
        return [(data, shared | _limits(data, axes) | looks, "image")]
    channels = series.channels or (io.Channel(),) * count
    layers: list[LayerDataTuple] = []
    for number, (channel, colour) in enumerate(zip(channels, colormaps(series), strict=True)):
        values = data[(slice(None),) * kept.index("C") + (number,)]
        looks = {
            "name": f"{channel.name or f'channel {number}'} ({title})",
            "metadata": replace(record, channel=number, channels=(channel,)).as_metadata() | recipe,
            "colormap": colour,
            "blending": "additive",
            # Transmitted light fills the frame, and would wash out the colours.
            "opacity": _DIMMED if io.is_transmitted(channel) else 1.0,
        }
        layers.append((values, shared | _limits(values, axes) | looks, "image"))
    return layers


def channels_apart(layer: Layer) -> list[LayerDataTuple]:
    """Make a layer of each channel, with the same pixels, if napari's reader left them as one.

    The list is empty unless the file names its axes, and the layer lies as it was opened.
    """
    file = isinstance(layer, Image) and Record.of(layer).role is None and original_file(layer)
    if not file or has_guessed_axes(file) or not 1 < file.length("C") <= _MOST_LAYERS:
        return []
    if not np.array_equal(to_world(placement(layer)), np.eye(layer.ndim + 1)):
        return []
    layers = series_layers(replace(file, data=finest(layer)), layer.name.removesuffix(".ome"))
    for _, attributes, _ in layers:
        attributes["metadata"] = layer.metadata | attributes["metadata"]
    return layers


def _stored_recipe(series: io.Series) -> dict[str, Recipe]:
    try:
        return {"recipe": Recipe.from_json(series.recipe)} if series.recipe else {}
    except (ValueError, TypeError):  # a newer version wrote it, and the image is still of use
        return {}


def _placement(series: io.Series, axes: str) -> dict[str, Any]:
    sizes = dict(series.voxel_size) if series.spacing else {}
    units = dict.fromkeys(sizes, "um" if series.calibrated else "pixel")
    origin = series.origin if sizes else {}
    if series.time_interval:
        sizes["T"], units["T"] = series.time_interval, "s"
    affine = {"affine": layer_affine(series.affine, axes)} if series.affine else {}
    return affine | {
        "scale": [sizes.get(letter, 1.0) for letter in axes],
        "translate": [origin.get(letter, 0.0) for letter in axes],
        "units": [units.get(letter, "pixel") for letter in axes],
        "axis_labels": list(axes),
    }


def _limits(data: Any, axes: str) -> dict[str, Any]:
    if "S" not in axes:
        return {"contrast_limits": contrast_limits(data)}
    if data.dtype == np.uint8:
        return {"contrast_limits": (0, 255)}
    return {"contrast_limits": contrast_limits(data[..., 1] if is_lazy(data) else data)}


def recolour(layers: Sequence[Layer], recorded: io.Series, described: io.Series) -> None:
    """Colour channels by what a microscope says of them, unless someone has chosen colours."""
    if [layer.colormap.name for layer in layers] == colormaps(recorded):
        for layer, name, channel in zip(
            layers, colormaps(described), described.channels, strict=True
        ):
            layer.colormap = name
            if io.is_transmitted(channel) and layer.opacity == 1:
                layer.opacity = _DIMMED


def colormaps(series: io.Series) -> list[str]:
    """Name a colormap for each channel: the file's colour, or else that of its light."""
    return [_COLORMAPS.get(colour, f"#{colour}") for colour in io.channel_colours(series)]
