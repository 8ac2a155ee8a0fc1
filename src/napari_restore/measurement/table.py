"""A table of objects as a CSV file."""

from __future__ import annotations

import csv
import io
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .._atomic import write_atomically

HEADINGS = ("label", "frame", "channel", "light", "error", "unit", "channel_name")


@dataclass(frozen=True)
class Table:
    """The `columns` that `measure` returns, with each channel's unit and perhaps its name."""

    columns: dict[str, np.ndarray]
    units: Sequence[str]
    names: Sequence[str] = ()

    def __len__(self) -> int:
        return len(self.columns["label"])

    def row(self, number: int) -> list[str]:
        """Return the text under each of the `HEADINGS`."""
        label, frame, channel, light, error = (self.columns[name][number] for name in HEADINGS[:5])
        figures = [f"{light:.7g}", f"{error:.4g}"] if np.isfinite(light) else ["", ""]
        name = self.names[channel] if channel < len(self.names) else ""
        return [str(label), str(frame), str(channel), *figures, self.units[channel], name]

    def save(self, path: Path) -> None:
        """Write it whole or not at all. The byte order mark tells Excel that it is UTF-8."""
        text = io.StringIO()
        rows = ([*row[:-1], _as_text(row[-1])] for row in map(self.row, range(len(self))))
        csv.writer(text).writerows([HEADINGS, *rows])
        write_atomically(path, text.getvalue().encode("utf-8-sig", "replace"))


def _as_text(name: str) -> str:
    """Keep a spreadsheet from taking a name for a formula, whichever separator it splits at."""
    name = " ".join(name.replace(";", ",").split())
    return f"'{name}" if name.startswith(("=", "+", "-", "@")) else name
