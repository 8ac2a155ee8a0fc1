"""Write a small file whole or not at all."""

from __future__ import annotations

import os
from pathlib import Path

from .messages import Message


def check_unused(path: Path) -> None:
    """Refuse to replace a file that holds anything."""
    if path.exists() and path.stat().st_size:
        remedies = "Choose another name.", "Or pass {overwrite}."
        raise FileExistsError(Message(f"{path} exists.", *remedies, overwrite=True))


def write_atomically(path: Path, content: bytes) -> None:
    """Replace `path`, so that a kill, a full disk or a power cut leaves the old file or the new."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        draft.write_bytes(content)
        flush_to_disk(draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def flush_to_disk(path: Path) -> None:
    """Wait until the disk holds all that was written to a file."""
    with path.open("r+b") as file:
        os.fsync(file.fileno())
