"""Run a job's tiles one after another into one array, reporting progress."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from ..backend.arrays import Array, is_lazy, namespace, to_host
from .axes import colour_part
from .block import Outcome
from .evidence import Evidence
from .job import Job
from .result import Progress
from .source import Region, working_dtype

_STOP_ORDER = ("converged", "max_iterations", "cancelled")


class Reporter:
    """Passes progress to the user's callback, and remembers whether it cancelled."""

    def __init__(self, callback: Callable[[Progress], object] | None, image: Any) -> None:
        self._callback, self._image, self._fraction = callback, image, 0.0
        self.cancelled = False

    def __call__(
        self,
        stage: str,
        fraction: float,
        iteration: int = 0,
        image: Callable[[], Any] | None = None,
    ) -> bool:
        if self._callback and not self.cancelled:
            self._fraction = min(1.0, max(self._fraction, fraction))
            progress = Progress(
                stage, iteration, self._fraction, image or (lambda: unrestored(self._image))
            )
            answer = self._callback(progress)
            # Only a yes cancels, not whatever else a lambda happens to return.
            self.cancelled = isinstance(answer, bool | np.bool_) and bool(answer)
        return self.cancelled


def unrestored(image: Any) -> Any:
    """Return a finite copy of the input, in the result's precision."""
    if is_lazy(image):
        return image.astype(working_dtype(image))
    xp, copy = namespace(image), image.astype(working_dtype(image), order="C")
    copy[~xp.isfinite(copy)] = 0
    return copy


class Assembly:
    """The result of a job in memory. Whatever a cancel leaves undone holds the input."""

    def __init__(self, job: Job, image: Array, with_evidence: bool) -> None:
        self._job, self._input = job, image
        self._colours = colour_part(job.source.layout.axes, image.shape)
        # Made when the first tile is done, so that it does not add to a lone tile's peak memory.
        self._image: Array | None = None
        self.longest = Outcome(None)
        self.stop_reason = _STOP_ORDER[0]
        self.untrusted: Counter[str] = Counter()
        # By group, the strength that a constrained solve turned out to have.
        self.strengths: dict[int, float] = {}
        self.evidence = tuple(Evidence() for _ in range(job.source.layout.channels * with_evidence))
        self.residuals = np.zeros(image.shape, np.float32) if with_evidence else None

    @property
    def image(self) -> Array:
        if self._image is None:
            self._image = unrestored(self._input)
        return self._image

    def _place(self, whole: Array, frame: tuple[int, ...], group: int, core: Region) -> Array:
        canonical = self._job.source.layout.to_canonical(whole[self._colours])
        return canonical[
            (*frame, self._job.groups[group].channels, *(slice(*span) for span in core))
        ]

    def run(self, report: Reporter, start: float) -> None:
        """Restore every tile, with the reported fraction running from `start` to 1."""
        tasks = self._job.tasks()
        for number, task in enumerate(tasks):
            if not report.cancelled:
                share = (1 - start) / len(tasks)
                self._run_task(*task, report, start + number * share, share)
        if report.cancelled:
            self.stop_reason = "cancelled"

    def _run_task(
        self,
        frame: tuple[int, ...],
        group: int,
        core: Region,
        report: Reporter,
        start: float,
        share: float,
    ) -> None:
        def watch(stage: str, iteration: int, done: float, block: Callable[[], Any] | None) -> bool:
            def so_far() -> Array:
                whole = unrestored(self._input) if self._image is None else self._image.copy()
                if block:
                    part, values = block()
                    self._place(whole, frame, group, part)[...] = values
                return whole

            return report(stage, start + share * done, iteration, so_far)

        for part, outcome in self._job.restore(frame, group, core, watch, bool(self.evidence)):
            self._place(self.image, frame, group, part)[...] = outcome.image
            if outcome.data is not None and outcome.predicted is not None:
                members = self._job.groups[group]
                residuals = self._place(self.residuals, frame, group, part)
                for channel, evidence in enumerate(self.evidence[members.channels]):
                    data, predicted = outcome.data[channel], outcome.predicted[channel]
                    noise = members.model.noises[channel]
                    residuals[channel] = evidence.add(
                        data, to_host(outcome.image[channel]), predicted, noise
                    )
            outcome.image = outcome.data = outcome.predicted = None
            self.untrusted += outcome.untrusted
            if outcome.strength is not None:
                self.strengths[group] = outcome.strength
            self.stop_reason = max(self.stop_reason, outcome.stop_reason, key=_STOP_ORDER.index)
            if outcome.iterations >= self.longest.iterations:
                self.longest = outcome
