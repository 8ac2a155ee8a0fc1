"""A blur that reaches from every plane of a stack to every other, with a short pad along Z.

After a 2-D transform of each plane, a blur is a matrix along Z for each lateral frequency. Only
the lowest of those frequencies reach far, so they alone get that matrix. The others fade within
the pad, and are a periodic convolution.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping
from typing import Self

import numpy as np

from ..backend.arrays import Array, namespace, scipy_module
from ..backend.transforms import along_planes, fourier, frequencies, inverse_fourier
from .base import Columns, Matrix, Operator
from .convolution import mix, mixes_singularly, squared
from .kernel import Kernel, lateral_frequencies, smoothing_taps

# Each set of matrices takes about this many numbers for each voxel of the grid. On the quality
# benchmark's scenes, thirty times as many frequencies gain under 0.05 dB.
_DENSE_VALUES = 0.5
_FEWEST_COLUMNS = 12


def plane_places(planes: int, depth: int) -> np.ndarray:
    """Return each plane's place in a periodic grid whose pad is shared by the stack's faces."""
    places = np.arange(planes)
    places[(planes + depth + 1) // 2 :] -= planes
    return places


def _response(side: float, angles: np.ndarray) -> np.ndarray:
    taps = smoothing_taps(side)
    return np.cos(np.multiply.outer(angles, np.arange(len(taps)) - len(taps) // 2)) @ taps


class SpanningBlur(Operator):
    """The blur on a periodic `grid` whose first `depth` planes are recorded.

    The first half of the remaining planes lies beyond the last recorded one, and the second half
    before the first. The image is first smoothed by the `smoothing_taps` of `sides`.
    """

    acts_on_spectra = True

    def __init__(
        self,
        kernels: Mapping[tuple[int, int], Kernel],
        grid: tuple[int, ...],
        depth: int,
        sides: tuple[float, ...],
        like: Array,
    ) -> None:
        xp, fft = namespace(like), scipy_module("fft", like)
        self._kernels, self._grid, self._xp = kernels, grid, xp
        self._channels, planes = 1 + max(map(max, kernels)), grid[0]
        dtype = np.result_type(like.dtype, np.complex64)
        sizes = lateral_frequencies(grid[1:]).ravel()
        count = max(_FEWEST_COLUMNS, int(_DENSE_VALUES * sizes.size / (planes * self._channels)))
        # Equal frequencies stay together, which keeps the image real.
        index = np.flatnonzero(sizes <= np.sort(sizes)[min(count, sizes.size) - 1] * (1 + 1e-9))
        places = plane_places(planes, depth)
        offsets = range(-places.max(), depth - places.min())
        angles = frequencies(grid, periodic=True)
        taps = [_response(side, angle) for side, angle in zip(sides, angles, strict=False)]
        lateral = xp.asarray(math.prod(taps[1:], start=np.ones((1, 1, 1)))[0], like.dtype)
        axial = xp.asarray(taps[0] if taps else np.ones((1, 1, 1)), like.dtype)
        index, lags = xp.asarray(index), xp.asarray(places[:depth, None] - places - offsets[0])
        self.transfer: Matrix = {}
        matrices = xp.zeros((len(index), self._channels, planes, self._channels, planes), dtype)
        for (observed, true), kernel in kernels.items():
            near = xp.zeros((1, planes, grid[1], grid[2] // 2 + 1), dtype)
            low = xp.empty((len(index), len(offsets)), dtype)
            for number, spectrum in enumerate(kernel.plane_spectra(offsets, grid[1:], xp)):
                spectrum = spectrum * lateral
                low[:, number] = spectrum.ravel()[index]
                if -planes < 2 * offsets[number] <= planes:
                    near[0, offsets[number]] = spectrum
            self.transfer[observed, true] = along_planes(near)[0]
            near *= axial
            rows = fft.ifft(fft.fft(low[:, lags], planes, axis=1), axis=2)
            matrices[:, observed, :, true] = rows * axial.ravel()
        self._columns = Columns(
            index, matrices.reshape(len(index), *(self._channels * planes,) * 2)
        )

    def repeated(self, frames: int) -> Self:
        """Return this blur for a grid with so many frames along a new second axis."""
        repeated, xp, columns = copy.copy(self), self._xp, self._columns
        repeated._grid = (self._grid[0], frames, *self._grid[1:])
        repeated.transfer = {
            pair: xp.stack([each] * frames, axis=1) for pair, each in self.transfer.items()
        }
        plane = self._grid[1] * (self._grid[2] // 2 + 1)
        repeated._columns = Columns(
            xp.concatenate([columns.index + frame * plane for frame in range(frames)]),
            xp.concatenate([columns.matrices] * frames),
        )
        return repeated

    @property
    def norm(self) -> float:
        sums = np.zeros((self._channels,) * 2)
        for pair, kernel in self._kernels.items():
            sums[pair] = np.abs(kernel.array).sum() + self._grid[0] * kernel.plane_light
        return float(np.linalg.norm(sums, 2))

    @property
    def confuses_channels(self) -> bool:
        return mixes_singularly({pair: kernel.array for pair, kernel in self._kernels.items()})

    @property
    def transfer_function(self) -> Matrix:
        return self.transfer

    @property
    def columns(self) -> Columns:
        return self._columns

    def normal_symbol(self, periodic: bool, channels: int) -> Matrix:
        return squared(self.transfer)

    def is_diagonal(self, periodic: bool) -> bool:
        return periodic

    def apply(self, unknowns: Array) -> Array:
        return self._blurred(unknowns[0], adjoint=False)[None]

    def add_adjoint(self, values: Array, total: Array) -> None:
        total[0] += self._blurred(values[0], adjoint=True)

    def _blurred(self, values: Array, adjoint: bool) -> Array:
        return inverse_fourier(self.filter(fourier(values, len(self._grid)), adjoint), self._grid)

    def filter(self, spectrum: Array, adjoint: bool) -> Array:
        dense = self._columns.multiply(self._columns.take(spectrum), adjoint)
        spectrum = mix(self.transfer, spectrum, adjoint)
        self._columns.put(spectrum, dense)
        return spectrum
