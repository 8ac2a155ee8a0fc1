"""Keep the user's folders out of outputs and reports, which are handed to others."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterable
from pathlib import Path, PurePosixPath, PureWindowsPath

from ..messages import for_readers


def for_sharing(files: Iterable[Path]) -> Callable[[str], str]:
    """Return what words a note for a reader elsewhere.

    It drops the folders that lead to `files`, and the remedies that name a setting.
    """
    homes = {file.parent for file in files} | {Path.home()}
    homes |= {Path(spell(home)) for home in homes for spell in (os.path.abspath, os.path.realpath)}
    folders = {str(folder) for home in homes for folder in (home, *home.parents) if folder.name}
    # An error of the system doubles backslashes.
    spelled = (
        r"[\\/]+".join(map(re.escape, re.split(r"[\\/]+", folder)))
        for folder in sorted(folders, key=len, reverse=True)
    )
    pattern = re.compile(rf"(?<![\w.])(?:{'|'.join(spelled)})[\\/]+")
    return lambda note: pattern.sub("", for_readers(note))


def without_folders(name: str | None) -> str | None:
    """Shorten the name of a series if it is a whole path, as some microscopes make it."""
    is_path = name and (PureWindowsPath(name).is_absolute() or PurePosixPath(name).is_absolute())
    return PureWindowsPath(name).name if name and is_path else name
