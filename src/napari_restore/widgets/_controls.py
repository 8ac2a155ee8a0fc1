"""Labelled controls, made from declared parameters, and the forms that hold them."""

from __future__ import annotations

import html
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from magicgui import widgets
from psygnal import Signal
from qtpy.QtCore import QEvent, Qt
from qtpy.QtWidgets import (
    QComboBox,
    QFileDialog,
    QHBoxLayout,
    QLabel,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)

from .._parameters import Spec
from ..layers import label_of
from ..workflow.values import plain
from ..workflow.values import value as parse

Item = TypeVar("Item")

WARNING_COLOUR, ERROR_COLOUR = "#d29922", "#f0625a"
_ON_LIGHT_THEME = {WARNING_COLOUR: "#855400", ERROR_COLOUR: "#b3261e"}
_LABEL_LETTERS = 15


def native(widget: Any) -> QWidget:
    """Return the Qt widget of a Qt or magicgui widget."""
    return getattr(widget, "native", widget)


def wrapping(text: str) -> str:
    """Mark a tooltip as rich text, which Qt breaks into lines."""
    return f"<p>{html.escape(text)}</p>" if text else ""


def button(text: str, tooltip: str, action: Callable[[], object]) -> widgets.PushButton:
    """Make a button that calls `action`."""
    made = widgets.PushButton(text=text, tooltip=wrapping(tooltip))
    made.native.clicked.connect(lambda: action())
    return made


def path_edit(mode: Any, hint: str) -> widgets.FileEdit:
    """Make an empty entry for a file ("r") or a folder ("d"), with a button to browse."""
    edit = widgets.FileEdit(mode=mode)
    edit.choose_btn.text, edit.line_edit.value = "…", ""
    edit.line_edit.native.setPlaceholderText(hint)
    return edit


def ask_to_save(
    parent: QWidget, title: str, start: Path, kinds: Mapping[str, tuple[str, ...]]
) -> tuple[str, bool] | None:
    """Ask for a file of one of the `kinds`, each with its suffixes. Say if it may be replaced."""
    name, kind = QFileDialog.getSaveFileName(parent, title, str(start), ";;".join(kinds))
    # The dialog has asked about replacing the name as typed, but about no other.
    whole = name.lower().endswith(sum(kinds.values(), ()))
    return (name if whole else name + kinds[kind][0], whole) if name else None


class Text(QLabel):
    """Paragraphs that wrap, can be copied, and take no room while there are none."""

    _markup = ""

    def __init__(self, text: str = "") -> None:
        super().__init__()
        self.setWordWrap(True)
        self.setTextFormat(Qt.TextFormat.RichText)
        self.setTextInteractionFlags(Qt.TextInteractionFlag.TextBrowserInteraction)
        # A long file name must not widen the dock.
        policy = QSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        policy.setHeightForWidth(True)
        self.setSizePolicy(policy)
        self.say([text] if text else [])

    def say(self, lines: Sequence[str] = (), warnings: Sequence[str] = (), error: str = "") -> None:
        """Replace the text."""
        parts = [(line, "") for line in lines] + [(line, WARNING_COLOUR) for line in warnings]
        parts += [(line, ERROR_COLOUR) for line in error.splitlines()]
        self.plain, self.error = "\n".join(line for line, _ in parts), error
        style = "margin-top:0;margin-bottom:3px"
        self.set_markup(
            "".join(
                f'<p style="{style}{colour and ";color:" + colour}">{html.escape(line)}</p>'
                for line, colour in parts
            )
        )
        if self.parent() or not parts:
            self.setHidden(not parts)

    def set_markup(self, markup: str) -> None:
        """Show rich text, with darker warnings and errors where the theme's own text is dark."""
        self._markup = markup
        if self.palette().windowText().color().lightness() < 128:
            for colour, darker in _ON_LIGHT_THEME.items():
                markup = markup.replace(f'color:{colour}"', f'color:{darker}"')
        self.setText(markup)

    def changeEvent(self, event: Any) -> None:
        super().changeEvent(event)
        if event.type() == QEvent.Type.PaletteChange:
            self.set_markup(self._markup)


class Form(QWidget):
    """Widgets, one below the other."""

    def __init__(self) -> None:
        super().__init__()
        self.column = QVBoxLayout(self)
        self.column.setContentsMargins(0, 0, 0, 0)
        self.column.setSpacing(4)

    def clear(self) -> None:
        """Delete all that the form holds."""
        while item := self.column.takeAt(0):
            if widget := item.widget():
                widget.setParent(None)
                widget.deleteLater()

    def add(self, item: Item) -> Item:
        """Append a widget, and return it."""
        self.column.addWidget(native(item))
        return item


class Section(Form):
    """A form that is folded away under its title."""

    def __init__(self, title: str, parent: Form) -> None:
        super().__init__()
        self._title = title
        self._header = parent.add(button(title, "", lambda: self.unfold(self.isHidden())))
        self._header.native.setStyleSheet(
            "text-align: left; background: transparent; padding: 3px 0"
        )
        parent.add(self)
        self.unfold(False)

    def unfold(self, shown: bool = True) -> None:
        """Show or hide what the section holds."""
        self.setHidden(not shown)
        self._header.text = f"{'▾' if shown else '▸'} {self._title}"

    def retitle(self, title: str) -> None:
        """Change the title, and leave the section folded or not."""
        self._title = title
        self.unfold(not self.isHidden())


class Row(QWidget):
    """Widgets side by side, after a label if there is one."""

    def __init__(self, label: str | None, *items: Any, tooltip: str = "") -> None:
        super().__init__()
        line = self.line = QHBoxLayout(self)
        line.setContentsMargins(0, 0, 0, 0)
        line.setSpacing(4)
        if label is not None:
            text = self.label = QLabel(label)
            text.setTextFormat(Qt.TextFormat.PlainText)
            text.setWordWrap(True)
            text.setFixedWidth(_LABEL_LETTERS * self.fontMetrics().horizontalAdvance("n"))
            line.addWidget(text)
        for item in items:
            line.addWidget(native(item), 0 if isinstance(item, QLabel) else 1)
        self.setToolTip(wrapping(tooltip))


class Choice(Row):
    """A drop-down list of titled values."""

    changed = Signal()

    def __init__(self, label: str | None, options: Mapping[str, Any], tooltip: str) -> None:
        self.box = QComboBox()
        self.box.setSizeAdjustPolicy(
            QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
        )
        self.box.setMinimumContentsLength(8)
        super().__init__(label, self.box, tooltip=tooltip)
        self._titles: list[str] = []
        self._values: list[Any] = []
        self.offer(options)
        self.box.currentIndexChanged.connect(lambda _: self.changed.emit())

    @property
    def value(self) -> Any:
        return self._values[self.box.currentIndex()] if self._values else None

    @value.setter
    def value(self, value: Any) -> None:
        self.box.setCurrentIndex(self._values.index(value))

    def offers(self, value: Any) -> bool:
        """Tell whether `value` is on the list."""
        return value in self._values

    def offer(self, options: Mapping[str, Any]) -> None:
        """Replace the list, keeping the value if it is still there and else taking the first."""
        before = self.value
        if list(options) == self._titles and list(options.values()) == self._values:
            return
        self._titles, self._values = list(options), list(options.values())
        self.box.blockSignals(True)
        self.box.clear()
        self.box.addItems(list(options))
        self.box.setCurrentIndex(self._values.index(before) if before in self._values else 0)
        self.box.blockSignals(False)
        # The list may be wider than the dock, so that long names can be told apart.
        view: Any = self.box.view()
        view.setMinimumWidth(min(view.sizeHintForColumn(0) + 30, 700))
        if self.value != before:
            self.changed.emit()

    def refuse(self, reason_for: Callable[[Any], str | None]) -> None:
        """Grey out each value that `reason_for` objects to, with the reason as its tooltip."""
        model: Any = self.box.model()
        for index, value in enumerate(self._values):
            reason = reason_for(value)
            model.item(index).setEnabled(not reason)
            model.item(index).setToolTip(wrapping(reason or ""))


class Switch(Row):
    """A tick box."""

    changed = Signal()

    def __init__(self, text: str, default: bool, tooltip: str, indented: bool = False) -> None:
        self.box = widgets.CheckBox(text=text, value=default)
        super().__init__("" if indented else None, self.box, tooltip=tooltip)
        self.box.native.toggled.connect(lambda _: self.changed.emit())

    @property
    def value(self) -> bool:
        return self.box.value

    @value.setter
    def value(self, value: bool) -> None:
        self.box.value = value


class Entry(Row):
    """Typed numbers or words, since a spin box holds neither "auto" nor 1e-5.

    Left empty it gives its default. With `many` it takes a list, and gives that as a tuple.
    """

    changed = Signal()

    def __init__(self, label: str, spec: Spec, default: Any = None, many: bool = False) -> None:
        self.edit = widgets.LineEdit()
        accepted = f" Type {spec.describe()}." if spec.kind is not str else ""
        accepted += " Separate several values with commas." if many else ""
        super().__init__(
            f"{label} ({spec.unit})" if spec.unit else label,
            self.edit,
            tooltip=spec.help + accepted.replace("None", "'none'"),
        )
        self._name, self._spec, self._default, self._many = label, spec, default, many
        self._exact: tuple[str, Any] = ("", default)
        if default is not None or None in spec.choices:
            self.hint("auto" if default is None else plain(default))
        self.edit.native.textChanged.connect(lambda _: self.changed.emit())

    def hint(self, text: str) -> None:
        """Say what an empty entry stands for."""
        self.edit.native.setPlaceholderText(text)

    @property
    def values(self) -> Any:
        return self.value if isinstance(self.value, tuple | None) else (self.value,)

    @property
    def edited(self) -> bool:
        """Whether the text was typed, and not filled in."""
        return self.edit.value.strip() not in ("", self._exact[0])

    @property
    def value(self) -> Any:
        text = self.edit.value.strip()
        if not text:
            return self._default
        if text == self._exact[0]:
            return self._exact[1]
        if self._spec.kind is str:
            return text
        if text.lower() == "auto" and self._default is None and None in self._spec.choices:
            return None
        items = [parse(word) for word in re.split(r"[\s,;×]+", text.strip("()[]")) if word]
        if len(items) == 1 or self._spec.kind in (tuple, list):
            return self._spec.check(self._name, items[0] if len(items) == 1 else items)
        if not self._many:
            raise ValueError(f"{self._name} takes one value. Write decimals with a point: 1.4.")
        return tuple(self._spec.check(self._name, item) for item in items)

    @value.setter
    def value(self, value: Any) -> None:
        # The text is rounded, but what was filled in is used in full unless it is edited.
        self._exact = ("" if value == self._default else plain(value), value)
        self.edit.value = self._exact[0]
        self.edit.native.setCursorPosition(0)


def control(name: str, spec: Spec, default: Any, many: bool = False) -> Any:
    """Make the control that suits a declared parameter."""
    label = label_of(name)
    if spec.kind is bool and not spec.choices:
        return Switch(label, default, spec.help)
    if spec.kind not in (None, bool):
        return Entry(label, spec, default, many and spec.kind is not tuple)
    options = {plain(choice): choice for choice in spec.choices}
    choice = Choice(label, options | ({"yes": True, "no": False} if spec.kind else {}), spec.help)
    choice.value = default
    return choice
