"""Open a TIFF, and raise on the damage that tifffile only logs."""

from __future__ import annotations

import contextlib
import logging
import re
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import tifffile

from .._errors import damaged

_DAMAGE = re.compile(
    "corrupt|missing|invalid (page |value )?offset|failed to (read|reshape)|not match",
    re.IGNORECASE,
)
# Planes that were never stored are counted by the reader, and display settings are not used.
_NO_DAMAGE = re.compile("OME series|MMStack|read_micromanager_metadata")


@contextlib.contextmanager
def open_tiff(path: Path, **options: Any) -> Iterator[tifffile.TiffFile]:
    """Open a file for a block, at whose end the first complaint is raised."""
    with complaints(path), tifffile.TiffFile(path, **options) as file:
        yield file


@contextlib.contextmanager
def complaints(path: Path) -> Iterator[None]:
    """Take what tifffile logs in this thread. It has no other way to tell of damage."""
    thread, found = threading.get_ident(), []

    def collect(record: logging.LogRecord) -> bool:
        if record.thread != thread:
            return True
        message = record.getMessage()
        # Of the tags that can be skipped, only the description (270) says how planes are arranged.
        harmless = "TiffTag" in message and "TiffTag 270" not in message
        if _DAMAGE.search(message) and not (harmless or _NO_DAMAGE.search(message)):
            found.append(re.sub(r"<(tifffile|Tiff)[^>]*>", "", message))
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(collect)
    try:
        yield
    except Exception:
        if not found:
            raise
    finally:
        logger.removeFilter(collect)
    if found:
        raise damaged(path, found[0])
