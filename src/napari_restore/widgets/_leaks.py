"""Light that leaks between channels: a table of weights, typed or measured from controls."""

from __future__ import annotations

from typing import Any

import numpy as np
from magicgui.widgets import Table
from qtpy.QtWidgets import QHeaderView

from ..layers import Stack, label_of
from ..leaks import measure_leaks
from ..psf import CrossChannelPSF
from ..workflow.kernels import read_kernel
from ._blur import PsfChoice
from ._choosers import ImageChooser, LayerGroup, groups, is_image
from ._controls import Choice, Form, Section, Switch, wrapping
from ._panel import Panel
from ._worker import Worker

_MOST_ROWS_SHOWN = 6


class LeakControls(Form):
    """A switch that unfolds the table. It is offered only for an image with several channels."""

    def __init__(self, panel: Panel, image: ImageChooser) -> None:
        super().__init__()
        self._panel, self._image = panel, image
        self._names: list[str] = []
        tooltip = "Light of one channel also reaches others (bleed-through)."
        self.leaking = self.add(Switch(label_of("leaks"), False, tooltip))
        self._body = self.add(Form())
        tooltip = "The share of each true channel (column) in each observed channel (row)."
        self.table = self._body.add(Table(tooltip=tooltip))
        tooltip = "Blur each share with a simple kernel of its own, in place of the PSF above."
        self.paired = self._body.add(Switch("A kernel for each pair", False, tooltip))
        tooltip = (
            "Such as box 13, Gaussian 11 9 (size, sigma), disk 3 or motion 21 45 (length, angle)."
        )
        self.kernels = self._body.add(Table(tooltip=wrapping(tooltip)))
        for table in (self.table, self.kernels):
            table.native.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        self.paired.changed.connect(self.refresh)
        measuring = Section("Measure from controls", self._body)
        self._choices, self.controls = measuring.add(Form()), list[Choice]()
        tooltip = "Fill the table from images that are each stained with one dye."
        self.measure_button = measuring.add(panel.button("Measure leaks", tooltip, self._measure))
        self.leaking.changed.connect(self.refresh)
        image.changed.connect(self.refresh)

    @property
    def weights(self) -> list[list[float]] | None:
        """The shares of light that pass between channels, if any do."""
        if not self.leaking.value:
            return None
        try:
            return [[float(cell) for cell in row] for row in self.table.data.to_list()]
        except (TypeError, ValueError):
            raise ValueError("Every cell of the table of weights must hold a number.") from None

    def crossed(self) -> PsfChoice | None:
        """Read the blur across channels, if each pair of them has a kernel of its own."""
        if not (self.leaking.value and self.paired.value):
            return None
        cells, weights = self.kernels.data.to_list(), self.weights
        kernels = [[read_kernel(str(cell)) for cell in row] for row in cells]
        return PsfChoice((cells, weights), lambda: CrossChannelPSF(kernels, weights))

    def refresh(self) -> None:
        """Follow the image's channels, and the images that could be its controls."""
        stack = self._image.peek()
        names = stack.channel_titles if stack else self._names
        before, self._names = self._names, names
        # The weights stay while the controls and the specimens are opened one after the other.
        if len(names) != len(before):
            self._fill(self.table, np.eye(len(names)).tolist())
            self._fill(self.kernels, [["box 1"] * len(names)] * len(names))
            self._choices.clear()
            self.controls = []
        elif names != before:
            for table in (self.table, self.kernels):
                self._fill(table, table.data.to_list())
        if len(names) < 2:
            self.leaking.value = False
        self.leaking.setHidden(len(names) < 2)
        self._body.setHidden(not self.leaking.value)
        self.kernels.native.setHidden(not self.paired.value)
        if self.leaking.value:
            self._offer_controls()

    def _offer_controls(self) -> None:
        count, found = len(self._names), groups(self._panel.viewer, is_image)
        fitting = {title: group for title, group in found.items() if _channels(group) == count}
        for _ in range(len(self.controls), count):
            tooltip = "An image with every channel, of a specimen with only this channel's dye."
            self.controls.append(self._choices.add(Choice("", {}, tooltip)))
        for name, choice in zip(self._names, self.controls, strict=True):
            choice.label.setText(f"Only {name}")
            choice.offer({"choose an image": (), **fitting})

    def _measure(self) -> None:
        chosen = [choice.value for choice in self.controls]
        if not all(chosen) or len(set(chosen)) < len(chosen):
            raise ValueError("Open an image of each dye alone, and choose it for that dye.")
        stacks = [Stack.of(group, channels=len(chosen)) for group in chosen]
        if len(axes := {stack.axes for stack in stacks}) > 1:
            raise ValueError(
                f"The controls have the axes {' and '.join(sorted(axes))}. Record and open them "
                "all in the same way."
            )

        def work(job: Worker) -> Any:
            job.report("measuring leaks")
            for stack in stacks:
                stack.warn()
            weights = measure_leaks([stack.read() for stack in stacks], axes=stacks[0].axes)
            return None if job.cancelled else weights

        def done(weights: np.ndarray) -> None:
            if len(weights) == len(self._names):
                self._fill(self.table, weights.round(4).tolist())
                self._panel.tell("The table holds the measured leaks.", names=self._names)

        self._panel.start(work, done, sum(chosen, ()))

    def _fill(self, table: Table, cells: list[list[Any]]) -> None:
        names = [name[:10] for name in self._names]
        if len(set(names)) < len(names):  # the headers must differ
            names = [f"{number} {name}" for number, name in enumerate(names)]
        table.value = {"data": cells, "index": names, "columns": [f"from {x}" for x in names]}
        view = table.native
        rows = min(len(cells), _MOST_ROWS_SHOWN) * view.verticalHeader().defaultSectionSize()
        view.setFixedHeight(rows + view.horizontalHeader().sizeHint().height() + 8)


def _channels(group: LayerGroup) -> int:
    try:
        return len(Stack.of(group, channels=1).channel_names)
    except ValueError:
        return 0
