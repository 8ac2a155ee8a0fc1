"""The folder beside an output in which it is built, and from which it can be resumed."""

from __future__ import annotations

import contextlib
import dataclasses
import hashlib
import json
import os
import shutil
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from .._atomic import flush_to_disk, write_atomically
from ._paths import canonical, reachable
from ._series import FileError
from ._storage import Loss

UNFINISHED = ".unfinished"
_VERSION = 1
_OURS = {"lock", "state.json", "blocks", "losses", "outcomes", "pixels", "packed", "replaced"}
_OURS |= {"state.new"}  # which a killed run of an earlier release may have left
# What the Finder and Explorer leave in any folder that they show.
_LITTER = {".DS_Store", "Thumbs.db", "desktop.ini"}
# A virus scanner or a file indexer on Windows holds a new file for a moment.
_PAUSES = (0.1, 0.4, 1.5) if os.name == "nt" else ()
# Looking over an input of many files is slow, so it gets at most this share of a run's time.
_SHARE_FOR_CHECKS = 0.05


def fingerprint(path: Path, members: Iterable[Path] = ()) -> str:
    """Digest the size and time of change of a file or of all in a folder, and of its `members`."""
    total = 0
    for top in (path, *members):
        for file in [top] if top.is_file() else filter(Path.is_file, top.rglob("*")):
            name = file.relative_to(top if top is path else top.parent).as_posix()
            if file is top or not (file.name in _LITTER or file.name.startswith("._")):
                status = file.stat()
                line = f"{name!a} {status.st_size} {status.st_mtime_ns}"
                total ^= int.from_bytes(hashlib.sha256(line.encode()).digest())  # in any order
    return f"{total:064x}"


class InputChanged(FileError):
    """An input was changed or removed while it was being read."""


class Watch:
    """Notices when any of some files or folders is no longer as it was at first."""

    def __init__(self, paths: Iterable[Path | None]) -> None:
        self._first = {path: fingerprint(path) for path in paths if path}
        self._next = 0.0

    @property
    def is_due(self) -> bool:
        """Whether enough time has passed to afford another check."""
        return time.monotonic() >= self._next

    def check(self) -> None:
        """Raise InputChanged if one has changed."""
        start = time.monotonic()
        for path, first in self._first.items():
            with contextlib.suppress(FileNotFoundError):
                if fingerprint(path) == first:
                    continue
            raise InputChanged(
                f"{path} was changed or removed during the run, so no output was made. Run it "
                "again when nothing writes to it."
            )
        self._next = start + (time.monotonic() - start) / _SHARE_FOR_CHECKS


class Staging:
    """Holds the growing `pixels` of `output`, what they are made from, and the blocks done.

    No block is kept that may have been read after one of the `inputs` changed.
    """

    def __init__(self, output: Path, inputs: Iterable[Path | None] = ()) -> None:
        self.output, self._inputs = output, Watch(inputs)
        self.folder = reachable(output.with_name(output.name + UNFINISHED))
        self.pixels = self.folder / "pixels"
        self._state, self._log = self.folder / "state.json", self.folder / "blocks"
        self._losses = self.folder / "losses"
        self.outcomes = self.folder / "outcomes"
        # How much of the log was written before the inputs were last found unchanged.
        self._checked = 0

    def state(self) -> dict[str, Any] | None:
        """Return what `begin` stored, or None if there is nothing to resume."""
        if not (self._state.is_file() and self.pixels.exists()):
            return None
        with contextlib.suppress(ValueError, AttributeError):
            state = json.loads(self._state.read_bytes())
            if state.pop("version", None) == _VERSION:
                return state
        raise FileError(
            f"{self.folder} is damaged or from another version of napari-restore. "
            "Delete it, or overwrite the output to start again."
        )

    @contextlib.contextmanager
    def claimed(self) -> Iterator[None]:
        """Keep other runs out. The system frees the lock if this process is killed."""
        import locket

        if self.folder.is_dir() and any(
            entry.name not in _OURS | _LITTER and not entry.name.startswith(".")
            for entry in self.folder.iterdir()
        ):
            raise FileError(f"{self.folder} holds other files. Move it, or choose another output.")
        self.folder.mkdir(parents=True, exist_ok=True)
        lock = locket.lock_file(str(canonical(self.folder) / "lock"), timeout=0)
        try:
            lock.acquire()
        except locket.LockError:
            raise FileError(f"Another run is writing {self.output}. Wait for it to end.") from None
        self._checked = self._logged()
        try:
            yield
        except Exception:
            # A changed input may be the cause, and may have spoiled the latest blocks in any case.
            self._check_inputs()
            raise
        except BaseException:
            with contextlib.suppress(InputChanged):  # which must not hide Ctrl-C
                self._check_inputs()
            raise
        finally:
            # What holds no finished block is not worth resuming.
            if spent := not self.done():
                self.clear()
            lock.release()
            if spent:
                shutil.rmtree(self.folder, ignore_errors=True)

    def _logged(self) -> int:
        return self._log.stat().st_size if self._log.is_file() else 0

    def _check_inputs(self) -> None:
        try:
            self._inputs.check()
        except InputChanged:
            if self._logged() > self._checked:
                os.truncate(self._log, self._checked)
            raise
        self._checked = self._logged()

    def clear(self) -> None:
        """Forget any earlier attempt."""
        for path in (self._state, self._log, self._losses, self.outcomes, self.pixels):
            _remove(path)
        self._checked = 0

    def begin(self, state: dict[str, Any]) -> None:
        """Record what the pixels are made from, once their empty container exists."""
        write_atomically(self._state, json.dumps({"version": _VERSION, **state}).encode())

    def done(self) -> set[int]:
        """Return the numbers of the blocks that are stored."""
        text = self._log.read_text("ascii", "replace") if self._log.is_file() else ""
        # An entry that was cut short lacks its full stop.
        return {int(word[:-1]) for word in text.split() if word[-1] == "." and word[:-1].isdigit()}

    def mark(self, number: int) -> None:
        """Record that a block is stored."""
        with self._log.open("a") as log:
            log.write(f"\n{number}.")
        if self._inputs.is_due:
            self._check_inputs()

    def add_loss(self, number: int, loss: Loss) -> None:
        """Record what rounding did to a block, before it is marked."""
        with self._losses.open("a") as log:
            log.write("\n" + json.dumps([number, *dataclasses.astuple(loss)]))

    def losses(self) -> list[Loss]:
        """Return what rounding did to each block, in this run or an earlier one."""
        lines = self._losses.read_text("ascii").splitlines() if self._losses.is_file() else []
        rows = (json.loads(line) for line in lines if line.endswith("]"))
        return list({number: Loss(*rest) for number, *rest in rows}.values())

    def publish(self) -> None:
        """Give the finished pixels the name of the output."""
        self._check_inputs()
        for file in filter(Path.is_file, self.pixels.rglob("*")):
            flush_to_disk(file)
        replaced = self.folder / "replaced"
        if self.pixels.is_dir() and os.path.lexists(self.output):
            # A folder cannot be renamed over another, so the old one steps aside first.
            _remove(replaced)
            _move(self.output, replaced)
            try:
                _move(self.pixels, self.output)
            except OSError:
                replaced.rename(self.output)
                raise
        else:
            _move(self.pixels, self.output)
        self.clear()


def _move(path: Path, target: Path) -> None:
    for pause in _PAUSES:
        with contextlib.suppress(PermissionError):
            path.replace(target)
            return
        time.sleep(pause)
    path.replace(target)


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)
