"""What an output was made from, stored in it so that --resume can tell whether it may be kept."""

from __future__ import annotations

import dataclasses
import json
from pathlib import Path

from napari_restore import io
from napari_restore.io._staging import Staging

_VERSION = 1
_REMEDY = "Go back to what it was made with, choose another output, or add --overwrite."


@dataclasses.dataclass(frozen=True)
class Provenance:
    """Digests of the `settings` and the `input`, and the budget if the run went tile by tile."""

    settings: str
    input: str
    memory: int | None = None

    def to_json(self) -> str:
        return json.dumps({"version": _VERSION, **dataclasses.asdict(self)})


@dataclasses.dataclass(frozen=True)
class Earlier:
    """What an earlier run left at `output`. Its `provenance` is None if the file is not ours."""

    output: Path
    finished: bool
    provenance: Provenance | None
    recipe: str

    def objection(self, settings: str, input: str | None = None) -> str | None:
        """Say why this cannot be kept by a run with these digests, or return None if it can."""
        if self.provenance is None:
            cause = "was not made by a run of this version"
        elif self.provenance.settings != settings:
            cause = "was made with other settings"
        elif input not in (None, self.provenance.input):
            cause = "was made from another input, or the input has changed"
        else:
            return None
        return f"{self.output} {cause}, so --resume cannot keep it. {_REMEDY}"


def find_earlier(output: Path) -> Earlier | None:
    """Look at `output`. An unfinished one is newer than a finished one that it was to replace."""
    staging = Staging(output)
    finished = not staging.done()
    if finished and not output.exists():
        return None
    try:
        record = vars(io.read(output)[0]) if finished else (staging.state() or {})["record"]
        fields = json.loads(record["provenance"])
        if fields.pop("version") == _VERSION:
            return Earlier(output, finished, Provenance(**fields), record["recipe"])
    except (ValueError, TypeError, KeyError):
        pass
    # A kill can fall between moving the output into place and clearing up after it.
    if not finished and not staging.pixels.exists():
        staging.clear()
        return find_earlier(output)
    return Earlier(output, finished, None, "")
