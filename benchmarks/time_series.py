"""Time-lapses: what the prior along time gains over restoring frame by frame.

python -m benchmarks.time_series [--seed N]
"""

import argparse
import itertools
import warnings

import numpy as np
from scipy import fft, ndimage

import napari_restore as nr

from .microscope import Microscope
from .quality import tabulate
from .scenes import snr
from .specimens import SPECIMENS

SPEEDS = (0.15, 0.5, 1.5, 5.0)


def make_series(specimen, speed, seed, frames=30, side=96, peak=30):
    """Return the truth, the counts and the nominal PSF of a flat specimen with two drifting parts.

    Each part moves `speed` pixels a frame, in a direction of its own.
    """
    random = np.random.default_rng(seed)
    pixel, field = random.uniform(0.075, 0.11), (side + 32,) * 2
    microscope, truth = Microscope("widefield", (1, pixel, pixel)), 0
    for angle in random.uniform(0, 2 * np.pi, 2):
        spectrum = fft.rfft2(SPECIMENS[specimen](random, (8, *field), 2.5)[2:6].sum(axis=0))
        steps = np.outer(np.arange(frames) * speed, [np.sin(angle), np.cos(angle)])
        truth += fft.irfft2([ndimage.fourier_shift(spectrum, each, field[1]) for each in steps])
    light = fft.irfft2(fft.rfft2(truth) * fft.rfft2(microscope.plane(field, 0))).clip(0)
    scale, frame = peak / light.max(), np.s_[:, :side, :side]
    psf = nr.psf.widefield(**microscope.data_sheet | {"spacing": (pixel, pixel)})
    return scale * truth[frame], random.poisson(scale * light[frame] + 0.03 * peak), psf


def gains(specimen, speed, seed):
    truth, counts, psf = make_series(specimen, speed, seed)
    apart, joined = (nr.restore(counts, psf, axes="TYX", temporal=on) for on in (False, True))
    before = snr(apart.image, truth)
    row = {"apart": before, "gain": snr(joined.image, truth) - before}
    return f"{specimen}, {speed} pixels a frame", row | {"weight": joined.recipe.temporal}


def flash(seed, photons):
    """Return the shares of a one-frame flash's light in its own frame and in each neighbour."""
    _, counts, psf = make_series("threads", 0.15, seed)
    y, x = np.ogrid[-48:48, -48:48]
    lit, added = (
        counts.copy(),
        np.random.default_rng(seed).poisson(photons * np.exp(-(y * y + x * x) / 12)),
    )
    lit[14] += added
    result = nr.restore(lit, psf, axes="TYX", temporal=True)
    change = (result.image - result.recipe.apply(counts).image)[:, y * y + x * x < 100]
    before, own, after = change[13:16].sum(axis=1) / added.sum()
    return f"flash of {photons} photons", {"before": before, "own": own, "after": after}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="another set of series")
    seed = parser.parse_args().seed
    warnings.simplefilter("ignore", UserWarning)
    cases = itertools.product(SPEEDS, ("threads", "sheets"))
    tabulate("time series", (gains(name, speed, [seed, len(name)]) for speed, name in cases))
    tabulate("flashes", (flash(seed, photons) for photons in (30, 100)))


if __name__ == "__main__":
    main()
