"""Convolution of each channel with its kernel, and between channels."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..backend.arrays import Array, namespace
from ..backend.transforms import fast_length, fourier, frequencies, inverse_fourier
from .base import Matrix, Operator
from .kernel import wrapped
from .margins import extend, fold_margins, interior

# The kernel, weight included, that carries a true channel (second) into an observed one (first).
Kernels = Mapping[tuple[int, int], np.ndarray]


def kernel_radii(kernels: Kernels) -> tuple[int, ...]:
    """Return how far the kernels reach from their origin along each axis."""
    return tuple(
        max(sizes) // 2 for sizes in zip(*(k.shape for k in kernels.values()), strict=True)
    )


class Convolution(Operator):
    """True convolution, with each kernel's origin at index `size // 2`.

    `boundary` is "periodic", "reflect" or "zero", and `like` lends its device and precision.
    """

    def __init__(self, kernels: Kernels, grid: tuple[int, ...], boundary: str, like: Array) -> None:
        self.kernels, self.grid, self.boundary = kernels, grid, boundary
        self._xp, self._dtype = namespace(like), like.dtype
        self._channels = 1 + max(max(pair) for pair in kernels)
        self._widths = [(0, 0)] * len(grid)
        if boundary != "periodic":
            self._widths = [
                (radius, fast_length(length + 2 * radius) - length - radius)
                for length, radius in zip(grid, kernel_radii(kernels), strict=True)
            ]
        self._padded = tuple(n + sum(width) for n, width in zip(grid, self._widths, strict=True))
        self.transfer = self._transfer(self._padded)
        self.acts_on_spectra = boundary == "periodic"

    @functools.cached_property
    def norm(self) -> float:
        # Schur's test on each kernel. Reflection can send more than a kernel's sum to a voxel.
        bounds = np.zeros((self._channels,) * 2)
        for pair, kernel in self.kernels.items():
            size = np.abs(kernel)
            received = size.sum()
            if self.boundary == "reflect":
                alone = Convolution({(0, 0): size}, self.grid, "reflect", size)
                total = np.zeros((1, 1, *self.grid))
                alone.add_adjoint(np.ones_like(total), total)
                received = total.max()
            bounds[pair] = np.sqrt(size.sum() * received)
        return float(np.linalg.norm(bounds, 2))

    @property
    def confuses_channels(self) -> bool:
        return mixes_singularly(self.kernels)

    @property
    def transfer_function(self) -> Matrix | None:
        return self.transfer if self.boundary == "periodic" else None

    def is_diagonal(self, periodic: bool) -> bool:
        if periodic:
            return self.boundary == "periodic"
        return self.boundary == "reflect" and all(
            kernel.shape[axis] % 2 and np.allclose(kernel, np.flip(kernel, axis), 1e-9, 1e-15)
            for kernel in self.kernels.values()
            for axis in range(kernel.ndim)
        )

    def apply(self, unknowns: Array) -> Array:
        padded = unknowns[0]
        if self.boundary != "periodic":
            padded = extend(padded, self._widths, self.boundary)
        return interior(self._filter(padded, adjoint=False), self._widths)[None]

    def add_adjoint(self, values: Array, total: Array) -> None:
        padded = values[0]
        if self.boundary != "periodic":
            padded = extend(padded, self._widths, "zero")
        total[0] += fold_margins(self._filter(padded, adjoint=True), self._widths, self.boundary)

    def normal_symbol(self, periodic: bool, channels: int) -> Matrix:
        if periodic:
            exact = self.boundary == "periodic"
            return squared(self.transfer if exact else self._transfer(self.grid))
        angles = [angle.ravel() for angle in frequencies(self.grid, periodic=False)]
        mirrors = list(itertools.product((1, -1), repeat=len(angles) - 1))
        mean: dict[tuple[int, int], Any] = {}
        for signs in mirrors:
            mirrored = [sign * angle for sign, angle in zip((1, *signs), angles, strict=True)]
            symbols = {pair: _symbol(kernel, mirrored) for pair, kernel in self.kernels.items()}
            for pair, entry in squared(symbols).items():
                mean[pair] = mean.get(pair, 0) + entry.real / len(mirrors)
        return {pair: self._xp.asarray(entry, self._dtype) for pair, entry in mean.items()}

    def _transfer(self, grid: tuple[int, ...]) -> dict[tuple[int, int], Array]:
        return {
            pair: fourier(wrapped(self._xp.asarray(kernel, self._dtype), grid), len(grid))
            for pair, kernel in self.kernels.items()
        }

    def filter(self, spectrum: Array, adjoint: bool) -> Array:
        return mix(self.transfer, spectrum, adjoint)

    def _filter(self, padded: Array, adjoint: bool) -> Array:
        spectrum = mix(self.transfer, fourier(padded, len(self.grid)), adjoint)
        return inverse_fourier(spectrum, self._padded)


def mix(transfer: Matrix, spectrum: Array, adjoint: bool) -> Array:
    """Multiply the channels' spectra, which may be destroyed, by a matrix or by its adjoint."""
    if len(spectrum) == 1:
        spectrum *= transfer[0, 0].conj() if adjoint else transfer[0, 0]
        return spectrum
    mixed = namespace(spectrum).zeros_like(spectrum)
    for (observed, true), entry in transfer.items():
        if adjoint:
            mixed[true] += entry.conj() * spectrum[observed]
        else:
            mixed[observed] += entry * spectrum[true]
    return mixed


def mixes_singularly(kernels: Kernels) -> bool:
    """Tell whether channels are mixed beyond telling their means apart."""
    sums = np.zeros((1 + max(map(max, kernels)),) * 2)
    for pair, kernel in kernels.items():
        sums[pair] = kernel.sum()
    # Channels differ in their gains, which is no mixing.
    for axis in (0, 1):
        sums /= np.maximum(np.abs(sums).max(axis, keepdims=True), 1e-30)
    return bool(np.linalg.norm(sums, -2) < 1e-3)


def _symbol(kernel: np.ndarray, angles: list[np.ndarray]) -> np.ndarray:
    """Evaluate a kernel's Fourier series at the given frequencies along each axis."""
    for size, angle in zip(kernel.shape, angles, strict=True):
        waves = np.exp(-1j * np.outer(np.arange(size) - size // 2, angle))
        kernel = np.tensordot(kernel, waves, axes=(0, 0))
    return kernel


def squared(symbols: Mapping[tuple[int, int], Array]) -> Matrix:
    """Return adjoint times blur at each frequency, from the blur's own symbols."""
    gram: dict[tuple[int, int], Array] = {}
    for (observed, row), (other, column) in itertools.product(symbols, repeat=2):
        if observed == other:
            left, right = symbols[observed, row], symbols[observed, column]
            product = left.real**2 + left.imag**2 if row == column else left.conj() * right
            gram[row, column] = gram[row, column] + product if (row, column) in gram else product
    return gram
