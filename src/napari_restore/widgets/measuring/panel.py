"""The widget that measures a result's objects."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from napari.layers import Labels
from qtpy.QtCore import QAbstractTableModel, Qt
from qtpy.QtWidgets import QHeaderView, QTableView

from ..._parameters import Spec
from ...layers import Comparison, Record
from ...measurement import Table
from ...measurement.table import HEADINGS
from ...solvers import RichardsonLucy
from .._choosers import groups, is_image
from .._controls import Choice, Entry, Section, ask_to_save
from .._panel import Panel
from .._worker import Worker
from .checks import Checks

_ITERATIONS = Spec("Of Richardson-Lucy. More are sharper and noisier.", int, low=1)


class Measure(Panel):
    """Measure labelled objects with error bars, and check a result."""

    action = "Measure objects"
    purpose = "Fit each labelled object's light to the raw image, with a standard error."

    def build(self) -> None:
        form = self.form
        self.result = form.add(Choice("Result", {}, "A restored image, made here or opened."))
        self.raw = form.add(Choice("Raw image", {}, "The image that the result was made from."))
        self.segmentation = form.add(Choice("Labels", {}, "A Labels layer of the objects."))
        self.mask = form.add(Choice("Mask", {}, "The mask that the result was made with."))
        self.table: Table | None = None
        view: Any = QTableView()
        self.view = form.add(view)
        self.view.verticalHeader().hide()
        self.view.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self.view.setMinimumHeight(12 * self.view.fontMetrics().height())
        self.save_button = form.add(
            self.button("Save table…", "Write it as CSV.", self._ask_to_save)
        )
        self.checks = form.add(Checks(self, self._read))
        advanced = Section("Advanced", form)
        self.iterations = advanced.add(
            Entry("Iterations", _ITERATIONS, RichardsonLucy.max_iterations)
        )
        self.checks.iterations = lambda: self.iterations.value
        self.result.changed.connect(self._new_result)
        self._new_result()

    def refresh(self) -> None:
        super().refresh()
        results = groups(self.viewer, lambda x: is_image(x) and Record.of(x).recipe is not None)
        whole = {title: g for title, g in results.items() if Record.of(g[0]).siblings == len(g)}
        self.result.offer(whole or {"restore an image first": ()})
        labels = groups(self.viewer, lambda layer: isinstance(layer, Labels))
        single = {title: group for title, group in labels.items() if len(group) == 1}
        self.segmentation.offer(single or {"add a Labels layer": ()})
        self.mask.offer({"none": (), **labels})
        self._offer_raw()

    def _offer_raw(self) -> None:
        """List the images of the result's shape, with the one that it was made from first."""
        result = self.result.value or ()
        shapes, made_from = [x.data.shape for x in result], {Record.of(x).made_from for x in result}
        images = groups(self.viewer, lambda x: is_image(x) and Record.of(x).role != "result")
        fitting = [item for item in images.items() if [x.data.shape for x in item[1]] == shapes]
        fitting.sort(key=lambda item: str(item[1][0].unique_id) not in made_from)
        self.raw.offer(dict(fitting) or {"open the raw image": ()})

    def _new_result(self) -> None:
        self._offer_raw()
        self.raw.box.setCurrentIndex(0)
        recipe = Record.of(self.result.value[0]).recipe if self.result.value else None
        self.mask.setHidden(not (recipe and recipe.masked))
        self.checks.reset()
        self._show(None)

    def _read(self) -> tuple[Comparison, Any]:
        if not (self.result.value and self.raw.value):
            raise ValueError(
                "Measuring needs a result and its raw image. Open both, or restore one."
            )
        mask = None if self.mask.isHidden() else self.mask.value or None
        if mask is None and not self.mask.isHidden():
            raise ValueError("The result was made with a mask. Choose it under Mask.")
        return Comparison.of(self.raw.value, self.result.value, mask), self.result.value

    def begin(self) -> None:
        comparison, layers = self._read()
        if not self.segmentation.value:
            raise ValueError("There are no objects yet. Segment the result into a Labels layer.")
        labels = comparison.read_labels(self.segmentation.value[0])

        def work(job: Worker) -> Table | None:
            table = comparison.objects(labels, job.watcher())
            return None if job.cancelled else table

        def done(table: Table) -> None:
            self._show(table)
            self.tell(f"{len(table)} measurement(s). Error is one standard error of the light.")

        self.start(work, done, (*layers, *self.raw.value))

    def _show(self, table: Table | None) -> None:
        self.table, self._rows = table, _Rows(table) if table else None
        self.view.setModel(self._rows)
        for widget in (self.view, self.save_button.native):
            widget.setHidden(not table)

    def save(self, path: str | Path, overwrite: bool = False) -> None:
        """Write the table as CSV."""
        if not self.table:
            raise ValueError("There is no table yet. Press Measure objects first.")
        if Path(path).exists() and not overwrite:
            raise ValueError(f"{path} exists already. Choose another name.")
        self.table.save(Path(path))
        self.message.say([f"Saved {path}."])

    def _ask_to_save(self) -> None:
        kinds = {"CSV (*.csv)": (".csv",)}
        if chosen := ask_to_save(self.native, "Save table", Path("objects.csv"), kinds):
            self.save(*chosen)


class _Rows(QAbstractTableModel):
    """Gives Qt only the cells in view, so a long table costs nothing to show."""

    def __init__(self, table: Table) -> None:
        super().__init__()
        self._table = table

    def rowCount(self, parent: Any = None) -> int:
        return len(self._table)

    def columnCount(self, parent: Any = None) -> int:
        return len(HEADINGS)

    def data(self, index: Any, role: int = Qt.ItemDataRole.DisplayRole) -> str | None:
        is_shown = role == Qt.ItemDataRole.DisplayRole
        return self._table.row(index.row())[index.column()] if is_shown else None

    def headerData(self, section: int, orientation: Any, role: int = 0) -> str | None:
        is_shown = role == Qt.ItemDataRole.DisplayRole and orientation == Qt.Orientation.Horizontal
        return HEADINGS[section] if is_shown else None
