import numpy as np
import pytest
import tifffile

import napari_restore as nr
from napari_restore.batch.files import Batch
from napari_restore.io._staging import Staging
from napari_restore.widgets._recipes import apply_to_folder
from napari_restore.widgets._worker import Worker
from napari_restore.workflow.request import Request


class FolderWorker(Worker):
    """Applies a recipe to the folder "in", and is cancelled once `enough` holds."""

    def __init__(self, folder, recipe, enough=lambda: False, **machine):
        batch = Batch([str(folder / "in")], str(folder / "out"), "restored", resume=True)
        request = Request(recipe, saved=True)
        super().__init__(
            lambda job: apply_to_folder(job, batch, request, machine), lambda: not enough()
        )
        self.reports = []

    def report(self, stage, fraction=0.0):
        self.reports.append((stage, fraction))
        return super().report(stage, fraction)


@pytest.fixture(autouse=True)
def folders(tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "out").mkdir()


def test_progress_notes_and_errors_are_in_the_terms_of_the_widget(stack, tmp_path):
    for name in ("a.tif", "b.tif"):
        tifffile.imwrite(tmp_path / "in" / name, stack, photometric="minisblack")
    tifffile.imwrite(tmp_path / "out/b_restored.ome.tif", np.zeros((8, 8), np.uint8))
    job = FolderWorker(tmp_path, nr.Recipe(prior="tv", strength=0.05, max_iterations=4))
    job.run()

    assert job.reports[0] == ("file 1 of 2, a.tif: reading", 0)
    assert ("file 1 of 2, a.tif: writing", 0.5) in job.reports
    assert job.reports[-1] == ("file 2 of 2, b.tif: reading", 0.5)
    fractions = [fraction for _, fraction in job.reports]
    assert fractions == sorted(fractions)
    assert "a.tif: Only noise is removed. The recipe has no PSF." in job.notes
    guess = "The file does not name its axes, so shape (6, 20, 24) was taken as ZYX."
    assert f"a.tif: {guess}" in [note.cause for note in job.notes]
    line, [error] = job.value.line, job.value.errors
    assert job.value.in_the_way
    assert line.startswith("1 written, 1 failed")
    assert "b_restored.ome.tif" in error
    assert error.endswith("or choose another output.")

    job = FolderWorker(tmp_path / "in", nr.Recipe(), memory="1kB")
    (tmp_path / "in/in").mkdir()
    tifffile.imwrite(tmp_path / "in/in/a.tif", stack, photometric="minisblack")
    job.run()
    assert "Pass “Memory: 1MB” or more" in job.value.errors[0]


def test_cancel_acts_inside_a_tile_and_keeps_the_finished_ones(tmp_path):
    frames = np.random.default_rng(0).poisson(50, (40, 32, 32)).astype("uint16")
    tifffile.imwrite(tmp_path / "in/a.tif", frames, imagej=True, metadata={"axes": "TYX"})
    recipe = nr.Recipe(prior="tv", strength=0.05, max_iterations=20, tolerance=0)
    staging, asked = Staging(tmp_path / "out/a_restored.ome.tif"), []

    def five_steps_into_the_third_tile():
        asked.append(len(staging.done()))
        return asked.count(2) > 5

    job = FolderWorker(tmp_path, recipe, five_steps_into_the_third_tile, memory="2MB")
    job.run()
    assert job.value.line.startswith("Cancelled")
    assert (staging.done(), staging.output.exists()) == ({0, 1}, False)
    job = FolderWorker(tmp_path, recipe)
    job.run()
    assert job.value.line.startswith("1 written, 0 failed")
    assert "Carrying on from the tiles that are finished." in job.notes
