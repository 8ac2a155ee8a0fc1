"""How well `measure` finds the light of objects, and whether its error bars are honest.

python -m benchmarks.objects [--seeds FIRST END] [--only PATTERN] [--data FOLDER] [--speed]

The blur comes from code that the product does not share. Every setting is automatic.
"""

import argparse
import itertools
import re
import time
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import tifffile
from scipy import ndimage

import napari_restore as nr

from .microscope import Microscope

SPACING = (0.25, 0.1, 0.1)
# The photons of a dim object and of a bright one. A spot in a stack is spread over more voxels.
LIGHTS = {"spots": (400, 10_000), "pairs": (400, 10_000), "nuclei": (4000, 200_000)}
LIGHTS["cluttered"] = LIGHTS["spots"]
OPTICS = ("no PSF", "2-D", "confocal", "widefield")
BACKGROUND = 10.0


@dataclass
class Field:
    """A recorded `image`, its `labels`, and each object's true `light` in the result's units."""

    image: np.ndarray
    labels: np.ndarray
    light: np.ndarray
    psf: object
    spacing: tuple | None


def specimen(kind, shape, photons, random):
    """Return objects on a jittered grid, their labels and the light of each."""
    ndim, is_nucleus = len(shape), kind == "nuclei"
    pitch = np.array([12, 40, 40] if is_nucleus else [10, 24, 24])[-ndim:]
    squash = np.array([0.4, 1, 1])[-ndim:]
    places = np.moveaxis(np.indices(shape, np.float32), 0, -1)
    truth, labels, lights = np.zeros(shape), np.zeros(shape, int), []
    nearest = np.full(shape, np.inf)
    spans = (np.arange(n % p / 2 + p / 2, n, p) for n, p in zip(shape, pitch, strict=True))
    for middle in itertools.product(*spans):
        centre, angle = middle + random.uniform(-2, 2, ndim) * squash, random.uniform(0, np.pi)
        # A pair is from 1.1 to 1.7 widths of the PSF apart, and its labels touch.
        step = random.uniform(2, 3) * np.array([0, np.sin(angle), np.cos(angle)])[-ndim:]
        for place in (centre - step, centre + step) if kind == "pairs" else (centre,):
            if is_nucleus:
                radii = random.uniform(8, 13, ndim) * squash**1.2
                distance = np.linalg.norm((places - place) / radii, axis=-1)
                texture = ndimage.gaussian_filter(random.standard_normal(shape), 1.5 * squash)
                body = (distance < 1) * np.exp(0.3 * texture / texture.std())
            else:
                place = np.where(squash < 1, np.round(place), place)
                body = np.maximum(1 - np.abs(places - place), 0).prod(axis=-1)
                distance = np.linalg.norm((places - place) / (3 * squash**0.7), axis=-1)
            lights.append(photons * random.uniform(0.7, 1.4))
            truth += lights[-1] * body / body.sum()
            labels[(distance < 1) & (distance < nearest)] = len(lights)
            nearest = np.minimum(nearest, distance)
        if kind == "cluttered":
            # An unlabelled spot lies about three widths of the PSF away.
            beside = np.round(centre + step * random.uniform(9, 11) / np.linalg.norm(step))
            truth[tuple(beside.astype(int) % shape)] += photons
    if kind == "cluttered":
        # Cytoplasm doubles the background in half of the field.
        cells = ndimage.gaussian_filter(random.standard_normal(shape[-2:]), 15) > 0
        truth += ndimage.gaussian_filter(1.0 * cells, 3) * BACKGROUND / (1 if ndim == 2 else 3)
    return truth, labels, np.array(lights)


def make_field(optics, kind, photons, is_wrong, seed):
    """Record a specimen. A wrong PSF is 10% off in width, or lacks the real aberrations."""
    random = np.random.default_rng([seed, photons, len(kind), len(optics)])
    is_stack = optics in ("confocal", "widefield")
    shape = (24, 120, 120) if is_stack else (240, 240)
    truth, labels, light = specimen(kind, shape, photons * (2 if is_stack else 1), random)
    if is_stack:
        faults = {"aperture": 0.95, "spherical": (0.25, 0.25), "coma": (0.1, 0.1)}
        microscope = Microscope(optics, SPACING, **(faults if is_wrong else {}))
        blurred = microscope.record(np.pad(truth, [(0, 0), (0, 120), (0, 120)]))[:, :120, :120]
        psf = getattr(nr.psf, optics)(**microscope.data_sheet)
        if optics == "confocal":
            blurred /= microscope.kernel((47, 61, 61)).sum()
        else:
            # Each plane holds all of the light, and the result is in counts per µm of depth.
            light = light / SPACING[0]
    else:
        sigma = 1.5 * (1 + is_wrong * (0.1 if seed % 2 else -0.1))
        blurred = ndimage.gaussian_filter(truth, sigma, mode="constant", truncate=6)
        psf = nr.psf.gaussian(17, 1.5)
        if optics == "no PSF":
            # The objects are then what the image shows, and the labels must hold their blur.
            psf, (distance, index) = (
                None,
                ndimage.distance_transform_edt(labels == 0, 1, True, True),
            )
            labels = labels[tuple(index)] * (distance <= 3)
            light = ndimage.sum_labels(blurred, labels, np.arange(len(light)) + 1)
    glow = BACKGROUND * (1 + 0.3 * np.sin(np.arange(shape[-1]) / 40 + seed))
    image = 100 + 2 * random.poisson(blurred + glow) + 3 * random.standard_normal(shape)
    return Field(image.astype(np.float32), labels, 2 * light, psf, SPACING if is_stack else None)


def restore(field):
    return nr.restore(field.image, field.psf, spacing=field.spacing)


def figures(pairs):
    """Return the count, the bias, the coverage and the typical error, from (truth, table) pairs."""
    truth = np.concatenate([true for true, _ in pairs])
    light, error = (np.concatenate([t[name] for _, t in pairs]) for name in ("light", "error"))
    covered = np.mean(np.abs(light - truth) < 1.96 * error)
    return len(truth), np.mean(light / truth) - 1, covered, np.median(error / truth)


def cases():
    for optics, kind, is_wrong in itertools.product(OPTICS, LIGHTS, (False, True)):
        # With no PSF the light is a sum over the label, to which clutter truly belongs.
        if [is_wrong, optics == "no PSF", kind == "cluttered"].count(True) < 2:
            yield from ((optics, kind, photons, is_wrong) for photons in LIGHTS[kind])


def simulated(seeds, only):
    print("| Optics | Objects | Photons | PSF | Count | Bias | Coverage | Error |")
    for optics, kind, photons, is_wrong in cases():
        if not re.search(only, f"{optics} {kind} {'wrong' if is_wrong else 'right'}"):
            continue
        fields = (make_field(optics, kind, photons, is_wrong, seed) for seed in range(*seeds))
        count, bias, covered, error = figures(
            [(each.light, nr.measure(each.image, each.labels, restore(each))) for each in fields]
        )
        name = f"| {optics} | {kind} | {photons} | {'wrong' if is_wrong else 'right'} | {count}"
        print(f"{name} | {bias:+.1%} | {covered:.0%} | {error:.1%} |", flush=True)


def repeated(folder):
    """Compare the errors with the scatter of real measurements of the same objects."""
    series = tifffile.imread(folder / "real/stacks/yeast_dim_series.tif")[:6]
    spacing = (0.25, 0.0655, 0.0655)
    psf = nr.psf.confocal(na=1.4, immersion_index=1.515, wavelength_nm=520, spacing=spacing)
    result = nr.restore(series, psf, axes="TZYX", spacing=spacing)
    table = nr.measure(series, spot_labels(series.mean(axis=0), 4), result)
    light, error = (table[name].reshape(len(series), -1) for name in ("light", "error"))
    # Second differences leave out bleaching and slow movement.
    spread = np.sqrt(error[:-2] ** 2 + 4 * error[1:-1] ** 2 + error[2:] ** 2)
    print(f"yeast, {light.shape[1]} objects: {scatter(np.diff(light, 2, axis=0) / spread):.2f}")
    for path in sorted(folder.glob("real/noisy/fmd_*.tif")):
        image, reference = tifffile.imread(path).astype(np.float32)
        labels = spot_labels(reference, 3)
        result = nr.restore(image)
        table = nr.measure(image, labels, result)
        # The mean of 50 frames is measured with the same shapes and weights.
        truth = nr.measure(reference, labels, result)["light"]
        ratio = scatter((table["light"] - truth) / table["error"])
        print(f"{path.stem}, {len(truth)} objects: {ratio:.2f}", flush=True)


def spot_labels(image, radius):
    """Label a disc or a ball round each of the brighter peaks."""
    smooth = ndimage.gaussian_filter(image, (0.7, 2, 2)[-image.ndim :])
    peaks = (smooth == ndimage.maximum_filter(smooth, 9)) & (smooth > np.quantile(smooth, 0.8))
    distance, index = ndimage.distance_transform_edt(~peaks, (3, 1, 1)[-image.ndim :], True, True)
    return ndimage.label(peaks)[0][tuple(index)] * (distance <= radius)


def scatter(deviations):
    """Return a robust standard deviation, which is 1 if the errors are right."""
    return 1.4826 * np.nanmedian(np.abs(deviations))


def speed():
    """Time ten thousand spots in a confocal stack, beside its restoration."""
    random, shape = np.random.default_rng(0), (40, 512, 512)
    truth, labels = np.zeros(shape, np.float32), np.zeros(shape, np.int32)
    places = tuple(random.integers(2, n - 2, 10_000) for n in shape)
    truth[places], labels[places] = 2000, np.arange(10_000) + 1
    labels = ndimage.maximum_filter(labels, 3)
    psf = nr.psf.confocal(**Microscope("confocal", SPACING).data_sheet)
    image = nr.degrade(truth + BACKGROUND, psf, noise="poisson", seed=0)
    start = time.process_time()
    result = nr.restore(image, psf, spacing=SPACING)
    middle = time.process_time()
    count = len(nr.measure(image, labels, result)["light"])
    print(
        f"CPU: restore {middle - start:.0f} s, {count} objects {time.process_time() - middle:.0f} s"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs=2, default=(10, 14), metavar=("FIRST", "END"))
    parser.add_argument("--only", default="", help="A pattern, such as '2-D .* right'.")
    parser.add_argument("--data", type=Path, help="Measure real repeated frames instead.")
    parser.add_argument("--speed", action="store_true", help="Time 10,000 objects instead.")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    if options.data:
        repeated(options.data)
    elif options.speed:
        speed()
    else:
        simulated(options.seeds, options.only)


if __name__ == "__main__":
    main()
