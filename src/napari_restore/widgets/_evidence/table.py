"""The table of a result's channels."""

from __future__ import annotations

import html
from collections.abc import Sequence

from ...workflow.report import LIGHT_IS_A_TOTAL, ChannelRow
from .._controls import WARNING_COLOUR, Text, wrapping

_HEADINGS = ("Channel", "Prior", "Strength", "Total light kept")
_MOST_ROWS, _MOST_LETTERS = 6, 16


class ChannelTable(Text):
    """A row for each channel, with light that was lost or gained in amber."""

    def __init__(self) -> None:
        super().__init__()
        self.rows: Sequence[ChannelRow] = ()
        tooltip = (
            "Total light kept is the light above the background that the result accounts for, as a "
            "share of the image's. Far from 100%, do not measure intensities. Near it, a PSF of "
            "the wrong shape can still move light into objects or out of them."
        )
        self.setToolTip(wrapping(tooltip))

    def fill(self, rows: Sequence[ChannelRow]) -> None:
        """Show the rows. Of many, the doubtful ones come first."""
        self.rows, hidden = rows, max(len(rows) - _MOST_ROWS, 0)
        shown = sorted(rows, key=lambda row: not row.doubtful)[:_MOST_ROWS] if hidden else rows
        lines = [_line("th", _HEADINGS), *map(_row, shown)]
        lines += [_line("td", [f"{hidden} more"])] * bool(hidden)
        table = f'<table width="100%" cellspacing="0">{"".join(lines)}</table>'
        has_total = any(row.kept is not None for row in rows)
        caption = f'<p style="margin:0;color:gray">{LIGHT_IS_A_TOTAL}</p>' if has_total else ""
        self.set_markup(table + caption)
        self.show()


def _row(row: ChannelRow) -> str:
    name = row.name if len(row.name) <= _MOST_LETTERS else row.name[: _MOST_LETTERS - 1] + "…"
    kept = "" if row.kept is None else f"{row.kept:.0%}"
    return _line("td", (name, row.prior, row.strength, kept), row.doubtful)


def _line(tag: str, cells: Sequence[str], amber: bool = False) -> str:
    plain = "font-weight:normal;color:gray" if tag == "th" else ""
    style = f"color:{WARNING_COLOUR}" if amber else plain
    return "<tr>{}</tr>".format(
        "".join(
            f'<{tag} align="{"right" if column > 1 else "left"}" style="{style}">'
            f"{html.escape(cell)}</{tag}>"
            for column, cell in enumerate(cells)
        )
    )
