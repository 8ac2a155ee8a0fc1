"""From a model's kernels to the operator that blurs one block."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from ..backend.arrays import Array
from ..operators import Blur, Identity, Operator
from ..operators.kernel import Kernel, blend
from ..operators.spanning import SpanningBlur, plane_places
from ..operators.varying import ShakenBlur, ShiftedLines, VaryingBlur
from .joined_frames import with_time
from .model import Model
from .padding import confine


def data_operator(
    model: Model, shape: tuple[int, ...], like: Array, frames: int | None = None
) -> Operator:
    """Return the blur of a block of spatial `shape`, or of a grid with so many `frames`.

    `like` has the block's number of axes, and lends its device and precision.
    """
    blur = _blur(model, shape, like, frames) if model.kernels else Identity()
    if not (model.shear or any(each.moves_light for each in model.faults)):
        return blur
    grid = with_time(model.grid(shape), frames) if frames else model.grid(shape)
    return _moved(blur, model, shape, grid, like)


def _moved(
    blur: Operator, model: Model, shape: tuple[int, ...], grid: tuple[int, ...], like: Array
) -> Operator:
    """Follow a blur by the shifts of the planes, and by those of the lines."""
    channels, has_time = model.channel_count, len(grid) > len(shape)
    wraps = model.boundary == "periodic" or blur.acts_on_spectra
    # These have axes (channel, plane, frame, 2), and the grid's pad does not move.
    planes = np.zeros((channels, grid[0], grid[1] if has_time else 1, 2))
    lines = np.zeros_like(planes[:, :1])
    for number, each in enumerate(model.faults):
        frame, channel = divmod(number, channels)
        lines[channel, 0, frame] = each.line_shifts
        if each.plane_shifts is not None:
            places = model.corner[0] + np.arange(shape[0])
            planes[channel, : shape[0], frame] = each.plane_shifts.take(places, 0, mode="wrap")
    if model.shear:
        planes[:, : shape[0]] += model.shear.remainders(model.corner[0], shape[0])[:, None]
    if planes.any() and blur.acts_on_spectra:
        blur = ShakenBlur(blur, planes if has_time else planes[:, :, 0], grid, like)
        planes[...] = 0
    for axis, across in ((-2, -1), (-1, -2)):
        if planes[..., axis].any() or lines[..., axis].any():
            signs = (-1.0) ** (model.corner[across] + np.arange(model.grid(shape)[across]))
            # The axes are (channel, plane, frame, Y, X), until they are put in the grid's order.
            shifts = lines[..., axis, None, None] * np.expand_dims(signs, axis)
            if len(shape) == 3:
                if model.shear and model.shear.axis == across:
                    rolls = model.shear.whole(model.corner[0], grid[0])
                    shifts = shifts * (-1.0) ** rolls[:, None, None, None]
                shifts = shifts + planes[..., axis, None, None]
            else:
                shifts = shifts[:, 0].swapaxes(1, 2)
            shifts = shifts if has_time else shifts[:, :, 0]
            blur = ShiftedLines(
                blur,
                shifts,
                axis - (has_time and len(shape) == 2 and axis == -2),
                grid,
                wraps,
                like,
            )
    return blur


def _blur(model: Model, shape: tuple[int, ...], like: Array, frames: int | None) -> Operator:
    assert model.kernels
    # Each channel is in photons, and the weights between channels are for the result's units.
    gains, grid = [noise.likelihood().gain for noise in model.noises], model.grid(shape)
    kernels = {
        (i, j): each.scaled(gains[j] / gains[i] * model.own_kernels[j].unit / each.unit)
        for (i, j), each in model.kernels.items()
    }
    places = model.corner[0] + plane_places(grid[0], shape[0])
    if model.boundary == "periodic":
        # A tile's overlap may come from the stack's other end.
        places %= max(each.depth for each in kernels.values())
    return layered(kernels, lambda layer: _uniform(model, layer, shape, like, frames), places, like)


def layered(
    kernels: Mapping[tuple[int, int], Kernel],
    uniform: Callable[[Mapping[tuple[int, int], Kernel]], Operator],
    planes: np.ndarray,
    like: Array,
) -> Operator:
    """Blend `uniform` blurs for a grid that holds these `planes` of the stack, if kernels vary."""
    finest = max(kernels.values(), key=lambda kernel: len(kernel.layers))
    if (count := len(finest.layers)) < 2:
        return uniform(kernels)
    weights = blend(planes / max(finest.depth - 1, 1), count)
    used = np.flatnonzero(weights.any(axis=1))
    parts = [
        uniform({pair: each.layer(n / (count - 1)) for pair, each in kernels.items()}) for n in used
    ]
    return VaryingBlur(parts, weights[used], like)


def _uniform(
    model: Model,
    kernels: Mapping[tuple[int, int], Kernel],
    shape: tuple[int, ...],
    like: Array,
    frames: int | None,
) -> Operator:
    grid = model.grid(shape)
    if model.cone:
        blur = SpanningBlur(kernels, grid, shape[0], model.blur_sides, like)
        return blur.repeated(frames) if frames else blur
    arrays = {pair: model.effective(each.spanning(shape[0])) for pair, each in kernels.items()}
    is_open = model.boundary == "open"
    if is_open and not model.fixed_grid:
        arrays = {pair: confine(each, shape, grid) for pair, each in arrays.items()}
    if frames:
        arrays = {pair: each[:, None] for pair, each in arrays.items()}
        grid = with_time(grid, frames)
    return Blur(arrays, grid, "periodic" if is_open else model.boundary, like)
