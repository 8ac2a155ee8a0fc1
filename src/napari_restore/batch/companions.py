"""What goes with each output: its recipe, its methods paragraph, and its part of the page."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from ..io import reachable
from ..messages import Note, as_message, warn
from ..result import Recipe, Result
from ..workflow.report import describe
from . import page
from .events import Failed
from .files import Batch, Item
from .names import companion
from .privacy import for_sharing
from .provenance import Earlier


def recipe_beside(output: Path) -> Path:
    """Name the file that holds an output's recipe."""
    return output.with_name(output.name + ".recipe.json")


class Companions:
    """Writes them for one batch. `shared` words a note for the people they are handed to."""

    def __init__(self, batch: Batch) -> None:
        target = reachable(Path(batch.output).expanduser())
        self._page = page.Page(
            companion(target, "report.html") if batch.names_a_file else target / "report.html"
        )
        self.shared, self._has_written = for_sharing(batch.files), False

    def write(
        self, item: Item, summary: Sequence[str], notes: Iterable[str], methods: str, mode: str
    ) -> None:
        """Describe a new output. Its methods are written in this `mode` of `open`, if any."""
        words = summary, map(self.shared, notes), methods
        description = page.described(item.dataset.source, item.output, *words)
        # The words come first, since only the pictures can be made again after a stop.
        with _optional(self._page.path):
            self._page.add(item.output, description)
        path = companion(item.output, "methods.txt")
        if mode:
            with _optional(path), path.open(mode, encoding="utf-8") as file:
                print(methods, file=file)
        self._draw(item, description)

    def catch_up(self, item: Item, earlier: Earlier) -> None:
        """Write what a finished output lacks because its run was stopped."""
        if not (beside := recipe_beside(item.output)).exists():
            Recipe.from_json(earlier.recipe).save(beside)
        description = self._page.undrawn(item.output)
        if description:
            self._draw(item, description)
        # The outputs of earlier releases hold neither units nor notes.
        elif description == "" and earlier.units:
            recipe, units = Recipe.from_json(earlier.recipe), tuple(earlier.units)
            methods = Result(None, recipe, None, {}, "lazy", earlier.device, [], units).methods
            mode = "" if companion(item.output, "methods.txt").exists() else "x"
            self.write(item, describe(recipe, (), {}), earlier.notes, methods, mode)

    def close(self, failed: Sequence[Failed]) -> None:
        """End the page with the inputs that failed."""
        if self._has_written:
            with _optional(self._page.path):
                messages = [self.shared(each.message) for each in failed]
                self._page.add(self._page.path, page.failures(messages))
                self._page.tidy()

    def _draw(self, item: Item, description: str) -> None:
        self._has_written = True
        with _optional(self._page.path):
            self._page.add(item.output, page.restored(item.series, item.output, description))


@contextlib.contextmanager
def _optional(path: Path) -> Iterator[None]:
    """Write a file whose failure does not undo a finished output."""
    try:
        yield
    except (OSError, ValueError) as error:
        warn(Note("not_written", name=path.name, reason=as_message(error)))
