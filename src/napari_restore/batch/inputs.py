"""Find the files that the arguments name, and say what is doubtful about each."""

from __future__ import annotations

import glob
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from .. import io
from ..io import UNFINISHED, has_guessed_axes, is_image, noted, reachable
from ..messages import Message, warn

# So few planes are as likely to be channels as a stack.
_FEW_PLANES = range(2, 5)


def find_inputs(names: Sequence[str]) -> list[Path]:
    """Expand folders and patterns. What names nothing is kept, to fail in its turn."""
    found: dict[Path, Path] = {}
    for name in names:
        for path in list(_expand(name)) or [Path(name)]:
            found.setdefault(path.resolve(), path)
    return list(found.values())


def accept(series: io.Series) -> io.Series:
    """Tell a file's own notes before any work, or refuse it if its axes are anyone's guess."""
    if doubt := noted(series, "axes_contradictory"):
        raise ValueError(doubt)
    planes = series.length("Z")
    if has_guessed_axes(series) and planes in _FEW_PLANES and "Z" not in series.voxel_size:
        other = "T" if "C" in series.axes else "C"
        cause = (
            f"The file does not name its axes, and its {planes} planes may be "
            f"{'frames' if other == 'T' else 'channels'} or a Z stack."
        )
        remedy = f"Say which with {{axes}}: {series.axes.replace('Z', other)} or {series.axes}."
        raise ValueError(Message(cause, remedy, "A hyperstack saved from Fiji names them."))
    for note in series.notes:
        warn(note)
    return series


def _expand(name: str) -> Iterator[Path]:
    name = os.path.expanduser(name)
    name = str(reachable(name)) if os.path.exists(reachable(name)) else name
    if os.path.exists(name) and not (os.path.isdir(name) and not is_image(Path(name))):
        yield Path(name)
        return
    pattern = os.path.join(glob.escape(name), "*") if os.path.isdir(name) else name
    # glob leaves out hidden files, such as the "._" copies that macOS makes.
    for path in sorted(map(reachable, glob.glob(pattern, recursive=True))):
        inside = any(is_image(p) or p.name.endswith(UNFINISHED) for p in path.parents if p.name)
        if is_image(path) and not inside:
            yield path
        elif path.is_dir() and not inside and pattern == name and "**" not in name:
            yield from _expand(str(path))
