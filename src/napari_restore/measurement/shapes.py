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
_SKIRT, _RING, _LEAST_RING = 0.8, 1.5, 3
# A skirt is what lies above this quantile of the ring. Lower takes noise for a spot's light, and
# higher takes light from a nucleus's rim.
_SKIRT_QUANTILE = 0.75
# How far a shape may depart from the restored one, as standard deviations: the share of it that is
# flat, its shift and its widening in units of the PSF's sigma, and the share of it in a halo. More
# freedom gives less bias under a wrong PSF, and more noise.
_FLAT, _SHIFT, _WIDENING, _HALO = 0.5, 0.2, 0.3, 0.05
_WIDTHS_PER_SIGMA = 2.355


@dataclass(frozen=True)
class Shape:
    """An object, whose restored `light` lies in `box`, and which is fitted in `window`.

    `forms` holds its restored shape and its label. Each sums to 1 over the box.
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
) -> tuple[list[Shape], np.ndarray, np.ndarray]:
    """Return the objects, an image of their light alone, and one of everything else."""
    from scipy import ndimage

    distances, nearest = ndimage.distance_transform_edt(labels == 0, 1 / _skirt(widths), True, True)
    owners = np.where(distances <= 1, labels[tuple(nearest)], 0)
    shapes, alone, rest = [], np.zeros_like(specimen), specimen.copy()
    margins = reach(widths).tolist()
    boxes = zip(ndimage.find_objects(labels), ndimage.find_objects(owners), strict=True)
    for number, (labelled, box) in enumerate(boxes, start=1):
        sides = zip(labelled, margins, labels.shape, strict=True)
        window = tuple(slice(max(s.start - m, 0), min(s.stop + m, n)) for s, m, n in sides)
        ring = np.sort(specimen[window][owners[window] == 0])
        ring = ring if ring.size else specimen[window].min(keepdims=True).ravel()
        level, skirt, top = (ring[int(q * ring.size)] for q in (0.5, _SKIRT_QUANTILE, 0.95))
        is_own, is_label = owners[box] == number, labels[box] == number
        light = is_own * np.maximum(specimen[box] - np.where(is_label, level, skirt), 0)
        alone[box] += light
        rest[box][is_own] = np.minimum(ring, top).mean()
        total, flat = float(light.sum()), is_label / is_label.sum()
        forms = np.array([light / total if total else flat, flat], np.float32)
        shapes.append(Shape(window, box, total, forms))
    return shapes, alone, rest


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
        from scipy import fft, ndimage

        inner = within(shape.box, shape.window)
        size = [side.stop - side.start for side in shape.window]
        spans = (2 * max(s.stop, n - s.start) - 1 for s, n in zip(inner, size, strict=True))
        grid = tuple(fft.next_fast_len(span, True) for span in spans)
        axes = tuple(range(1, len(grid) + 1))
        spectra = fft.rfftn(shape.forms, grid, axes) * self._transfer(grid, plane)
        blurred = fft.irfftn(spectra, grid, axes)
        for axis, (side, length) in enumerate(zip(inner, size, strict=True), start=1):
            blurred = blurred.take(np.arange(length) - side.start, axis, mode="wrap")
        own, flat = blurred
        columns = [own, _FLAT * (flat - own)]
        if self._is_blurred:
            for axis, sigma in enumerate(self._sigmas.tolist()):
                slope = _SHIFT * sigma * np.array([-0.5, 0, 0.5])
                bend = _WIDENING * sigma**2 * np.array([1.0, -2, 1])
                columns += [ndimage.correlate1d(own, taps, axis) for taps in (slope, bend)]
            halo = ndimage.gaussian_filter(own, 1.5 * self._sigmas[-2:], axes=(-2, -1), truncate=3)
            columns.append(_HALO * (halo - own))
        return np.array(columns)
