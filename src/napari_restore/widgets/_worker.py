"""Long work in a thread of its own, which the window polls and so never waits for."""

from __future__ import annotations

import threading
import time
import traceback
from collections.abc import Callable, Collection
from typing import Any

from ..layers import worded
from ..messages import Note, listening
from ..progress import Progress
from ._garbage import deferred

# A picture of the work so far copies the whole result, so it gets only a small share of the time.
_SECONDS_BETWEEN_PICTURES = 0.7
_SHARE_FOR_PICTURES = 0.05
_LONGEST_WAIT_SECONDS = 1.0


class Worker(threading.Thread):
    """Runs ``work(job)``, leaving its progress, warnings and outcome in plain attributes.

    No signal crosses threads, so nothing can arrive at a widget that has been deleted.
    """

    def __init__(self, work: Callable[[Worker], Any], wanted: Callable[[], bool]) -> None:
        super().__init__(name="napari-restore")
        self._work: Callable[[Worker], Any] | None = work
        self._wanted = wanted
        self._stop_asked = threading.Event()
        self._first_shown = threading.Event()
        self._next_picture, self._begun = 0.0, time.monotonic()
        self._pictures: list[Any] = []
        self.lacking: Collection[str] = ()
        self.stage = "preparing"
        self.fraction = 0.0
        self.notes: list[Note] = []
        self.notes_on_choices: list[Note] | None = None
        self.value: Any = None
        self.error: str | None = None

    def run(self) -> None:
        # Dropped here, so that a finished job keeps no image alive.
        work, self._work = self._work, None
        try:
            with deferred(), listening(self.note):
                self.value = work and work(self)
        except Exception as error:  # whatever it is, the user must be told
            self.error = explained(error, self.lacking)

    def cancel(self) -> None:
        """Ask the work to stop at its next report."""
        self._stop_asked.set()
        self._first_shown.set()

    @property
    def cancelled(self) -> bool:
        """Whether to stop: the user asked for it, the window is gone, or the program is ending."""
        return self._stop_asked.is_set() or not (
            self._wanted() and threading.main_thread().is_alive()
        )

    @property
    def seconds(self) -> float:
        """How long the user has waited."""
        return time.monotonic() - self._begun

    def report(self, stage: str, fraction: float = 0.0) -> bool:
        """Say what is being done, and learn whether to stop."""
        self.stage, self.fraction = stage, fraction
        return self.cancelled

    def watcher(self, picture: Callable[[Any], Any] | None = None) -> Callable[[Progress], bool]:
        """Return a callback for `restore`. Now and then it hands the image so far to `picture`."""

        def watch(progress: Progress) -> bool:
            start = time.monotonic()
            if progress.stage == "compiling":
                return self.report("compiling (slow only the first time)")
            if not progress.iteration:
                return self.report(progress.stage, progress.fraction)
            if self.notes_on_choices is None and progress.stage == "restoring":
                self.notes_on_choices = list(self.notes)
            if picture and start > self._next_picture and not self.cancelled:
                self._pictures[:] = [picture(progress.image())]
                cost = time.monotonic() - start
                wait = max(_SECONDS_BETWEEN_PICTURES, cost / _SHARE_FOR_PICTURES)
                # Adding layers is napari's slowest step, and is quicker with the cores to itself.
                self._first_shown.wait(_LONGEST_WAIT_SECONDS)
                self._first_shown.set()
                self._next_picture = time.monotonic() + wait
            stage = f"{progress.stage}, iteration {progress.iteration}"
            return self.report(stage, progress.fraction)

        return watch

    def take_picture(self) -> Any:
        """Return the newest picture once, or None."""
        return self._pictures.pop() if self._pictures else None

    def picture_shown(self) -> None:
        """Let the work go on."""
        self._first_shown.set()

    def note(self, *notes: Note) -> None:
        """Keep notes for the user, each of them once."""
        self.notes = list(dict.fromkeys([*self.notes, *notes]))


def explained(error: Exception, lacking: Collection[str] = ()) -> str:
    """Put an error in terms of the controls, other than those that are `lacking`."""
    # An error that was not raised on purpose leaves its traceback, unless Python is ending and its
    # thread pools refuse work.
    expected = isinstance(error, ValueError | TypeError | OSError | MemoryError)
    if not expected and not getattr(threading, "_SHUTTING_DOWN", False):
        traceback.print_exception(error)
    return worded(error, lacking)
