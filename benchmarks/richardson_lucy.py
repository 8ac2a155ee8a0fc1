"""The baseline: a lean, threaded, float32 Richardson-Lucy with an open boundary."""

import os

import numpy as np
from scipy import fft

from .scenes import snr


def richardson_lucy(counts, kernel, background, planes_beyond=None):
    """Yield each iteration's estimate above `background`. The pad is estimated, not assumed.

    With `planes_beyond`, the specimen is known to end that far past the first and last plane.
    """
    workers = int(os.environ.get("NUMBA_NUM_THREADS", -1))
    pads = [
        size // 2 + 1 if size >= n else size - 1
        for n, size in zip(counts.shape, kernel.shape, strict=True)
    ]
    if planes_beyond is not None:
        pads[0] = len(kernel) // 2 + planes_beyond
    grid = [
        max(fft.next_fast_len(n + pad, True), size)
        for n, pad, size in zip(counts.shape, pads, kernel.shape, strict=True)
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
    if planes_beyond is not None:
        estimate[len(counts) + planes_beyond : grid[0] - planes_beyond] = 0
    while True:
        ratio[frame] = counts / np.maximum(convolve(estimate, transfer)[frame] + background, 1e-9)
        estimate *= convolve(ratio, mirrored)
        estimate *= normaliser
        # Numbers too small to be normal are very slow.
        estimate[estimate < 1e-20] = 0
        yield estimate[frame]


def best_stopped(steps, truth, limit=1000):
    """Return the best SNR among the `steps`, judged by the truth, and its iteration."""
    best, best_iteration = -np.inf, 0
    for iteration, estimate in enumerate(steps, start=1):
        if iteration < 50 or iteration % 5 == 0:
            score = snr(estimate, truth)
            if score > best:
                best, best_iteration = score, iteration
        if iteration >= min(limit, 1.2 * best_iteration + 10):
            break
    return best, best_iteration


def on_scene(scene):
    """Yield the steps on a scene, knowing its true background and how far its specimen reaches."""
    beyond = scene.planes_beyond if scene.microscope.kind == "widefield" else None
    return richardson_lucy(
        scene.counts.clip(0), scene.kernel(), np.float32(scene.background), beyond
    )
