"""The operator of one block: its blur, and then the shifts of its planes and lines."""

from __future__ import annotations

import numpy as np

from ..backend.arrays import Array
from ..operators import Operator
from ..operators.varying import ShakenBlur, ShiftedLines
from .joined_frames import with_time
from .model import Model
from .padding import fill_holes


def data_operator(
    model: Model, shape: tuple[int, ...], like: Array, frames: int | None = None
) -> Operator:
    """Return the blur of a block of spatial `shape`, or of a grid with so many `frames`.

    `like` has the block's number of axes, and lends its device and precision.
    """
    gains = [noise.likelihood().gain for noise in model.noises]
    blur = model.blur.operator(shape, model.corner[0], gains, model.blur_sides, like, frames)
    if not (model.blur.shear or any(each.moves_light for each in model.faults)):
        return blur
    grid = with_time(model.blur.grid(shape), frames) if frames else model.blur.grid(shape)
    return _moved(blur, model, shape, grid, like)


def moved_back(model: Model, data: np.ndarray) -> np.ndarray:
    """Undo the shifts of a (channel, *space) block's lines and planes, for measuring it.

    Each line wraps round, and its noise stays white. Of a skew, the whole pixels are left.
    """
    shear = model.blur.shear
    if not any(shear or each.moves_light for each in model.faults):
        return data
    data = fill_holes(data.astype(float))
    places = np.ix_(*(a + np.arange(n) for a, n in zip(model.corner, data.shape[1:], strict=False)))
    for values, faults in zip(data, model.faults, strict=True):
        for axis, across in ((-2, -1), (-1, -2)):
            shifts = faults.line_shifts[axis] * (-1.0) ** places[across]
            if faults.plane_shifts is not None:
                shifts = shifts + faults.plane_shifts[:, axis].take(places[0], mode="wrap")
            if shear:
                remainders = shear.remainders(model.corner[0], len(values))
                shifts = shifts + remainders[:, axis, None, None]
            angles = 2 * np.pi * np.expand_dims(np.fft.fftfreq(values.shape[axis]), across)
            spectrum = np.fft.fft(values, axis=axis) * np.exp(1j * shifts * angles)
            values[...] = np.fft.ifft(spectrum, axis=axis).real
    return data


def _moved(
    blur: Operator, model: Model, shape: tuple[int, ...], grid: tuple[int, ...], like: Array
) -> Operator:
    """Follow a blur by the shifts of the planes, and by those of the lines."""
    channels, has_time = model.channel_count, len(grid) > len(shape)
    wraps = model.blur.boundary == "periodic" or blur.acts_on_spectra
    # These have axes (channel, plane, frame, 2), and the grid's pad does not move.
    planes = np.zeros((channels, grid[0], grid[1] if has_time else 1, 2))
    lines = np.zeros_like(planes[:, :1])
    for number, each in enumerate(model.faults):
        frame, channel = divmod(number, channels)
        lines[channel, 0, frame] = each.line_shifts
        if each.plane_shifts is not None:
            places = model.corner[0] + np.arange(shape[0])
            planes[channel, : shape[0], frame] = each.plane_shifts.take(places, 0, mode="wrap")
    if model.blur.shear:
        planes[:, : shape[0]] += model.blur.shear.remainders(model.corner[0], shape[0])[:, None]
    if planes.any() and blur.acts_on_spectra:
        blur = ShakenBlur(blur, planes if has_time else planes[:, :, 0], grid, like)
        planes[...] = 0
    for axis, across in ((-2, -1), (-1, -2)):
        if planes[..., axis].any() or lines[..., axis].any():
            signs = (-1.0) ** (model.corner[across] + np.arange(model.blur.grid(shape)[across]))
            # The axes are (channel, plane, frame, Y, X), until they are put in the grid's order.
            shifts = lines[..., axis, None, None] * np.expand_dims(signs, axis)
            if len(shape) == 3:
                if model.blur.shear and model.blur.shear.axis == across:
                    rolls = model.blur.shear.whole(model.corner[0], grid[0])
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
