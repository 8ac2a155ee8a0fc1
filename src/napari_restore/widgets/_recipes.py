"""Save and load recipes, and apply one to a folder."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from psygnal import Signal
from qtpy.QtWidgets import QFileDialog

from ..batch.events import Advanced, Event, Failed, Started
from ..batch.files import Batch
from ..batch.restoring import Runner
from ..io import FileError
from ..layers import label_of, worded
from ..messages import as_message
from ..result import Recipe
from ..workflow.report import describe, sort_notes
from ..workflow.request import Request
from ._controls import Choice, Form, Row, Switch, Text, ask_to_save, button, path_edit
from ._model import JoinControls, MachineControls, StorageControls
from ._panel import Panel
from ._worker import Worker

RESULT, PREVIEW, LOADED = "the result's", "the preview's", "the loaded"
# The form's controls for these are for the layer, and not for a folder.
_LACKING = ("axes", "spacing", "mask")
_FILTER = "Recipe (*.json)"
_FORMATS = {
    "as the input": None,
    "OME-TIFF": "ome-tiff",
    "OME-Zarr": "ome-zarr",
    "ImageJ, for Fiji": "imagej",
}


class RecipeControls(Form):
    """Holds the recipes of the latest result and preview, and one that was loaded.

    A loaded recipe takes the place of the form's settings, which could not show all that it holds.
    """

    # `changed` is for loading and unloading, and `offered` for any other recipe coming into use.
    changed = Signal()
    offered = Signal()

    def __init__(self, panel: Panel, banner: Form, machine: MachineControls) -> None:
        super().__init__()
        self._panel, self._machine, self._banner = panel, machine, banner
        # By their source, with the one on show last.
        self._recipes: dict[str, Recipe] = {}
        self._refused: tuple[Batch, Request] | None = None
        self._description = banner.add(Text())
        banner.add(
            button("Stop using this recipe", "Go back to the settings of the form.", self._unload)
        )
        banner.hide()
        self.in_use = self.add(Text())
        tooltip = "Store all that repeats the recipe named above, the PSF included."
        self.save_button = panel.button("Save recipe…", tooltip, self._ask_to_save)
        self.load_button = panel.button("Load recipe…", "Use stored settings.", self._ask_to_load)
        self.add(Row(None, self.save_button, self.load_button))
        tooltip = (
            "Use the recipe even where a file records another objective or other channels, for "
            "when that record is wrong."
        )
        self.force = self.add(Switch(label_of("force_recipe"), False, tooltip))
        self.folder, self.output = path_edit("d", "of images"), path_edit("d", "restored, in it")
        self.add(Row("Folder", self.folder, tooltip="Every image in this folder is restored."))
        self.add(Row("Output folder", self.output, tooltip="Nothing in it is replaced unasked."))
        self.format = self.add(
            Choice("Format", _FORMATS, "By default Zarr stays Zarr, and the rest becomes OME-TIFF.")
        )
        self.join, self.storage = self.add(JoinControls()), self.add(StorageControls())
        tooltip = "Restore every file with the same optics, noise values and strength."
        self.apply_button = self.add(panel.button("", tooltip, self._apply))
        tooltip = "Replace every output that this recipe did not make from its present input."
        self.replace_button = panel.button("Replace them", tooltip, self._replace)
        tooltip = "Leave the earlier results as they are."
        self.elsewhere_button = panel.button("", tooltip, self._write_elsewhere)
        self.ways_on = panel.footer.add(Row(None, self.replace_button, self.elsewhere_button))
        for control in (self.folder, self.output, self.format, self.force):
            control.changed.connect(self._drop_question)
        panel.started.connect(self._drop_question)
        self._describe()

    @property
    def source(self) -> str | None:
        """Where the recipe comes from that is saved, or applied to a folder."""
        return next(reversed(self._recipes), None)

    @property
    def latest(self) -> Recipe | None:
        return next(reversed(self._recipes.values()), None)

    @property
    def loaded(self) -> Recipe | None:
        return self._recipes.get(LOADED)

    def offer(self, source: str, recipe: Recipe) -> None:
        """Save and apply this recipe from now on."""
        self._recipes.pop(source, None)
        self._recipes[source] = recipe
        self._describe()

    def withdraw(self, source: str) -> None:
        """Go back to the recipe that was on show before. A lone preview's stays."""
        if source != PREVIEW or len(self._recipes) > 1:
            self._recipes.pop(source, None)
        self._describe()

    def _describe(self) -> None:
        self.apply_button.text = f"Apply {self.source or 'a'} recipe to folder"
        lines = describe(self.latest, (), {}) if self.latest else []
        self.in_use.say([f"Save and Apply use {self.source} recipe:", *lines] if lines else [])
        self._drop_question()
        self.offered.emit()

    def save(self, path: str | Path, overwrite: bool = False) -> None:
        """Write the recipe that is on show."""
        self._current().save(path, overwrite=overwrite)
        self._panel.message.say([f"Saved {self.source} recipe as {path}."])

    def load(self, path: str | Path) -> None:
        """Use a stored recipe from now on."""
        self.offer(LOADED, recipe := Recipe.load(path))
        blur = "with no PSF" if recipe.psf is None else "with its own PSF"
        lines = describe(recipe, (), {})
        self._description.say([f"Using the recipe {Path(path).name}, {blur}.", *lines])
        self._banner.show()
        self._panel.message.say()
        self._panel.scroll_to(self._banner)
        self.changed.emit()

    def _unload(self) -> None:
        self.withdraw(LOADED)
        self._banner.hide()
        self.changed.emit()

    def _current(self) -> Recipe:
        if self.latest is None:
            raise ValueError("There is no recipe yet. Press Preview or Run, or load one.")
        return self.latest

    def _ask_to_save(self) -> None:
        self._current()
        if chosen := ask_to_save(self, "Save recipe", Path("recipe.json"), {_FILTER: (".json",)}):
            self.save(*chosen)

    def _ask_to_load(self) -> None:
        name, _ = QFileDialog.getOpenFileName(self, "Load recipe", "", _FILTER)
        if name:
            self.load(name)

    def _apply(self) -> None:
        recipe, typed = self._current(), self.folder.line_edit.value.strip()
        folder = Path(typed).expanduser().absolute()
        if not (typed and folder.is_dir()):
            raise ValueError("Choose the folder that holds the images.")
        typed = self.output.line_edit.value.strip()
        output = folder / Path(typed or "restored").expanduser()
        options: dict[str, Any] = {
            "format": self.format.value,
            "join": self.join.value,
            "storage": self.storage.value,
        }
        batch = Batch([str(folder)], str(output), "restored", resume=True, **options)
        self._start(batch, Request(recipe, saved=True, force_recipe=self.force.value))

    def _start(self, batch: Batch, request: Request) -> None:
        panel, machine, output = self._panel, self._machine.settings(), batch.output

        def done(outcome: Applied) -> None:
            lines = [f"{outcome.line} The results are in {output}."] if outcome.line else []
            warnings = _first([worded(note, _LACKING) for note in sort_notes(panel.notes).warnings])
            if outcome.in_the_way:
                warnings.append(f"{output} holds results of other settings or other inputs.")
                self._refused = batch, request
                self.elsewhere_button.text = f"Write to {_free_name(Path(output)).name}"
                self.ways_on.show()
            panel.message.say(lines, warnings, "\n".join(_first(outcome.errors)))

        panel.start(lambda job: apply_to_folder(job, batch, request, machine), done)

    def _drop_question(self) -> None:
        self._refused = None
        self.ways_on.hide()

    def _replace(self) -> None:
        if self._refused:
            batch, request = self._refused
            self._start(replace(batch, overwrite=True), request)

    def _write_elsewhere(self) -> None:
        if self._refused:
            batch, request = self._refused
            self.output.line_edit.value = output = str(_free_name(Path(batch.output)))
            self._start(replace(batch, output=output), request)


def _free_name(folder: Path) -> Path:
    names = (folder.parent / f"{folder.name}_{number}" for number in itertools.count(2))
    return next(name for name in names if not name.exists())


@dataclass
class Applied:
    """How a folder went. `in_the_way` says that it took replacing outputs to do more."""

    line: str = ""
    errors: list[str] = field(default_factory=list)
    in_the_way: bool = False


class _Cancelled(BaseException):
    """Ends a batch where it stands."""


def apply_to_folder(
    job: Worker, batch: Batch, request: Request, machine: dict[str, Any]
) -> Applied:
    """Restore every image that is not finished already."""
    outcome, file = Applied(), Started(1, 1, "", Path())
    job.lacking = _LACKING

    def listen(event: Event) -> None:
        nonlocal file
        file = event if isinstance(event, Started) else file
        if isinstance(event, Failed):
            outcome.errors.append(worded(event.message, job.lacking))
            outcome.in_the_way |= _asks_to_overwrite(event.message)
        if isinstance(event, Started | Advanced):
            now = event if isinstance(event, Advanced) else Advanced("reading", 0)
            done = (file.number - 1 + now.fraction * (now.stage == "restoring")) / file.count
            stage = f"file {file.number} of {file.count}, {Path(file.label).name}: {now.stage}"
            if job.report(stage, max(done, job.fraction)):
                raise _Cancelled

    try:
        outcome.line = Runner(batch, request, listen, **machine).run()[0]
    except _Cancelled:
        outcome.line = "Cancelled. What is finished is kept, and applying it again carries on."
    except FileError as error:
        if not _asks_to_overwrite(error):
            raise
        outcome.in_the_way = True
    return outcome


def _asks_to_overwrite(error: Exception | str) -> bool:
    return any("{overwrite}" in remedy for remedy in as_message(error).remedies)


def _first(lines: list[str], most: int = 3) -> list[str]:
    return lines[:most] + [f"There are {len(lines) - most} more."] * (len(lines) > most)
