"""What every widget has: a form that scrolls, and below it Run, Cancel, progress and messages."""

from __future__ import annotations

import contextlib
import itertools
import time
import weakref
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import napari
from magicgui.widgets import Container
from napari.layers import Image, Layer
from psygnal import Signal
from qtpy.compat import isalive
from qtpy.QtCore import QSize, Qt, QTimer
from qtpy.QtWidgets import (
    QApplication,
    QDockWidget,
    QFrame,
    QMainWindow,
    QProgressBar,
    QScrollArea,
    QSizePolicy,
    QTabBar,
)

from ..layers import LayerDataTuple, channels_apart, worded
from ..messages import Note
from ..workflow.report import sort_notes
from . import _garbage
from ._controls import Form, Text, button
from ._display import add_layer
from ._worker import Worker, explained

_POLL_MILLISECONDS = 40
_PROGRESS_SECONDS = 0.3
_OURS, _NUMBERS = "napari_restore_panel", itertools.count(1)
_LAYER_EVENTS = ("data", "scale", "units", "axis_labels", "visible")
# A layer is split when a widget first sees it or never, since it may be in use later.
_SEEN: weakref.WeakSet[Layer] = weakref.WeakSet()


@dataclass
class _Task:
    """A job, the layers that it needs, and what to do in the window as it goes."""

    job: Worker
    done: Callable[[Any], Iterator[None] | None]
    needs: Sequence[Layer]
    picture: Callable[[Any], bool] | None
    undo: Callable[[], None] | None
    abandoned: str | None = None
    unshown: Any = None
    finishing: Iterator[None] | None = None


class _Scroller(QScrollArea):
    def sizeHint(self) -> QSize:
        letter = self.fontMetrics()
        return QSize(48 * letter.horizontalAdvance("n"), 22 * letter.height())

    def minimumSizeHint(self) -> QSize:
        return QSize(42 * self.fontMetrics().horizontalAdvance("n"), 60)

    def viewportEvent(self, event: Any) -> bool:
        # Qt lays a form that only just needs a scroll bar out underneath that bar.
        if event.type() == event.Type.Resize and (form := self.widget()):
            form.setMaximumWidth(max(event.size().width(), form.minimumSizeHint().width()))
        return super().viewportEvent(event)


class Panel(Container):
    """A dock widget that runs one job at a time."""

    action: ClassVar[str] = "Run"
    purpose: ClassVar[str]
    started = Signal()
    closed = Signal()

    def __init__(self, napari_viewer: napari.viewer.Viewer | None = None) -> None:
        super().__init__(labels=False)
        viewer = napari.current_viewer() if napari_viewer is None else napari_viewer
        if viewer is None:
            raise ValueError("A widget needs a viewer. Without one, use napari_restore.layers.")
        # napari's proxy wraps each layer anew, which defeats telling layers apart.
        self.viewer: Any = getattr(viewer, "__wrapped__", viewer)
        self._task: _Task | None = None
        self._starters: list[Any] = []
        self.run_button = self.button(self.action, self.purpose, self.begin)
        self.cancel_button = button("Cancel", "Stop, and keep what there is so far.", self.cancel)
        self.buttons = Container(
            widgets=[self.run_button, self.cancel_button], layout="horizontal", labels=False
        )
        self.buttons.margins = (0, 0, 0, 0)
        self.append(self.buttons)
        self.form, self.footer, self.progress = Form(), Form(), QProgressBar()
        self.progress.setStyleSheet("QProgressBar { min-height: 8px; max-height: 8px; }")
        self.progress.setTextVisible(False)
        self.message = Text()
        self.notes: list[Note] = []
        self.followers: list[Any] = []
        self.native.setProperty(_OURS, next(_NUMBERS))
        self._lay_out()
        self._poller = self.timer(_POLL_MILLISECONDS, self._poll, once=False)
        # Events come in bursts, and in the middle of napari's own bookkeeping.
        self._refresher = self.timer(0, self._follow_layers)
        self.build()
        self._split_channels()
        self._listen()
        self.refresh()
        self._set_busy(False)

    def build(self) -> None:
        """Fill the form."""
        raise NotImplementedError

    def begin(self) -> None:
        """Read the form, and `start` the job."""
        raise NotImplementedError

    def refresh(self) -> None:
        """Follow a change in the viewer's layers."""
        for part in self.followers:
            part.refresh()

    def on_new_data(self, layer: Layer) -> None:
        """Forget what was worked out from a layer's old data."""

    @property
    def busy(self) -> bool:
        """Whether a job is under way."""
        return self._task is not None

    def exists(self) -> bool:
        """Tell whether Qt has not deleted the widget yet."""
        # Qt's own signal for that can fire inside the garbage collector, and crash it.
        return isalive(self.native)

    def button(self, text: str, tooltip: str, action: Callable[[], object]) -> Any:
        """Make a button that attempts `action`, and is disabled while a job is under way."""
        self._starters.append(button(text, tooltip, lambda: self.attempt(action)))
        return self._starters[-1]

    def run(self) -> None:
        """Do what the main button says."""
        self.attempt(self.begin)

    def cancel(self) -> None:
        """Stop the job at its next step."""
        if self._task:
            self._task.job.cancel()
            self.cancel_button.enabled, self._next_progress = False, 0.0

    def attempt(self, action: Callable[[], object]) -> None:
        """Call `action` unless a job is under way, and show its error as a message."""
        if not self.busy:
            with self._errors_shown():
                if self._refresher.isActive():
                    self._refresher.stop()
                    self._follow_layers()
                action()

    def start(
        self,
        work: Callable[[Worker], Any],
        done: Callable[[Any], Iterator[None] | None],
        needs: Sequence[Layer] = (),
        picture: Callable[[Any], bool] | None = None,
        undo: Callable[[], None] | None = None,
    ) -> None:
        """Run `work` in a thread, and then give its value to `done` unless that is None.

        Removing a layer that the job `needs` ends it. `picture` shows what the job has so far,
        and is called again until it returns True. `undo` clears it if the job gives nothing.
        A `done` that yields lets the window answer there, as it must after adding a layer.
        """
        self._task = _Task(Worker(work, self.exists), done, needs, picture, undo)
        self._next_progress = time.monotonic()
        self._set_busy(True)
        self.started.emit()
        self._task.job.start()
        self._poller.start()
        self._show_progress(self._task.job)

    def tell(self, *lines: str, names: Sequence[str] = (), brief: bool = False) -> None:
        """Say how a job on the channels `names` went. If `brief`, its remarks are left out."""
        notes = sort_notes(self.notes, names)
        told = notes.findings + ([] if brief else notes.remarks)
        self.message.say([*lines, *map(worded, told)], list(map(worded, notes.warnings)))

    def depend_on(self, layers: Sequence[Layer]) -> None:
        """End the job under way if one of `layers` is removed, too."""
        if self._task:
            self._task.needs = [*dict.fromkeys((*self._task.needs, *layers))]

    def add_layers(self, layers: Sequence[LayerDataTuple]) -> Generator[None, None, list[Layer]]:
        """Add layers to the viewer, yielding between them, and return them."""
        added: list[Layer] = []
        for layer in layers:
            if added:
                yield
            added.append(add_layer(self.viewer, layer))
        return added

    def timer(self, milliseconds: int, action: Callable[[], object], once: bool = True) -> QTimer:
        """Make a timer that ends with the widget."""
        timer = QTimer(self.native)
        timer.setSingleShot(once)
        timer.setInterval(milliseconds)
        timer.timeout.connect(lambda: action())
        return timer

    def scroll_to(self, widget: Any) -> None:
        """Bring a part of the form into view, once it has been laid out."""
        self._soon(lambda: self._scroller.ensureWidgetVisible(widget, 0, 0))

    def _soon(self, action: Callable[[], object]) -> None:
        timer = self.timer(30, action)
        timer.timeout.connect(timer.deleteLater)
        timer.start()

    def _lay_out(self) -> None:
        page = Form()
        page.add(self.form)
        page.column.addStretch()
        page.column.setContentsMargins(0, 0, 4, 0)
        self._scroller = _Scroller()
        self._scroller.setWidget(page)
        self._scroller.setWidgetResizable(True)
        self._scroller.setFrameShape(QFrame.Shape.NoFrame)
        self._scroller.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        column = self.native.layout()
        column.setContentsMargins(6, 4, 4, 4)
        column.insertWidget(0, self._scroller, 1)
        # Messages go above the controls, which would otherwise move from under the mouse.
        for place, widget in enumerate((self.message, self.progress, self.footer), start=1):
            column.insertWidget(place, widget)
        self.native.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)

    def _emitters(self) -> list[Any]:
        layers = self.viewer.layers
        events = layers.events
        own = [getattr(layer.events, name) for layer in layers for name in _LAYER_EVENTS]
        lists = [events.inserted, events.removed, events.reordered, events.renamed]
        return [*lists, layers.selection.events.changed, *own]

    def _listen(self) -> None:
        for emitter in self._emitters():
            emitter.connect(self._layers_changed)
        self.native_parent_changed.connect(self._parent_changed)
        application: Any = QApplication.instance()
        application.aboutToQuit.connect(self.cancel_button.native.click)

    def _layers_changed(self, event: Any) -> None:
        if not self.exists():
            return
        if event.type == "inserted":
            for name in _LAYER_EVENTS:
                getattr(event.value.events, name).connect(self._layers_changed)
        if event.type == "data":
            self.on_new_data(event.source)
        if event.type == "removed" and self._task and event.value in self._task.needs:
            self._abandon(f"Stopped, because the layer {event.value.name!r} was removed.")
        self._refresher.start()

    def _follow_layers(self) -> None:
        """Refresh, but not among this widget's own new layers, which `done` has yet to explain."""
        if not (self._task and self._task.finishing):
            if self.native.parent():
                self._split_channels()
            self.refresh()

    def _split_channels(self) -> None:
        """Show a TIFF that napari has opened as one grey layer as our own reader would."""
        layers = self.viewer.layers
        # What has been drawn, painted or computed in pixels would no longer lie on the image.
        made = [x for x in layers if x.units[-1] == "pixel" and not x.source.path]
        for layer in [each for each in layers if each not in _SEEN]:
            _SEEN.add(layer)
            if any(not isinstance(x, Image) or x.ndim == layer.ndim for x in made):
                continue
            if channels := channels_apart(layer):
                layers.remove(layer)
                for channel in channels:
                    add_layer(self.viewer, channel)
                self.message.say([f"{layer.name} is now a layer for each channel."])

    def _parent_changed(self) -> None:
        if self.native.parent() is None:
            self._abandon("Stopped, because the widget was closed.")
            self.closed.emit()
        else:
            self._soon(self._share_a_dock)

    def _share_a_dock(self) -> None:
        """Become a tab beside our other widgets: one below the other, they outgrow a laptop."""
        dock, window = self.native.parent(), self.native.window()
        if not (isinstance(dock, QDockWidget) and isinstance(window, QMainWindow)):
            return
        # A tab has no room for the plugin's name, which napari adds to the title.
        dock.setWindowTitle(dock.windowTitle().partition(" (")[0])
        ours: list[Any] = [
            each
            for each in window.findChildren(QDockWidget)
            if each.isVisible() and not each.isFloating() and (inner := each.widget())
            if inner.property(_OURS)
        ]
        # All join the oldest, in whichever order they come here. Raising a dock reorders them.
        oldest = min(ours, key=lambda each: each.widget().property(_OURS), default=dock)
        if oldest is not dock:
            window.tabifyDockWidget(oldest, dock)
            dock.raise_()
            self._soon(self._keep_titles_whole)

    def _keep_titles_whole(self) -> None:
        """Let many tabs scroll, where they would shrink to a few letters each."""
        window = self.native.window()
        for tabs in window.findChildren(QTabBar):
            if tabs.parent() is window:
                tabs.setElideMode(Qt.TextElideMode.ElideNone)
                tabs.setUsesScrollButtons(True)

    def _abandon(self, reason: str) -> None:
        if self._task:
            self._task.abandoned = reason
            self._task.job.cancel()

    @contextlib.contextmanager
    def _errors_shown(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # an error that escaped a Qt slot would end the program
            self.message.say(error=explained(error))

    def _poll(self) -> None:
        task = self._task
        if task is None:
            return
        job = task.job
        if job.is_alive():
            self._show_progress(job)
            if task.unshown is None:
                task.unshown = job.take_picture()
            if task.unshown is not None and task.picture and not job.cancelled:
                picture, task.unshown = task.unshown, None
                with self._errors_shown():
                    if task.picture(picture):
                        job.picture_shown()
                    else:
                        task.unshown = picture
            return
        with self._errors_shown():
            task.finishing = task.finishing or self._finish(task)
            for _ in task.finishing:
                return
        self._poller.stop()
        _garbage.resume()
        self._task = None
        self._set_busy(False)
        self._refresher.start()

    def _finish(self, task: _Task) -> Iterator[None]:
        job = task.job
        if task.abandoned or job.error or job.value is None:
            lines = [] if job.error else [task.abandoned or "Cancelled."]
            self.message.say(lines, error=job.error or "")
            if task.undo:
                task.undo()
        else:
            self.notes = job.notes
            self.tell()
            yield from task.done(job.value) or ()

    def _show_progress(self, job: Worker) -> None:
        # Seldom, and with no animation: each repaint redraws the canvas too, which takes a whole
        # core where OpenGL runs in software.
        now = time.monotonic()
        if now < self._next_progress:
            return
        self._next_progress = now + _PROGRESS_SECONDS
        stage = "stopping" if job.cancelled else job.stage
        self.progress.setValue(round(100 * job.fraction))
        text = f"{stage[0].upper()}{stage[1:]}… {job.seconds:.0f} s"
        if text != self.message.plain:
            self.message.say([text])

    def _set_busy(self, busy: bool) -> None:
        self.cancel_button.enabled = busy
        self.progress.setHidden(not busy)
        for starter in self._starters:
            starter.enabled = not busy
