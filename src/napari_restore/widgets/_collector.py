"""Keep the garbage collector away from napari's objects while jobs run.

A pass over them all stops every thread for long enough to be felt, and the imports and
allocations of a job would set one off.
"""

from __future__ import annotations

import gc
import threading

from qtpy.QtCore import QTimer

from ._worker import Job

_CHECK_MILLISECONDS = 500
_frozen_by_us = False


def freeze() -> None:
    """Leave what exists now out of collections, until no job has run for a moment."""
    global _frozen_by_us
    # Objects that the host program has frozen are not ours to thaw.
    if not _frozen_by_us and not gc.get_freeze_count():
        _frozen_by_us = True
        gc.freeze()
        QTimer.singleShot(_CHECK_MILLISECONDS, _check)


def thaw() -> None:
    """Let everything be collected again."""
    global _frozen_by_us
    if _frozen_by_us:
        _frozen_by_us = False
        gc.unfreeze()


def _check(was_idle: bool = False) -> None:
    idle = not any(isinstance(thread, Job) for thread in threading.enumerate())
    if idle and was_idle:
        thaw()
    elif _frozen_by_us:
        QTimer.singleShot(_CHECK_MILLISECONDS, lambda: _check(idle))
