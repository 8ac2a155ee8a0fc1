"""Lay the planes of a skewed stack in an upright box, and turn that to the coverslip."""

from __future__ import annotations

import functools
import math
import uuid
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..backend.arrays import Array, is_lazy, namespace, to_host
from .geometry import Shear

# Gives the level of empty space in the stack that has this index along the leading axes.
Fill = Callable[[tuple[int, ...]], float]
# Boxes of this side quieten the noise, and this share of them is taken to be empty.
_BOX, _EMPTY_SHARE, _MOST_PLANES = 8, 0.1, 6


class Grid(NamedTuple):
    """A result's voxels along Z, Y and X.

    `origin` is the place of its first voxel in µm, measured from the stack's first pixel.
    """

    shape: tuple[int, ...]
    spacing: tuple[float, ...]
    origin: tuple[float, ...]

    def shape_of(self, axes: str, given: Sequence[int]) -> tuple[int, ...]:
        """Return the result's shape, for an image with these axes and the `given` shape."""
        lengths = dict(zip("ZYX", self.shape, strict=True))
        return tuple(lengths.get(axis, n) for axis, n in zip(axes, given, strict=True))


def result_grid(shear: Shear) -> Grid:
    """Return the grid that `set_upright` gives."""
    shape, spacing, origin = list(shear.upright_shape), list(shear.voxel), [0.0] * 3
    axis, pixel = shear.axis, shear.voxel[shear.axis]
    origin[axis] = min(shear.skew.shift_um * (shape[0] - 1), 0.0)
    if shear.skew.coverslip:
        travel = (shape[0] - 1) * np.array([shear.skew.plane_step_um, shear.skew.shift_um])
        across = np.array([0, (shear.shape[axis] - 1) * pixel])
        corners = np.array([0 * travel, travel, across, travel + across]) @ _rotation(shear).T
        shape[0], shape[axis] = (math.ceil(n / pixel - 1e-6) + 1 for n in np.ptp(corners, axis=0))
        (origin[0], origin[axis]), spacing[0] = corners.min(axis=0).tolist(), pixel
    return Grid(tuple(shape), tuple(spacing), tuple(origin))


def _rotation(shear: Shear) -> np.ndarray:
    """Return the lesser turn that lays the stage's travel along the skew's axis, on (Z, axis)."""
    angle = math.atan(math.tan(math.radians(shear.skew.angle_deg)))
    return np.array([[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]])


def _joined_axes(shear: Shear) -> tuple[int, ...]:
    """List the axes along which a stack is set upright in one piece."""
    return (shear.axis, -3) if shear.skew.coverslip else (shear.axis,)


def chunk_shape(shear: Shear, shape: Sequence[int]) -> tuple[int, ...]:
    """Return the shape of the part of the result that a block of this `shape` belongs to."""
    whole, joined = result_grid(shear).shape, _joined_axes(shear)
    return tuple(whole[a] if a in joined else shape[a] for a in range(-len(shape), 0))


def deskewed(stacks: Any, shear: Shear) -> Any:
    """Interpolate recorded (..., Z, Y, X) `stacks` on to the `result_grid`."""
    return set_upright(stacks, shear, lambda index: empty_level(stacks[index]), interpolate=True)


def set_upright(values: Any, shear: Shear, fill: Fill, *, interpolate: bool) -> Any:
    """Return (..., Z, Y, X) `values` on the `result_grid`. A Dask array stays lazy.

    A restored plane lies at a whole pixel already. A recorded one needs to `interpolate`.
    """
    if not is_lazy(values):
        return _upright_block(shear, fill, interpolate, values)
    joined = _joined_axes(shear)
    values = values.rechunk({values.ndim + axis: -1 for axis in joined})
    chunks = list(values.chunks)
    for axis in joined:
        chunks[axis] = (result_grid(shear).shape[axis],)
    work = _Block(functools.partial(_upright_block, shear, fill, interpolate))
    return values.map_blocks(work, chunks=tuple(chunks), meta=values._meta)


class _Block:
    """Tells `work` where its block lies, and keeps Dask from looking into it or hashing it."""

    def __init__(self, work: Callable[..., Array]) -> None:
        self._work, self._token = work, uuid.uuid4().hex

    def __dask_tokenize__(self) -> str:
        return self._token

    def __call__(self, block: Array, block_info: Any = None) -> Array:
        return self._work(block, [start for start, _ in block_info[0]["array-location"]])


def _upright_block(
    shear: Shear, fill: Fill, interpolate: bool, values: Array, corner: list[int] | None = None
) -> Array:
    corner = corner or [0] * values.ndim
    out = namespace(values).empty(chunk_shape(shear, values.shape), values.dtype)
    places = (shear.places if interpolate else shear.whole)(corner[-3], values.shape[-3])
    for index in np.ndindex(values.shape[:-3]):
        level = fill(tuple(at + start for at, start in zip(index, corner, strict=False)))
        stack, target = (each[index].swapaxes(shear.axis, -1) for each in (values, out))
        if shear.skew.coverslip:
            _turn(stack, places, shear, level, target)
        else:
            _place(stack, places, level, target)
    return out


def _place(stack: Array, places: np.ndarray, level: float, out: Array) -> None:
    """Write each plane to its place along the last axis, by linear interpolation."""
    out[...] = level
    width = stack.shape[-1]
    for plane, target, place in zip(stack, out, places.tolist(), strict=True):
        start, fraction = math.floor(place), place % 1
        target[..., start : start + width] = plane
        if fraction:
            window = target[..., start : start + width + 1]
            window *= 1 - fraction
            window[..., 0] += fraction * level
            window[..., 1:] += fraction * plane


def _turn(stack: Array, places: np.ndarray, shear: Shear, level: float, out: Array) -> None:
    """Place and turn one section at a time, so that the upright box is never held whole."""
    from scipy.ndimage import affine_transform

    grid, axis = result_grid(shear), shear.axis
    back = _rotation(shear).T / np.array([[shear.voxel[0]], [shear.voxel[axis]]])
    offset = back @ (grid.origin[0], grid.origin[axis]) + (0, shear.places(0, 1)[0])
    section = np.empty((len(stack), shear.upright_shape[axis]), stack.dtype)
    for row in range(stack.shape[1]):
        _place(to_host(stack[:, row]), places, level, section)
        turned = affine_transform(
            section,
            back * grid.spacing[0],
            offset,
            out[:, row].shape,
            order=3,
            mode="grid-constant",
            cval=level,
        )
        # A cubic keeps detail that a line would blur, but overshoots.
        out[:, row] = namespace(out).asarray(turned.clip(section.min(), section.max()))


def upright_beads(
    stack: np.ndarray, above: np.ndarray, noise: float, shear: Shear
) -> tuple[np.ndarray, np.ndarray]:
    """Set a stack of beads upright by whole pixels, and its light `above` the background exactly.

    The corners of the second hold `noise`, since flat ones would pass for the image's own noise.
    """
    from scipy.ndimage import shift

    raw = np.empty(shear.upright_shape, stack.dtype)
    light = np.asarray(np.random.default_rng(0).normal(0, noise, raw.shape), np.float32)
    whole, remainders = shear.whole(0, len(stack)), shear.remainders(0, len(stack))
    _place(stack.swapaxes(shear.axis, -1), whole, stack.min(), raw.swapaxes(shear.axis, -1))
    for plane, target, start, remainder in zip(above, light, whole, remainders, strict=True):
        # A lower order would widen the PSF.
        moved = shift(plane, -remainder, order=5, mode="mirror").swapaxes(shear.axis, -1)
        target.swapaxes(shear.axis, -1)[:, start : start + moved.shape[1]] = moved
    return raw, light


def empty_level(stack: Any) -> float:
    """Return the level of the darkest parts of a few planes of a stack."""
    from scipy.ndimage import uniform_filter

    planes = to_host(stack[:: math.ceil(len(stack) / _MOST_PLANES)]).astype(np.float32)
    if not (known := np.isfinite(planes)).any():
        return 0.0
    means = uniform_filter(np.where(known, planes, planes[known].max()), (1, _BOX, _BOX))
    return float(np.quantile(means, _EMPTY_SHARE))
