"""Split a restored image into objects and the rest, and blur each object in its own window."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..operators.kernel import wrapped

Box = tuple[slice, ...]

# These were set on benchmarks/objects.py. Beyond its label an object has a skirt, and then a ring
# of background, in widths of the PSF. Wider ones give less noise, and meet more of other things.
_SKIRT, _RING, _LEAST_RING = 0.9, 1.4, 3
# What lies above this quantile of the ring keeps its place in a shape, and the rest is averaged in
# shells. Lower takes more noise for light, and higher takes unlabelled things for background.
_PLAIN_QUANTILE, _SHELLS = 0.95, 3
# How far a shape may depart from the restored one, as standard deviations: the share of it that
# takes another form, its shift and its widening in units of the PSF's sigma, and the share of it in
# a halo. More freedom gives less bias under a wrong PSF, and more noise.
_OTHER_FORM, _SHIFT, _WIDENING, _HALO = 0.7, 0.2, 0.3, 0.05
_WIDTHS_PER_SIGMA = 2.355


@dataclass
class Shape:
    """An object, whose restored `light` lies in `box`, and which is fitted in `window`.

    `forms` holds its restored shape, that sharpened, that evened out in shells, and its label.
    Each sums to 1 over the box.
    """

    window: Box
    box: Box
    light: float
    forms: np.ndarray


def _skirt(widths: np.ndarray) -> np.ndarray:
    # With no blur along an axis, an object ends where its label does.
    return np.where(widths > 1, _SKIRT * widths, 0.01)


def reach(widths: np.ndarray) -> np.ndarray:
    """Return how far a window extends beyond its label, for a PSF of these widths in voxels."""
    return np.ceil(_skirt(widths) + np.maximum(_RING * widths, _LEAST_RING)).astype(int)


def within(part: Box, whole: Box) -> Box:
    """Return the index of `part` in an array that holds `whole`."""
    pairs = zip(part, whole, strict=True)
    return tuple(slice(a.start - b.start, a.stop - b.start) for a, b in pairs)


def split(
    specimen: np.ndarray, widths: np.ndarray, labels: np.ndarray
) -> tuple[list[Shape], np.ndarray]:
    """Return the objects, and an image of everything else."""
    from scipy import ndimage

    distances, nearest = ndimage.distance_transform_edt(labels == 0, 1 / _skirt(widths), True, True)
    owners = np.where(distances <= 1, labels[tuple(nearest)], 0)
    shells = np.ceil(_SHELLS * np.minimum(distances, 1)).astype(np.uint8)
    shapes, rest = [], specimen.copy()
    margins = reach(widths).tolist()
    boxes = zip(ndimage.find_objects(labels), ndimage.find_objects(owners), strict=True)
    for number, (labelled, box) in enumerate(boxes, start=1):
        sides = zip(labelled, margins, labels.shape, strict=True)
        window = tuple(slice(max(s.start - m, 0), min(s.stop + m, n)) for s, m, n in sides)
        ring = np.sort(specimen[window][owners[window] == 0])
        ring = ring if ring.size else specimen[window].min(keepdims=True).ravel()
        top = ring[int(_PLAIN_QUANTILE * ring.size)]
        level, is_own = np.minimum(ring, top).mean(), owners[box] == number
        rest[box][is_own] = level
        forms = np.zeros((4, *is_own.shape), np.float32)
        light, forms[:, is_own] = _forms(specimen[box][is_own], shells[box][is_own], level, top)
        shapes.append(Shape(window, box, light, forms))
    return shapes, rest


def _forms(
    values: np.ndarray, shells: np.ndarray, level: float, top: float
) -> tuple[float, np.ndarray]:
    """Return an object's light above `level`, and its forms. Its label is shell 0."""
    counts = np.maximum(np.bincount(shells), 1)

    def evened(each: np.ndarray) -> np.ndarray:
        return (np.bincount(shells, each) / counts)[shells]

    # A shape that followed the noise would take that noise for light.
    faint = np.minimum(values, top)
    light = values - faint + np.maximum(evened(faint) - level, 0)
    own = light / light.max() if light.any() else 1.0 * (shells == 0)
    forms = np.array([own, own**4, evened(own), shells == 0])
    return float(light.sum()), forms / forms.sum(axis=1, keepdims=True)


class Templates:
    """Blurs shapes by the image of a point, which `point` gives for each plane."""

    def __init__(self, point: Callable[[int], np.ndarray], widths: np.ndarray) -> None:
        self._point, self._sigmas = functools.lru_cache(4)(point), widths / _WIDTHS_PER_SIGMA
        self._transfer = functools.lru_cache(32)(self._transfer_on)
        self._is_blurred = bool((widths > 1).any())

    def _transfer_on(self, grid: tuple[int, ...], plane: int) -> np.ndarray:
        from scipy import fft

        point = self._point(plane)
        halves = ((n // 2, (m - 1) // 2) for n, m in zip(point.shape, grid, strict=True))
        cut = tuple(slice(max(middle - half, 0), middle + half + 1) for middle, half in halves)
        return fft.rfftn(wrapped(point[cut].astype(np.float32), grid))

    def of(self, shape: Shape, plane: int) -> np.ndarray:
        """Return the blurred shape in its window, and then the ways in which that may be off.

        Those hold no light, and each is one standard deviation for a unit of the object's light.
        """
        from scipy import fft

        inner = within(shape.box, shape.window)
        size = [side.stop - side.start for side in shape.window]
        spans = (2 * max(s.stop, n - s.start) - 1 for s, n in zip(inner, size, strict=True))
        grid = tuple(fft.next_fast_len(span, True) for span in spans)
        # One axis at a time, so that no transform runs over the padding or beyond the window.
        values = np.zeros((len(shape.forms), *(side.stop for side in inner)), np.float32)
        values[(slice(None), *inner)] = shape.forms
        values = fft.rfft(values, grid[-1])
        for axis in range(len(grid) - 1, 0, -1):
            values = fft.fft(values, grid[axis - 1], axis)
        values *= self._transfer(grid, plane)
        for axis, length in enumerate(size[:-1], start=1):
            values = fft.ifft(values, axis=axis, overwrite_x=True)
            values = values[(slice(None),) * axis + (slice(length),)]
        own, sharp, even, flat = fft.irfft(values, grid[-1])[..., : size[-1]]
        columns = [own, *(_OTHER_FORM * each for each in (sharp - own, even - own, flat - even))]
        if self._is_blurred:
            filters = list(map(_filters, size, self._sigmas.tolist()))
            for axis, (shift, widening, _) in enumerate(filters):
                columns += [
                    (each @ own.swapaxes(axis, -2)).swapaxes(axis, -2) for each in (shift, widening)
                ]
            columns.append(_HALO * (filters[-2][2] @ own @ filters[-1][2].T - own))
        return np.array(columns)


@functools.lru_cache(256)
def _filters(length: int, sigma: float) -> tuple[np.ndarray, ...]:
    """Return the matrices that shift a line, widen it, and spread it into a halo."""
    from scipy import ndimage

    lines = np.eye(length, dtype=np.float32)
    return (
        ndimage.correlate1d(lines, _SHIFT * sigma * np.array([-0.5, 0, 0.5]), 0),
        ndimage.correlate1d(lines, _WIDENING * sigma**2 * np.array([1.0, -2, 1]), 0),
        ndimage.gaussian_filter1d(lines, 1.5 * sigma, 0),
    )
