"""Seeded 3-D fluorescence scenes, blurred on a larger field and cropped."""

import itertools
import warnings
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal

from napari_restore import psf as optics

SPECIMENS = ("blobs", "sheets", "threads", "spots")
MICROSCOPES = ("widefield", "confocal")
PEAKS = ((10, 40), (80, 400), (800, 3000))


@dataclass
class Scene:
    """`truth` and `counts` are in photons, with `background` included."""

    name: str
    truth: np.ndarray
    counts: np.ndarray
    kernel: np.ndarray
    spacing: tuple
    background: float
    peak: float
    seed: int

    def through_camera(self):
        """Return the image that a camera gives, with its gain, offset and read noise."""
        random = np.random.default_rng(self.seed + 1)
        gain = float(np.exp(random.uniform(np.log(0.5), np.log(10))))
        electrons = self.counts + 1.5 * random.standard_normal(self.counts.shape)
        return np.round(100 + gain * electrons).astype(np.uint16), gain, 100.0, 1.5 * gain


def psnr(estimate, truth):
    return float(10 * np.log10(truth.max() ** 2 / np.mean((estimate - truth) ** 2.0)))


def smooth_field(random, shape, sigmas):
    field = ndimage.gaussian_filter(random.standard_normal(shape), sigmas, mode="wrap")
    return field / field.std()


def blobs(random, shape, aspect):
    volume = np.zeros(shape)
    z, y, x = np.ogrid[tuple(slice(length) for length in shape)]
    texture = 1 + random.uniform(0, 0.3) * smooth_field(random, shape, (2 / aspect, 2, 2))
    for _ in range(int(volume.size * aspect / random.uniform(15_000, 50_000))):
        centre, radii = random.uniform(0, shape), random.uniform(4, 13, 3) / (aspect, 1, 1)
        distance = sum(((a - c) / r) ** 2 for a, c, r in zip((z, y, x), centre, radii, strict=True))
        volume = np.maximum(volume, (distance < 1) * random.uniform(0.4, 1))
    return ndimage.gaussian_filter(volume * texture.clip(0), random.uniform(0.0, 1.2))


def sheets(random, shape, aspect):
    size = random.uniform(7, 13)
    field = smooth_field(random, shape, (size / aspect, size, size))
    slope = np.sqrt(sum(part**2 for part in np.gradient(field, aspect, 1, 1)))
    distance = (field - random.uniform(0, 0.9)) / (slope + 0.01)
    brightness = np.exp(0.3 * smooth_field(random, shape, (6, 12, 12)))
    return brightness * np.exp(-0.5 * (distance / random.uniform(0.6, 1.6)) ** 2)


def threads(random, shape, aspect):
    volume = np.zeros(shape)
    for _ in range(int(volume.size / random.uniform(6_000, 20_000))):
        heading = random.standard_normal(3) * (0.4, 1, 1)
        turns = heading / np.linalg.norm(heading) + np.cumsum(random.normal(0, 0.03, (400, 3)), 0)
        steps = 0.4 * turns / np.linalg.norm(turns, axis=1, keepdims=True) / (aspect, 1, 1)
        path = np.round(random.uniform(0, shape) + np.cumsum(steps, 0)).astype(int) % shape
        np.add.at(volume, tuple(path.T), random.uniform(0.4, 1))
    return ndimage.gaussian_filter(volume, random.uniform(0.45, 1.2) * np.array([0.7, 1, 1]))


def spots(random, shape, aspect):
    volume = np.zeros(shape)
    count = int(volume.size / random.uniform(700, 4000))
    np.add.at(volume, tuple(random.integers(0, shape, (count, 3)).T), random.uniform(0.3, 1, count))
    return ndimage.gaussian_filter(volume, random.uniform(0.45, 1.5) * np.array([0.7, 1, 1]))


def make_scene(specimen, microscope, peak, seed, shape=(32, 64, 64)):
    random = np.random.default_rng(seed)
    lateral, aspect = random.uniform(0.065, 0.11), random.uniform(1.8, 3.0)
    spacing = (lateral * aspect, lateral, lateral)
    na, index = ((1.2, 1.33), (1.4, 1.515), (1.0, 1.33))[random.integers(3)]
    size = (25, 49, 49) if microscope == "widefield" else (15, 21, 21)
    with warnings.catch_warnings(action="ignore"):
        make = getattr(optics, microscope)
        psf = make(na=na, wavelength_nm=520, immersion_index=index, spacing=spacing, shape=size)
    kernel = np.asarray(psf)
    field = tuple(length + extent - 1 for length, extent in zip(shape, size, strict=True))
    volume = globals()[specimen](random, field, aspect)
    blurred = signal.fftconvolve(volume, kernel, "valid").clip(0)
    truth = volume[tuple(slice(k // 2, k // 2 + n) for k, n in zip(size, shape, strict=True))]
    scale, background = peak / blurred.max(), peak * random.uniform(0.005, 0.06)
    return Scene(
        f"{specimen} {microscope} {peak:.0f}",
        (truth * scale + background).astype(np.float32),
        random.poisson(blurred * scale + background).astype(np.float32),
        kernel,
        spacing,
        background,
        peak,
        seed,
    )


def all_scenes(seed=0, microscopes=MICROSCOPES):
    """Yield 24 scenes: every specimen under each microscope, dim, middling and bright."""
    cases = itertools.product(SPECIMENS, MICROSCOPES, PEAKS)
    for number, (specimen, microscope, peaks) in enumerate(cases, start=1000 * seed):
        peak = np.exp(np.random.default_rng([number, 1]).uniform(*np.log(peaks)))
        if microscope in microscopes:
            yield make_scene(specimen, microscope, float(peak), number)
