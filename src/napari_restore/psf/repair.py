"""Repairs to a measured PSF: its origin, its background and its centre."""

from __future__ import annotations

from typing import Literal

import numpy as np
from scipy import ndimage

from ..messages import Message, Note
from .floor import (
    Spot,
    find_spot,
    floor_levels,
    has_floor,
    has_rival,
    without_noise,
)
from .peak import locate


def repair(
    array: np.ndarray, centre: bool | Literal["auto"], pedestal: bool | float | Literal["auto"]
) -> tuple[np.ndarray, list[Note]]:
    """Return the kernel in float64, on no background and centred, and say what was done."""
    kernel = array.astype(np.float64)
    if (centre is False and pedestal is False) or kernel.size == 1:
        return kernel, []
    # Axes of length 1 would be mistaken for the plane of focus.
    kernel, notes = _repair(kernel.squeeze(), centre, pedestal)
    flat_axes = tuple(axis for axis, length in enumerate(array.shape) if length == 1)
    return np.expand_dims(kernel, flat_axes), notes


def _repair(
    kernel: np.ndarray, centre: bool | Literal["auto"], pedestal: bool | float | Literal["auto"]
) -> tuple[np.ndarray, list[Note]]:
    notes: list[Note] = []
    if centre and (axes := _corner_axes(kernel)):
        kernel = np.fft.fftshift(kernel, axes)
        notes.append(Note("psf_in_corner"))
    spot = find_spot(kernel)
    is_bead = has_floor(kernel, spot)
    room = np.minimum(spot.peak, np.subtract(kernel.shape, 1) - spot.peak)
    if is_bead and (room < 0.5 * spot.widths).any():
        notes.append(Note("psf_cut"))
    elif is_bead and has_rival(kernel - np.median(kernel), spot):
        notes.append(Note("psf_peaks"))
    is_cleaned = isinstance(pedestal, float) or pedestal is True or bool(pedestal and is_bead)
    if is_cleaned:
        levels = np.array(pedestal) if isinstance(pedestal, float) else floor_levels(kernel, spot)
        kernel = above = _subtract(kernel - levels, spot, is_bead)
        notes.append(Note("psf_pedestal", level=float(np.median(levels))))
    else:
        above = kernel - floor_levels(kernel, spot) if is_bead else kernel
    if centre is True or (centre and (is_bead or _is_displaced_spot(kernel, spot))):
        offset = locate(above, spot.peak, spot.widths) - np.array(kernel.shape) // 2
        if np.abs(offset).max() > 0.04:
            kernel = _shifted(kernel, -offset, grow=is_cleaned or not is_bead)
            notes.append(Note("psf_centred", offset=", ".join(f"{step:.2f}" for step in offset)))
    return (trimmed(kernel, 0) if is_cleaned and is_bead else kernel), notes


def _subtract(above: np.ndarray, spot: Spot, is_bead: bool) -> np.ndarray:
    if above[spot.peak] <= 1e-12 * np.abs(above).max():
        cause = "Nothing is left of the PSF once its pedestal is removed: it has no peak above it."
        raise ValueError(Message(cause, "Use {psf_pedestal}.", psf_pedestal="no"))
    return without_noise(above, spot) if is_bead else np.maximum(above, 0)


def _corner_axes(kernel: np.ndarray) -> tuple[int, ...]:
    """Find the axes along which the peak is split between the two ends."""
    above = (kernel - kernel.min()) / max(np.ptp(kernel), np.finfo(float).tiny)
    axes, wraps = [], False
    for axis, length in enumerate(kernel.shape):
        profile = above.max(axis=other_axes(kernel, axis))
        middle = profile[length // 2]
        if max(profile[0], profile[-1]) > max(0.7, middle):
            axes.append(axis)
            low, high = sorted((profile[1], profile[-1]))
            wraps |= bool(length >= 5 and middle < 0.25 and low > max(1.5 * middle, 0.1 * high))
        elif axis >= kernel.ndim - 2:
            return ()
    if not wraps:
        return ()
    # Chance can put large values in the corners of a small kernel, but hardly symmetric ones.
    turned = np.flip(above)
    mirrors = turned, np.roll(turned, 1, axes)
    mismatch = min(np.abs(above - mirror).max() for mirror in mirrors)
    spot = find_spot(np.fft.fftshift(above, axes))
    is_central = all(abs(spot.peak[axis] - kernel.shape[axis] // 2) <= 1 for axis in axes)
    is_narrow = (spot.distance > 2).sum() >= 60 and above[above > 0.5].size < 0.05 * above.size
    return tuple(axes) if mismatch < 0.01 or (is_central and is_narrow) else ()


def _is_displaced_spot(kernel: np.ndarray, spot: Spot) -> bool:
    """Recognise a bead whose background is already gone: a small bell, well off centre."""
    shape = np.array(kernel.shape)
    if kernel.ndim < 2 or (shape[-2:] < np.maximum(15, 5 * spot.widths[-2:])).any():
        return False
    if any(index in (0, length - 1) for index, length in zip(spot.peak, shape, strict=True)):
        return False
    core = kernel[tuple(slice(index - 1, index + 2) for index in spot.peak)]
    plane = kernel[spot.peak[:-2]]
    is_bell = core.min() > 0 and np.count_nonzero(plane == plane.max()) <= 4
    if not is_bell or plane[spot.distance > 2].sum() > 0.25 * plane.sum():
        return False
    located = locate(kernel, spot.peak, spot.widths)
    offset = np.minimum(np.abs(located - shape // 2), np.abs(spot.peak - shape // 2))
    for axis in np.flatnonzero(offset > 0.75).tolist():
        # A computed widefield PSF may peak off its middle plane, and has light in every plane.
        light = kernel.sum(axis=other_axes(kernel, axis))
        if max(light[0], light[-1]) < 0.2 * light.max():
            return True
    return False


def _shifted(kernel: np.ndarray, shift: np.ndarray, grow: bool) -> np.ndarray:
    """Move a kernel. With `grow`, the array is widened wherever light would fall off it."""
    if grow:
        margins = np.ceil(np.abs(shift) - 0.01).astype(int)
        kernel = np.pad(kernel, [(margin, margin) for margin in margins])
    whole = np.round(shift)
    moved = ndimage.shift(kernel, whole, order=0, mode="constant" if grow else "nearest")
    if np.abs(shift - whole).max() < 0.01:
        return moved
    # A spline rings about zero, which must not leave negative values or faint far ones.
    reached = ndimage.shift(np.abs(moved), shift - whole, order=1, mode="nearest") > 0
    smooth = ndimage.shift(moved, shift - whole, order=3, mode="nearest")
    return np.where(reached, np.maximum(smooth, min(kernel.min(), 0)), 0)


def trimmed(kernel: np.ndarray, share: float) -> np.ndarray:
    """Cut equal margins off each axis, losing at most `share` of the light to each."""
    window = []
    for axis, length in enumerate(kernel.shape):
        light = np.abs(kernel).sum(axis=other_axes(kernel, axis))
        lost = (np.cumsum(light) + np.cumsum(light[::-1]))[: (length - 1) // 2]
        margin = np.count_nonzero(lost <= share * light.sum())
        window.append(slice(margin, length - margin))
    return kernel[tuple(window)]


def other_axes(array: np.ndarray, axis: int) -> tuple[int, ...]:
    """List every axis but one."""
    return tuple(other for other in range(array.ndim) if other != axis)
