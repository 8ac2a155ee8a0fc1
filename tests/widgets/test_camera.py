import numpy as np
from qtpy.QtWidgets import QFileDialog

import napari_restore as nr


def test_a_calibration_is_saved_and_used(viewer, dock, deconvolve, press, monkeypatch, tmp_path):
    path, darks = tmp_path / "camera.json", np.random.default_rng(0).normal(5, 2, (30, 20, 24))
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(path), "Camera (*.json)"))
    layer, widget = viewer.add_image(darks, name="darks"), dock("Calibrate camera")
    press(widget, error="Open a stack of dark frames")
    widget.darks.value = (layer,)
    press(widget)
    assert nr.Camera.load(path) == nr.calibrate_camera(darks)

    viewer.layers.remove(layer)
    deconvolve.model.camera.path.line_edit.value = str(path)
    press(deconvolve)
    assert viewer.layers[-1].metadata["recipe"].camera == nr.Camera.load(path)
