"""Quality on a simulated microscope, against Richardson-Lucy at its best.

python -m benchmarks.quality [SUITE ...] [--seed N] [--cache FOLDER] [--refine]

The product is given the camera's image, the voxel size and the numbers on the objective. The
baseline is told the true background and the camera's values, and is stopped by the truth.
"""

import argparse
import functools
import hashlib
import os
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import napari_restore as nr

from .richardson_lucy import best_stopped, on_scene
from .scenes import SUITES, make_scene, snr


def strength_loss(restore, score, result):
    """Return how many dB the best strength for this prior gains over the result's own."""
    scores = {0: score(result.image)}
    for direction in (1, -1):
        place = 0
        while abs(place) < 10 and scores[place] >= max(scores.values()):
            place += direction
            again = restore(
                noise=result.noise, prior=result.prior, strength=result.strength * 1.5**place
            )
            scores[place] = score(again.image)
    return max(scores.values()) - scores[0]


def baseline(scene, cache):
    """Return Richardson-Lucy's best score, which takes most of the time and never changes."""
    path = cache and cache / hashlib.sha256(scene.counts.tobytes()).hexdigest()[:32]
    if path and path.exists():
        return float(path.read_text())
    score, _ = best_stopped(on_scene(scene), scene.truth)
    if path:
        cache.mkdir(parents=True, exist_ok=True)
        path.write_text(str(score))
    return score


def measure(case, suite, cache, refine):
    """Return Richardson-Lucy's score on one scene, and the lead of each way to restore it."""
    warnings.simplefilter("ignore", UserWarning)
    scene = make_scene(**case)
    if not scene.truth.any():
        # The specimen happened to miss the frame.
        return None
    image, theirs = scene.through_camera()[0], baseline(scene, cache)

    def score(psf, **settings):
        result = nr.restore(image, psf, spacing=scene.spacing, device="cpu", **settings)
        return snr(result.image, scene.truth)

    nominal = scene.psf()
    if refine or suite in ("aberrated", "underfilled", "imperfect"):
        fitted = nr.refine_psf(image, nominal, spacing=scene.spacing, device="cpu")
    if suite == "aberrated":
        row = {"lead": score(fitted) - theirs, "true PSF": score(scene.true_psf()) - theirs}
    elif suite == "underfilled":
        row = {"lead": score(fitted) - theirs, "unfitted": score(nominal) - theirs}
        found = fitted.optics.effective_na or fitted.optics.na
        row |= {"aperture": scene.microscope.aperture, "found": found / fitted.optics.na}
    elif suite == "imperfect":
        row = {"lead": score(fitted) - theirs}
    elif suite == "unsteady":
        calm = make_scene(**case | {"shake": 0, "flicker": 0}).through_camera()[0]
        plain = nr.restore(calm, nominal, spacing=scene.spacing, device="cpu")
        steadied = plain.recipe.apply(calm, steady=True, device="cpu")
        change = snr(steadied.image, scene.truth) - snr(plain.image, scene.truth)
        row = {"lead": score(nominal, steady=True) - theirs, "if steady": change}
    else:
        row = {"lead": score(nominal) - theirs}
        if refine:
            is_same = fitted.optics == nominal.optics
            row["refining"] = 0.0 if is_same else score(fitted) - theirs - row["lead"]
    return scene.name, {"RL": theirs} | row


def tabulate(title, rows):
    values = []
    for name, row in rows:
        if not values:
            print(f"\n{title:48}", *(f"{column:>10}" for column in row))
        values.append(list(row.values()))
        print(f"{name:48}", *(f"{value:10.2f}" for value in values[-1]), flush=True)
    for name, summary in (("mean", np.mean), ("least", np.min)):
        print(f"{name:48}", *(f"{value:10.2f}" for value in summary(values, axis=0)))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=", ".join(SUITES))
    parser.add_argument("--seed", type=int, default=0, help="another set of scenes")
    parser.add_argument(
        "--cache", type=Path, help="a folder in which to keep the baseline's scores"
    )
    parser.add_argument("--refine", action="store_true", help="also fit the PSF, in every suite")
    arguments = parser.parse_args()
    # Scenes this small gain more from a process each than from threads.
    os.environ["NUMBA_NUM_THREADS"] = "1"
    with ProcessPoolExecutor() as pool:
        for name in arguments.suites or SUITES:
            one = functools.partial(
                measure, suite=name, cache=arguments.cache, refine=arguments.refine
            )
            tabulate(name, filter(None, pool.map(one, SUITES[name](arguments.seed))))


if __name__ == "__main__":
    main()
