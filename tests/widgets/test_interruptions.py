import gc
import os
import subprocess
import sys
import textwrap
import threading
import weakref

import numpy as np
import pytest

from napari_restore.widgets import _garbage
from napari_restore.widgets._worker import Worker


def workers():
    return [thread for thread in threading.enumerate() if thread.name == "napari-restore"]


@pytest.fixture
def endless(viewer, deconvolve, qtbot):
    """A run that only an interruption ends, once it shows its first picture."""
    deconvolve.model.fields["max_iterations"].value = 10**9
    deconvolve.model.fields["tolerance"].value = 0.0
    deconvolve.run_button.native.click()
    qtbot.waitUntil(lambda: "cell (restoring)" in viewer.layers, timeout=120_000)
    return deconvolve


def test_cancel_keeps_the_result_so_far(viewer, endless, press, qtbot, stack):
    live = viewer.layers["cell (restoring)"]
    first = live.data
    qtbot.waitUntil(lambda: live.data is not first, timeout=60_000)
    assert "iteration" in endless.message.plain
    assert not endless.run_button.enabled
    while_running = gc.get_threshold()
    press(endless, endless.cancel_button)
    assert gc.get_threshold()[2] < 1000 < while_running[2]
    assert live.name == "cell restored (cancelled)"
    count = len(live.metadata["history"]["change"])
    expected = live.metadata["recipe"].apply(stack, max_iterations=count)
    np.testing.assert_array_equal(live.data, expected.image)


@pytest.mark.parametrize("name", ["cell", "cell (restoring)"])
def test_removing_a_layer_ends_the_run(viewer, endless, finish, name):
    viewer.layers.remove(name)
    finish(endless)
    assert "was removed" in endless.message.plain
    assert {layer.name for layer in viewer.layers} == {"psf", "cell"} - {name}
    assert not workers()


def test_closing_the_widget_ends_the_run(viewer, endless, finish):
    viewer.window.remove_dock_widget(endless.native)
    finish(endless)
    assert [layer.name for layer in viewer.layers] == ["psf", "cell"]
    assert not workers()


def test_a_deleted_result_is_freed(viewer, deconvolve, press, qtbot):
    press(deconvolve)
    data = weakref.ref(viewer.layers.pop().data)

    def freed():
        gc.collect()
        return data() is None

    qtbot.waitUntil(freed, timeout=30_000)
    assert deconvolve.report.isHidden()


def test_two_runs_at_once_then_closing_the_viewer_and_the_program(display):
    """In a process of its own, since the threading layer is chosen once and a crash ends it."""
    script = """
        import threading, time, napari, numpy as np, napari_restore as nr
        from qtpy.QtWidgets import QApplication

        started = []

        def wait(condition):
            while not condition():
                QApplication.processEvents()
                time.sleep(0.005)
                assert not any(widget.message.error for widget in started)

        def start(viewer, name, iterations):
            widget = viewer.window.add_plugin_dock_widget("napari-restore", name)[1]
            widget.psf.choice.value = "Gaussian"
            fields = widget.model.fields
            fields["strength"].value, fields["tolerance"].value = 0.1, 0.0
            fields["max_iterations"].value = iterations
            widget.run()
            started.append(widget)
            assert widget.busy, widget.message.plain
            return widget

        data = np.random.default_rng(0).poisson(50, (360, 360))
        viewer = napari.Viewer(show=False)
        viewer.add_image(data)
        endless, short = start(viewer, "Deconvolve", 10**9), start(viewer, "TV", 30)
        wait(lambda: "iteration" in endless.message.plain and not short.busy)
        short.run()
        wait(lambda: not short.busy)
        [result] = short.report.layers
        assert endless.busy
        assert np.array_equal(result.data, result.metadata["recipe"].apply(data).image)
        viewer.close()
        wait(lambda: all(t.name != "napari-restore" for t in threading.enumerate()))

        viewer = napari.Viewer(show=False)
        viewer.add_image(data)
        endless = start(viewer, "Deconvolve", 10**9)
        wait(lambda: "iteration" in endless.message.plain)
        print("left running")
    """
    ended = subprocess.run(
        [sys.executable, "-c", textwrap.dedent(script)],
        env=os.environ | {"NUMBA_THREADING_LAYER": "workqueue"},
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert (ended.returncode, ended.stdout.strip()) == (0, "left running"), ended.stderr
    assert "Traceback" not in ended.stderr


def test_collections_resume_after_work_that_nobody_shows(monkeypatch, qtbot):
    monkeypatch.setattr(_garbage, "_GRACE_SECONDS", 0.01)
    job = Worker(lambda job: gc.get_threshold()[2], lambda: True)
    job.start()
    job.join()
    assert job.value > 1000
    qtbot.waitUntil(lambda: gc.get_threshold()[2] < 1000)
