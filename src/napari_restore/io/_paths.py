"""The parts of a name, and paths as Windows needs them."""

from __future__ import annotations

import os
import re
from pathlib import Path

_PREFIX, _SHARE = "\\\\?\\", "\\\\?\\UNC\\"
# Windows stops at 260 characters, and the chunks of an unfinished Zarr add up to 100 of them.
_LONG = 160
_NAME = re.compile(r"(.+?)((?:\.ome|\.companion)?\.[a-z]\w*)?", re.IGNORECASE)


def split_name(path: Path) -> tuple[str, str]:
    """Split "cell.ome.tif" into "cell" and ".ome.tif"."""
    match = _NAME.fullmatch(Path(os.path.abspath(path)).name)
    return (match[1], match[2] or "") if match else ("image", "")


def extended(absolute: str) -> str:
    """Spell an absolute Windows path so that no limit holds on its length."""
    if absolute.startswith(_PREFIX):
        return absolute
    return _SHARE + absolute[2:] if absolute.startswith("\\\\") else _PREFIX + absolute


def reachable(path: str | os.PathLike[str]) -> Path:
    """Return a path that can be opened, however long it is."""
    absolute = os.path.abspath(path)
    return Path(extended(absolute) if os.name == "nt" and len(absolute) > _LONG else path)


def canonical(path: Path) -> Path:
    """Return the one spelling of a path by which it is compared with others."""
    try:
        resolved = reachable(path).resolve()
    except OSError:  # some drives cannot tell the final name of a file
        resolved = Path(os.path.abspath(path))
    return Path(extended(str(resolved))) if os.name == "nt" else resolved
