"""What large stacks cost in memory and time.

    python -m benchmarks.large [--only NAME ...]

Iterations are timed in processor time, so their ratios repeat on a busy machine.
"""

import argparse
import dataclasses
import math
import multiprocessing
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import dask.array as da
import numpy as np
import psutil

import napari_restore as nr
from napari_restore import io
from napari_restore.io._staging import Staging
from napari_restore.run import Restorer
from napari_restore.tiling.memory import memory_budget

VOXEL = {"Z": 0.25, "Y": 0.1, "X": 0.1}
DEPTH = 48
SPACING = tuple(VOXEL.values())
OPTICS = {"na": 1.2, "wavelength_nm": 520, "immersion_index": 1.33, "spacing": SPACING}
KNOWN = {
    "noise": nr.Poisson(1, 0, 0, 0, hot_pixels=False),
    "prior": nr.Hessian(adaptive=True, grain=0.55, scale=30),
    "strength": 0.01,
    "spacing": SPACING,
    "saturation": None,
}


@dataclasses.dataclass
class Run:
    seconds: float
    tile_seconds: float
    tiles: int
    peak: int
    first_quarter: int
    last_quarter: int


def lazy_stack(shape):
    """Return photon counts of a smooth pattern, made one block at a time."""

    def block(block_info=None):
        spans = block_info[None]["array-location"]
        z, y, x = np.ogrid[tuple(slice(*span) for span in spans)]
        light = 20 + 200 * (np.sin(z / 5) * np.sin(y / 9) * np.sin(x / 7)) ** 4
        return np.random.default_rng(np.ravel(spans)).poisson(light).astype(np.float32)

    chunks = da.core.normalize_chunks((DEPTH, 256, 256), shape)
    return da.map_blocks(block, chunks=chunks, meta=np.empty((0, 0, 0), np.float32))


def write_stack(path, shape):
    io.write(path, io.Series(lazy_stack(shape), "ZYX", VOXEL))


def resident(process):
    """Return the memory in use now, and the most so far where the system records it."""
    now = process.memory_info().rss
    status = Path(f"/proc/{process.pid}/status")
    lines = status.read_text().splitlines() if status.exists() else []
    return now, max([now, *(int(line.split()[1]) * 1024 for line in lines if "VmHWM" in line)])


def restore(source, recipe, budget):
    output = source.with_name("restored_" + source.name)
    options = [
        "-o",
        output,
        "--recipe",
        recipe,
        "--memory",
        budget,
        "--device",
        "cpu",
        "--overwrite",
    ]
    command = [sys.executable, "-m", "napari_restore", "run", source, *options]
    samples, peak, start = [], 0, time.perf_counter()
    with tempfile.TemporaryFile("w+") as log:
        process = psutil.Popen(list(map(str, command)), stdout=log, stderr=log)
        while process.poll() is None:
            try:
                now, most = resident(process)
                samples.append((len(Staging(output).done()), now, time.perf_counter()))
                peak = max(peak, most)
            except (psutil.Error, OSError):
                pass  # the run has just ended
            time.sleep(0.01)
        if process.returncode:
            log.seek(0)
            sys.exit(log.read())
    seconds = time.perf_counter() - start
    tiles = max(done for done, _, _ in samples)
    working = [when for done, _, when in samples if done] or [0]
    first = max((now for done, now, _ in samples if done < tiles / 4), default=0)
    last = max((now for done, now, _ in samples if 3 * tiles / 4 <= done < tiles), default=0)
    return Run(seconds, working[-1] - working[0], tiles, peak, first, last)


def files(arguments):
    """Restore a stack four times the size of its memory budget, from OME-Zarr to OME-Zarr.

    Each run is a `napari-restore run` of its own, whose resident memory is watched from outside.
    The interpreter's own memory is the peak of the same command on a tiny stack, which loads the
    same libraries and compiled code, less that run's budget.
    """
    budget = memory_budget(arguments.memory, "cpu")
    # Four budgets of float32 are `budget` voxels.
    width = 10 * math.ceil(math.sqrt(budget / DEPTH) / 10)
    shapes = {"small": (DEPTH, width // 2, width // 5), "large": (DEPTH, width, width)}
    recipe = nr.Recipe(
        nr.psf.gaussian((9, 9, 9), 1.3),
        nr.Poisson(1, 0, 0, 0, hot_pixels=False),
        nr.TV(),
        strength=0.05,
        spacing=SPACING,
        saturation=None,
        max_iterations=arguments.iterations,
        tolerance=0,
    )
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        recipe.save(folder / "recipe.json")
        # A budget this small sends the tiny stack down the same tiled path.
        write_stack(folder / "tiny.ome.zarr", (8, 64, 64))
        for _ in range(2):  # the first run may compile
            own = restore(folder / "tiny.ome.zarr", folder / "recipe.json", "4MB").peak - 4_000_000
        runs = {}
        for label, shape in shapes.items():
            write_stack(folder / f"{label}.ome.zarr", shape)
            runs[label] = restore(folder / f"{label}.ome.zarr", folder / "recipe.json", budget)

    small, large = runs["small"], runs["large"]
    size = math.prod(shapes["large"]) * 4
    print(f"Stack: {shapes['large']} float32, {size / 1e6:.0f} MB, in {large.tiles} tiles")
    print(f"Budget: {budget / 1e6:.0f} MB; the stack is {size / budget:.1f} times as large")
    print(f"Interpreter's own memory: {own / 1e6:.0f} MB")
    print(f"Peak memory: {large.peak / 1e6:.0f} MB, of {(own + budget) / 1e6:.0f} MB allowed")
    print(f"Peak over the first quarter of the tiles: {large.first_quarter / 1e6:.0f} MB")
    print(f"Peak over the last quarter of the tiles: {large.last_quarter / 1e6:.0f} MB")
    print(
        f"Ten times the voxels take {large.seconds / small.seconds:.1f} times as long "
        f"({small.seconds:.1f} s and {large.seconds:.1f} s), or "
        f"{large.tile_seconds / small.tile_seconds:.1f} times counted from the first finished tile"
    )
    return int(large.peak > own + budget or large.seconds > 12 * small.seconds)


def iteration_seconds(image, psf, **settings):
    """Return the median time of an iteration, summed over the channels that are solved apart."""
    marks = []

    def note(progress):
        if progress.iteration:
            marks.append(time.process_time())

    count = 12
    nr.restore(image, psf, max_iterations=count, tolerance=0, callback=note, **KNOWN | settings)
    return np.median(np.diff(np.reshape(marks, (-1, count))), axis=1).sum()


def tiles(arguments):
    """Compare 40 x 2048 x 2048 in 4 GB with 40 x 512 x 512 whole, by timing the largest tile."""
    psf, costs = nr.psf.widefield(**OPTICS), []
    for shape in ((40, 512, 512), (40, 2048, 2048)):
        job = Restorer(lazy_stack(shape), nr.Recipe(psf, **KNOWN), memory="4GB", device="cpu").job
        (tiler,) = job.tilers
        regions = [np.ptp(tiler.tile(task.core).region, axis=1).tolist() for task in job.tasks()]
        largest = max(regions, key=math.prod)
        seconds = iteration_seconds(lazy_stack(largest).compute(), psf, memory="4GB", device="cpu")
        grids = tiler.work(job.sizes) / tiler.footprint.voxels(largest)
        costs.append(seconds * grids / math.prod(shape))
        print(f"{shape}: {len(regions)} tile(s), {1e9 * costs[-1]:.1f} ns a voxel and iteration")
    print(f"A voxel of the large stack takes {costs[1] / costs[0]:.2f} times as long")


def _peak():
    warnings.simplefilter("ignore")
    image = lazy_stack((40, 512, 512)).astype(np.uint16).compute(scheduler="synchronous")
    psf, before = nr.psf.widefield(**OPTICS), resident(psutil.Process())[0]
    seen = []

    def note(progress):
        seen.append(resident(psutil.Process())[1])

    nr.restore(image, psf, spacing=SPACING, callback=note, device="cpu")
    return before, max(*seen, resident(psutil.Process())[1])


def peak(arguments):
    """Measure a process that restores 40 x 512 x 512, widefield, with everything automatic."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        before, most = process.submit(_peak).result()
    print(f"Peak memory: {most / 1e6:.0f} MB, of which {before / 1e6:.0f} MB before `restore`")


def channels(arguments):
    """Compare an iteration of three channels that are solved together with one of them apart."""
    image = np.stack([lazy_stack((24, 160, 160)).compute()] * 3)
    coupled = dataclasses.replace(KNOWN["prior"], coupled=True)
    for kind in ("confocal", "widefield"):
        psf = getattr(nr.psf, kind)(**OPTICS)
        crossed = nr.CrossChannelPSF([[psf] * 3] * 3, 0.1 + 0.7 * np.eye(3))
        cases = ((psf, KNOWN["prior"]), (psf, coupled), (crossed, KNOWN["prior"]))
        apart, *together = (
            iteration_seconds(image, blur, prior=prior, axes="CZYX", device="cpu")
            for blur, prior in cases
        )
        ratios = "coupled {:.2f}, cross-blurred {:.2f}".format(*np.divide(together, apart))
        print(f"Three {kind} channels, an iteration over that of the same apart: {ratios}")


PARTS = {part.__name__: part for part in (files, peak, tiles, channels)}


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--memory", default="64MB", help="the budget of files (default: 64MB)")
    parser.add_argument("--iterations", type=int, default=3, help="for each of its tiles")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")  # So few iterations do not converge.
    return sum(PARTS[name](arguments) or 0 for name in arguments.only)


if __name__ == "__main__":
    sys.exit(main())
