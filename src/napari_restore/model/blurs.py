"""From a model's kernels to the operator that blurs one block."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from ..backend.arrays import Array
from ..operators import Blur, Identity, Operator
from ..operators.kernel import Kernel, blend
from ..operators.spanning import SpanningBlur, plane_places
from ..operators.varying import ShakenBlur, VaryingBlur
from .film import with_time
from .model import Model
from .padding import confine


def data_operator(
    model: Model, shape: tuple[int, ...], like: Array, frames: int | None = None
) -> Operator:
    """Return the blur of a block of spatial `shape`, or of a film's grid with so many `frames`.

    `like` has the block's number of axes, and lends its device and precision.
    """
    if not model.kernels:
        return Identity()
    # Each channel is in photons, and the weights between channels are for the result's units.
    gains, grid = [noise.likelihood().gain for noise in model.noises], model.grid(shape)
    kernels = {
        (i, j): each.scaled(gains[j] / gains[i] * model.own_kernels[j].unit / each.unit)
        for (i, j), each in model.kernels.items()
    }
    places = model.first_plane + plane_places(grid[0], shape[0])
    if model.boundary == "periodic":
        # A tile's overlap may come from the stack's other end.
        places %= max(each.depth for each in kernels.values())
    blur = layered(kernels, lambda layer: _uniform(model, layer, shape, like, frames), places, like)
    if not any(each.shifts.any() for each in model.unsteadiness):
        return blur
    shifts = np.zeros((model.channel_count, grid[0], 2))
    planes = model.first_plane + np.arange(shape[0])
    shifts[:, : shape[0]] = [
        each.shifts.take(planes, 0, mode="wrap") for each in model.unsteadiness
    ]
    return ShakenBlur(blur, shifts, grid, like)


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
