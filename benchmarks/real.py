"""Real images that have a reference, against the best Gaussian filter and Richardson-Lucy.

python -m benchmarks.real FOLDER [SUITE ...] [--pictures FOLDER] [--tuning]

A score is the SNR against the reference after the best gain and offset. Each baseline is tuned by
looking at the reference, which no user can do. The product runs at its defaults.
"""

import argparse
import itertools
import os
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from PIL import Image
from scipy import ndimage

import napari_restore as nr

from .quality import tabulate
from .richardson_lucy import richardson_lucy
from .scenes import snr

# No setting was chosen by looking at these fields. --tuning leaves them out.
KEPT_ASIDE = (
    "fmd_Confocal_BPAE_R",
    "fmd_Confocal_MICE",
    "fmd_WideField_BPAE_R",
    "w2s_021",
    "w2s_082",
    "myxococcus",
    "axon",
    "synapses_2",
)
OIL = {"immersion_index": 1.515}
# The kind of microscope, its NA, the wavelength in nm, the pixel in µm, and the camera's offset.
BLURRED = {
    "axon": ("confocal", 1.4, 655, 0.02, 0),
    "dendrite": ("confocal", 1.4, 655, 0.02, 0),
    "live_actin": ("confocal", 1.4, 655, 0.02, 0),
    "synapses_1": ("confocal", 1.4, 640, 0.06, 0),
    "synapses_2": ("confocal", 1.4, 640, 0.06, 0),
    "microtubules_scmos": ("widefield", 1.45, 680, 0.065, 94),
}


@dataclass
class Pair:
    """`shift` registers the image on its reference. `dark` is the level of empty space."""

    name: str
    image: np.ndarray
    reference: np.ndarray
    psf: Any = None
    spacing: tuple | None = None
    dark: float = 0.0
    shift: tuple | None = None

    def score(self, image):
        inside = ...
        if self.shift:
            image = ndimage.shift(image.astype(np.float32), self.shift, mode="nearest")
            inside = (slice(4, -4),) * image.ndim
        return snr(image[inside], self.reference[inside])

    def restore(self, **settings):
        return nr.restore(self.image, **{"psf": self.psf, "spacing": self.spacing} | settings)

    def baseline(self):
        """Return the best Gaussian filter's image, or with a PSF Richardson-Lucy's."""
        image = self.image.astype(np.float32)
        if self.psf is None:
            widths = np.geomspace(0.3, 12, 50)
            return max((ndimage.gaussian_filter(image, each) for each in widths), key=self.score)
        kernel = np.asarray(self.psf, np.float32)
        if image.ndim == 3 and getattr(self.psf, "optics", None):
            names = ("na", "wavelength_nm", "immersion_index", "spacing")
            sheet = {name: getattr(self.psf.optics, name) for name in names}
            shape = (2 * len(image) - 1, *kernel.shape[1:])
            kernel = np.asarray(nr.psf.widefield(**sheet, shape=shape))
        steps = itertools.islice(richardson_lucy(image, kernel, np.float32(self.dark)), 256)
        return max((each.copy() for each in steps), key=self.score)


def noisy(folder):
    for path in sorted(folder.glob("real/noisy/*.tif")):
        yield Pair(path.stem, *tifffile.imread(path))


def blurred(folder):
    for name, (kind, na, wavelength, pixel, dark) in BLURRED.items():
        spacing = (pixel, pixel)
        psf = getattr(nr.psf, kind)(na=na, wavelength_nm=wavelength, spacing=spacing, **OIL)
        yield Pair(name, *tifffile.imread(folder / f"real/blurred/{name}.tif"), psf, spacing, dark)
    paths = (folder / f"microscopy/biosr/microtubules_{name}.tif" for name in ("widefield", "sim"))
    image, reference = map(tifffile.imread, paths)
    spacing = (0.0626, 0.0626)
    psf = nr.psf.widefield(na=1.3, wavelength_nm=520, spacing=spacing, **OIL)
    yield Pair("biosr_microtubules", image, reference, psf, spacing)
    dim = np.random.default_rng(0).poisson(image / 5)
    yield Pair("biosr_microtubules_dim", dim, reference, psf, spacing)


def stacks(folder):
    paths = (folder / f"microscopy/bars/{name}.tif" for name in ("blurred", "truth", "psf"))
    yield Pair("bars", *map(tifffile.imread, paths))
    both = tifffile.imread(folder / "microscopy/nucleus_confocal_widefield.tif")
    spacing = (0.4994, 0.5119, 0.5119)
    psf = nr.psf.widefield(na=1.2, wavelength_nm=455, immersion_index=1.33, spacing=spacing)
    yield Pair("nucleus", both[:, 1], both[:, 0], psf, spacing, 610, (2.1, -0.2, -3.5))


SUITES = {suite.__name__: suite for suite in (noisy, blurred, stacks)}


def picture(images):
    """Lay images side by side, each stretched alone. A stack shows its middle plane and row."""
    panels = []
    for image in images:
        if image.ndim == 3:
            image = np.vstack([image[len(image) // 2], image[:, image.shape[1] // 2]])
        low, high = np.quantile(image, [0.001, 0.999])
        panels.append(np.clip(255 * (image - low) / (high - low), 0, 255).astype(np.uint8))
    return Image.fromarray(np.hstack(panels))


def measure(pair, pictures):
    warnings.simplefilter("ignore", UserWarning)
    images = pair.image, pair.baseline(), pair.restore(device="cpu").image
    if pictures:
        pictures.mkdir(parents=True, exist_ok=True)
        picture([*images, pair.reference]).save(pictures / f"{pair.name}.png")
    raw, theirs, ours = map(pair.score, images)
    name = pair.name + (" *" if pair.name.startswith(KEPT_ASIDE) else "")
    return name, {"input": raw, "baseline": theirs, "ours": ours, "lead": ours - theirs}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="the folder of public images")
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=", ".join(SUITES))
    parser.add_argument(
        "--pictures", type=Path, help="where to put input, baseline, ours and reference in a row"
    )
    parser.add_argument("--tuning", action="store_true", help="leave out the fields marked *")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    # Images this small gain more from a process each than from threads.
    os.environ["NUMBA_NUM_THREADS"] = "1"
    with ProcessPoolExecutor() as pool:
        for name in arguments.suites or SUITES:
            pairs = SUITES[name](arguments.folder)
            pairs = [p for p in pairs if not (arguments.tuning and p.name.startswith(KEPT_ASIDE))]
            tabulate(name, pool.map(partial(measure, pictures=arguments.pictures), pairs))


if __name__ == "__main__":
    main()
