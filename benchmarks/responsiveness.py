"""How the window behaves during a run: stalls of the event loop, previews, Cancel, and memory.

Run with `python -m benchmarks.responsiveness`, under `xvfb-run -a` where there is no screen.
"""

import argparse
import gc
import time

import napari
import numpy as np
import psutil
from qtpy.QtCore import QEventLoop, Qt, QTimer
from scipy import ndimage

import napari_restore as nr
from napari_restore.widgets import _worker

SPACING = (0.3, 0.1, 0.1)
PARTS = ("stalls", "previews", "memory")


def open_stack(viewer, widget, shape, kind):
    """Show blobs as this kind of microscope records them, and type its optics into the form."""
    random = np.random.default_rng(0)
    spots = np.where(random.random(shape, np.float32) < 2e-4, np.float32(1e5), np.float32(0))
    lens = {"na": 1.2, "wavelength_nm": 520, "immersion_index": 1.333}
    psf = getattr(nr.psf, kind)(**lens, spacing=SPACING)
    blurred = nr.degrade(ndimage.gaussian_filter(spots, (1, 2.5, 2.5)), psf, spacing=SPACING)
    image = random.poisson(blurred.clip(0) + 5) + 100
    viewer.layers.clear()
    viewer.add_image(image.astype(np.uint16), scale=SPACING, units=("um",) * 3)
    rest(1.5)
    widget.psf.optics.modality.value = kind
    for name, value in lens.items():
        widget.psf.optics.fields[name].value = value


def spin(until, on_tick=lambda: None):
    """Run the event loop until a condition holds, and return the gaps between ticks of 5 ms."""
    loop, timer, ticks = QEventLoop(), QTimer(), [time.perf_counter()]

    def tick():
        ticks.append(time.perf_counter())
        if until():
            loop.quit()
        else:
            on_tick()

    timer.setTimerType(Qt.TimerType.PreciseTimer)
    timer.timeout.connect(tick)
    timer.start(5)
    loop.exec()
    timer.stop()
    return np.diff(ticks)


def rest(seconds):
    end = time.monotonic() + seconds
    spin(lambda: time.monotonic() > end)


def run(widget, on_tick=lambda: None, button=None):
    """Press a button, by default Run, inside the event loop. Time the drawing of its result too."""
    times = {}

    def step():
        if not times:
            times["pressed"] = time.monotonic()
            (button or widget.run_button).native.click()
        elif not widget.busy:
            times.setdefault("ended", time.monotonic())
        on_tick()

    gaps = spin(lambda: time.monotonic() > times.get("ended", np.inf) + 0.3, step)
    if widget.message.error:
        raise SystemExit(widget.message.error)
    return gaps


def drop_results(viewer, widget):
    for layer in widget.report.layers:
        viewer.layers.remove(layer)
    rest(0.1)


def iterations_after_cancel(widget):
    """Cancel in mid-run. Count the iterations that end afterwards, and time the stop."""
    ended, asked, original = [], [], _worker.Worker.report

    def report(job, stage, fraction=0.0):
        if "iteration" in stage:
            ended.append(time.monotonic())
        return original(job, stage, fraction)

    def cancel_after_three():
        if len(ended) >= 3 and not asked:
            asked.append(time.monotonic())
            widget.cancel()
        if asked and widget.busy:
            asked[1:] = [time.monotonic()]

    _worker.Worker.report = report
    try:
        run(widget, cancel_after_three)
    finally:
        _worker.Worker.report = original
    return sum(moment > asked[0] for moment in ended), asked[-1] - asked[0]


def stalls(viewer, widget, arguments):
    widget.model.fields["max_iterations"].value = arguments.iterations
    for label in ("First run, with imports, compiling and the PSF's fit", "Second run"):
        gaps = run(widget)
        longest = ", ".join(f"{1000 * gap:.0f}" for gap in np.sort(gaps)[:-4:-1])
        print(f"{label}: {gaps.sum():.1f} s; longest stalls {longest} ms")
        drop_results(viewer, widget)
    count, seconds = iterations_after_cancel(widget)
    print(f"Cancel: {count} iteration(s) ended after it; the result came {seconds:.1f} s later")
    drop_results(viewer, widget)
    widget.model.fields["max_iterations"].value = None


def previews(viewer, widget, arguments):
    """Compare previews of the whole view with a default run, all with the PSF as computed."""

    def timed(label, button=widget.preview.preview_button):
        """Count the processor's time, which other programs disturb less than the clock's."""
        start = time.process_time() - time.thread_time()
        run(widget, button=button)
        seconds[label] = time.process_time() - time.thread_time() - start
        shape = "x".join(map(str, viewer.layers[-1].data.shape))
        print(f"{label}: {seconds[label]:.1f} s of processor time for {shape} voxels")

    seconds, widget.psf.refine.value = {}, False
    nr.restore(np.random.default_rng(0).poisson(9, (8, 16, 16)), np.ones((3, 3, 3)))  # compiles
    viewer.reset_view()
    timed("First preview")
    widget.preview.reset(4)
    timed("Twice the strength")
    viewer.scene.camera.center = np.add(viewer.scene.camera.center, (0, 0, 12))
    viewer.scene.camera.zoom *= 2
    timed("Another place")
    widget.preview.reset()
    viewer.layers[0].data = viewer.layers[0].data  # which makes the widget forget its choices
    timed("Default run", widget.run_button)
    whole = seconds.pop("Default run")
    print(", ".join(f"{label} 1/{whole / own:.1f}" for label, own in seconds.items()), "of the run")


def memory(viewer, widget, arguments):
    open_stack(viewer, widget, (20, 256, 256), "confocal")
    widget.psf.refine.value = False
    widget.model.fields["max_iterations"].value = 3
    widget.model.fields["strength"].value = 0.01
    sizes = []
    for _ in range(arguments.runs):
        run(widget)
        drop_results(viewer, widget)
        gc.collect()
        sizes.append(psutil.Process().memory_info().rss / 2**20)
    if len(sizes) > 3:
        later = sizes[len(sizes) // 3 :]
        slope = np.polyfit(range(len(later)), later, 1)[0]
        print(
            f"Memory over {len(sizes)} runs whose 5 MiB result is deleted: {sizes[0]:.0f} MiB "
            f"after the first, {sizes[-1]:.0f} MiB after the last, {slope:+.2f} MiB a run "
            "in the last two thirds"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--shape", type=int, nargs=3, default=(40, 512, 512))
    parser.add_argument("--kind", choices=("widefield", "confocal"), default="widefield")
    parser.add_argument("--iterations", type=int, default=20, help="of the runs that stall")
    parser.add_argument("--runs", type=int, default=30, help="for memory, on 20x256x256 voxels")
    arguments = parser.parse_args()

    viewer = napari.Viewer()
    _, widget = viewer.window.add_plugin_dock_widget("napari-restore", "Deconvolve")
    open_stack(viewer, widget, arguments.shape, arguments.kind)
    print(f"Deconvolve on {'x'.join(map(str, arguments.shape))} {arguments.kind} voxels")
    for part in (stalls, previews, memory):
        if part.__name__ in arguments.parts:
            part(viewer, widget, arguments)
    viewer.close()


if __name__ == "__main__":
    main()
