"""The grid for an open boundary, and a start image that covers its pad and any holes."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..backend.arrays import Array, namespace, scipy_module, to_host
from ..backend.transforms import fast_length
from ..operators.kernel import Cone

# The shares of a kernel's light that may reach across the whole pad, and across half of it.
_FAINT_TAIL, _OUTSIDE_BULK = 0.01, 0.08


def reach(kernels: Sequence[np.ndarray], axis: int, tail: float) -> int:
    """Return the distance along `axis` beyond which no kernel has more than `tail` of its light."""
    farthest = 0
    for kernel in kernels:
        profile = np.abs(kernel).sum(axis=tuple(a for a in range(kernel.ndim) if a != axis))
        by_distance = np.bincount(np.abs(np.arange(profile.size) - profile.size // 2), profile)
        beyond = by_distance.sum() - np.cumsum(by_distance)
        farthest = max(farthest, int(np.argmax(beyond <= (tail + 1e-12) * by_distance.sum())))
    return farthest


def open_pads(kernels: Sequence[np.ndarray]) -> tuple[tuple[int, int], ...]:
    """Return, for each axis, the pad that the kernels need and the pad that holds all of them.

    The two sides of the frame share one pad on a periodic grid. It must keep the bulk of their
    light apart, and let only a faint tail cross from one side of the frame to the other.
    """
    return tuple(
        (
            max(reach(kernels, axis, _FAINT_TAIL), 2 * reach(kernels, axis, _OUTSIDE_BULK)) + 3,
            2 * reach(kernels, axis, 1e-4) + 3,
        )
        for axis in range(kernels[0].ndim)
    )


def open_grid(shape: tuple[int, ...], pads: tuple[tuple[int, int], ...]) -> tuple[int, ...]:
    """Return the padded grid for a frame of `shape`."""
    grid = []
    for length, (needed, whole) in zip(shape, pads, strict=True):
        # All of the kernel is kept when that is cheap. No voxel of the frame lies further than
        # the frame's length from another, so a longer pad has nothing more to keep apart.
        is_cheap = whole <= (max(length // 8, 32) if len(shape) < 3 else length // 16)
        pad = whole if is_cheap else min(needed, max(length, 8))
        # Quick lengths are far apart, so one that falls just short will do.
        grid.append(fast_length(length + pad - (0 if is_cheap else pad // 6)))
    return tuple(grid)


def haze_reach(depth: int, cone: Cone) -> int:
    """Return how far sideways, in pixels, a widefield stack's haze has to be followed."""
    return round(min(max(1.4 * cone.radius(max(depth, 16) / 2), 24), 96))


def spanning_grid(shape: tuple[int, ...], axial_width: float, cone: Cone) -> tuple[int, ...]:
    """Return the padded grid for a widefield stack, whose PSF is `axial_width` planes thick."""
    pads = max(8, min(round(3 * axial_width), shape[0])), *(haze_reach(shape[0], cone),) * 2
    return tuple(fast_length(length + pad) for length, pad in zip(shape, pads, strict=True))


def confine(kernel: np.ndarray, shape: tuple[int, ...], grid: tuple[int, ...]) -> np.ndarray:
    """Move the light that would wrap round the grid into the frame to the farthest safe offset.

    That keeps the kernel's sum, and nothing appears on the opposite side of the frame.
    """
    for axis, (length, padded) in enumerate(zip(shape, grid, strict=True)):
        limit, origin = padded - length, kernel.shape[axis] // 2
        if origin > limit:
            moved = np.moveaxis(kernel, axis, 0)
            kept = moved[origin - limit : origin + limit + 1].copy()
            kept[0] += moved[: origin - limit].sum(axis=0)
            kept[-1] += moved[origin + limit + 1 :].sum(axis=0)
            kernel = np.moveaxis(kept, 0, axis)
    return kernel


def fill_holes(data: Array) -> Array:
    """Replace NaN in a (channel, *grid) array by the mean of the nearest known voxels."""
    xp = namespace(data)
    holes = xp.isnan(data)
    if not to_host(holes.any()):
        return data
    smooth = scipy_module("ndimage", data).uniform_filter
    known = (~holes).astype(data.dtype)
    values = xp.where(holes, xp.zeros_like(data), data)
    filled, side = values.copy(), 3
    while side < 4 * max(data.shape) and to_host(holes.any()):
        window = (1, *(min(side, 2 * length + 1) for length in data.shape[1:]))
        share = smooth(known, window)
        reached = holes & (share > max(0.5 / np.prod(window), 1e-4))
        filled[reached] = smooth(values, window)[reached] / share[reached]
        holes &= ~reached
        side = 2 * side - 1
    return filled


def bridge(image: Array, grid: tuple[int, ...]) -> Array:
    """Lay a (channel, *frame) image on the grid, fading from each edge to the opposite one."""
    xp = namespace(image)
    padded = xp.empty((len(image), *grid), image.dtype)
    known = [slice(length) for length in image.shape]
    padded[tuple(known)] = image
    for axis in reversed(range(1, image.ndim)):
        known[axis] = slice(None)
        view, length = xp.moveaxis(padded[tuple(known)], axis, 0), image.shape[axis]
        pad = len(view) - length
        if pad:
            # Each edge is carried well out, since the frame sees the near part of the pad.
            ramp = np.clip(((np.arange(pad) + 0.5) / pad - 0.5) * 3 + 0.5, 0, 1)
            fade = xp.asarray(ramp * ramp * (3 - 2 * ramp), image.dtype)
            fade = fade.reshape(-1, *(1,) * (image.ndim - 1))
            depth = min(2, length)
            near, far = view[length - depth : length].mean(axis=0), view[:depth].mean(axis=0)
            view[length:] = near + fade * (far - near)
    return padded
