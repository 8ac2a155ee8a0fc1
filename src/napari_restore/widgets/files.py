"""The widget that opens microscopy files."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from qtpy.QtWidgets import QFileDialog

from .. import io
from .._parameters import Spec
from ..layers import MOST_SERIES, LayerDataTuple, loaded, series_layers, titled
from ..messages import as_note
from ._choosers import AXES, VOXEL_SIZE
from ._controls import Entry, Row, Section, button, path_edit
from ._model import JoinControls
from ._panel import Panel
from ._worker import Worker

_SERIES = Spec("Which of a file's series or scenes to open, from 0.", int, ("all",), low=0)


class OpenFile(Panel):
    """Open a file with its axes, voxel size, channels and optics."""

    action = "Open"
    purpose = "Add a layer for each channel of the file."

    def build(self) -> None:
        self.path = path_edit("r", "TIFF, CZI, ND2, LIF, PNG…")
        self.path.line_edit.native.returnPressed.connect(self.run)
        self.form.add(Row("File", self.path))
        tooltip = "An OME-Zarr image, or a folder of planes, which the other dialog cannot pick."
        self.form.add(Row("", button("Folder…", tooltip, self._ask_for_folder)))
        self.join = self.form.add(JoinControls())
        advanced = Section("Advanced", self.form)
        self.series = advanced.add(Entry("Series", _SERIES, "all", many=True))
        self.axes = advanced.add(Entry("Axes", AXES))
        self.spacing = advanced.add(Entry("Voxel size", VOXEL_SIZE, many=True))
        for entry in (self.axes, self.spacing):
            entry.hint("as the file says")

    def begin(self) -> None:
        typed = self.path.line_edit.value.strip()
        if not typed:
            raise ValueError("Choose a file first.")
        path, chosen = Path(typed).expanduser(), self.series.values
        overrides: dict[str, Any] = {
            "axes": self.axes.value,
            "spacing": self.spacing.values,
            "join": self.join.value,
        }

        def work(job: Worker) -> tuple[list[LayerDataTuple], list[str]] | None:
            job.report("reading")
            found = io.read(path, **overrides)
            layers, lines = [], []
            for title, series in titled(path, found, _numbers(chosen, len(found), path)):
                layers += series_layers(loaded(series), title)
                lines.append(_facts(title, series))
                job.note(*(as_note(note).about(file=path.name) for note in series.notes))
                if job.cancelled:
                    return None
            return layers, lines

        def done(opened: tuple[list[LayerDataTuple], list[str]]) -> Iterator[None]:
            yield from self.add_layers(opened[0])
            self.tell(*opened[1])

        self.start(work, done)

    def _ask_for_folder(self) -> None:
        if name := QFileDialog.getExistingDirectory(self.native, "Choose a folder"):
            self.path.line_edit.value = name


def _numbers(chosen: Any, count: int, path: Path) -> list[int]:
    numbers = list(range(count) if chosen == ("all",) else chosen)
    if (chosen == ("all",) and count > MOST_SERIES) or any(n not in range(count) for n in numbers):
        raise ValueError(
            f"{path.name} has {count} series. Under Advanced, list those to open, from 0 to "
            f"{count - 1}."
        )
    return numbers


def _facts(title: str, series: io.Series) -> str:
    facts = [f"{series.axes} {'×'.join(map(str, series.data.shape))}"]
    if series.spacing:
        facts.append(
            f"voxels of {'×'.join(f'{size:.3g}' for size in series.spacing)}"
            + (" µm" if series.calibrated else "")
        )
    if series.na:
        facts.append(f"NA {series.na:g}")
    return f"{title}: {', '.join(facts)}."
