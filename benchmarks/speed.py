"""CPU speed and memory, each as a ratio against a peer in the same run.

python -m benchmarks.speed [PART ...]

The parts against other libraries need the dependency group "peers".
"""

import argparse
import functools
import itertools
import os
import subprocess
import sys
import time
import tracemalloc
import warnings
from unittest import mock

import numpy as np
from scipy import fft, signal

import napari_restore as nr
from napari_restore.backend.threads import thread_count

from . import peers
from .richardson_lucy import best_stopped, richardson_lucy
from .scenes import all_scenes, psnr, threads
from .timing import least_time, report

SPACING = (0.25, 0.1, 0.1)
CAMERA = nr.Poisson(1, 0, 0, 5)
PRIORS = {"TV": (nr.TV(), 1.2), "adaptive Hessian": (nr.Hessian(adaptive=True), 1.5)}


@functools.cache
def stack(side):
    """Return a noisy widefield stack of 40 planes, and its PSF."""
    optics = {"na": 1.2, "wavelength_nm": 520, "immersion_index": 1.33}
    psf = nr.psf.widefield(**optics, spacing=SPACING, shape=(25, 49, 49))
    random = np.random.default_rng(0)
    blurred = signal.fftconvolve(threads(random, (40, side, side), 2.5), np.asarray(psf), "same")
    return random.poisson(5 + 300 * blurred.clip(0) / blurred.max()).astype(np.float32), psf


def restore_stack(side, **settings):
    defaults = {"noise": CAMERA, "strength": 0.003, "spacing": SPACING, "device": "cpu"}
    return nr.restore(*stack(side), **defaults | settings)


def iteration_time(prior, workers):
    """Return the mean time of iterations 20 to 50, their stopping tests and penalties included."""
    times = {}

    def note(progress):
        times[progress.iteration] = time.perf_counter()

    settings = {"boundary": "periodic", "max_iterations": 50, "tolerance": 0}
    with mock.patch.dict(os.environ, NUMBA_NUM_THREADS=str(workers)):
        restore_stack(256, prior=prior, callback=note, **settings)
    return (times[50] - times[20]) / 30


def transforms_time(workers):
    """Return the mean time of four of SciPy's transforms."""
    image, start = stack(256)[0], time.perf_counter()
    for _ in range(40):
        fft.irfftn(fft.rfftn(image, workers=workers), image.shape, workers=workers)
    return (time.perf_counter() - start) / 20


def in_turns(*measures):
    """Return each measure's median. Taking turns shares out the changes in a machine's pace."""
    return np.median([[measure() for measure in measures] for _ in range(5)], axis=0)


def iteration():
    ours = [
        functools.partial(iteration_time, prior, thread_count()) for prior, _ in PRIORS.values()
    ]
    theirs, *times = in_turns(functools.partial(transforms_time, thread_count()), *ours)
    for (name, (_, target)), spent in zip(PRIORS.items(), times, strict=True):
        detail = f"{1e3 * spent:.1f} ms, {1e3 * theirs:.1f} ms"
        report(
            f"One iteration over four FFTs, {name}", spent / theirs, at_most=target, detail=detail
        )


def scaling():
    measures = [transforms_time, functools.partial(iteration_time, nr.Hessian(adaptive=True))]
    theirs, ours = in_turns(
        *(lambda measure=measure: measure(1) / measure(2) for measure in measures)
    )
    report("Two threads against one", ours, at_least=1.6, detail=f"SciPy's FFTs: {theirs:.2f}")


def memory():
    settings = {"boundary": "periodic", "max_iterations": 25}
    restore_stack(256, **settings)
    tracemalloc.start()
    restore_stack(256, **settings)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    report("Peak float32 values a voxel, adaptive Hessian", peak / stack(256)[0].nbytes, at_most=22)


def automatic():
    restore_stack(512, max_iterations=1)
    start = time.perf_counter()
    result = restore_stack(512, noise="poisson", strength="auto")
    automatic = time.perf_counter() - start
    given = least_time(lambda: result.recipe.apply(stack(512)[0], device="cpu"), 1)
    detail = f"{automatic:.1f} s, {given:.1f} s"
    report(
        "Automatic run over given values, 40x512x512", automatic / given, at_most=3, detail=detail
    )


def sooner(scene):
    """Return how many times sooner a whole call reaches Richardson-Lucy's best PSNR."""
    arguments = (scene.counts, scene.kernel, scene.background)
    goal, count = best_stopped(*arguments, scene.truth)
    noise = nr.Poisson(1, 0, 0, scene.background)
    recipe = nr.restore(*arguments[:2], noise=noise, spacing=scene.spacing, device="cpu").recipe
    reached = []

    def check(progress):
        if progress.iteration and psnr(progress.image(), scene.truth) >= goal:
            reached.append(progress.iteration)
        return bool(reached)

    recipe.apply(scene.counts, device="cpu", callback=check)
    if not reached:
        return None
    ours = least_time(lambda: recipe.apply(scene.counts, device="cpu", max_iterations=reached[0]))
    steps = functools.partial(richardson_lucy, *arguments, workers=thread_count())
    return least_time(lambda: list(itertools.islice(steps(), count - 1, count)), 1) / ours


def richardson():
    ratios = [sooner(scene) for scene in all_scenes(microscopes=["widefield"])]
    reached = [ratio for ratio in ratios if ratio]
    detail = f"{min(reached):.1f} to {max(reached):.1f}; reached on {len(reached)} of {len(ratios)}"
    report("Sooner than Richardson-Lucy", np.exp(np.log(reached).mean()), at_least=4, detail=detail)


def start_up():
    def fresh(work, before=""):
        lines = ("import time", before, "t = time.time()", work, "print(time.time() - t)")
        code = "\n".join(lines)
        return min(float(subprocess.check_output([sys.executable, "-c", code])) for _ in range(5))

    unit, load = fresh("import scipy.signal"), "import napari_restore as nr, numpy as np"
    call = (
        "image = np.random.default_rng(0).poisson(50, (8, 32, 32)).astype('float32')\n"
        "nr.restore(image, nr.psf.gaussian((3, 5, 5), 1), strength=0.01, device='cpu')"
    )
    report(
        "Import over import scipy.signal", fresh(load) / unit, at_most=1.5, detail=f"{unit:.2f} s"
    )
    report("First call over import scipy.signal", fresh(call, load) / unit, at_most=2)


PARTS = {
    part.__name__: part
    for part in (iteration, scaling, memory, start_up, automatic, richardson, *peers.PARTS)
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    warnings.simplefilter("ignore", UserWarning)
    for name in parser.parse_args().parts or PARTS:
        PARTS[name]()


if __name__ == "__main__":
    main()
