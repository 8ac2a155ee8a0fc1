"""The table of an image's channels: whether to restore each, its wavelength and its PSF."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from psygnal import Signal
from qtpy.QtCore import QRegularExpression, Qt
from qtpy.QtGui import QRegularExpressionValidator
from qtpy.QtWidgets import QCheckBox, QLabel, QLineEdit, QSizePolicy

from .._controls import Choice, Entry, Form, Row, wrapping


class ChannelControls(Row):
    """One channel."""

    def __init__(self, name: str, restored: bool) -> None:
        self.restore, self.emission = QCheckBox(name.replace("&", "&&")), QLineEdit()
        self.psf = Choice(None, {"": ()}, "The channel's own PSF, such as one from beads.")
        self.restore.setChecked(restored)
        self.restore.setToolTip(wrapping(f"Untick to copy {name} to the result as it is."))
        self.emission.setToolTip(wrapping("The wavelength of the emitted light, in nanometres."))
        self.emission.setValidator(QRegularExpressionValidator(QRegularExpression(r"\d*\.?\d*")))
        self.emission.setPlaceholderText("none")
        super().__init__(None, *_columns(self.restore, self.emission, self.psf))
        for cell in (self.emission, self.psf):
            cell.setEnabled(restored)
            self.restore.toggled.connect(cell.setEnabled)


def _columns(*cells: Any) -> tuple[Any, ...]:
    """Make cells share the width equally, whatever they hold."""
    for cell in cells:
        cell.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
    return cells


class ChannelRows(Form):
    """A row for each channel. Its wavelengths are another view of the optics' `emission`."""

    changed = Signal()

    def __init__(self, emission: Entry, skips: bool) -> None:
        super().__init__()
        self._emission, self._skips = emission, skips
        self._titles = _columns(*map(QLabel, ("Channel", "Emission (nm)", "PSF")))
        header = self.add(Row(None, *self._titles))
        for column in range(len(self._titles)):
            header.line.setStretch(column, 1)
        self._body, self.rows = self.add(Form()), list[ChannelControls]()
        self._channels: list[tuple[str, bool]] = []
        emission.changed.connect(self._show_wavelengths)
        self.hide()

    @property
    def skipped(self) -> tuple[int, ...]:
        """The channels that are to be left alone."""
        return tuple(n for n, row in enumerate(self.rows) if not row.restore.isChecked())

    @property
    def overruled(self) -> bool:
        """Whether the user has changed which channels are restored."""
        return [on for _, on in self._channels] != [row.restore.isChecked() for row in self.rows]

    def follow(self, names: Sequence[str], skip: Collection[int]) -> bool:
        """List an image's channels if it has several, and tell whether they are new ones."""
        skip = skip if self._skips and len(skip) < len(names) else ()
        channels = [(name, n not in skip) for n, name in enumerate(names) if len(names) > 1]
        if channels == self._channels:
            return False
        self._channels = channels
        self._body.clear()
        self.rows = [self._body.add(ChannelControls(name, on)) for name, on in channels]
        for row in self.rows:
            if not self._skips:
                row.restore.setStyleSheet("QCheckBox::indicator { width: 0; border: none }")
                row.restore.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
                row.restore.setFocusPolicy(Qt.FocusPolicy.NoFocus)
            row.emission.textChanged.connect(lambda _: self._take_wavelengths())
            row.psf.changed.connect(self.changed)
        self._show_wavelengths()
        return True

    def offer(self, wavelengths: bool, psfs: Mapping[str, Any], measured: Collection[int]) -> None:
        """Show the columns that apply. A microscope has PSFs for the `measured` channels."""
        self._emission.setHidden(wavelengths and bool(self.rows))
        self._titles[1].setHidden(not wavelengths)
        self._titles[2].setHidden(not psfs)
        for number, row in enumerate(self.rows):
            row.emission.setHidden(not wavelengths)
            row.psf.setHidden(not psfs)
            usual = "measured" if number in measured else "optics"
            row.psf.offer({usual: (), **psfs} if wavelengths or not psfs else psfs)
        self.setHidden(not (self.rows and (wavelengths or psfs or self._skips)))

    def _take_wavelengths(self) -> None:
        texts = [row.emission.text() or "none" for row in self.rows]
        self._emission.edit.value = ", ".join(texts)

    def _show_wavelengths(self) -> None:
        texts = [text.strip() for text in self._emission.edit.value.split(",")]
        texts *= len(self.rows) if len(texts) == 1 else 1
        if self.rows and len(texts) != len(self.rows):
            # They were typed for an image with other channels.
            self._emission.value = None
            return
        for row, text in zip(self.rows, texts, strict=False):
            if row.emission.text() != (text := text.replace("none", "")):
                row.emission.blockSignals(True)
                row.emission.setText(text)
                row.emission.blockSignals(False)
