"""Short filters along the axes of an array, in place. SciPy's take one line and one core."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .arrays import Array, namespace, on_gpu, scipy_module
from .threads import in_parallel

# A smaller array does not repay loading the compiled filter.
_COMPILED_VOXELS = 30_000
_STRIP = 256
_PADDING = {"wrap": "wrap", "nearest": "edge", "reflect": "symmetric"}


def filter_axes(values: Array, taps: Sequence[np.ndarray], mode: str) -> Array:
    """Correlate each trailing axis with its odd number of `taps`. `mode` is as in SciPy."""
    is_compiled = (
        not on_gpu(values)
        and values.size >= _COMPILED_VOXELS
        and values.flags.c_contiguous
        and mode in _PADDING
    )
    for axis, own in enumerate(taps, start=values.ndim - len(taps)):
        if len(own) == 1 and own[0] == 1:
            continue
        if is_compiled:
            _filter_axis(values, own.astype(values.dtype), axis, mode)
        else:
            weights = namespace(values).asarray(own, values.dtype)
            scipy_module("ndimage", values).correlate1d(values, weights, axis, values, mode)
    return values


def box_taps(sides: Sequence[int]) -> list[np.ndarray]:
    """Return the taps that average over a box with these odd `sides`."""
    return [np.full(side, 1 / side) for side in sides]


def _filter_axis(values: np.ndarray, taps: np.ndarray, axis: int, mode: str) -> None:
    lines = values.reshape(-1, values.shape[axis], math.prod(values.shape[axis + 1 :]))
    count, length, width = lines.shape
    sources = np.pad(np.arange(length), len(taps) // 2, _PADDING[mode])  # type: ignore[call-overload]

    def work(first: int, last: int) -> None:
        scratch = np.empty(len(sources) * min(width, _STRIP), values.dtype)
        _compiled()(lines.reshape(-1), length, width, taps, sources, scratch, first, last)

    in_parallel(work, 0, count * math.ceil(width / _STRIP), values.size // 3)


@functools.cache
def _compiled() -> Any:
    from .cpu import compile_kernel

    return compile_kernel(_filter_strips)


def _filter_strips(
    values: Any,
    length: int,
    width: int,
    taps: Any,
    sources: Any,
    scratch: Any,
    first: int,
    last: int,
) -> None:
    """Copy each strip of neighbouring lines, with its margins, and write its sums back."""
    strips = (width + _STRIP - 1) // _STRIP
    for strip in range(first, last):
        left = strip % strips * _STRIP
        start, wide = strip // strips * length * width + left, min(_STRIP, width - left)
        if width == 1:
            for row in range(len(sources)):
                scratch[row] = values[start + sources[row]]
        else:
            for row in range(len(sources)):
                given, copy = values[start + sources[row] * width :], scratch[row * wide :]
                for place in range(wide):
                    copy[place] = given[place]
        # A strip of the whole width is one run of memory.
        rows, run = (1, length * width) if wide == width else (length, wide)
        for row in range(rows):
            sums = values[start + row * width :]
            for place in range(run):
                sums[place] = 0
            for tap in range(len(taps)):
                weight, shifted = taps[tap], scratch[(row + tap) * wide :]
                for place in range(run):
                    sums[place] += weight * shifted[place]
