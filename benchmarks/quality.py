"""Quality on 3-D scenes, against Richardson-Lucy stopped at its best iteration.

python -m benchmarks.quality [--seed N] [--quick]
"""

import argparse
import os
import warnings
from concurrent.futures import ProcessPoolExecutor
from itertools import repeat

import numpy as np
from skimage import restoration

import napari_restore as nr

from .richardson_lucy import best_stopped
from .scenes import all_scenes, psnr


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


def measure(scene, quick):
    warnings.simplefilter("ignore", UserWarning)

    def score(image):
        return psnr(image, scene.truth)

    def restore(image=scene.counts, **settings):
        return nr.restore(image, scene.kernel, spacing=scene.spacing, device="cpu", **settings)

    baseline, _ = best_stopped(scene.counts, scene.kernel, scene.background, scene.truth)
    given = restore(noise=nr.Poisson(1, 0, 0, scene.background))
    row = {"RL": baseline, "given": score(given.image) - baseline}

    image, gain, offset, read_noise = scene.through_camera()
    shift = np.float32((read_noise / gain) ** 2)
    photons = ((image - offset) / gain).astype(np.float32)
    shifted = (photons + shift).clip(0)
    baseline, _ = best_stopped(shifted, scene.kernel, scene.background + shift, scene.truth, shift)
    blind = nr.restore(image, scene.kernel, device="cpu")
    row["camera"] = score((blind.image - offset) / gain) - baseline
    row["gain error"] = 100 * abs(blind.noise.gain / gain - 1) if scene.peak >= 100 else np.nan
    if not quick:
        row["strength loss"] = strength_loss(restore, score, given)
        outputs = (
            restoration.richardson_lucy(scene.counts, scene.kernel, count, clip=False)
            for count in (3, 10, 30)
        )
        row["scikit-image"] = max(map(score, outputs)) - row["RL"]
    return row


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="another set of 24 scenes")
    parser.add_argument("--quick", action="store_true", help="no strength sweep or scikit-image")
    arguments = parser.parse_args()
    rows = []
    scenes = list(all_scenes(arguments.seed))
    # Scenes this small gain more from a process each than from threads.
    os.environ["NUMBA_NUM_THREADS"] = "1"
    pool = ProcessPoolExecutor()
    for scene, row in zip(scenes, pool.map(measure, scenes, repeat(arguments.quick)), strict=True):
        if not rows:
            print(" " * 24, *(f"{name:>13}" for name in row))
        rows.append(list(row.values()))
        print(f"{scene.name:24}", *(f"{value:13.2f}" for value in rows[-1]), flush=True)
    for name, summary in (("mean", np.nanmean), ("least", np.nanmin), ("most", np.nanmax)):
        print(f"{name:24}", *(f"{value:13.2f}" for value in summary(rows, axis=0)))
    print("RL is PSNR in dB, and the gain error is in per cent. The rest are differences in dB.")


if __name__ == "__main__":
    main()
