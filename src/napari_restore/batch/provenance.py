"""What an output was made from, stored in it so that resuming can tell whether to keep it."""

from __future__ import annotations

import contextlib
import hashlib
import json
import os
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from .. import io
from ..io import Dataset, Staging, canonical, fingerprint, from_record, is_image, reachable
from ..messages import Note
from ..recipe.migrations import Stored

_VERSION = 2


def input_digest(source: Path, members: Iterable[Path]) -> str:
    """Digest what would show a change to a dataset."""
    return f"{fingerprint(source, members)}/{source.name}"


def place_digest(source: Path, output: Path) -> str:
    """Digest the way from an output to its input. Outputs are shared, so they name no folder."""
    way = str(canonical(source))
    with contextlib.suppress(ValueError):  # they are on two drives
        way = Path(os.path.relpath(way, canonical(output.parent))).as_posix()
    return hashlib.sha256(os.fsencode(way)).hexdigest()


@dataclass(frozen=True, kw_only=True)
class Provenance:
    """How an output was made.

    `request` is JSON data, or only a digest if one of the first two releases made the output.
    `input` and `place` are the digests above, and `inode` tells a moved input from its twin.
    `memory` is the budget of a run in tiles, and `fitted_to` the file that the PSF was fitted to.
    `units` has one entry for each channel. `cores` is the size of the tiles of a skewed stack,
    which the output's chunks do not show.
    """

    request: Stored | str | None = None
    input: str | None = None
    place: str | None = None
    inode: int | None = None
    memory: int | None = None
    fitted_to: str | None = None
    device: str = "cpu"
    units: Sequence[str] = ()
    cores: Sequence[int] = ()

    def to_json(self) -> str:
        return json.dumps({"version": _VERSION, **asdict(self)})


def stored_fields(text: str | None, output: Path) -> Stored:
    """Read the fields of a `Provenance` of any version so far. Any other text gives none."""
    with contextlib.suppress(ValueError, TypeError, KeyError, AttributeError):
        fields = json.loads(text or "")
        if (version := fields.pop("version")) in range(1, _VERSION + 1):
            for step in (_to_version_2,)[version - 1 :]:
                fields = step(fields, output)
            return asdict(Provenance(**fields))
    return {}


def _to_version_2(fields: Stored, output: Path) -> Stored:
    """Version 1 had a digest of the request, and perhaps the way to the input as it is."""
    fields["request"], way = fields.pop("settings"), fields.pop("source", None)
    if way and os.path.exists(source := reachable(output.parent / way)):
        # That of a plate led to the field.
        *_, dataset = source, *filter(is_image, canonical(source).parents)
        fields |= {"place": place_digest(dataset, output), "inode": dataset.stat().st_ino}
    return fields


@dataclass(frozen=True)
class Earlier(Provenance):
    """What a run left at `output`, with the fields of its provenance unless the file is not ours.

    `provenance` is their text, and `state` is what an unfinished output was begun with.
    """

    output: Path
    finished: bool
    recipe: str = ""
    provenance: str = ""
    state: Stored = field(default_factory=dict)
    notes: Sequence[Note] = ()

    @property
    def tile(self) -> tuple[int, ...]:
        """The size of an unfinished output's tiles in Z, Y and X."""
        axes, _, chunks = self.state["layout"]
        return tuple(self.cores or (chunks[axes.index(a)][0] for a in "ZYX" if a in axes))

    def is_from(self, dataset: Dataset) -> bool:
        """Tell whether this was made from a dataset, which may since have changed or moved."""
        source = dataset.source
        if self.input is None or not source.exists():
            return False
        if self.place == place_digest(source, self.output):
            return True
        digest = self.input.rpartition("/")[0]
        is_alike = digest.endswith(f"/{source.name}") and self.inode in (None, source.stat().st_ino)
        return is_alike and digest == input_digest(source, dataset.others)


def find_earlier(output: Path) -> Earlier | None:
    """Look at `output`. An unfinished one is newer than a finished one that it was to replace."""
    staging = Staging(output)
    # A kill can fall between moving the output into place and clearing up after it.
    if staging.done() and not staging.pixels.exists():
        staging.clear()
    finished = not staging.done()
    if finished and not output.exists():
        return None
    with contextlib.suppress(ValueError, TypeError, KeyError):
        state: Any = {} if finished else staging.state() or {}
        record = vars(io.read(output)[0]) if finished else state["record"]
        texts = {name: record[name] for name in ("recipe", "provenance")}
        if fields := stored_fields(texts["provenance"], output):
            notes = (record if finished else from_record(record))["result_notes"]
            return Earlier(output, finished, **fields, **texts, state=state, notes=notes)
    return Earlier(output, finished)
