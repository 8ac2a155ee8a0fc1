"""Choose a saved microscope, and save the form as one."""

from __future__ import annotations

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

from psygnal import Signal
from qtpy.QtWidgets import QFileDialog, QInputDialog, QMessageBox

from ... import io
from ...layers import label_of, worded
from ...messages import Note, listening
from ...workflow.microscope import Microscope, MicroscopeChannel, saved_microscopes
from ...workflow.report import sort_notes
from .._controls import Choice, Form, Switch, Text, button

_OPEN = "open"


class MicroscopeChooser(Form):
    """The saved microscopes, and what there is to say of the chosen one on this image."""

    changed = Signal()
    to_save = Signal()

    def __init__(self) -> None:
        super().__init__()
        tooltip = "Saved optics, channels, camera and measured PSFs. They fill in the form below."
        self.choice = self.add(Choice(label_of("microscope"), {}, tooltip))
        tooltip = "Keep the optics, the channels, their PSFs and the camera under a name."
        self.save_button = button("Save…", tooltip, self.to_save.emit)
        self.save_button.native.setStyleSheet("padding: 1px 4px")
        self.choice.line.addWidget(self.save_button.native)
        self.notes = self.add(Text())
        tooltip = "For when the file's own record of its optics or channels is wrong."
        self.force = self.add(Switch(label_of("force_microscope"), False, tooltip))
        self.force.hide()
        self._opened: dict[str, Path] = {}
        self.refresh()
        self.choice.changed.connect(self._chosen)
        self.force.changed.connect(self.changed)

    @property
    def value(self) -> Microscope | None:
        path = self.choice.value
        return _loaded(path, path.stat().st_mtime_ns) if isinstance(path, Path) else None

    def settings(self) -> dict[str, Any]:
        """Read the controls as arguments of `Request`."""
        return {"microscope": self.value, "force_microscope": self.force.value}

    def refresh(self) -> None:
        """List what has been saved or opened."""
        files = saved_microscopes() | self._opened
        self.choice.offer({"none": None, **files, "open a file…": _OPEN})

    def describe(self, series: io.Series) -> tuple[io.Series, list[MicroscopeChannel]]:
        """Lay the microscope over an image, or leave the image as it is and say why."""
        notes: list[Note] = []
        channels: list[MicroscopeChannel] = []
        refusals = []
        try:
            if microscope := self.value:
                with listening(notes.append):
                    series, channels = microscope.applied_to(series, self.force.value)
        except (ValueError, OSError) as error:
            refusals = [worded(error)]
        self.notes.say(warnings=[*refusals, *map(worded, sort_notes(notes).warnings)])
        self.force.setHidden(not (refusals or self.force.value))
        return series, channels

    def ask_to_save(self, make: Callable[[str], Microscope]) -> Path | None:
        """Ask for a name, save the microscope that `make` gives for it, and choose that."""
        name, accepted = QInputDialog.getText(self, "Save microscope", "Name, such as Room 2, 60x")
        if not accepted:
            return None
        microscope = make(name.strip())
        try:
            path = microscope.save()
        except FileExistsError:
            answer = QMessageBox.question(self, "Save microscope", "Replace the one of this name?")
            if answer != QMessageBox.StandardButton.Yes:
                return None
            path = microscope.save(overwrite=True)
        self.refresh()
        self.choice.value = path
        return path

    def _chosen(self) -> None:
        if self.choice.value != _OPEN:
            with self.force.changed.blocked():
                self.force.value = False
            self.changed.emit()
            return
        name, _ = QFileDialog.getOpenFileName(self, "Open microscope", "", "Microscope (*.json)")
        if name:
            self._opened[Path(name).name] = Path(name)
            self.refresh()
        self.choice.value = Path(name) if name else None


@functools.lru_cache(maxsize=1)
def _loaded(path: Path, modified: int) -> Microscope:
    """Read a file once, since the form is read for every preview."""
    return Microscope.load(path)
