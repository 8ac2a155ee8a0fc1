import numpy as np
import tifffile

import napari_restore as nr
from napari_restore.widgets._folder import apply_to_folder
from napari_restore.widgets._worker import Job


class RecordingJob(Job):
    def __init__(self):
        super().__init__(lambda job: None, lambda: True)
        self.reports = []

    def report(self, stage, fraction=None):
        self.reports.append((stage, fraction))
        return super().report(stage, fraction)


def test_every_kind_of_line_that_the_command_prints_is_understood(stack, tmp_path):
    """The widget reads the command's own words, so rewording them must fail here."""
    folder, output = tmp_path / "in", tmp_path / "out"
    folder.mkdir()
    output.mkdir()
    for name in ("a.tif", "b.tif"):
        tifffile.imwrite(folder / name, stack, photometric="minisblack")
    tifffile.imwrite(output / "b_restored.ome.tif", np.zeros((8, 8), np.uint8))

    job, recipe = RecordingJob(), nr.Recipe(prior="tv", strength=0.05, max_iterations=4)
    tally = apply_to_folder(job, recipe, folder, output, {"device": "cpu"})

    assert job.reports[1] == ("file 1 of 2: a.tif", 0)
    assert job.reports[-2:] == [("file 1 of 2: a.tif", 0.5), ("file 2 of 2: b.tif", 0.5)]
    assert "Only noise is removed. The recipe has no PSF." in job.notes
    assert tally.summary.startswith("1 written, 1 failed")
    [error] = tally.errors
    assert "b_restored.ome.tif" in error
    assert error.endswith(". Choose another output folder.")
    assert "--overwrite" not in error
