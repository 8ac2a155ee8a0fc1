"""Specimens as a simulated microscope and camera record them, with their truth."""

import itertools
import warnings
import zlib
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage, signal

import napari_restore as nr

from .microscope import Microscope
from .specimens import SPECIMENS, softened

SMALL, WIDE, DEEP = (28, 80, 80), (40, 192, 192), (72, 96, 96)
OBJECTIVES = ((1.2, 1.33), (1.4, 1.515), (1.0, 1.33))


@dataclass
class Scene:
    """`counts` is in photons, `background` included. `truth` is the specimen alone."""

    name: str
    truth: np.ndarray
    counts: np.ndarray
    microscope: Microscope
    background: float
    seed: int
    planes_beyond: int | None = 0
    exact_kernel: np.ndarray | None = None

    @property
    def spacing(self):
        return self.microscope.spacing

    def psf(self, **more):
        """Return the product's PSF for the numbers on the objective."""
        if self.exact_kernel is not None:
            return self.exact_kernel
        with warnings.catch_warnings(action="ignore"):
            return getattr(nr.psf, self.microscope.kind)(**self.microscope.data_sheet, **more)

    def true_psf(self):
        """Return the product's PSF for the microscope's real aberrations."""
        real = self.microscope
        terms = {name: getattr(real, name) for name in ("spherical", "coma", "astigmatism")}
        return self.psf(effective_na=real.aperture * real.na, plane_fill=0, **terms)

    def kernel(self):
        """Return the unaberrated PSF from every plane to every other, for the baseline."""
        if self.exact_kernel is not None:
            return self.exact_kernel
        depth, *sides = self.counts.shape
        if self.microscope.kind == "confocal":
            return self.microscope.ideal.kernel((min(2 * depth - 1, 25), 31, 31))
        depth += self.planes_beyond
        return self.microscope.ideal.kernel([2 * depth - 1, *(min(2 * n - 1, 257) for n in sides)])

    def through_camera(self):
        """Return the image that a camera gives, with its gain, offset and read noise."""
        random = np.random.default_rng(self.seed + 1)
        gain = float(np.exp(random.uniform(np.log(0.5), np.log(10))))
        electrons = self.counts + 1.5 * random.standard_normal(self.counts.shape)
        return np.round(100 + gain * electrons).astype(np.uint16), gain, 100.0, 1.5 * gain


def snr(estimate, truth):
    """Return the SNR in dB after the best gain and offset, which leaves the units free."""
    first, second = (np.ravel(each - each.mean(dtype=float)) for each in (estimate, truth))
    explained = np.dot(first, second) ** 2 / (np.dot(first, first) * np.dot(second, second))
    return float(-10 * np.log10(1 - explained))


def psnr(estimate, truth):
    return float(10 * np.log10(truth.max() ** 2 / np.mean((estimate - truth) ** 2.0)))


def random_microscope(kind, random, **faults):
    lateral = random.uniform(0.075, 0.11)
    spacing = (lateral * random.uniform(2.0, 3.0), lateral, lateral)
    na, index = OBJECTIVES[random.integers(len(OBJECTIVES))]
    return Microscope(kind, spacing, na, index, finer=int(random.choice([1, 3])), **faults)


def grow(specimen, random, shape, aspect, extent):
    """Return a specimen on a field larger than `shape`, and the index of the frame in it.

    The `extent` of a "layer" leaves empty planes above and below it, and an "island" has room on
    all sides. A "thick" one goes on beyond the first and last plane.
    """
    beyond = 8 if extent == "thick" else 0
    field = [fft.next_fast_len(length + 160, True) for length in shape[1:]]
    volume = SPECIMENS[specimen](random, (shape[0] + 2 * beyond, *field), aspect)
    frame = (slice(beyond, beyond + shape[0]), slice(shape[1]), slice(shape[2]))
    if extent != "thick":
        filled, empty = np.zeros(volume.shape, np.float32), max(2, shape[0] // 6)
        sides = [slice(n // 8, n - n // 8) for n in shape[1:]] if extent == "island" else []
        filled[(slice(empty, -empty), *sides)] = 1
        volume = volume * softened(filled, 0.7)
    return volume, frame


def make_scene(
    specimen,
    microscope,
    peak,
    seed,
    shape=SMALL,
    extent="layer",
    shake=0,
    flicker=0,
    worn=False,
    exact=False,
    **faults,
):
    """Record a specimen. `microscope` is one, or the kind of a random one with these `faults`.

    Each plane is moved by `shake` pixels RMS along Y and X, and its brightness by `flicker`. With
    `worn`, the stack bleaches by 20%, and a camera's rows and columns have offsets of a photon, or
    a scanner's lines wander by 3%. With `exact`, the blur is a short kernel that both methods get.
    """
    random = np.random.default_rng(seed)
    if isinstance(microscope, str):
        microscope = random_microscope(microscope, random, **faults)
    aspect = microscope.spacing[0] / microscope.spacing[1]
    volume, frame = grow(specimen, random, shape, aspect, extent)
    kernel = None
    if exact:
        kernel = microscope.kernel((25, 49, 49) if microscope.kind == "widefield" else (15, 21, 21))
        frame = (frame[0], *(slice(32, 32 + length) for length in shape[1:]))
        light = signal.fftconvolve(volume, kernel / kernel.sum(), "same").clip(0)
    else:
        light = microscope.record(volume)
    jolts = np.random.default_rng([seed, 3]).standard_normal((len(light), 3))
    for plane, jolt in zip(light, jolts if shake else (), strict=False):
        spectrum = ndimage.fourier_shift(fft.rfft2(plane), shake * jolt[:2], plane.shape[-1])
        plane[...] = fft.irfft2(spectrum, plane.shape).clip(0)
    light, lamp = light[frame], 1 + flicker * jolts[frame[0], 2, None, None]
    offsets = 0
    if worn:
        draw = np.random.default_rng([seed, 4]).standard_normal
        lamp = lamp * np.geomspace(1, 0.8, shape[0])[:, None, None]
        if microscope.kind == "confocal":
            lamp = lamp * (1 + 0.03 * draw((*shape[:2], 1)))
        else:
            offsets = 0.7 * (draw((shape[1], 1)) + draw(shape[2]))
    scale, background = peak / light.max(), peak * random.uniform(0.005, 0.06)
    return Scene(
        " ".join(
            [
                microscope.kind,
                specimen,
                extent,
                "x".join(map(str, shape)),
                f"{peak:.0f}",
                *(name[:4] for name in faults),
            ]
        ),
        (volume[frame] * scale).astype(np.float32),
        (random.poisson(lamp * (light * scale + background)) + offsets).astype(np.float32),
        microscope,
        background,
        seed,
        None if exact else frame[0].start,
        kernel,
    )


PEAKS = ((10, 40), (80, 400), (800, 3000))
KINDS = ("widefield", "confocal")


def _cases(seed, specimens, kinds, peaks, shape, extents):
    """Yield the arguments of `make_scene` for every combination, with the extents in turn."""
    for number, (specimen, kind, ends) in enumerate(itertools.product(specimens, kinds, peaks)):
        own = zlib.crc32(repr((seed, specimen, kind, ends, shape)).encode())
        peak = float(np.exp(np.random.default_rng([own, 1]).uniform(*np.log(ends))))
        extent = extents[(number + number // len(peaks) + seed) % len(extents)]
        yield {
            "specimen": specimen,
            "microscope": kind,
            "peak": peak,
            "seed": own,
            "shape": shape,
            "extent": extent,
        }


def small(seed):
    specimens = ("blobs", "sheets", "threads", "nuclei")
    return list(_cases(seed, specimens, KINDS, PEAKS, SMALL, ("layer", "island", "thick")))


def large(seed):
    return [
        *_cases(seed, ["blobs"], ["widefield"], PEAKS, WIDE, ["layer"]),
        *_cases(seed, ["threads", "nuclei"], KINDS, PEAKS[1:2], WIDE, ["layer"]),
        *_cases(seed, ["blobs", "sheets"], KINDS, PEAKS[1:2], DEEP, ["layer"]),
    ]


def spots(seed):
    peaks = ((15, 30), (100, 400), (1000, 2000))
    return list(_cases(seed, ("spots", "speckled", "points"), KINDS, peaks, SMALL, ["layer"]))


def exact(seed):
    specimens = ("blobs", "sheets", "threads", "spots")
    cases = _cases(seed, specimens, KINDS, PEAKS, (32, 64, 64), ["thick"])
    return [case | {"exact": True} for case in cases]


def textured(seed):
    return list(_cases(seed, ["texture"], KINDS, PEAKS, SMALL, ["layer"]))


def _aberration(number, random):
    """Draw one of five kinds of fault, of a random size and sign."""

    def size(low, high):
        return float(random.uniform(low, high) * random.choice([-1, 1]))

    def pair(low, high):
        length, angle = size(low, high), random.uniform(0, np.pi)
        return length * np.cos(angle), length * np.sin(angle)

    return [
        {"spherical": (size(0.4, 0.8),) * 2},
        {"aperture": random.uniform(0.84, 0.92)},
        {"coma": pair(0.25, 0.5), "astigmatism": pair(0.25, 0.5)},
        {"spherical": (0.0, size(0.8, 1.3))},
        {
            "aperture": random.uniform(0.9, 0.97),
            "spherical": (size(0.2, 0.5),) * 2,
            "coma": pair(0.1, 0.3),
        },
    ][number % 5]


def aberrated(seed):
    peaks = ((60, 200), (200, 600), (600, 2000))
    cases = [
        case
        for kind in KINDS
        for case in _cases(
            seed, ("blobs", "threads", "sheets", "nuclei"), [kind], peaks, SMALL, ["layer"]
        )
    ]
    return [
        case | _aberration(number + seed, np.random.default_rng([case["seed"], 2]))
        for number, case in enumerate(cases)
    ]


def underfilled(seed):
    """List confocal scenes whose aperture is smaller than the objective's."""
    specimens, peaks = ("blobs", "threads", "sheets", "nuclei", "spots"), ((60, 300), (300, 2000))
    return [
        case | {"aperture": np.random.default_rng([case["seed"], 2]).uniform(0.84, 0.94)}
        for case in _cases(seed, specimens, ["confocal"], peaks, SMALL, ["layer", "thick"])
    ]


def unsteady(seed):
    cases = _cases(
        seed, ("blobs", "threads", "sheets"), KINDS, ((60, 200), (300, 1000)), SMALL, ["layer"]
    )
    return [case | {"shake": 0.5, "flicker": 0.03} for case in cases]


def imperfect(seed):
    """List scenes with faults that no fit models."""
    specimens, peaks = ("nucleus", "nuclei", "threads", "sheets"), ((150, 2000),)
    faults = {"spherical": (0.4, 0.4), "rim": 0.6, "worn": True}
    cases = _cases(seed, specimens, KINDS, peaks, SMALL, ["layer"])
    return [case | faults | {"rough": (0.3, case["seed"])} for case in cases]


SUITES = {
    suite.__name__: suite
    for suite in (small, large, spots, exact, textured, aberrated, underfilled, imperfect, unsteady)
}
