"""Blurs that differ from plane to plane or line to line: with depth, or because these moved."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..backend.arrays import Array, namespace, scipy_module
from ..backend.transforms import (
    aligned,
    along_planes,
    fast_length,
    fourier,
    frequencies,
    inverse_fourier,
)
from .base import Columns, Matrix, Operator
from .margins import extend, fold_margins, interior

# A line that does not wrap round is mirrored this far beyond its largest shift.
_MIRRORED = 8


class VaryingBlur(Operator):
    """The sum of several blurs, each of the image times its own weight for every plane.

    The `weights` have axes (blur, plane), are never negative and sum to 1 in each plane.
    """

    def __init__(self, parts: Sequence[Operator], weights: np.ndarray, like: Array) -> None:
        self._parts, self._shares = parts, weights.mean(axis=1).tolist()
        sideways = (1,) * (max(like.ndim, 4) - 2)
        self._weights = namespace(like).asarray(
            weights.reshape(weights.shape + sideways), like.dtype
        )
        self.acts_on_spectra = all(part.acts_on_spectra for part in parts)
        self._columns = None
        if first := parts[0].columns:
            # Weighing the planes is a convolution along their frequencies.
            channels, planes = first.matrices.shape[-1] // weights.shape[1], weights.shape[1]
            steps = np.subtract.outer(np.arange(planes), np.arange(planes))
            mixers = [
                np.kron(np.eye(channels), np.fft.fft(each)[steps] / planes) for each in weights
            ]
            xp, dtype = namespace(like), first.matrices.dtype
            pairs = zip(parts, mixers, strict=True)
            total = sum(
                xp.matmul(p.columns.matrices, xp.asarray(m, dtype)) for p, m in pairs if p.columns
            )
            self._columns = Columns(first.index, total)

    @property
    def norm(self) -> float:
        # By Cauchy and Schwarz, since the squared weights sum to at most 1.
        return float(np.linalg.norm([part.norm for part in self._parts]))

    @property
    def confuses_channels(self) -> bool:
        return self._parts[0].confuses_channels

    @property
    def columns(self) -> Columns | None:
        return self._columns

    def normal_symbol(self, periodic: bool, channels: int) -> Matrix:
        mean: Matrix = {}
        for part, share in zip(self._parts, self._shares, strict=True):
            for pair, entry in part.normal_symbol(periodic, channels).items():
                mean[pair] = mean.get(pair, 0) + share * entry
        return mean

    def apply(self, unknowns: Array) -> Array:
        pairs = zip(self._parts, self._weights, strict=True)
        return sum(part.apply(unknowns[:1] * weights) for part, weights in pairs)

    def add_adjoint(self, values: Array, total: Array) -> None:
        for part, weights in zip(self._parts, self._weights, strict=True):
            own = namespace(total).zeros_like(total[:1])
            part.add_adjoint(values, own)
            total[:1] += own * weights

    def filter(self, spectrum: Array, adjoint: bool) -> Array:
        total = namespace(spectrum).zeros_like(spectrum)
        if not adjoint:
            along_planes(spectrum, inverse=True)
        for part, weights in zip(self._parts, self._weights, strict=True):
            if adjoint:
                own = along_planes(part.filter(spectrum.copy(), True), inverse=True)
                own *= weights
            else:
                own = part.filter(along_planes(spectrum * weights), False)
            total += own
        return along_planes(total) if adjoint else total


class _Moved(Operator):
    """A blur, after which the light is moved."""

    _blur: Operator

    @property
    def norm(self) -> float:
        return self._blur.norm

    @property
    def confuses_channels(self) -> bool:
        return self._blur.confuses_channels

    # A shift loses nothing, so adjoint times operator is the blur's own.
    @property
    def columns(self) -> Columns | None:
        return self._blur.columns

    def normal_symbol(self, periodic: bool, channels: int) -> Matrix:
        return self._blur.normal_symbol(periodic, channels)

    def is_diagonal(self, periodic: bool) -> bool:
        return self._blur.is_diagonal(periodic)


class ShakenBlur(_Moved):
    """A blur on a periodic grid, after which each plane is moved sideways.

    `shifts` has axes (channel, plane, 2), in pixels along Y and X. For a time series it has axes
    (channel, plane, frame, 2).
    """

    acts_on_spectra = True

    def __init__(
        self, blur: Operator, shifts: np.ndarray, grid: tuple[int, ...], like: Array
    ) -> None:
        self._blur, self._grid, self._phases = blur, grid, []
        for axis, angles in enumerate(frequencies(grid, periodic=True)[-2:]):
            if shifts[..., axis].any():
                self._phases.append(_phases(shifts[..., axis, None, None], angles, like))

    @property
    def transfer_function(self) -> Matrix | None:
        return self._blur.transfer_function

    def plane_phases(self, channel: int) -> list[Array]:
        return [each[channel] for each in self._phases] if self.transfer_function else []

    def apply(self, unknowns: Array) -> Array:
        spectrum = fourier(unknowns[0], len(self._grid))
        return inverse_fourier(self.filter(spectrum, False), self._grid)[None]

    def add_adjoint(self, values: Array, total: Array) -> None:
        spectrum = fourier(values[0], len(self._grid))
        total[0] += inverse_fourier(self.filter(spectrum, True), self._grid)

    def filter(self, spectrum: Array, adjoint: bool) -> Array:
        planes = along_planes(
            spectrum if adjoint else self._blur.filter(spectrum, False), inverse=True
        )
        # Each frame of a time series has its own shifts too.
        fft, has_time = scipy_module("fft", planes), len(self._grid) == 4
        if has_time:
            planes[...] = fft.ifft(planes, axis=-3)
        for phases in self._phases:
            planes *= phases.conj() if adjoint else phases
        if has_time:
            planes[...] = fft.fft(planes, axis=-3)
        return self._blur.filter(along_planes(planes), True) if adjoint else along_planes(planes)


class ShiftedLines(_Moved):
    """A blur, after which each line along a (negative) `axis` is moved along itself.

    `shifts` is in pixels, and broadcasts over (channel, *grid). Unless the grid `wraps`, what
    enters at the end of a line is its mirror image.
    """

    def __init__(
        self,
        blur: Operator,
        shifts: np.ndarray,
        axis: int,
        grid: tuple[int, ...],
        wraps: bool,
        like: Array,
    ) -> None:
        self._blur, self._axis, self._wraps = blur, axis, wraps
        margin = 0 if wraps else math.ceil(np.abs(shifts).max()) + _MIRRORED
        self._length = grid[axis] if wraps else fast_length(grid[axis] + 2 * margin)
        rest = [(0, 0)] * (-axis - 1)
        self._widths = [(margin, self._length - grid[axis] - margin), *rest]
        angles = 2 * np.pi * np.fft.rfftfreq(self._length)
        self._phases = _phases(shifts, angles.reshape(-1, *(1,) * len(rest)), like)
        # The most copies of a voxel that the margins hold, itself included.
        self._copies = 1 + sum(math.ceil(width / grid[axis]) for width in self._widths[0])

    @property
    def norm(self) -> float:
        return self._blur.norm * math.sqrt(self._copies)

    def is_diagonal(self, periodic: bool) -> bool:
        return self._wraps and self._blur.is_diagonal(periodic)

    def apply(self, unknowns: Array) -> Array:
        blurred = self._blur.apply(unknowns)
        padded = blurred if self._wraps else extend(blurred, self._widths, "reflect")
        return interior(self._shift(padded, self._phases), self._widths)

    def add_adjoint(self, values: Array, total: Array) -> None:
        padded = values if self._wraps else extend(values, self._widths, "zero")
        moved = self._shift(padded, self._phases.conj())
        self._blur.add_adjoint(fold_margins(moved, self._widths, "reflect"), total)

    def _shift(self, values: Array, phases: Array) -> Array:
        fft = scipy_module("fft", values)
        spectrum = fft.rfft(aligned(values), axis=self._axis)
        spectrum *= phases
        return fft.irfft(spectrum, self._length, axis=self._axis, overwrite_x=True)


def _phases(shifts: np.ndarray, angles: np.ndarray, like: Array) -> Array:
    """Return the factors on a spectrum that move it, with the device and precision of `like`."""
    # The highest frequency has no direction, and is left where it is.
    angles = np.where(np.isclose(np.abs(angles), np.pi), 0, angles)
    dtype = np.result_type(like.dtype, np.complex64)
    return namespace(like).asarray(np.exp(-1j * shifts * angles), dtype)
