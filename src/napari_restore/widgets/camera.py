"""The widget that calibrates a camera, and the control that takes its file."""

from __future__ import annotations

import functools
from pathlib import Path

from .._parameters import Spec
from ..layers import Stack
from ..noise import Camera
from ..noise.calibration import calibrate_camera, frames_of
from ._choosers import groups, is_image
from ._controls import Choice, Entry, Row, Section, ask_to_save, path_edit
from ._panel import Panel
from ._worker import Worker

_REGION = Spec("Keep the maps of this region, for images that were cut to it.", int, (None,), low=0)


class CalibrateCamera(Panel):
    """Measure each pixel's offset, read variance and gain, and save them."""

    action = "Calibrate…"
    purpose = "Measure the maps, and save them as a file for “Camera” under Advanced."

    def build(self) -> None:
        tooltip = "A few hundred frames with no light on the camera."
        self.darks = self.form.add(Choice("Dark frames", {}, tooltip))
        tooltip = "Frames of a featureless field. With none, one gain is found from each image."
        self.flats = self.form.add(Choice("Flat fields", {}, tooltip))
        self.region = Section("Advanced", self.form).add(Entry("Region", _REGION, many=True))
        self.region.hint("Y, X, height, width")

    def refresh(self) -> None:
        super().refresh()
        images = groups(self.viewer, is_image)
        self.darks.offer({"choose an image": (), **images})
        self.flats.offer({"none": (), **images})

    def begin(self) -> None:
        chosen, region = [self.darks.value, self.flats.value], self.region.values
        if not chosen[0]:
            raise ValueError("Open a stack of dark frames, and choose it under “Dark frames”.")
        if region and len(region) != 4:
            raise ValueError("“Region” needs four numbers: Y, X, height and width.")
        stacks = [Stack.of(group, channels=1) for group in chosen if group]
        kinds: dict[str, tuple[str, ...]] = {"Camera (*.json)": (".json",)}
        if not (target := ask_to_save(self.native, "Save the camera", Path("camera.json"), kinds)):
            return

        def work(job: Worker) -> Camera | None:
            job.report("calibrating")
            camera = calibrate_camera(*(frames_of(each.read(), each.axes) for each in stacks))
            if job.cancelled:
                return None
            camera = camera.crop(*region) if region else camera
            camera.save(target[0], overwrite=target[1])
            return camera

        def done(camera: Camera) -> None:
            self.tell(camera.summary, f"Saved {target[0]}, for “Camera” in Deconvolve's Advanced.")

        self.start(work, done, sum(chosen, ()))


class CameraChooser(Row):
    """The file of a calibrated camera."""

    def __init__(self) -> None:
        self.path = path_edit("r", "none")
        tooltip = "The file from Calibrate camera, with each pixel's offset, read noise and gain."
        super().__init__("Camera", self.path, tooltip=tooltip)

    @property
    def value(self) -> Camera | None:
        if not (typed := self.path.line_edit.value.strip()):
            return None
        if not (path := Path(typed).expanduser()).is_file():
            raise ValueError(f"The camera {path} does not exist. Choose its file again.")
        return _loaded(path, path.stat().st_mtime_ns)


@functools.lru_cache(maxsize=1)
def _loaded(path: Path, modified: int) -> Camera:
    """Read a file once, since the form is read for every preview."""
    return Camera.load(path)
