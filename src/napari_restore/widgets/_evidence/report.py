"""The evidence for the latest result, and what can be done with it."""

from __future__ import annotations

import re
import weakref
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from napari.layers import Layer
from psygnal import Signal
from qtpy.QtWidgets import QApplication

from ... import io
from ...backend.arrays import is_lazy, to_host
from ...layers import FORMATS, Comparison, Evidence, Record, series_layers, worded
from ...model.block import usual_tolerance
from ...recipe.methods import state_units
from ...solvers import ADMM
from ...workflow.report import sort_notes
from ...workflow.values import each_of
from .._controls import Form, Row, Section, Text, ask_to_save
from .._display import bring_forward
from .._model import StorageControls
from .._panel import Panel
from .._worker import Worker
from ..measuring.checks import Checks
from .pictures import Pictures
from .plot import ConvergencePlot
from .table import ChannelTable
from .views import Views

_KINDS = {f"{name} (*{suffixes[0]})": suffixes for name, suffixes in FORMATS.items()}
# Of more warnings than this, only the causes stand outside the details.
_MOST_IN_FULL = 2
_LAZY = (
    "The result is lazy, so nothing has been restored yet. Save result restores it tile by tile "
    "into a file. Showing its layer restores the tile in view, and the window waits for that."
)
# The evidence lasts as long as its layers, and so outlasts the widget.
_EVIDENCE: weakref.WeakKeyDictionary[Layer, Evidence] = weakref.WeakKeyDictionary()


class ReportView(Form):
    """A verdict, a table, before and after, saving, and details that fold away."""

    presented = Signal(Evidence)

    def __init__(self, panel: Panel) -> None:
        super().__init__()
        self._panel, self._viewer = panel, panel.viewer
        self.evidence: Evidence | None = None
        self._selected: set[Any] = set()
        self.column.setContentsMargins(0, 6, 0, 0)
        self.verdict, self.table = self.add(Text()), self.add(ChannelTable())
        self.units = self.add(Text())
        self.verdict.setStyleSheet("font-weight: bold")
        self.views = self.add(Views(panel.viewer))
        tooltip = "Copy a paragraph for a paper: optics, model, values, version and citations."
        self.copy_button = panel.button("Copy methods", tooltip, self._copy_methods)
        tooltip = "Write OME-TIFF or OME-Zarr with the voxel size, the channels and the recipe."
        self.save_button = panel.button("Save result…", tooltip, self._ask_to_save)
        tooltip = "Write an ImageJ hyperstack with the colours, the names and the voxel size."
        self.fiji_button = panel.button(
            "Save for Fiji…", tooltip, lambda: self._ask_to_save("imagej")
        )
        self.add(Row(None, self.copy_button, self.save_button, self.fiji_button))
        self.notes, self.pictures = self.add(Text()), self.add(Form())
        self.checks = self.add(Checks(panel, self._comparison))
        self.details = Section("Details", self)
        self.fits, self.text = self.details.add(Form()), self.details.add(Text())
        self.plot = self.details.add(ConvergencePlot())
        self.storage = self.details.add(StorageControls())
        self.hide()

    @property
    def layers(self) -> Sequence[Layer]:
        return self.views.results

    def present(self, evidence: Evidence, layers: Sequence[Layer]) -> None:
        """Describe a result that the viewer shows as `layers`."""
        report, result = evidence.report, evidence.report.result
        notes, lazy = sort_notes(report.notes, report.names), is_lazy(result.image)
        self.evidence = evidence
        self._selected = {layer.unique_id for layer in self._viewer.layers.selection}
        _EVIDENCE.update(dict.fromkeys(layers, evidence))
        self.views.follow(evidence.stack, layers)
        line, doubtful = report.verdict
        self.verdict.say([] if doubtful else [line], [line] if doubtful else [])
        self.table.fill(report.rows)
        self.units.say([*state_units(result.units), *report.frames])
        many = len(notes.warnings) > _MOST_IN_FULL
        brief = [note.cause if many else worded(note) for note in notes.warnings]
        self.notes.say([*map(worded, notes.findings), *[_LAZY] * lazy], brief)
        self.pictures.clear()
        self.checks.reset()
        if evidence.pictures:
            self.pictures.add(Pictures(("Before", "After"), evidence.pictures))
        self.fits.clear()
        for name, pictures in evidence.fits:
            self.fits.add(Text(name))
            self.fits.add(Pictures(("Nominal PSF", "Fitted PSF"), pictures))
        in_full = list(map(worded, notes.warnings)) if many else []
        self.text.say([*report.summary, *map(worded, notes.remarks)], in_full)
        counted = "1 note" if len(notes.remarks) == 1 else f"{len(notes.remarks)} notes"
        contents = {"remedies": many, "the fitted PSF": evidence.fits, counted: notes.remarks}
        extras = ", ".join(name for name, content in contents.items() if content)
        self.details.retitle(f"Details: {extras}" if extras else "Details")
        solver = ADMM() if result.recipe.solver == "auto" else result.recipe.solver
        if (tolerance := result.recipe.tolerance) is None:
            # That of a skipped channel stays "auto".
            priors = [each for each in each_of(result.prior) if each != "auto"]
            priors = priors if solver.takes_prior else []
            tolerance = max((usual_tolerance(solver, prior) for prior in priors), default=0.0)
        self.plot.plot(result.history.get("change", ()), tolerance)
        self.show()
        self._panel.scroll_to(self.save_button.native)
        self.presented.emit(evidence)

    def refresh(self) -> None:
        """Turn to a result that has just been selected. Let go of one whose layers are gone."""
        self.views.refresh()
        layers, before = self._viewer.layers, self._selected
        self._selected = {layer.unique_id for layer in layers.selection}
        found = {_EVIDENCE.get(x) for x in layers.selection if x.unique_id not in before}
        new = found.pop() if len(found) == 1 and not self._panel.busy else None
        if new and new is not self.evidence:
            own = [layer for layer in layers if _EVIDENCE.get(layer) is new]
            self.present(new, sorted(own, key=lambda layer: Record.of(layer).channel))
        elif not self.layers:
            self.evidence = None
            self.hide()

    def _current(self) -> Evidence:
        if self.evidence is None:
            raise ValueError("There is no result yet. Press Run first.")
        return self.evidence

    def _comparison(self) -> tuple[Comparison, Sequence[Layer]]:
        stack, result = self._current().stack, self._current().report.result
        return Comparison(stack, result.image, result.recipe, result._mask), self.layers

    def _copy_methods(self) -> None:
        clipboard: Any = QApplication.clipboard()
        clipboard.setText(self._current().report.result.methods)
        self._panel.message.say(["The methods paragraph is on the clipboard."])

    def save(self, path: str | Path, overwrite: bool = False, format: str | None = None) -> None:
        """Write the result. A lazy one is computed as it is written, and then opened."""
        report, stack, path = self._current().report, self._current().stack, Path(path)
        series = replace(stack.to_save(report.result.image), result_notes=tuple(report.notes))
        recipe, title = report.result.recipe, f"{stack.title} restored"
        lazy, panel, storage = is_lazy(series.data), self._panel, self.storage.value

        def work(job: Worker) -> Any:
            def progress(done: int, total: int) -> bool:
                return job.report(f"writing part {min(done + 1, total)} of {total}", done / total)

            data = series.data if lazy else to_host(series.data)
            stored = replace(series, data=data, recipe=recipe.to_json())
            # Only a lazy result is resumed: its recipe and input tell whether it is the same.
            resume = lazy and series.source is not None and not recipe.masked
            options = {"overwrite": overwrite, "resume": resume, "format": format, **vars(storage)}
            if not io.write(path, stored, progress=progress, **options):
                return None
            return series_layers(io.read(path)[0], f"{title} (saved)") if lazy else []

        def done(layers: Any) -> Iterator[None]:
            if layers:
                bring_forward((yield from panel.add_layers(layers)), self.views.inputs)
            panel.tell(f"Saved {path}.")

        panel.start(work, done)

    def _ask_to_save(self, format: str | None = None) -> None:
        stack = self._current().stack
        kinds, source = dict(sorted(_KINDS.items(), reverse=stack.lazy)), stack.series().source
        kinds = {"ImageJ hyperstack (*.tif)": (".tif", ".tiff")} if format else kinds
        name = (
            re.sub(r'[\\/:*?"<>|]', "_", f"{stack.title} restored") + next(iter(kinds.values()))[0]
        )
        if chosen := ask_to_save(
            self, "Save result", (source.parent if source else Path()) / name, kinds
        ):
            self.save(*chosen, format)
