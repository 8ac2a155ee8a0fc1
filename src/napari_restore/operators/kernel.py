"""A PSF on the image's voxels, which in a widefield microscope goes on beyond any array."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..backend.arrays import Array, namespace, scipy_module

# The transform of a cone's rings is followed out to this many cycles across their mean radius.
_CYCLES = np.linspace(0, 12, 193)


@dataclass(frozen=True, eq=False)
class Cone:
    """Light out of focus, as rings of equal power whose radii grow with the defocus.

    `slopes` rise, and are in columns a plane. `aspect` is a pixel's height over its width.
    `share` is the light in each distant plane over that in the plane of focus.
    """

    slopes: np.ndarray
    aspect: float = 1.0
    share: float = 1.0

    def radius(self, planes: float) -> float:
        """Return the radius that holds half of the light, so far from focus."""
        return float(np.median(self.slopes)) * planes


@dataclass(frozen=True, eq=False)
class Kernel:
    """An `array` with its origin at ``size // 2``, and perhaps the `cone` that continues it.

    With a cone every plane, however far from focus, holds the same light. What the array lacks
    of that, at its sides or beyond its ends, is carried by the cone's outermost rings. `as_given`
    is the array to use with no cone, for as long as the image has not settled which is right.

    A PSF that varies has `layers`: its arrays at even steps from the first of `depth` planes to the
    last. `array` is then the one in the middle.

    An array's light grows with its depth if it has a cone. So what the solver finds is multiplied
    by `unit`, which gives a result in `unit_name`, wherever the array was cut. A PSF that
    `is_computed` from the optics is averaged over the Z step, and is never quite the microscope's.
    """

    array: np.ndarray
    cone: Cone | None = None
    as_given: np.ndarray | None = None
    layers: tuple[np.ndarray, ...] = ()
    depth: int = 1
    unit: float = 1.0
    unit_name: str = "counts"
    is_computed: bool = False

    def scaled(self, factor: float) -> Kernel:
        if factor == 1:
            return self
        as_given = None if self.as_given is None else factor * self.as_given
        layers = tuple(factor * layer for layer in self.layers)
        return replace(self, array=factor * self.array, as_given=as_given, layers=layers)

    def layer(self, place: float) -> Kernel:
        """Return the kernel at one depth: 0 is the first plane's, and 1 the last's."""
        if not self.layers:
            return self
        weights = blend(np.array([place]), len(self.layers))[:, 0]
        array = sum(
            weight * layer for weight, layer in zip(weights, self.layers, strict=True) if weight
        )
        return Kernel(np.asarray(array), self.cone, unit=self.unit)

    def without_extrapolation(self) -> Kernel:
        """Return this kernel without a cone that the image has yet to confirm."""
        if self.as_given is None:
            return self
        shapes = zip(self.array.shape, self.as_given.shape, strict=True)
        window = tuple(slice(max(n // 2 - m // 2, 0), n // 2 - m // 2 + m) for n, m in shapes)
        layers = tuple(layer[window] for layer in self.layers)
        return Kernel(self.as_given, layers=layers, depth=self.depth, is_computed=self.is_computed)

    @functools.cached_property
    def _light(self) -> np.ndarray:
        return self.array.sum(axis=(1, 2))

    @property
    def plane_light(self) -> float:
        """The light in a distant plane."""
        return float(self._light.max()) * (self.cone.share if self.cone else 0.0)

    def _missing(self, offset: int) -> float:
        """Return the light that the array has lost by `offset`. A dip nearer focus is no loss."""
        outwards = self._light[len(self.array) // 2 :: 1 if offset >= 0 else -1]
        share = self.cone.share if self.cone else 0.0
        return float(share * outwards.max() - outwards[abs(offset) :].max(initial=0))

    def plane_spectra(
        self, offsets: Iterable[int], grid: tuple[int, ...], xp: Any = np
    ) -> Iterator[Array]:
        """Yield the half spectrum of each plane at these `offsets` from focus, on a periodic grid.

        They are made on the device of `xp`.
        """
        aspect = self.cone.aspect if self.cone else 1.0
        frequencies = xp.asarray(lateral_frequencies(grid, aspect), np.float32)
        fft = scipy_module("fft", frequencies)
        for offset in offsets:
            index = offset + len(self.array) // 2
            plane = self.array[index] if 0 <= index < len(self.array) else np.zeros((1, 1))
            spectrum = fft.rfft2(wrapped(xp.asarray(plane, np.float32), grid))
            missing = self._missing(offset)
            if self.cone and missing > 1e-4 * self.plane_light:
                slopes = self.cone.slopes
                outermost = max(1, round(len(slopes) * min(missing / self.plane_light, 1)))
                radii = np.maximum(abs(offset) * slopes[-outermost:], _held_radius(plane))
                mean = float(radii.mean())
                rings = missing * _rings((radii / mean).astype(np.float32).tobytes())
                reached = slice(math.ceil(_CYCLES[-1] / mean * grid[1]))
                places = frequencies[:, reached] * float(mean / _CYCLES[1])
                spectrum[:, reached] += _interpolated(rings, places)
            yield spectrum

    def spanning(self, depth: int) -> np.ndarray:
        """Return an array that reaches from any of `depth` planes to any other."""
        from scipy import fft

        if self.cone is None or len(self.array) >= 2 * depth - 1:
            return self.array
        sides = self.array.shape[1:]
        spectra = list(self.plane_spectra(range(1 - depth, depth), sides))
        return fft.fftshift(fft.irfft2(np.array(spectra), sides), axes=(1, 2)).clip(0).astype(float)

    def binned(self, factor: int) -> Kernel:
        """Return the kernel for pixels that are `factor` times as wide and as high."""
        if factor == 1:
            return self
        if factor not in self._binned:
            self._binned[factor] = self._bin(factor)
        return self._binned[factor]

    @functools.cached_property
    def _binned(self) -> dict[int, Kernel]:
        return {}

    def _bin(self, factor: int) -> Kernel:
        array = self.array
        for axis in (-2, -1):
            places = (np.arange(array.shape[axis]) - array.shape[axis] // 2) / factor
            reach = int(np.ceil(np.abs(places).max()))
            # A source anywhere in its bin shares its light between the two nearest.
            shares = np.maximum(1 - np.abs(places[:, None] - np.arange(-reach, reach + 1)), 0)
            array = np.moveaxis(np.tensordot(array, shares, (axis, 0)), -1, axis)
        return Kernel(array, self.cone and replace(self.cone, slopes=self.cone.slopes / factor))


def smoothing_taps(side: float) -> np.ndarray:
    """Return taps of variance ``2 * side``: three, or as many passes of three as that takes."""
    passes = math.ceil(4 * abs(side))
    three = [np.array([side, passes - 2 * side, side]) / passes for _ in range(passes)]
    return functools.reduce(np.convolve, three, np.ones(1))


def blend(places: np.ndarray, count: int) -> np.ndarray:
    """Return the weight of each of `count` layers (rows) at each place from 0 to 1 (columns)."""
    return np.maximum(1 - np.abs(places.clip(0, 1) * (count - 1) - np.arange(count)[:, None]), 0)


@functools.lru_cache(maxsize=256)
def _rings(radii: bytes) -> np.ndarray:
    """Return the transform at `_CYCLES` of rings with these float32 radii, whose mean is 1."""
    from scipy import special

    rings = special.j0(2 * np.pi * np.outer(_CYCLES, np.frombuffer(radii, np.float32)))
    return rings.mean(axis=1) * np.cos(np.pi / 2 * _CYCLES / _CYCLES[-1]) ** 2


def _interpolated(table: np.ndarray, places: Array) -> Array:
    """Read a table at fractional indices. Unlike `interp`, this stays in float32."""
    xp = namespace(places)
    values, slopes = xp.asarray(np.array([table, np.diff(table, append=0)], np.float32))
    places = xp.minimum(places, len(table) - 1)
    below = xp.floor(places)
    index = below.astype(np.intp)
    return values[index] + (places - below) * slopes[index]


def _held_radius(plane: np.ndarray) -> float:
    """Return about how far out a plane's own light lies. What it lacks lies further."""
    rows, columns = (np.arange(length) - length // 2 for length in plane.shape)
    moment = (plane.sum(axis=1) * rows**2).sum() + (plane.sum(axis=0) * columns**2).sum()
    return max(1.0, float(np.sqrt(2 * max(moment, 0) / plane.sum()))) if plane.sum() > 0 else 1.0


@functools.lru_cache(maxsize=4)
def lateral_frequencies(grid: tuple[int, ...], aspect: float = 1.0) -> np.ndarray:
    """Return the size of each frequency in a plane's half spectrum, in cycles a column."""
    return np.hypot(np.fft.fftfreq(grid[0])[:, None] / aspect, np.fft.rfftfreq(grid[1]))


def wrapped(kernel: Array, grid: tuple[int, ...]) -> Array:
    """Lay a kernel on a periodic grid, with its origin at index 0."""
    for axis, length in enumerate(grid):
        size = kernel.shape[axis]
        shape = (*kernel.shape[:axis], length, *kernel.shape[axis + 1 :])
        wrapped = namespace(kernel).zeros(shape, kernel.dtype)
        leading = (slice(None),) * axis
        start = 0
        while start < size:
            place = (start - size // 2) % length
            count = min(size - start, length - place)
            part = kernel[(*leading, slice(start, start + count))]
            wrapped[(*leading, slice(place, place + count))] += part
            start += count
        kernel = wrapped
    return kernel
