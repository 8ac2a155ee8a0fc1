"""What the user sees: plain lines on standard error, and a progress bar."""

from __future__ import annotations

import sys
from collections.abc import Collection
from typing import Any

from ..batch.events import Advanced, Event, Failed, Finished, Started
from ..messages import explain
from ..progress import Progress
from ..workflow.values import plain
from ._options import flag


class _Log:
    """Gives each state of a bar a line of its own, since a file cannot be redrawn."""

    def write(self, text: str) -> None:
        if text.strip():
            print(text.strip("\r").rstrip(), file=sys.stderr, flush=True)


class Console:
    """Shows messages, in terms of the command's `flags`, and the events of a batch."""

    def __init__(self, flags: Collection[str]) -> None:
        self._flags = flags
        self._bar: Any = None
        self._noted: set[str] = set()

    def spell(self, name: str, value: Any) -> str | None:
        """Spell a setting as an option."""
        if name == "from_beads":
            return "napari-restore psf --beads"
        typed = "" if value is ... or value is True else plain(value).replace(" ", "")
        return f"{flag(name)} {typed}".rstrip() if flag(name) in self._flags else None

    def say(self, what: BaseException | str, prefix: str = "") -> None:
        """Print one line, without breaking a progress bar."""
        from tqdm import tqdm

        tqdm.write(prefix + " ".join(explain(what, self.spell).splitlines()), file=sys.stderr)

    def note(self, text: str) -> None:
        """Show a warning, once for each file."""
        if text not in self._noted:
            self._noted.add(text)
            self.say(text, "  note: ")

    def watch(self, progress: Progress) -> None:
        """Show the progress of work that is no batch."""
        self._advance(f"  {progress.stage}", progress.fraction)

    def __call__(self, event: Event) -> None:
        if isinstance(event, Advanced):
            self._advance(f"  {event.stage}", event.fraction)
            return
        self.close(done=isinstance(event, Finished))
        if isinstance(event, Started):
            self._noted.clear()
            self.say(f"[{event.number}/{event.count}] {event.label} -> {event.output}")
        elif isinstance(event, Failed):
            self.say(event.message, "error: ")
        else:
            for line in event.summary:
                self.say(line, "  ")

    def _advance(self, label: str, fraction: float) -> None:
        from tqdm import tqdm

        if self._bar is None or self._bar.desc != label:
            self.close(done=True)
            terminal = sys.stderr.isatty()
            # From `fraction`, so that work done before a resume does not count towards the rate.
            self._bar = tqdm(
                desc=label,
                file=sys.stderr if terminal else _Log(),
                total=1.0,
                initial=fraction,
                bar_format="{l_bar}{bar}| {elapsed} gone, {remaining} left",
                miniters=0,
                smoothing=0,
                leave=not terminal,
                mininterval=0.2 if terminal else 10,  # a log file needs fewer
            )
        self._bar.update(min(fraction, 1.0) - self._bar.n)

    def close(self, done: bool = False) -> None:
        """Close the progress bar, if there is one."""
        bar, self._bar = self._bar, None
        if bar is not None:
            bar.update(done * (1.0 - bar.n))
            bar.close()
