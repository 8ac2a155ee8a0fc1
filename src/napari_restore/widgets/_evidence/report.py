"""The evidence for the latest result, and what can be done with it."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from napari.layers import Layer
from qtpy.QtWidgets import QApplication

from ... import io
from ...backend.arrays import is_lazy, to_host
from ...layers import FORMATS, Comparison, Evidence, series_layers, worded
from ...model.block import usual_tolerance
from ...recipe.methods import state_units
from ...solvers import ADMM
from ...workflow.report import sort_notes
from ...workflow.values import each_of
from .._controls import Form, Row, Section, Switch, Text, ask_to_save
from .._display import bring_forward, versions
from .._model import StorageControls
from .._panel import Panel
from .._worker import Worker
from ..measuring.checks import Checks
from .pictures import Pictures
from .plot import ConvergencePlot
from .table import ChannelTable

_KINDS = {f"{name} (*{suffixes[0]})": suffixes for name, suffixes in FORMATS.items()}
# Of more warnings than this, only the causes stand outside the details.
_MOST_IN_FULL = 2
_LAZY = (
    "The result is lazy, so nothing has been restored yet. Save result restores it tile by tile "
    "into a file. Showing its layer restores the tile in view, and the window waits for that."
)


class ReportView(Form):
    """A verdict, a table, before and after, saving, and details that fold away."""

    def __init__(self, panel: Panel) -> None:
        super().__init__()
        self._panel, self._viewer = panel, panel.viewer
        self.evidence: Evidence | None = None
        self._inputs: Sequence[Layer] = ()
        self._set_aside: Sequence[Layer] = ()
        self.layers: Sequence[Layer] = ()
        self.column.setContentsMargins(0, 6, 0, 0)
        self.verdict, self.table = self.add(Text()), self.add(ChannelTable())
        self.units = self.add(Text())
        self.verdict.setStyleSheet("font-weight: bold")
        self.show_input = Switch("Show the input", False, "Flip between before and after.")
        tooltip = "Turn the view to Z and X, where false layers and shells would show."
        self.from_side = Switch("From the side", False, tooltip)
        self.add(Row(None, self.show_input, self.from_side))
        tooltip = "Copy a paragraph for a paper: optics, model, values, version and citations."
        self.copy_button = panel.button("Copy methods", tooltip, self._copy_methods)
        tooltip = "Write OME-TIFF or OME-Zarr with the voxel size, the channels and the recipe."
        self.save_button = panel.button("Save result…", tooltip, self._ask_to_save)
        self.add(Row(None, self.copy_button, self.save_button))
        self.notes, self.pictures = self.add(Text()), self.add(Form())
        self.checks = self.add(Checks(panel, self._comparison))
        self.details = Section("Details", self)
        self.fits, self.text = self.details.add(Form()), self.details.add(Text())
        self.plot = self.details.add(ConvergencePlot())
        self.storage = self.details.add(StorageControls())
        self.show_input.changed.connect(self._flip)
        self.from_side.changed.connect(self._turn)
        self.hide()

    def present(self, evidence: Evidence, layers: Sequence[Layer]) -> None:
        """Describe a result that the viewer shows as `layers`."""
        report, result = evidence.report, evidence.report.result
        notes, lazy = sort_notes(report.notes, report.names), is_lazy(result.image)
        self.evidence, self.layers = evidence, layers
        self._inputs = [part.layer for part in evidence.stack.parts]
        line, doubtful = report.verdict
        self.verdict.say([] if doubtful else [line], [line] if doubtful else [])
        self.table.fill(report.rows)
        self.units.say(state_units(result.units))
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
        extras = ["remedies"] * many + ["the fitted PSF"] * bool(evidence.fits)
        extras += [f"{(n := len(notes.remarks))} note{'s' * (n > 1)}"] * bool(notes.remarks)
        self.details.retitle("Details" + f": {', '.join(extras)}" * bool(extras))
        solver = ADMM() if result.recipe.solver == "auto" else result.recipe.solver
        if (tolerance := result.recipe.tolerance) is None:
            priors = each_of(result.prior) if solver.takes_prior else ()
            tolerance = max((usual_tolerance(solver, prior) for prior in priors), default=0.0)
        self.plot.plot(result.history.get("change", ()), tolerance)
        side = self._side_axes()
        with self.show_input.changed.blocked(), self.from_side.changed.blocked():
            self.show_input.value = False
            self.from_side.value = side == self._viewer.dims.order[-2:]
        self.show_input.setEnabled(not lazy)
        self.from_side.setHidden(side is None)
        self.show()
        self._panel.scroll_to(self.save_button.native)

    def refresh(self) -> None:
        """Let go of a result whose layers are gone."""
        self._inputs, self._set_aside, self.layers = (
            [layer for layer in layers if layer in self._viewer.layers]
            for layers in (self._inputs, self._set_aside, self.layers)
        )
        if not self.layers:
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

    def save(self, path: str | Path, overwrite: bool = False) -> None:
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
            options = {"overwrite": overwrite, "resume": resume, **vars(storage)}
            if not io.write(path, stored, progress=progress, **options):
                return None
            return series_layers(io.read(path)[0], f"{title} (saved)") if lazy else []

        def done(layers: Any) -> Iterator[None]:
            if layers:
                bring_forward((yield from panel.add_layers(layers)), self._inputs)
            panel.tell(f"Saved {path}.")

        panel.start(work, done)

    def _ask_to_save(self) -> None:
        stack = self._current().stack
        kinds, source = dict(sorted(_KINDS.items(), reverse=stack.lazy)), stack.series().source
        name = (
            re.sub(r'[\\/:*?"<>|]', "_", f"{stack.title} restored") + next(iter(kinds.values()))[0]
        )
        if chosen := ask_to_save(
            self, "Save result", (source.parent if source else Path()) / name, kinds
        ):
            self.save(*chosen)

    def _flip(self) -> None:
        if self.show_input.value:
            # Earlier results and previews lie over the input too.
            self._set_aside = [x for x in versions(self._viewer, self._inputs) if x.visible]
            bring_forward(self._inputs, self._set_aside)
        else:
            bring_forward([*self._set_aside, *self.layers], self._inputs)

    def _side_axes(self) -> tuple[int, ...] | None:
        """Find Z and X among the viewer's axes, if the result is a stack."""
        stack = self._current().stack
        if stack.series().length("Z") < 2:
            return None
        first = self._viewer.dims.ndim - len(stack.own_axes.removesuffix("S"))
        return tuple(first + stack.own_axes.index(letter) for letter in "ZX")

    def _turn(self) -> None:
        dims, side = self._viewer.dims, self.evidence and self._side_axes()
        shown = side if side and self.from_side.value else ()
        dims.ndisplay = 2
        dims.order = (*(axis for axis in range(dims.ndim) if axis not in shown), *shown)
        self._viewer.reset_view()
