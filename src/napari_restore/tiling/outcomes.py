"""Gather how the tiles of a lazy result went, from this process, a cluster and earlier runs."""

from __future__ import annotations

import contextlib
import json
import weakref
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import asdict
from pathlib import Path
from queue import SimpleQueue
from typing import Any

from ..messages import Note
from ..model.block import Outcome
from ..model.residuals import ResidualStatistics
from .job import Job, Task

_VERSION = 1
# By the name of the result's layer in a Dask graph.
_ledgers: weakref.WeakValueDictionary[str, Ledger] = weakref.WeakValueDictionary()


class Ledger:
    """Keeps count of the `count` tasks of a lazy result, and has it reviewed after the last.

    While the result is being written, `send` takes each outcome to the writer.
    """

    def __init__(self, name: str, job: Job, review: Callable[[], list[Note]], count: int) -> None:
        self.job, self.review, self._count, self._done = job, review, count, set[Task]()
        self.send: Callable[[str], object] | None = None
        _ledgers[name] = self

    def __getstate__(self) -> dict[str, Any]:
        # A worker sees only some of the tasks, and has no user to tell.
        return vars(self) | {"review": None, "_count": None}

    def add(self, task: Task, parts: dict[Task, Outcome]) -> None:
        """Enter a task that is done, with the outcome of each part that it was cut into."""
        self._done.add(task)
        if send := self.send:
            for part, outcome in parts.items():
                send(_to_line(part, outcome))
        elif len(self._done) == self._count:
            self.review()


@contextlib.contextmanager
def gathering(
    image: Any, log: Path, client: Any, notes: list[Note]
) -> Iterator[Callable[[], None]]:
    """Keep the outcomes of the lazy results in a Dask `image` in `log`, and review them at the end.

    It yields a function to call whenever a block has arrived. The results' notes are added to
    `notes`.
    """
    ledgers = [ledger for name in image.dask.layers if (ledger := _ledgers.get(name))]
    queues = [_queue(client) for _ in ledgers]
    # Kept apart until the end, since each task takes its job to the cluster.
    found: list[dict[Task, Outcome]] = [{} for _ in ledgers]

    def enter(line: str) -> None:
        number, _, text = line.partition(" ")
        with contextlib.suppress(ValueError, IndexError):  # a kill has cut it short
            task, outcome = _from_line(text)
            found[int(number)][task] = outcome

    def gather() -> None:
        for number, queue in enumerate(queues):
            for _ in range(queue.qsize()):
                enter(line := f"{number} {queue.get()}")
                with log.open("a") as file:
                    file.write(f"\n{line}")

    for line in log.read_text("ascii", "replace").splitlines() if ledgers and log.exists() else ():
        enter(line)
    try:
        for ledger, queue in zip(ledgers, queues, strict=True):
            ledger.send = queue.put
        yield gather
    finally:
        for ledger in ledgers:
            ledger.send = None
    for ledger, outcomes in zip(ledgers, found, strict=True):
        ledger.job.outcomes.update(outcomes | ledger.job.outcomes)
        notes += ledger.review()


def _queue(client: Any) -> Any:
    if client is None:
        return SimpleQueue()
    from distributed import Queue

    return Queue(client=client)


def _to_line(task: Task, outcome: Outcome) -> str:
    """Write a task's outcome, without its history."""
    fields = {
        "stop_reason": outcome.stop_reason,
        "iterations": outcome.iterations,
        "untrusted": outcome.untrusted,
        "corrected": outcome.corrected,
        "statistics": {channel: asdict(sums) for channel, sums in outcome.statistics.items()},
    }
    stored = {"version": _VERSION, "task": task, "outcome": fields}
    return json.dumps(stored, default=lambda number: number.item())


def _from_line(line: str) -> tuple[Task, Outcome]:
    stored = json.loads(line)
    (frame, number, core), fields = stored["task"], stored["outcome"]
    fields |= {name: Counter(fields[name]) for name in ("untrusted", "corrected")}
    fields["statistics"] = {
        int(channel): ResidualStatistics(**sums) for channel, sums in fields["statistics"].items()
    }
    return Task(tuple(frame), number, tuple(map(tuple, core))), Outcome(**fields)
