"""CPU speed and memory, each as a ratio against a peer in the same run.

python -m benchmarks.speed [PART ...] [--repeats N]

"wait" times the PSF's fit, the choices and the solve on every stack, and a stack's name on one.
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
from typing import NamedTuple
from unittest import mock

import numpy as np
from scipy import fft, signal

import napari_restore as nr
from napari_restore import io
from napari_restore.backend.threads import thread_count
from napari_restore.noise import remembering
from napari_restore.operators import kernel
from napari_restore.psf import diffraction, render
from napari_restore.run import Restorer
from napari_restore.workflow.request import Request

from . import peers
from .microscope import Microscope
from .richardson_lucy import on_scene
from .scenes import make_scene, snr
from .specimens import threads
from .timing import report

SPACING = (0.25, 0.1, 0.1)
CAMERA = nr.Poisson(1, 0, 0, 5)
PRIORS = {"TV": (nr.TV(), 1.2), "adaptive Hessian": (nr.Hessian(adaptive=True), 1.5)}


@functools.cache
def stack(side):
    """Return a noisy widefield stack of 40 planes, and its PSF."""
    optics = {"na": 1.2, "wavelength_nm": 520, "immersion_index": 1.33}
    psf = nr.psf.widefield(**optics, spacing=SPACING, shape=(25, 49, 49))
    psf = nr.PSF(psf, extend=False)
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


class Stack(NamedTuple):
    """Aberrated nuclei, and the most that their wait may take over the baseline's."""

    shape: tuple
    target: float | None
    kind: str = "widefield"
    spherical: tuple = (0.5, 0.5)
    wavelengths_nm: tuple = (520.0,)


STACKS = {
    "small": Stack((30, 80, 80), 5),
    "large": Stack((40, 512, 512), 0.7),
    "varying": Stack((40, 512, 512), 1.5, spherical=(0.0, 1.0)),
    "confocal": Stack((40, 512, 512), None, "confocal"),
    "channels": Stack((30, 80, 80), None, wavelengths_nm=(460.0, 520.0, 590.0, 670.0)),
}
STAGES = ("fit", "choice", "solve")


def record(case):
    """Return a scene for each channel. They share the aberration's optical path."""
    scenes = []
    for seed, wavelength in enumerate(case.wavelengths_nm, start=1):
        spherical = tuple(each * 520 / wavelength for each in case.spherical)
        microscope = Microscope(case.kind, SPACING, wavelength_nm=wavelength, spherical=spherical)
        scenes.append(make_scene("nuclei", microscope, 300, seed, shape=case.shape))
    return scenes


def whole_wait(scenes):
    """Restore from the optics, as the window does. Return the result and the stages' times."""
    microscope = scenes[0].microscope
    image = np.stack([scene.through_camera()[0] for scene in scenes])
    series = io.Series(image, "CZYX", dict(zip("ZYX", SPACING, strict=True)))
    optics = {
        "modality": microscope.kind,
        "na": microscope.na,
        "immersion_index": microscope.immersion_index,
        "wavelength_nm": [scene.microscope.wavelength_nm for scene in scenes],
    }
    # A user waits once, so no repeat may find what the one before computed.
    for module in (diffraction, render, kernel, remembering):
        for each in vars(module).values():
            getattr(each, "cache_clear", lambda: None)()
    marks = [time.perf_counter()]
    recipe = Request(nr.Recipe(), optics=optics).recipe_for(series, device="cpu")
    marks.append(time.perf_counter())
    run = Restorer(image, recipe, device="cpu")
    run.job  # noqa: B018 - its first use makes the choices
    marks.append(time.perf_counter())
    result = nr.Result._of(run, np.zeros(image.shape, np.float32))
    return result, np.diff([*marks, time.perf_counter()])


def baseline(scenes):
    """Return each channel after fifty iterations, and their time. The PSF is given for free."""
    runs = [on_scene(scene) for scene in scenes]
    start = time.perf_counter()
    images = [next(itertools.islice(steps, 49, None)) for steps in runs]
    return images, time.perf_counter() - start


def race(name, case, repeats):
    """Report the whole wait over the baseline. They take turns, as a machine's pace changes."""
    scenes, rows = record(case), []
    for _ in range(repeats):
        theirs, unit = baseline(scenes)
        ours, stages = whole_wait(scenes)
        alone = whole_wait(scenes[1:2])[1].sum() if len(scenes) > 1 else stages.sum()
        total = stages.sum()
        rows.append((total, unit, total / unit, total / alone, *stages / total))
    total, unit, ratio, over_one, *shares = np.median(rows, axis=0)
    trios = zip(ours.image, theirs, scenes, strict=True)
    lead = np.mean([snr(a, scene.truth) - snr(b, scene.truth) for a, b, scene in trios])
    parts = ", ".join(f"{stage} {share:.0%}" for stage, share in zip(STAGES, shares, strict=True))
    detail = f"{total:.1f} s, {unit:.1f} s; {parts}; {ours.iterations} iterations; {lead:+.1f} dB"
    report(f"Whole wait over the baseline, {name}", ratio, at_most=case.target, detail=detail)
    if len(scenes) > 1:
        report(f"{len(scenes)} channels over one", over_one, at_most=3.5)


def wait(names, repeats, shape=None):
    # This loads the compiled kernels, whose cost is the part "start_up".
    whole_wait(record(Stack((12, 32, 32), None, spherical=(0.0, 1.0))))
    for name in names:
        race(name, STACKS[name]._replace(shape=tuple(shape or STACKS[name].shape)), repeats)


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


PARTS = {part.__name__: part for part in (iteration, scaling, memory, start_up, *peers.PARTS)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    known = [*PARTS, "wait", *STACKS]
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(known))
    parser.add_argument("--repeats", type=int, default=3, help="runs of each stack's wait")
    parser.add_argument("--shape", type=int, nargs=3, metavar=("Z", "Y", "X"), help="of the stacks")
    options = parser.parse_args()
    parts = options.parts or known
    if unknown := set(parts) - set(known):
        parser.error(f"There is no part {unknown.pop()!r}. Choose from {', '.join(known)}.")
    if options.repeats < 1:
        parser.error("--repeats must be at least 1.")
    warnings.simplefilter("ignore", UserWarning)
    for name in filter(PARTS.get, parts):
        PARTS[name]()
    if stacks := [name for name in STACKS if name in parts or "wait" in parts]:
        wait(stacks, options.repeats, options.shape)


if __name__ == "__main__":
    main()
