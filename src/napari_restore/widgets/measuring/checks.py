"""What a reviewer asks of a result: its resolution, a profile, and the standard method."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from ...backend.arrays import is_lazy
from ...layers import Comparison, before_and_after
from .._controls import Form, Row, Text
from .._display import cover
from .._evidence.pictures import Pictures
from .._panel import Panel
from .._worker import Worker
from .profile import ProfileView


class Checks(Form):
    """Three buttons and what they find. `read` gives the comparison, and the result's layers."""

    def __init__(self, panel: Panel, read: Callable[[], tuple[Comparison, Sequence[Any]]]) -> None:
        super().__init__()
        self._panel, self._read = panel, read
        self.iterations: Callable[[], int | None] = lambda: None
        tooltip = "Add faint points to a part of the image, and see how wide they come out."
        self.resolution_button = panel.button("Resolution", tooltip, self._resolve)
        tooltip = "Plot the raw image and its results along a line that you draw."
        self.profile_button = panel.button("Profile", tooltip, self._show_profile)
        tooltip = "Run the standard method with the same PSF, and show it beside this result."
        self.cross_check_button = panel.button("Richardson-Lucy", tooltip, self._cross_check)
        self.add(Row(None, self.resolution_button, self.profile_button, self.cross_check_button))
        self.resolution, self.profile = self.add(Text()), self.add(ProfileView(panel))
        self.pictures = self.add(Form())
        panel.followers.append(self.profile)

    def reset(self) -> None:
        """Forget what was found for another result."""
        self.resolution.say()
        self.pictures.clear()

    def _start(self, work: Callable[[Worker], Any], done: Any, needs: Sequence[Any]) -> None:
        def unless_cancelled(job: Worker) -> Any:
            found = work(job)
            return None if job.cancelled else found

        self._panel.start(unless_cancelled, done, needs)

    def _resolve(self) -> None:
        comparison, layers = self._read()

        def done(gain: Any) -> None:
            self.resolution.say(gain.describe(comparison.raw.channel_titles))
            self._panel.scroll_to(self.resolution)

        self._start(lambda job: comparison.resolution(job.watcher()), done, layers)

    def _show_profile(self) -> None:
        comparison, layers = self._read()
        self.profile.follow(comparison.raw, layers)
        self._panel.message.say(["Drag on the image to draw another line."])
        self._panel.scroll_to(self.profile)

    def _cross_check(self) -> None:
        comparison, layers = self._read()
        restoration, raw = comparison.cross_check(self.iterations()), comparison.raw

        def work(job: Worker) -> Any:
            report = restoration.run(job.watcher())
            images = comparison.restored, report.result.image
            pairs = [] if any(map(is_lazy, images)) else before_and_after(raw, *images)
            return restoration.layers(report, "Richardson-Lucy"), pairs, report.summary[0]

        def done(found: Any) -> Iterator[None]:
            outputs, pairs, summary = found
            added = yield from self._panel.add_layers(outputs)
            self.pictures.clear()
            if pairs:
                cover(added, layers)
                self.pictures.add(Pictures(("Richardson-Lucy", "This result"), pairs))
                self._panel.scroll_to(self.pictures)
            self._panel.tell(summary, names=raw.channel_titles, brief=True)

        self._start(work, done, [*layers, *(part.layer for part in raw.parts)])
