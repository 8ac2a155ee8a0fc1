"""A line profile through a raw image and its results."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from qtpy.QtCore import QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QPainter, QPen, QPolygonF
from qtpy.QtWidgets import QWidget

from ...backend.arrays import is_lazy
from ...layers import Record, Stack, line_profile
from .._controls import Choice, Form, wrapping
from .._display import add_layer, versions
from .._panel import Panel

_COLOURS = ("#9a9a9a", "#4c9be8", "#e8833a", "#58b368")


class ProfileView(Form):
    """Follows the last line of a Shapes layer, which it adds on first use."""

    def __init__(self, panel: Panel) -> None:
        super().__init__()
        self._panel, self._viewer = panel, panel.viewer
        self.line: Any = None
        self._stack: Stack | None = None
        self._results: dict[Any, Any] = {}
        self.channel = self.add(Choice("Channel", {}, "The channel whose profile is shown."))
        self.plot = self.add(ProfilePlot())
        self.channel.changed.connect(self.refresh)
        self.hide()

    def follow(self, stack: Stack, restored: Sequence[Any]) -> None:
        """Show the profile through this image, its `restored` layers and its other results."""
        if any(is_lazy(layer.data) for layer in restored):
            raise ValueError("The result is lazy. Save it, and take the profile of the saved file.")
        first, dims = stack.parts[0], self._viewer.dims
        if (
            self.line not in self._viewer.layers
            or self._stack is None
            or (self._stack.parts[0].layer is not first.layer)
        ):
            # It starts across the middle of the plane on show.
            ends = np.tile(np.round(first.layer.world_to_data(dims.point)), (2, 1))
            down, across = (axis - dims.ndim for axis in dims.displayed[-2:])
            shape = first.data.shape[: first.layer.ndim]
            ends[:, down], ends[:, across] = shape[down] // 2, (0, shape[across] - 1)
            looks = {"shape_type": "line", "edge_color": "yellow", "edge_width": max(shape) / 200}
            named = {"name": first.new_name("profile"), "metadata": Record("aid").as_metadata()}
            self.line = add_layer(self._viewer, ([ends], first.place | looks | named, "shapes"))
            self.line.mode = "add_line"
            self.line.events.data.connect(self._moved)
        layers = [part.layer for part in stack.parts]
        self._stack, self._results = stack, dict(zip(layers, restored, strict=False))
        self.channel.offer({layer.name: layer for layer in layers})
        self.channel.setHidden(len(layers) == 1)
        self.refresh()

    def _moved(self) -> None:
        if self._panel.exists():
            self.refresh()

    def refresh(self) -> None:
        """Draw the profile again, or hide it once its line or its image is gone."""
        raw, present = self.channel.value, self._viewer.layers
        if self._stack is None or self.line not in present or raw not in present:
            self._stack, self._results, self.line = None, {}, None
            self.channel.offer({})
            self.hide()
            return
        lines = [
            d
            for d, kind in zip(self.line.data, self.line.shape_type, strict=False)
            if kind == "line"
        ]
        made = [x for x in versions(self._viewer, [raw]) if Record.of(x).role == "result"]
        made = [x for x in dict.fromkeys([self._results.get(raw), *made[::-1]]) if x in present]
        shown = [raw, *(x for x in made if not is_lazy(x.data) and x.data.shape == raw.data.shape)]
        if lines:
            sizes = iter(
                self._stack.spacing if self._stack.calibrated and self._stack.spacing else ()
            )
            steps = [
                next(sizes, 1.0) if a in "ZYX" else 0.0 for a in self._stack.own_axes[: raw.ndim]
            ]
            ends = np.clip(lines[-1], 0, np.array(raw.data.shape[: raw.ndim]) - 1)
            length = np.linalg.norm((ends[1] - ends[0]) * steps)
            curves = {x.name: line_profile(x, ends) for x in shown[: len(_COLOURS)]}
            self.plot.plot(curves, f"{length:.3g} {'µm' if self._stack.calibrated else 'pixels'}")
        self.setHidden(not lines)


class ProfilePlot(QWidget):
    """Curves along one line, each scaled to its own range, which the legend states."""

    def __init__(self) -> None:
        super().__init__()
        self.curves: dict[str, np.ndarray] = {}
        self._length = ""
        tooltip = "Each curve fills the height, since their units may differ."
        self.setToolTip(wrapping(tooltip))

    def plot(self, curves: dict[str, np.ndarray], length: str) -> None:
        """Draw the curves, over a line of this `length`."""
        self.curves = {name: v for name, v in curves.items() if np.isfinite(v).any()}
        self._length = length
        self.setFixedHeight((8 + len(curves)) * self.fontMetrics().height())
        self.update()

    def paintEvent(self, event: Any) -> None:
        letters, align = self.fontMetrics(), Qt.AlignmentFlag
        line, painter = letters.height(), QPainter(self)
        area = QRectF(1, 1, self.width() - 3, 6.7 * line)
        ink = self.palette().color(self.foregroundRole())
        painter.setPen(QColor(ink.red(), ink.green(), ink.blue(), 110))
        painter.drawRect(area)
        painter.setPen(ink)
        row = QRectF(area.left(), area.bottom() + 2, area.width(), line)
        painter.drawText(row, align.AlignLeft, "0")
        painter.drawText(row, align.AlignRight, self._length)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        for (name, values), colour in zip(self.curves.items(), _COLOURS, strict=False):
            low, high = np.nanmin(values), np.nanmax(values)
            across = np.linspace(area.left(), area.right(), len(values))
            up = area.bottom() - area.height() * (values - low) / (high - low or 1)
            points = [QPointF(x, y) for x, y in zip(across, up, strict=True) if np.isfinite(y)]
            painter.setPen(QPen(QColor(colour), 1.4))
            painter.drawPolyline(QPolygonF(points))
            row.translate(0, line)
            span = f"  {low:.5g} to {high:.5g}"
            room = int(area.width()) - letters.horizontalAdvance(span)
            painter.drawText(
                row, align.AlignLeft, letters.elidedText(name, Qt.TextElideMode.ElideLeft, room)
            )
            painter.drawText(row, align.AlignRight, span)
        painter.end()
