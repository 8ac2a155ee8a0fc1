"""The baseline: a lean, threaded, float32 Richardson-Lucy with an open boundary."""

import numpy as np
from scipy import fft

from .scenes import psnr


def richardson_lucy(counts, kernel, background, workers=-1):
    """Yield each iteration's estimate above `background`. The pad is estimated, not assumed."""
    grid = [
        fft.next_fast_len(n + k - 1, True) for n, k in zip(counts.shape, kernel.shape, strict=True)
    ]
    frame = tuple(slice(length) for length in counts.shape)
    laid = np.zeros(grid, np.float32)
    laid[tuple(slice(size) for size in kernel.shape)] = kernel / kernel.sum()
    laid = np.roll(laid, [-(size // 2) for size in kernel.shape], range(kernel.ndim))
    transfer = fft.rfftn(laid, workers=workers)
    mirrored = transfer.conj()

    def convolve(values, spectrum):
        product = fft.rfftn(values, workers=workers)
        product *= spectrum
        return fft.irfftn(product, grid, workers=workers, overwrite_x=True)

    ratio = np.zeros(grid, np.float32)
    ratio[frame] = 1
    seen = convolve(ratio, mirrored)
    normaliser = np.where(seen > 1e-4, 1 / np.maximum(seen, 1e-4), 0).astype(np.float32)
    estimate = np.full(grid, max(counts.mean() - background, 1e-3), np.float32)
    while True:
        ratio[frame] = counts / np.maximum(convolve(estimate, transfer)[frame] + background, 1e-9)
        estimate *= convolve(ratio, mirrored)
        estimate *= normaliser
        yield estimate[frame]


def best_stopped(counts, kernel, background, truth, shift=0.0, limit=3000):
    """Return the best PSNR over all iterations, judged by the truth, and that iteration.

    `shift` is the part of the counts and the background that stands for read noise.
    """
    best, best_iteration = -np.inf, 0
    steps = richardson_lucy(counts, kernel, np.float32(background))
    for iteration, estimate in enumerate(steps, start=1):
        score = psnr(estimate + (background - shift), truth)
        if score > best:
            best, best_iteration = score, iteration
        if iteration > min(limit, 1.2 * best_iteration + 10):
            break
    return best, best_iteration
