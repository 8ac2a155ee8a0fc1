import gc
import os
import sys
import threading

import numpy as np
import pytest


@pytest.fixture(scope="session")
def display():
    screen = os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    if (sys.platform == "linux" and not screen) or os.environ.get("QT_QPA_PLATFORM") == "offscreen":
        pytest.skip("a napari window needs a display: run the tests under xvfb-run")


@pytest.fixture(scope="session")
def window(display, qapp):
    """One real viewer for all tests, since opening one takes seconds."""
    import napari

    viewer = napari.Viewer()
    yield viewer
    viewer.close()


@pytest.fixture
def viewer(window, qtbot):
    # napari collects garbage for each layer that goes, and would search all earlier tests' objects.
    gc.freeze()
    yield window
    for widget in list(window.window.dock_widgets.values()):
        window.window.remove_dock_widget(widget.native)
    window.layers.clear()
    qtbot.waitUntil(
        lambda: all(thread.name != "napari-restore" for thread in threading.enumerate()),
        timeout=60_000,
    )
    gc.collect()


@pytest.fixture
def dock(viewer):
    return lambda name: viewer.window.add_plugin_dock_widget("napari-restore", name)[1]


@pytest.fixture
def finish(qtbot):
    """Wait for a widget's job, and check that it gave the expected error or none."""

    def finish(widget, error=""):
        qtbot.waitUntil(lambda: not widget.busy, timeout=120_000)
        if error:
            assert error in widget.message.error
        else:
            assert widget.message.error == ""
        assert widget.run_button.enabled
        assert not widget.cancel_button.enabled

    return finish


@pytest.fixture
def press(finish):
    def press(widget, button=None, error=""):
        (button or widget.run_button).native.click()
        finish(widget, error)

    return press


@pytest.fixture
def stack():
    random = np.random.default_rng(0)
    return random.poisson(np.linspace(20, 200, 24) * np.ones((6, 20, 24))).astype(np.uint16)


@pytest.fixture
def deconvolve(viewer, dock, stack):
    """The Deconvolve widget on a small calibrated stack, with a PSF layer and quick settings."""
    import napari_restore as nr

    place = {"scale": (0.3, 0.1, 0.1), "units": ("um",) * 3}
    viewer.add_image(np.array(nr.psf.gaussian((3, 5, 5), 1.0)), name="psf", **place)
    viewer.add_image(stack, name="cell", translate=(1, 2, 3), colormap="green", **place)
    widget = dock("Deconvolve")
    widget.model.fields["strength"].value = 0.05
    widget.model.fields["max_iterations"].value = 4
    return widget
