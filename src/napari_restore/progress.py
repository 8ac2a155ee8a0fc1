"""How a run speaks to its caller: progress, cancelling and warnings."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from .messages import Note, as_note, warn


@dataclass(frozen=True)
class Progress:
    """What a `callback` is told after each iteration.

    Attributes
    ----------
    stage : str
        "compiling", "estimating noise", "detecting impulses", "choosing strength" or "restoring";
        and in `refine_psf`, "fitting the PSF".
    iteration : int
        The count within the channel, frame or tile being restored; 0 in the other stages.
    fraction : float
        An estimate of how much of the whole job is done, from 0 to 1. It never falls.
    image : callable
        Returns a copy of the whole result so far. Call it inside the callback.
    """

    stage: str
    iteration: int
    fraction: float
    image: Callable[[], Any] = field(repr=False)


Callback = Callable[[Progress], object] | None


@dataclass
class _Shared:
    fraction: float = 0.0
    cancelled: bool = False
    warns: bool = True
    notes: list[Note] = field(default_factory=list)


@dataclass(frozen=True)
class Monitor:
    """Stands for one step of a run, which takes a `share` of the whole from `start` on.

    `show` turns what the step has so far, or None, into the whole image. Notes are about
    `channel`, unless they name their own.
    """

    callback: Callback = None
    show: Callable[[Any], Any] = lambda block: block
    stage: str = "restoring"
    start: float = 0.0
    share: float = 1.0
    channel: int | None = None
    _shared: _Shared = field(default_factory=_Shared)

    def __post_init__(self) -> None:
        if self.callback is not None and not callable(self.callback):
            raise TypeError(
                f"callback is {self.callback!r}, but must be a function of one argument."
            )

    def __call__(
        self, fraction: float = 0.0, iteration: int = 0, block: Callable[[], Any] = lambda: None
    ) -> bool:
        """Report that `fraction` of this step is done, and tell whether the run is cancelled."""
        shared = self._shared
        if self.callback and not shared.cancelled:
            shared.fraction = min(1.0, max(shared.fraction, self.start + self.share * fraction))
            progress = Progress(self.stage, iteration, shared.fraction, lambda: self.show(block()))
            answer = self.callback(progress)
            # Only a yes cancels, not whatever else a lambda happens to return.
            is_bool = isinstance(answer, bool) or getattr(answer, "dtype", None) == "bool"
            shared.cancelled = is_bool and getattr(answer, "ndim", 0) == 0 and bool(answer)
        return shared.cancelled

    def step(self, stage: str = "", start: float = 0.0, share: float = 1.0) -> Monitor:
        """Return the monitor of a part of this step. With a `share` of 0 it shows no progress."""
        begins = self.start + self.share * start
        return replace(self, stage=stage or self.stage, start=begins, share=self.share * share)

    def quiet(self) -> Monitor:
        """Return a monitor that can cancel, but shows no progress and gives no warnings."""
        return Monitor(lambda _: self.step(share=0)(), _shared=_Shared(warns=False))

    def showing(self, place: Callable[[Any], Any]) -> Monitor:
        """Return a monitor for a step whose blocks `place` turns into those of this one."""
        return replace(self, show=lambda block: self.show(None if block is None else place(block)))

    @property
    def cancelled(self) -> bool:
        return self._shared.cancelled

    @property
    def notes(self) -> list[Note]:
        return self._shared.notes

    def note(self, text: str) -> None:
        """Warn of something once, and keep it."""
        note = as_note(text)
        note = note.about(channel=self.channel) if note.channel is None else note
        if self._shared.warns and note not in self.notes:
            self.notes.append(note)
            warn(note)
