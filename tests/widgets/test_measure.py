"""Measuring and checking a result in the window."""

import numpy as np


def test_the_report_checks_its_result(viewer, deconvolve, press, stack):
    press(deconvolve)
    checks = deconvolve.report.checks
    press(deconvolve, checks.resolution_button)
    assert "width at half maximum" in checks.resolution.plain
    press(deconvolve, checks.cross_check_button)
    recipe = viewer.layers["cell Richardson-Lucy"].metadata["recipe"]
    assert (recipe.solver.name, recipe.noise) == (
        "richardson-lucy",
        deconvolve.report.evidence.report.result.noise,
    )
    press(deconvolve, checks.profile_button)
    checks.profile.line.add_lines(np.array([[2, 5, 3], [2, 5, 9]]))
    curves = checks.profile.plot.curves
    assert list(curves) == ["cell", "cell restored", "cell Richardson-Lucy"]
    assert curves["cell"][[0, -1]].tolist() == stack[2, 5, [3, 9]].tolist()


def test_labels_give_a_table_that_is_saved(viewer, deconvolve, dock, press, stack, tmp_path):
    press(deconvolve)
    widget = dock("Measure objects")
    press(widget, error="no objects yet")
    labels = np.zeros(stack.shape, int)
    labels[2:4, 8:11, 10:13] = 6
    layer = viewer.add_labels(labels, scale=(0.3, 0.2, 0.2), units=("um",) * 3)
    press(widget, error="differ from the image in their scale")
    layer.scale = (0.3, 0.1, 0.1)
    press(widget)
    model = widget.view.model()
    assert (model.rowCount(), model.data(model.index(0, 0))) == (1, "6")
    widget.save(tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_text(encoding="utf-8-sig").splitlines()[1].startswith("6,0,0,")
