"""Fourier and cosine transforms over the trailing axes of an array."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .arrays import Array, namespace, on_gpu, scipy_module
from .threads import in_parallel, threads_for

# A slab of this many voxels and its spectrum stay in a core's own cache.
_SLAB_VOXELS = 130_000
# A smaller image does not repay loading the compiled transforms.
_VECTORISED_VOXELS = 30_000


def fast_length(length: int) -> int:
    """Return the least length from `length` up that transforms quickly."""
    import scipy.fft

    return scipy.fft.next_fast_len(length, real=True)


def empty_spectrum(like: Array, shape: tuple[int, ...]) -> Array:
    """Allocate the half spectrum of a real array of `shape`, with the precision of `like`."""
    dtype = np.result_type(like.dtype, np.complex64)
    return namespace(like).empty((*shape[:-1], shape[-1] // 2 + 1), dtype)


def aligned(values: Array) -> Array:
    """Copy a real view that does not start where a complex number could: cuFFT refuses it."""
    is_refused = on_gpu(values) and values.data.ptr % (2 * values.itemsize)
    return values.copy() if is_refused else values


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


def fourier_into(values: Array, spectrum: Array, phases: Sequence[Array] = ()) -> None:
    """Transform the 2 to 4 axes of `values` into `spectrum`, with no temporary of full size.

    Each plane's own spectrum is divided by its `phases`, before the transform along Z.
    """
    fft = scipy_module("fft", values)
    if phases and (on_gpu(values) or values.ndim > 3):
        fourier_into(values, spectrum)
        _move_planes(spectrum, [each.conj() for each in phases])
        return
    if on_gpu(values):
        spectrum[...] = fft.rfftn(aligned(values))
        return
    if values.ndim > 3:
        for part, own in zip(values, spectrum, strict=True):
            fourier_into(part, own)
        _along_first_axis(spectrum, values.size, inverse=False)
        return

    def planes(first: int, last: int) -> None:
        for slab in _slabs(first, last, values.size // len(values)):
            _along_rows(values[slab], spectrum[slab], values.size, inverse=False)
            if values.ndim == 3:
                _down_columns(spectrum[slab], values.size, inverse=False)
            for each in phases:
                spectrum[slab] *= each[slab].conj()

    in_parallel(planes, 0, len(values), values.size)
    _along_first_axis(spectrum, values.size, inverse=False)


def inverse_fourier_into(spectrum: Array, values: Array, phases: Sequence[Array] = ()) -> None:
    """Invert `fourier_into`. The spectrum is destroyed."""
    fft = scipy_module("fft", values)
    if phases and (on_gpu(values) or values.ndim > 3):
        _move_planes(spectrum, phases)
    if on_gpu(values):
        # CuPy would otherwise copy the spectrum first, and scale the result in a pass of its own.
        unscaled = fft.irfftn(spectrum, s=values.shape, norm="forward", overwrite_x=True)
        namespace(values).multiply(unscaled, 1 / values.size, out=values)
        return
    if values.ndim > 3:
        _along_first_axis(spectrum, values.size, inverse=True)
        for own, part in zip(spectrum, values, strict=True):
            inverse_fourier_into(own, part)
        return

    def planes(first: int, last: int) -> None:
        for slab in _slabs(first, last, values.size // len(values)):
            for each in phases:
                spectrum[slab] *= each[slab]
            if values.ndim == 3:
                _down_columns(spectrum[slab], values.size, inverse=True)
            _along_rows(values[slab], spectrum[slab], values.size, inverse=True)

    _along_first_axis(spectrum, values.size, inverse=True)
    in_parallel(planes, 0, len(values), values.size)


def along_planes(spectra: Array, inverse: bool = False) -> Array:
    """Transform (channel, Z, Y, X) half spectra along Z alone, in place, and return them."""
    for spectrum in spectra:
        if on_gpu(spectrum):
            fft = scipy_module("fft", spectrum)
            spectrum[...] = (fft.ifft if inverse else fft.fft)(spectrum, axis=0, overwrite_x=True)
        else:
            _along_first_axis(spectrum, 2 * spectrum.size, inverse)
    return spectra


def _move_planes(spectrum: Array, phases: Sequence[Array]) -> None:
    along_planes(spectrum[None], inverse=True)
    for each in phases:
        spectrum *= each
    along_planes(spectrum[None])


def _slabs(first: int, last: int, voxels_each: int) -> Iterator[slice]:
    step = math.ceil(_SLAB_VOXELS / voxels_each)
    return (slice(start, min(start + step, last)) for start in range(first, last, step))


def _along_first_axis(spectrum: np.ndarray, voxels: int, inverse: bool) -> None:
    plane = spectrum.reshape(1, len(spectrum), -1)

    def work(first: int, last: int) -> None:
        _down_columns(plane, voxels, inverse, slice(first, last))

    in_parallel(work, 0, plane.shape[-1], voxels // 3)


def _down_columns(
    spectra: np.ndarray, voxels: int, inverse: bool, part: slice = slice(None)
) -> None:
    """Transform the middle axis of a `part` of the columns, for an image of this many `voxels`."""
    if voxels >= _VECTORISED_VOXELS:
        from .columns import down_columns

        if down_columns(spectra, *part.indices(spectra.shape[-1])[:2], inverse):
            return
    fft = scipy_module("fft", spectra)
    spectra[..., part] = (fft.ifft if inverse else fft.fft)(spectra[..., part], axis=1)


def _along_rows(values: np.ndarray, spectra: np.ndarray, voxels: int, inverse: bool) -> None:
    if voxels >= _VECTORISED_VOXELS:
        from .rows import along_rows

        if along_rows(values, spectra, inverse):
            return
    fft = scipy_module("fft", values)
    if inverse:
        values[...] = fft.irfft(spectra, n=values.shape[-1])
    else:
        spectra[...] = fft.rfft(values)


def cosine(values: Array, ndim: int, inverse: bool = False, norm: str | None = None) -> Array:
    """Return the last `ndim` axes' type-II cosine transform or its inverse. Destroys `values`."""
    fft = scipy_module("fft", values)
    options: dict[str, Any] = {} if on_gpu(values) else {"workers": threads_for(values.size)}
    axes = tuple(range(values.ndim - ndim, values.ndim))
    transform = fft.idctn if inverse else fft.dctn
    return transform(values, axes=axes, norm=norm, overwrite_x=True, **options)


def frequencies(grid: tuple[int, ...], periodic: bool) -> list[np.ndarray]:
    """List each axis's frequencies in radians, shaped to broadcast over the spectrum."""
    if periodic:
        turns = [*(np.fft.fftfreq(length) for length in grid[:-1]), np.fft.rfftfreq(grid[-1])]
    else:
        turns = [np.arange(length) / (2 * length) for length in grid]
    return list(np.ix_(*(2 * np.pi * turn for turn in turns)))
