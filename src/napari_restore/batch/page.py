"""One web page for a batch, which shows each file before and after, with its warnings."""

from __future__ import annotations

import base64
import functools
import hashlib
import itertools
import os
import re
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

import numpy as np

from .. import io
from .._atomic import write_atomically
from .pictures import Range, as_jpeg, from_jpeg, own_range, projections

_MARK = b"<!DOCTYPE html><!-- a batch of napari-restore -->"
_HEAD = """
<html lang="en"><meta charset="utf-8"><title>Restored files</title>
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>
body { font: 15px/1.45 system-ui, sans-serif; max-width: 52em; margin: 2em auto; padding: 0 1em }
section { border-top: 1px solid #bbb; margin-top: 2em }
h2 { font-size: 1.1em; overflow-wrap: anywhere }
th { font-weight: normal; color: #555; text-align: left; max-width: 8em; overflow-wrap: anywhere }
td { vertical-align: top } img { display: block; margin-bottom: 4px }
.failed { color: #b00020 }
</style>
<h1>Restored files</h1>
<p>Each picture is a maximum projection of the first frame: from the top, and below that from the
side. When the batch has ended, each channel has one contrast for all files before, and one for all
files after. So compare brightness between files, and not between before and after.</p>
"""
# Users' text is escaped, so it can hold no such comment.
_SECTION = re.compile(rb"<!-- (\w{16}) -->(?:(?!<!--).)*+<!-- end -->\n", re.DOTALL)
# A picture: the key of those that share its contrast, its own range, the range drawn, its JPEG.
_PICTURE = re.compile(rb'<img data-contrast="(\w+) (\S+) (\S+) (\S+) (\S+)" src="[^",]*,([^"]*)"')
# Stands where the pictures go, which take long to make.
UNDRAWN = "<table></table>"
_WIDTH, _MOST_CHANNELS = 320, 6


class Page:
    """The page at `path`, which keeps what earlier runs put there. Another file is left alone."""

    def __init__(self, path: Path) -> None:
        numbered = (path.with_stem(f"{path.stem}_{number}") for number in itertools.count(2))
        self.path = next(each for each in itertools.chain([path], numbered) if _is_free(each))
        self._is_tidy = False

    def add(self, output: Path, body: str) -> None:
        """Put `body` in place of what the page said about `output`.

        It is appended, so that a long batch does not write the whole page again for each file. A
        rule of style hides what it replaces, until `tidy` removes that.
        """
        if not (self._is_tidy and self.path.exists()):
            self.tidy()
        key = self._key(output)
        style = f"<style>.s{key}:has(~ .s{key}), .s{key}:empty {{ display: none }}</style>"
        section = f'<!-- {key} -->{style}<section class="s{key}">{body}</section><!-- end -->\n'
        with self.path.open("ab") as file:
            file.write(section.encode(errors="backslashreplace"))

    def tidy(self) -> None:
        """Write the page again, with only the latest whole section on each output."""
        sections = [text for text in self._sections().values() if _body(text)]
        self.path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(self.path, _MARK + _HEAD.encode() + _in_one_contrast(b"".join(sections)))
        self._is_tidy = True

    def undrawn(self, output: Path) -> str | None:
        """Return what earlier runs said of `output`, which may be nothing, if it lacks pictures."""
        return self._undrawn.get(self._key(output), "")

    @functools.cached_property
    def _undrawn(self) -> dict[str, str | None]:
        bodies = ((key, _body(text)) for key, text in self._sections().items())
        return {key: body if UNDRAWN in body else None for key, body in bodies}

    def _key(self, output: Path) -> str:
        name = os.path.relpath(output, self.path.parent)
        return hashlib.sha256(os.fsencode(name)).hexdigest()[:16]

    def _sections(self) -> dict[str, bytes]:
        content = self.path.read_bytes() if self.path.exists() else b""
        return {each[1].decode(): each[0] for each in _SECTION.finditer(content)}


def _picture(key: str, own: Range, shown: Range, view: np.ndarray) -> str:
    """Begin the tag of a picture."""
    numbers, content = " ".join(map(repr, (*own, *shown))), base64.b64encode(as_jpeg(view, shown))
    return f'<img data-contrast="{key} {numbers}" src="data:image/jpeg;base64,{content.decode()}"'


def _in_one_contrast(body: bytes) -> bytes:
    """Draw each picture over the range that holds all those with its key."""
    ranges: dict[bytes, Range] = {}
    for key, *own in (each.group(1, 2, 3) for each in _PICTURE.finditer(body)):
        ends = [*map(float, own), *ranges.get(key, ())]
        ranges[key] = min(ends), max(ends)

    def redrawn(found: re.Match[bytes]) -> bytes:
        low, high, *shown = map(float, found.group(2, 3, 4, 5))
        if tuple(shown) == (common := ranges[found[1]]):
            return found[0]
        view = from_jpeg(base64.b64decode(found[6]), (shown[0], shown[1]))
        return _picture(found[1].decode(), (low, high), common, view).encode()

    return _PICTURE.sub(redrawn, body)


def _body(section: bytes) -> str:
    inside = section.decode(errors="replace").partition("<section")[2].partition(">")[2]
    return inside.rpartition("</section>")[0]


def _is_free(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(len(_MARK)) == _MARK
    except OSError:
        return not os.path.lexists(path)


def described(
    source: Path, output: Path, summary: Sequence[str], notes: Iterable[str], methods: str
) -> str:
    """Describe one output in words."""
    return "".join(
        [
            f"<h2>{escape(source.name)} → {escape(output.name)}</h2>",
            UNDRAWN,
            _list(f"{source.name}: {note}" for note in notes),
            *(f"<p>{escape(line)}</p>" for line in summary),
            f"<details><summary>Methods</summary><p>{escape(methods)}</p></details>",
        ]
    )


def restored(before: io.Series, output: Path, description: str) -> str:
    """Complete the description of an output with pictures of it beside its input."""
    (after,), count = io.read(output), before.length("C")
    rows = ["<tr><th></th><th>Before</th><th>After</th></tr>"]
    for number in range(min(count, _MOST_CHANNELS)):
        name = before.channels[number].name if len(before.channels) == count else None
        name = name or (f"Channel {number}" if count > 1 else "")
        # OME-Zarr holds colours as channels.
        pair = {"before": before, "after": _like(after, before)}
        cells = (
            _views(each, number, each if before.skew else before, f"{when} {name}")
            for when, each in pair.items()
        )
        rows.append(f"<tr><th>{escape(name)}</th>{''.join(cells)}</tr>")
    pictures = f"<table>{''.join(rows)}</table>"
    if count > _MOST_CHANNELS:
        pictures += f"<p>Only {_MOST_CHANNELS} of {count} channels are shown.</p>"
    return description.replace(UNDRAWN, pictures)


def failures(messages: Sequence[str]) -> str:
    """Describe the inputs that got no output."""
    return f'<h2 class="failed">Failed in the latest run</h2>{_list(messages)}' if messages else ""


def _list(notes: Iterable[str]) -> str:
    items = "".join(f"<li>{escape(text)}</li>" for text in dict.fromkeys(notes))
    return f"<ul>{items}</ul>" if items else ""


def _like(after: io.Series, before: io.Series) -> io.Series:
    if "S" in before.axes and "S" not in after.axes:
        return io.Series(after.data, after.axes.replace("C", "S"))
    return after


def _views(series: io.Series, channel: int, like: io.Series, title: str) -> str:
    """Show the top and the side in their true proportions, as far as those can be made out.

    Those with the same `title` come to share one contrast.
    """
    key = hashlib.sha256(title.encode(errors="replace")).hexdigest()[:16]
    finest = min(like.voxel_size.values(), default=1)
    depth, height, width = (like.length(a) * like.voxel_size.get(a, finest) for a in "ZYX")
    zoom = _WIDTH / max(height, width)
    views = zip(("top", "side"), projections(series, channel), (height, depth), strict=True)
    images = [
        f'{_picture(key + name, own := own_range(view), own, view)} alt="from the {name}" '
        f'width="{max(round(zoom * width), 8)}" '
        f'height="{min(max(round(zoom * extent), 8), 2 * _WIDTH)}">'
        for name, view, extent in views
        if name == "top" or like.length("Z") > 1
    ]
    return f"<td>{''.join(images)}</td>"
