"""Say why a file could not be read or written, and claim no more than is known."""

from __future__ import annotations

import errno
import os
from pathlib import Path

from ..messages import Message
from ._series import FileError

# The errors by which each library says that the bytes are wrong. They go by name, since the
# libraries are loaded only when they are needed.
_DAMAGE = {
    "CorruptFileError",
    "EOFError",
    "LifFileError",
    "TiffFileError",
    "UnidentifiedImageError",
    "UnknownFormatError",
}
_DECODERS = ("imagecodecs", "struct", "zlib")
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT)
# Windows' codes for a file that is open elsewhere, and for a name that is too long.
_IN_USE, _TOO_LONG = (32, 33), 206


def _detail(cause: object) -> str:
    return " ".join(str(getattr(cause, "message", cause)).split())[:200] or type(cause).__name__


def damaged(path: Path, cause: object) -> FileError:
    """Make the error for a file whose bytes are known to be wrong."""
    return FileError(
        f"{path} is truncated, damaged or not an image ({_detail(cause)}). Copy or export it again."
    )


def unreadable(path: Path, error: Exception) -> FileError:
    """Make the error for whatever a reader has raised."""
    kind = type(error)
    if isinstance(error, OSError) and error.errno:
        culprit = Path(error.filename) if isinstance(error.filename, str) else path
        if _is_cache(culprit) and not culprit.is_relative_to(path):
            return FileError(
                f"{path} could not be read, because a library cannot make its cache at {culprit} "
                f"({error.strerror}). The home folder is read-only or missing: set HOME to another."
            )
        where = "" if culprit.name == path.name else f" for {culprit}"
        denied = isinstance(error, PermissionError) or error.errno == errno.EROFS
        remedy = "Check the permissions, and that no other program holds it." if denied else ""
        return FileError(f"{path} could not be read: {error.strerror}{where}. {remedy}".rstrip())
    if isinstance(error, ImportError):
        return FileError(
            f"{path} needs a library that could not be loaded ({_detail(error)}). Install "
            "napari-restore again."
        )
    if kind.__name__ in _DAMAGE or kind.__module__.partition(".")[0] in _DECODERS:
        return damaged(path, error)
    return FileError(
        f"{path} could not be read ({_detail(error)}). If the microscope's own program opens it, "
        "export it from there as OME-TIFF."
    )


def _is_cache(place: Path) -> bool:
    """Tell the home folder, or a hidden one in it. CuPy makes one as soon as Dask loads it."""
    home = Path(os.path.expanduser("~"))
    if not place.is_relative_to(home):
        return False
    return place == home or place.relative_to(home).parts[0].startswith(".")


def unwritable(path: Path, error: OSError) -> FileError:
    """Make the error for an output that the system has refused."""
    code, remedy = getattr(error, "winerror", None), "Choose another place."
    reason = error.strerror
    if error.errno in _NO_ROOM:
        remedy = "Free some space, or choose another place."
    elif code in _IN_USE:
        reason, remedy = "another program has it open", "Close it there."
    elif code == _TOO_LONG or error.errno == errno.ENAMETOOLONG:
        remedy = "Choose a shorter name."
    elif code and isinstance(error, PermissionError) and path.exists():
        # Windows also denies access when a file, or one in a folder, is open.
        remedy = "Close it in other programs, and check that it is not read-only."
    elif isinstance(error, PermissionError) or error.errno == errno.EROFS:
        remedy = "Choose a folder that you may write in."
    cause = f"{path} could not be written: {str(reason).rstrip('.')}. {remedy}"
    return FileError(Message(cause, "With {resume}, finished tiles are kept."))
