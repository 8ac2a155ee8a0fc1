"""Fourier and cosine transforms over the trailing axes of an array."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .arrays import Array, namespace, on_gpu, scipy_module
from .threads import in_parallel, threads_for

# A slab of this many voxels and its spectrum stay in a core's own cache.
_SLAB_VOXELS = 70_000


def fast_length(length: int) -> int:
    """Return the least length from `length` up that transforms quickly."""
    import scipy.fft

    return scipy.fft.next_fast_len(length, real=True)


def empty_spectrum(like: Array, shape: tuple[int, ...]) -> Array:
    """Allocate the half spectrum of a real array of `shape`, with the precision of `like`."""
    dtype = np.result_type(like.dtype, np.complex64)
    return namespace(like).empty((*shape[:-1], shape[-1] // 2 + 1), dtype)


def fourier(values: Array, ndim: int) -> Array:
    """Return the half spectrum over the last `ndim` axes."""
    spectrum = empty_spectrum(values, values.shape)
    for index in np.ndindex(values.shape[:-ndim]):
        fourier_into(values[index], spectrum[index])
    return spectrum


def inverse_fourier(spectrum: Array, grid: tuple[int, ...]) -> Array:
    """Invert `fourier`. The spectrum is destroyed."""
    leading = spectrum.shape[: -len(grid)]
    values = namespace(spectrum).empty(leading + grid, spectrum.real.dtype)
    for index in np.ndindex(leading):
        inverse_fourier_into(spectrum[index], values[index])
    return values


def fourier_into(values: Array, spectrum: Array) -> None:
    """Transform every axis of `values` into `spectrum`, with no temporary of full size."""
    fft = scipy_module("fft", values)
    if on_gpu(values):
        spectrum[...] = fft.rfftn(values)
        return

    def planes(first: int, last: int) -> None:
        for slab in _slabs(first, last, values.size // len(values)):
            part = fft.rfft(values[slab])
            for axis in range(1, values.ndim - 1):
                part = fft.fft(part, axis=axis, overwrite_x=True)
            spectrum[slab] = part

    in_parallel(planes, 0, len(values), values.size)
    _along_first_axis(fft.fft, spectrum)


def inverse_fourier_into(spectrum: Array, values: Array) -> None:
    """Invert `fourier_into`. The spectrum is destroyed."""
    fft = scipy_module("fft", values)
    if on_gpu(values):
        values[...] = fft.irfftn(spectrum, s=values.shape)
        return

    def planes(first: int, last: int) -> None:
        for slab in _slabs(first, last, values.size // len(values)):
            part = spectrum[slab]
            for axis in range(1, values.ndim - 1):
                part = fft.ifft(part, axis=axis, overwrite_x=True)
            values[slab] = fft.irfft(part, n=values.shape[-1])

    _along_first_axis(fft.ifft, spectrum)
    in_parallel(planes, 0, len(values), values.size)


def _slabs(first: int, last: int, voxels_each: int) -> Iterator[slice]:
    step = math.ceil(_SLAB_VOXELS / voxels_each)
    return (slice(start, min(start + step, last)) for start in range(first, last, step))


def _along_first_axis(transform: Callable[..., np.ndarray], spectrum: np.ndarray) -> None:
    columns = spectrum.reshape(len(spectrum), -1)

    def work(first: int, last: int) -> None:
        part = columns[:, first:last]
        result = transform(part, axis=0, overwrite_x=True)
        if not np.may_share_memory(result, part):
            part[...] = result

    in_parallel(work, 0, columns.shape[1], 2 * spectrum.size)


def cosine(values: Array, ndim: int, inverse: bool = False) -> Array:
    """Return the type-II cosine transform over the last `ndim` axes, or its inverse."""
    fft = scipy_module("fft", values)
    options: dict[str, Any] = {} if on_gpu(values) else {"workers": threads_for(values.size)}
    axes = tuple(range(values.ndim - ndim, values.ndim))
    return (fft.idctn if inverse else fft.dctn)(values, axes=axes, overwrite_x=inverse, **options)


def frequencies(grid: tuple[int, ...], periodic: bool) -> list[np.ndarray]:
    """List each axis's frequencies in radians, shaped to broadcast over the spectrum."""
    if periodic:
        turns = [*(np.fft.fftfreq(length) for length in grid[:-1]), np.fft.rfftfreq(grid[-1])]
    else:
        turns = [np.arange(length) / (2 * length) for length in grid]
    return list(np.ix_(*(2 * np.pi * turn for turn in turns)))
