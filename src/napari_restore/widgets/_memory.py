"""What a closed widget held, for when it is opened again on the same image."""

from __future__ import annotations

import collections
import weakref
from collections.abc import Iterator
from typing import Any

from napari.layers import Layer
from qtpy.QtWidgets import QCheckBox, QComboBox, QLineEdit, QTableWidget, QWidget


def _cells(table: Any) -> list[Any]:
    rows, columns = range(table.rowCount()), range(table.columnCount())
    return [table.item(row, column) for row in rows for column in columns]


def _fill(table: Any, texts: list[str]) -> None:
    for cell, text in zip(_cells(table), texts, strict=False):
        cell.setText(text)


# How to read and to set each kind of control. Only text is kept, so that no layer is held on to.
_KINDS: dict[Any, tuple[Any, Any]] = {
    QComboBox: (QComboBox.currentText, QComboBox.setCurrentText),
    QCheckBox: (QCheckBox.isChecked, QCheckBox.setChecked),
    QLineEdit: (QLineEdit.text, QLineEdit.setText),
    QTableWidget: (lambda table: [cell.text() for cell in _cells(table)], _fill),
}
_KEPT: weakref.WeakKeyDictionary[Layer, dict[type, dict[Any, Any]]] = weakref.WeakKeyDictionary()


def remember(owner: type, layer: Layer, parts: list[QWidget]) -> None:
    """Keep what the controls of a widget's `parts` hold, for as long as `layer` exists."""
    _KEPT.setdefault(layer, {})[owner] = {
        key: read(control)
        for kind, (read, _) in _KINDS.items()
        for key, control in _controls(parts, kind)
    }


def recall(owner: type, layer: Layer, parts: list[QWidget]) -> None:
    """Put back what was remembered, once."""
    kept = _KEPT.get(layer, {}).pop(owner, {})
    # Twice, since typed axes decide which other controls there are.
    for kind, (read, write) in 2 * [*_KINDS.items()] if kept else ():
        for key, control in _controls(parts, kind):
            if key in kept and read(control) != kept[key]:
                write(control, kept[key])


def _controls(parts: list[QWidget], kind: Any) -> Iterator[tuple[Any, Any]]:
    """Tell controls apart by the tooltip of their row, and by their order where that is shared."""
    seen: collections.Counter[str] = collections.Counter()
    for control in (each for part in parts for each in part.findChildren(kind)):
        row = control
        while not row.toolTip() and row not in parts:
            row = row.parent()
        seen[tooltip := row.toolTip()] += 1
        yield (kind, tooltip, seen[tooltip]), control
