"""Masks from Labels layers, and Labels layers from masks."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from napari.layers import Labels, Layer
from numpy.typing import ArrayLike

from ..backend.arrays import to_host
from ..inputs.axes import Layout, colour_part
from ..inputs.checks import fit_to_image
from ..io import blank
from ._geometry import finest
from ._record import Record, new_family
from ._stack import LayerDataTuple, Stack, join

Masks: TypeAlias = Labels | Sequence[Labels] | ArrayLike | None

# A Labels layer has no colour axis. Label 1, which a new brush paints, marks every colour of a
# pixel, and labels 2 to 7 mark some: one more than a sum of red 1, green 2 and blue 4.
_ALL_COLOURS = 7


def read_mask(mask: Masks, stack: Stack) -> Any:
    """Broadcast `mask` to the image's shape. Layers are copied, so painting may go on."""
    if mask is None:
        return None
    given = list(mask) if isinstance(mask, list | tuple) else [mask]
    if not given or not all(isinstance(each, Layer) for each in given):
        return fit_to_image(mask, "mask", _layout(stack.axes, stack.shape))
    if len(given) not in (1, len(stack.parts)):
        raise ValueError(
            f"There are {len(given)} masks for {len(stack.parts)} image layer(s). Give one mask, "
            "or one for each."
        )
    painted = join([_painted(layer, stack) for layer in given])
    return np.broadcast_to(painted, _layout(stack.axes, stack.shape).shape)


def _layout(axes: str, shape: tuple[int, ...]) -> Layout:
    """Lay out what is restored, which leaves out alpha."""
    return Layout(axes, blank(shape)[colour_part(axes, shape)].shape)


def _painted(layer: Any, stack: Stack) -> Any:
    labels, shape = finest(layer), stack.parts[0].data.shape
    marks = labels != 0
    if Record.of(layer).by_colour and labels.shape == shape[:-1] and "S" in stack.axes:
        some = (labels > 1) & (labels <= _ALL_COLOURS)
        colours = [marks & (~some | ((labels - 1) >> bit & 1 == 1)) for bit in range(3)]
        marks = np.stack(colours, axis=-1)
    return fit_to_image(marks, f"mask {layer.name!r}", _layout(stack.own_axes, shape))


def mask_layers(marks: Any, stack: Stack, suffix: str) -> list[LayerDataTuple]:
    """Make a Labels layer that can be painted on, for each layer of the image."""
    family = new_family(f"{stack.title} {suffix}") if stack.several else None
    layers: list[LayerDataTuple] = []
    for number, found in enumerate(stack.split(to_host(marks))):
        part = stack.parts[number]
        labels, by_colour = found.astype(np.uint8), part.looks["rgb"]
        if by_colour:
            sums = labels[..., 0] + 2 * labels[..., 1] + 4 * labels[..., 2]
            labels = np.where(sums == _ALL_COLOURS, 1, sums + (sums > 0)).astype(np.uint8)
        record = Record("mask", family, number, made_for=part.name, by_colour=by_colour)
        attributes = {"name": part.new_name(suffix), "metadata": record.as_metadata()}
        layers.append((labels, part.place | attributes, "labels"))
    return layers
