"""Multiply many small complex matrices, each by its own vector, on the CPU.

BLAS shares each product of 64 rows or more among threads of its own. Those then spin while ours
transform, which slows the whole iteration.
"""

from __future__ import annotations

import numpy as np

from .cpu import compile_kernel
from .threads import in_parallel


def multiply_each(matrices: np.ndarray, vectors: np.ndarray, adjoint: bool) -> np.ndarray:
    """Return each square matrix, or its adjoint, times the vector at the same index."""
    dtype = np.result_type(matrices, vectors, np.complex64)
    real = np.finfo(dtype).dtype
    entries = np.ascontiguousarray(matrices, dtype).view(real)
    vectors = np.ascontiguousarray(vectors, dtype)
    # On interleaved real and imaginary parts, both sums run along rows and so vectorise.
    if adjoint:
        sums = np.zeros((2, *vectors.shape), dtype)
        arrays, kernel = (entries, vectors.view(real), sums.view(real)), _sum_rows
    else:
        sums = np.empty_like(vectors)
        turned = np.stack([vectors.conj(), 1j * vectors.conj()])
        arrays, kernel = (entries, turned.view(real), sums.view(real)), _dot_rows
    # Threads are given out by voxels of a transform, and an entry is far less work than one.
    effort = entries.size // 8
    in_parallel(lambda first, last: kernel(first, last, *arrays), 0, len(vectors), effort)
    return sums[0].conj() + 1j * sums[1].conj() if adjoint else sums


@compile_kernel
def _dot_rows(
    first: int, last: int, entries: np.ndarray, turned: np.ndarray, sums: np.ndarray
) -> None:
    for index in range(first, last):
        for_real, for_imaginary = turned[0, index], turned[1, index]
        for row in range(entries.shape[1]):
            values = entries[index, row]
            real = imaginary = entries.dtype.type(0)
            for place in range(len(values)):
                real += values[place] * for_real[place]
                imaginary += values[place] * for_imaginary[place]
            sums[index, 2 * row], sums[index, 2 * row + 1] = real, imaginary


@compile_kernel
def _sum_rows(
    first: int, last: int, entries: np.ndarray, vectors: np.ndarray, sums: np.ndarray
) -> None:
    for index in range(first, last):
        by_real, by_imaginary = sums[0, index], sums[1, index]
        for row in range(entries.shape[1]):
            values = entries[index, row]
            real, imaginary = vectors[index, 2 * row], vectors[index, 2 * row + 1]
            for place in range(len(values)):
                by_real[place] += real * values[place]
                by_imaginary[place] += imaginary * values[place]
