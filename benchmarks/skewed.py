"""Skewed light-sheet stacks, against deskewing followed by Richardson-Lucy at its best.

python -m benchmarks.skewed [--seed N] [--swing] [--cost]

The baseline is told the true PSF, the background and the camera's values, and is stopped by the
truth. The product has the camera's image and a PSF from the optics. Both are scored on the voxels
that a plane saw.
"""

import argparse
import itertools
import math
import time
import tracemalloc
import warnings
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, signal

import napari_restore as nr

from .microscope import Microscope
from .richardson_lucy import best_stopped, richardson_lucy
from .scenes import snr
from .specimens import SPECIMENS

PIXEL_UM, THICKNESS_UM, GAIN, OFFSET = 0.104, 1.2, 2.0, 100
OPTICS = {"na": 1.1, "immersion_index": 1.33, "wavelength_nm": 520.0}
# The planes' displacement in pixels, and its axis.
SCANS = ((3.0, "X"), (3.26, "X"), (-2.5, "X"), (-2.0, "Y"), (2.56, "Y"), (-3.7, "Y"))


class Scan(NamedTuple):
    """`counts` is the raw stack in photons. `truth` and `seen` are on the upright grid."""

    counts: np.ndarray
    truth: np.ndarray
    seen: np.ndarray
    skew: nr.Skew
    kernel: np.ndarray
    background: float
    swings: np.ndarray


def skew_for(shift, axis):
    angle = 31.5 if shift > 0 else 148.5
    return nr.Skew(angle, shift * PIXEL_UM / math.cos(math.radians(angle)), axis)


def sheet_kernel(step_um):
    kernel = Microscope("widefield", (step_um, PIXEL_UM, PIXEL_UM), **OPTICS)
    reach = math.ceil(1.3 * THICKNESS_UM / step_um)
    heights = np.arange(-reach, reach + 1)[:, None, None] * step_um
    kernel = kernel.kernel((2 * reach + 1, 31, 31)) * 0.5 ** (2 * heights / THICKNESS_UM) ** 2
    return (kernel / kernel.sum()).astype(np.float32)


def scan(specimen, shift, axis, peak, seed, shape=(24, 64, 64), swing=0.0):
    """Record a specimen larger than the stack. The stage settles from a `swing` in pixels."""
    random, skew = np.random.default_rng(seed), skew_for(shift, axis)
    kernel, (depth, height, width) = sheet_kernel(skew.plane_step_um), shape
    planes, margin = np.arange(depth), len(kernel) // 2
    places = shift * planes - min(shift * (depth - 1), 0)
    box = (depth, height, width + math.ceil(places.max() - 1e-6))
    field = [fft.next_fast_len(n + max(2 * margin, 32), True) for n in box]
    volume = SPECIMENS[specimen](random, field, skew.plane_step_um / PIXEL_UM)
    light = fft.irfftn(fft.rfftn(volume) * fft.rfftn(kernel, field), field)
    light = np.roll(light, (-2 * margin, -15, -15), (0, 1, 2))
    swings = swing * np.exp(-planes / 10) * np.sin(planes * random.uniform(0.7, 1.3))
    counts = np.array(
        [
            ndimage.shift(light[k, :height], (0, -places[k] - swings[k]), mode="grid-wrap")[
                :, :width
            ]
            for k in planes
        ]
    ).clip(0)
    scale, background = peak / counts.max(), peak * random.uniform(0.005, 0.06)
    counts = random.poisson(counts * scale + background).astype(np.float32)
    columns = np.arange(box[2]) - places[:, None, None]
    seen = np.broadcast_to((columns >= 0) & (columns <= width - 1), box)
    arrays = counts, scale * volume[margin:][tuple(map(slice, box))], seen
    return Scan(
        *(a.swapaxes(1, 2) if axis == "Y" else a for a in arrays), skew, kernel, background, swings
    )


def through_camera(counts):
    read_noise = 1.5 * np.random.default_rng(1).standard_normal(counts.shape)
    return np.round(OFFSET + GAIN * (counts + read_noise)).astype(np.uint16)


def restored(scene, **settings):
    spacing = (scene.skew.plane_step_um, PIXEL_UM, PIXEL_UM)
    psf = nr.psf.light_sheet(**OPTICS, spacing=spacing, thickness_um=THICKNESS_UM)
    settings = {"spacing": spacing, "skew": scene.skew, "device": "cpu"} | settings
    return nr.restore(through_camera(scene.counts), psf, **settings)


def baseline(scene):
    upright = nr.deskew(scene.counts, scene.skew, (PIXEL_UM, PIXEL_UM))
    steps = richardson_lucy(upright, scene.kernel, np.float32(scene.background))
    return best_stopped((step[scene.seen] for step in steps), scene.truth[scene.seen])[0]


def quality(seed):
    leads = []
    cases = itertools.product(("threads", "sheets"), SCANS)
    for number, (specimen, (shift, axis)) in enumerate(cases):
        peak = (60, 200, 800)[(number + seed) % 3]
        scene = scan(specimen, shift, axis, peak, [seed, number])
        ours = snr(restored(scene).image[scene.seen], scene.truth[scene.seen])
        leads.append(ours - baseline(scene))
        print(f"{specimen} {shift:+} along {axis}, peak {peak}: {ours:.1f} dB, {leads[-1]:+.1f}")
    print(f"The lead is {np.mean(leads):.1f} dB on average, and {min(leads):.1f} at worst.")


def swinging(seed):
    for number, specimen in enumerate(("threads", "sheets", "spots")):
        scores = []
        for swing, steady in ((0, False), (8, False), (8, True)):
            scene = scan(specimen, *SCANS[1 + number], 300, [seed, number], (40, 64, 64), swing)
            image = restored(scene, steady=steady, correct=None).image
            scores.append(snr(image[scene.seen], scene.truth[scene.seen]))
        print("{}: {:.1f} dB still, {:.1f} swinging, {:.1f} with steady".format(specimen, *scores))


def cost(seed):
    """Compare 300 planes whose upright box is three times their size with 300 upright ones."""
    shape, shift, figures = (300, 32, 384), 2.56, []
    restored(scan("threads", shift, "X", 300, seed))
    for own in (shift, 0):
        scene = scan("threads", own or shift, "X", 300, seed, shape)
        if not own:
            volume = scene.truth[..., : shape[2]]
            light = signal.fftconvolve(volume, scene.kernel, "same")
            counts = np.random.default_rng(seed).poisson(light.clip(0) + scene.background)
            scene = scene._replace(counts=counts)
        tracemalloc.start()
        start = time.process_time()
        result = restored(scene, skew=scene.skew if own else None)
        figures.append((time.process_time() - start, tracemalloc.get_traced_memory()[1] / 1e6))
        tracemalloc.stop()
        print("{:.1f} s, {:.0f} MB,".format(*figures[-1]), result.iterations, result.image.shape)
    print(
        "The skew takes {:.2f} times the time and {:.2f} the memory.".format(*np.divide(*figures))
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--swing", action="store_const", dest="task", const=swinging)
    parser.add_argument("--cost", action="store_const", dest="task", const=cost)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    (arguments.task or quality)(arguments.seed)


if __name__ == "__main__":
    main()
