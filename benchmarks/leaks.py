"""Leaks measured from simulated controls, against those that they were made with.

python -m benchmarks.leaks [--seed N]
"""

import argparse
import dataclasses
import itertools
import warnings

import numpy as np
from scipy import ndimage

import napari_restore as nr

from .scenes import KINDS, PEAKS, grow, random_microscope

SHAPE, WAVELENGTHS_NM = (12, 256, 256), (520, 600)


def record(light, frame, random):
    """Add a shift, an uneven background and a camera's offset and noise, all the channel's own."""
    light = ndimage.shift(light[frame], (0, *random.uniform(-1, 1, 2)), order=1, mode="nearest")
    down, across = np.indices(SHAPE[1:]) / SHAPE[1]
    glow = random.uniform(0, 20) * (2 + across - np.cos(random.uniform(1, 4) * down))
    photons = random.normal(random.poisson(light + glow), 1.5)
    return np.round(random.uniform(50, 2000) + 2 * photons).astype(np.uint16)


def errors(specimen, kind, seed):
    """Yield the largest error at each brightness, and whether the user was told to doubt it."""
    random = np.random.default_rng(seed)
    scope = random_microscope(kind, random)
    weights = np.array([[1, random.uniform(0, 0.1)], [random.uniform(0.05, 0.4), 1]])
    dyes = []
    for _ in WAVELENGTHS_NM:
        volume, frame = grow(specimen, random, SHAPE, scope.spacing[0] / scope.spacing[1], "layer")
        scopes = (
            dataclasses.replace(scope, wavelength_nm=each, finer=1) for each in WAVELENGTHS_NM
        )
        lights = np.array([each.record(volume) for each in scopes])
        lights /= lights.sum(axis=(1, 2, 3), keepdims=True)
        dyes.append(lights / lights.max())
    for ends in PEAKS:
        peak = np.exp(random.uniform(*np.log(ends)))
        controls = [
            np.array(
                [
                    record(peak * w * light, frame, random)
                    for w, light in zip(column, lights, strict=True)
                ]
            )
            for column, lights in zip(weights.T, dyes, strict=True)
        ]
        with warnings.catch_warnings(record=True, action="always") as told:
            try:
                yield np.abs(nr.measure_leaks(controls, axes="CZYX") - weights).max(), bool(told)
            except ValueError:
                yield np.nan, True


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="another set of controls")
    seed = parser.parse_args().seed
    print(f"{'Largest error at so many photons':34}", *(f"{f'{a}-{b}':>10}" for a, b in PEAKS))
    cases = itertools.product(("blobs", "sheets", "threads", "nuclei", "spots"), KINDS)
    for number, (specimen, kind) in enumerate(cases):
        row = (
            f"{error:9.3f}{' !'[told]}" for error, told in errors(specimen, kind, [seed, number])
        )
        print(f"{f'{kind} {specimen}':34}", *row, flush=True)
    print("! marks a warning, or with nan a refusal.")


if __name__ == "__main__":
    main()
