"""Compare a request with those that earlier outputs hold, after migrating them."""

from __future__ import annotations

import hashlib
import json
from dataclasses import replace
from typing import Any

from .. import io
from ..io import fingerprint, from_record, to_record
from ..messages import Message, Note, warn
from ..recipe.migrations import Stored
from ..result import Recipe
from ..workflow.request import Request
from ..workflow.skews import as_upright
from .files import Batch
from .provenance import Earlier
from .released import recovered, to_finish

_VERSION = 1
_REMEDIES = "Go back to what it was made with, or choose another output.", "Or add {overwrite}."


class Continuation:
    """The `request` that a batch goes on with, and its JSON, which is `stored` in each output.

    Both are those of the release that began the batch, so that all its files can be compared.
    """

    def __init__(self, batch: Batch, request: Request) -> None:
        self._given = self.request = request
        recipe = json.loads(request.recipe.to_json())
        del recipe["written_by"]
        self._now = {"version": _VERSION, "recipe": recipe, "options": _options(batch, request)}
        self._arrays: dict[str, str] = {}
        self.stored = self._packed(self._now)
        self._known = {json.dumps(self.stored): (self.stored, request)}
        self._refused: set[str] = set()

    def objection(self, earlier: Earlier, input: str | None = None) -> Message | None:
        """Say why an output cannot be kept for the input with this digest, if it cannot."""
        if earlier.request is None:
            cause = "was not made by a run of this or an earlier version"
        elif self._matching(earlier) is None:
            cause = "was made with other settings"
        elif input not in (None, earlier.input):
            cause = "was made from another input, or the input has changed"
        else:
            return None
        return Message(f"{earlier.output} {cause}, so resuming cannot keep it.", *_REMEDIES)

    def join(self, earlier: Earlier) -> None:
        """Go on as an output was made, if the defaults were others then."""
        stored, request = self._matching(earlier) or (self.stored, self.request)
        if self.request is self._given and request != self._given:
            self.stored, self.request = stored, request
            warn(Note("earlier_release"))

    def _matching(self, earlier: Earlier) -> tuple[Stored, Request] | None:
        """Return an output's request, as stored and as migrated, if the given one repeats it."""
        key = json.dumps(earlier.request)
        if key not in self._known and key not in self._refused:
            stored = earlier.request
            if isinstance(stored, str):
                stored = recovered(stored, json.loads(earlier.recipe)["version"], self._now)
                stored = stored and self._packed(stored)
            if stored and (request := self._migrated(stored)):
                self._known[key] = stored, request
            else:
                self._refused.add(key)
        return self._known.get(key)

    def _migrated(self, stored: Stored) -> Request | None:
        if stored["version"] > _VERSION or stored["options"] != self._now["options"]:
            return None
        try:
            old = json.loads(json.dumps(stored["recipe"]), object_hook=self._with_array)
            # A setting that came later may be left at its default, or given its former value.
            former, default = (
                Recipe.from_json(json.dumps(old | {"version": version}))
                for version in (old["version"], self._now["recipe"]["version"])
            )
        except (KeyError, ValueError):  # another PSF, or a later release
            return None
        recipes = (json.loads(each.to_json()) for each in (self._given.recipe, former, default))
        if not _is_either(*recipes):
            return None
        return replace(self._given, recipe=former, **stored.get("implied", {}))

    def _packed(self, request: Stored) -> Stored:
        """Put a digest in place of each PSF's array, which the output holds in its recipe."""

        def with_digest(item: Stored) -> Stored:
            if "mirrored" not in item:
                return item
            digest = hashlib.sha256(item["data"].encode()).hexdigest()
            self._arrays[digest] = item["data"]
            return item | {"data": digest}

        return dict(json.loads(json.dumps(request), object_hook=with_digest))

    def _with_array(self, item: Stored) -> Stored:
        return item | {"data": self._arrays[item["data"]]} if "mirrored" in item else item


def _options(batch: Batch, request: Request) -> Stored:
    """List as JSON data all that decides an output, other than its recipe and its input.

    An option that is not used is left out, so a new one needs no migration.
    """
    storage = batch.storage
    options = {
        "axes": batch.axes,
        "spacing": batch.spacing,
        "chosen": request.chosen or None,
        "saved": request.saved or None,
        "optics": dict(request.optics) or None,
        "images": {name: fingerprint(path) for name, path in batch.images.items()} or None,
        # Compression changes no value.
        "storage": None if storage.dtype == "auto" else [storage.dtype, storage.intensity_scale],
        # The name tells the other formats apart.
        "format": batch.format if batch.format == "imagej" else None,
        "join": batch.join or None,
        "refine": request.refine if request.refine is not True and request.computes_psf else None,
        "extend": request.extend,
        "leaks": request.leaks or None,
        "skip": request.skip,
        "microscope": request.microscope and _digest(request.microscope.as_stored),
        "skew": dict(request.skew) or None,
    }
    return dict(
        json.loads(json.dumps({k: item for k, item in options.items() if item is not None}))
    )


def _digest(stored: Stored) -> str:
    return hashlib.sha256(json.dumps(stored, sort_keys=True).encode()).hexdigest()


def _is_either(item: Any, first: Any, second: Any) -> bool:
    """Tell whether every value in the JSON `item` is the one that `first` or `second` has there."""
    if item in (first, second):
        return True
    three = item, first, second
    if all(isinstance(each, dict) for each in three):
        return all(_is_either(*(each.get(key) for each in three)) for key in item | first | second)
    if all(isinstance(each, list) and len(each) == len(item) for each in three):
        return all(map(_is_either, *three))
    return False


def recipe_to_finish(begun: Earlier, series: io.Series) -> Recipe | None:
    """Return the recipe for the rest of a half-written file, or None if its model has changed."""
    fields = {"voxel_size": begun.state["calibration"][1]} | from_record(begun.state["record"])
    unset: dict[str, Any] = {"recipe": None, "provenance": None, "result_notes": ()}
    series = as_upright(series, series.skew and Recipe.from_json(begun.recipe).skew)
    # A later reader may find other optics in the same file.
    then, now = (
        (to_record(replace(each, **unset, intensity_scale=1)), dict(each.voxel_size))
        for each in (io.Series(series.data, series.axes, **fields), series)
    )
    return to_finish(begun.recipe) if then == now else None
