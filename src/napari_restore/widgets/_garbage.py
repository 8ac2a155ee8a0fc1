"""Put off full garbage collections while work is under way.

One walks all of napari's objects, and stops every thread for a third of a second. `gc.freeze` would
crash napari, which needs its own collection to free a removed layer's textures.
"""

from __future__ import annotations

import contextlib
import gc
import threading
from collections.abc import Iterator

_NEVER = 10**9
# Showing an outcome takes less than this. A widget that is gone by then never calls `resume`.
_GRACE_SECONDS = 5.0

_lock = threading.Lock()
_working: set[int] = set()
_usual: list[tuple[int, int, int]] = []


@contextlib.contextmanager
def deferred() -> Iterator[None]:
    """Hold collections off in this block, and after it until `resume`, or for a few seconds."""
    with _lock:
        _working.add(threading.get_ident())
        if not _usual:
            _usual.append(gc.get_threshold())
            gc.set_threshold(*_usual[0][:2], _NEVER)
    try:
        yield
    finally:
        with _lock:
            _working.remove(threading.get_ident())
        timer = threading.Timer(_GRACE_SECONDS, resume)
        timer.daemon = True
        # No thread starts while Python is ending.
        with contextlib.suppress(RuntimeError):
            timer.start()


def resume() -> None:
    """Allow collections again, unless other work is still under way."""
    with _lock:
        if _usual and not _working:
            gc.set_threshold(*_usual.pop())
