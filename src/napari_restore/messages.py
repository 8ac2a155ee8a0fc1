"""Notes and errors, whose remedies each front end puts in its own words."""

from __future__ import annotations

import contextlib
import inspect
import json
import string
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar, copy_context
from pathlib import Path
from typing import Any, Self

from .wording import WARNINGS, WORDING

# Spells a setting with its value, or with `...` for any. None means that there is no such control.
Speller = Callable[[str, Any], str | None]
_CONSTANTS = {"None": None, "True": True}

_listener: ContextVar[Callable[[Note], object] | None] = ContextVar("listener", default=None)


class Message(str):
    """A cause, and remedies that name settings in braces. As a string it speaks Python.

    >>> Message("It does not fit.", "Pass {memory} or more.", memory="3GB")
    "It does not fit. Pass memory='3GB' or more."
    """

    cause: str
    remedies: tuple[str, ...]
    settings: dict[str, Any]

    def __new__(cls, cause: str, *remedies: str, **settings: Any) -> Self:
        self = super().__new__(cls, _spell(cause, remedies, settings, _as_argument))
        self.cause, self.remedies, self.settings = cause, remedies, settings
        return self


class Note(Message):
    """Something that was found, assumed or repaired. It is also a string, which is its text.

    Attributes
    ----------
    code : str
        What kind of note it is, such as "saturated". The text may change, but the code stays.
    severity : {"info", "warning"}
        A warning is to be checked before the result is trusted.
    channel : int or None
        The channel that it is about, from 0. None means the whole image, or its only channel.
    values : dict
        The numbers and words that the text was made from.

    Examples
    --------
    >>> note = Note("hot_pixels", channel=1, count=7)
    >>> note.severity, note.values, str(note)
    ('info', {'count': 7}, 'Channel 1: 7 hot or dead pixels were found and masked.')
    """

    code: str
    severity: str
    channel: int | None
    file: str | None
    channel_names: Sequence[str]
    values: dict[str, Any]

    def __new__(
        cls,
        code: str,
        channel: int | None = None,
        file: str | None = None,
        channel_names: Sequence[str] = (),
        **values: Any,
    ) -> Self:
        cause, *remedies = WORDING[code].split(" | ")
        # An error that is given as a value brings its own remedies.
        inner = {name: each for name, each in values.items() if isinstance(each, Message)}
        cause = cause.format(**values | {name: each.cause for name, each in inner.items()})
        settings = values
        for each in inner.values():
            remedies, settings = [*remedies, *each.remedies], settings | each.settings
        owners = [file, None if channel is None else channel_title(channel, channel_names)]
        self = super().__new__(
            cls, ": ".join(filter(None, [*owners, cause])), *remedies, **settings
        )
        self.code, self.channel, self.file, self.values = code, channel, file, values
        self.channel_names = channel_names
        self.severity = "warning" if code in WARNINGS else "info"
        return self

    def __getnewargs_ex__(self) -> tuple[tuple[Any, ...], dict[str, Any]]:
        return (self.code, self.channel, self.file, self.channel_names), self.values

    def about(self, **owner: Any) -> Note:
        """Return this note for another `channel` or `file`, or with the `channel_names`."""
        owner = {"channel": self.channel, "file": self.file} | owner
        owner.setdefault("channel_names", self.channel_names)
        return Note(self.code, **owner, **self.values)

    def to_json(self) -> dict[str, Any]:
        """Return it as JSON data. Its "text" is for readers who have none of our settings."""
        values = {k: v.cause if isinstance(v, Message) else v for k, v in self.values.items()}
        stored: dict[str, Any] = {"code": self.code, "severity": self.severity, "values": values}
        stored |= {"channel": self.channel, "text": for_readers(self.about(file=None))}
        return dict(json.loads(json.dumps(stored, default=lambda number: number.item())))

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Note:
        """Read what `to_json` gave. A note that this version cannot word keeps its text."""
        try:
            values = {k: tuple(v) if type(v) is list else v for k, v in stored["values"].items()}
            return cls(stored["code"], stored["channel"], None, **values)
        except (KeyError, TypeError, ValueError):
            return cls("other", text=str(stored.get("text")))


def channel_title(number: int, names: Sequence[str]) -> str:
    """Call a channel by its name, or else by its number."""
    return (names[number] if number < len(names) else "") or f"Channel {number}"


def _as_argument(name: str, value: Any) -> str:
    if name.startswith("psf_"):
        return f"PSF(..., {name.removeprefix('psf_')}={value == 'yes'})"
    return f"`{name}`" if value is ... else f"{name}={value!r}"


def _spell(cause: str, remedies: Sequence[str], settings: dict[str, Any], spell: Speller) -> str:
    sentences = [cause]
    for remedy in remedies:
        words: list[Any] = []
        for text, name, given, plain in string.Formatter().parse(remedy):
            words.append(text)
            if name:
                value = _CONSTANTS.get(given, given) if given else settings.get(name, ...)
                words.append(str(value) if plain else spell(name, value))
        if None not in words:
            sentences.append("".join(words))
    return " ".join(sentences)


def as_message(what: BaseException | str, prefix: str = "") -> Message:
    """Put a note or an error in words. An error not raised on purpose keeps its type's name."""
    if isinstance(what, MemoryError):
        what = Message("The computer ran out of memory.", "Give a smaller {memory}.")
    elif isinstance(what, ValueError | TypeError | OSError):
        what = what.args[0] if len(what.args) == 1 else str(what)
    elif isinstance(what, BaseException):
        what = f"{type(what).__name__}: {what}"
    message = what if isinstance(what, Message) else Message(str(what))
    return Message(prefix + message.cause, *message.remedies, **message.settings)


def as_note(text: str) -> Note:
    """Return a note as it is, and make one of any other text."""
    return text if isinstance(text, Note) else Note("other", text=text)


def explain(what: BaseException | str, spell: Speller) -> str:
    """Word a note or an error for a front end, without the remedies that it does not offer."""
    message = as_message(what)
    return _spell(message.cause, message.remedies, message.settings, spell)


def for_readers(what: BaseException | str) -> str:
    """Word it for a file or a page, where no setting can be changed."""
    return explain(what, lambda name, value: None)


def warn(note: str) -> None:
    """Tell this thread's listener, or else warn at the line that called the package."""
    if listener := _listener.get():
        listener(as_note(note))
        return
    package, frame, depth = str(Path(__file__).parent), inspect.currentframe(), 1
    while frame and frame.f_back and frame.f_code.co_filename.startswith(package):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(as_note(note), UserWarning, stacklevel=depth)  # noqa: TID251


def warn_of_channels(notes: Sequence[Sequence[Note]]) -> None:
    """Give each channel's notes. One that they all have is given once, for the whole image."""
    for number, own in enumerate(notes):
        for note in own:
            if not all(note in each for each in notes):
                warn(note.about(channel=number))
            elif number == 0:
                warn(note)


@contextlib.contextmanager
def listening(listener: Callable[[Note], object]) -> Iterator[None]:
    """Take the notes of this thread alone, which `warnings.catch_warnings` cannot do."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextlib.contextmanager
def collecting(notes: list[Note], **owner: Any) -> Iterator[None]:
    """Add each note to `notes`, and pass it on as one about this `channel` or `file`."""
    outside = copy_context()

    def take(note: Note) -> None:
        notes.append(note)
        outside.copy().run(warn, note.about(**owner))

    with listening(take):
        yield
