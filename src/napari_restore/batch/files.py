"""Take every series of every input to an output of its own, and go on past failures."""

from __future__ import annotations

import contextlib
import functools
import os
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from .. import io
from ..io import (
    WRITERS,
    Dataset,
    Protected,
    Storage,
    Watch,
    canonical,
    check_output,
    find_datasets,
    is_image,
    look_like_planes,
    reachable,
    read_dataset,
)
from ..messages import Message, Note, as_message, collecting, warn
from .events import Failed, Finished, Listener, Started
from .inputs import accept, find_inputs
from .names import plan_outputs, series_output
from .privacy import without_folders


@dataclass(frozen=True)
class Item:
    """The series with this `index` in a dataset, and where its output goes.

    `input` has watched its files since they were opened.
    """

    dataset: Dataset
    series: io.Series
    index: int
    output: Path
    input: Watch


Work = Callable[[Item], Finished]


@dataclass(frozen=True)
class Batch:
    """Files, folders or patterns, and where their outputs go, with `tag` in their names.

    `helpers` are other files that the work reads, such as a PSF, and `images` are those of the mask
    and the start image, by argument. The fields that follow are the command line's options.
    """

    inputs: Sequence[str]
    output: str
    tag: str
    helpers: Sequence[Path] = ()
    images: dict[str, Path] = field(default_factory=dict)
    format: str | None = None
    series: Sequence[int] | None = None
    axes: str | None = None
    spacing: Sequence[float] | None = None
    overwrite: bool = False
    resume: bool = False
    join: bool | str = False
    storage: Storage = Storage()

    @functools.cached_property
    def outputs(self) -> dict[Dataset, Path]:
        """The output for each dataset among the inputs."""
        named = {canonical(Path(name)) for name in self.inputs if os.path.exists(name)}
        not_inputs = {canonical(path) for path in self._helping} - named
        inputs, found = [], find_inputs(self.inputs)
        for path in found:
            if canonical(path) in not_inputs:
                warn(Note("input_left_out", path=str(path), reason="an option names"))
            elif len(found) > 1 and self._is_earlier_result(path):
                warn(Note("input_left_out", path=str(path), reason="is an earlier result"))
            else:
                inputs.append(path)
        if not inputs:
            raise ValueError("No input is left. Name the images themselves.")
        datasets = find_datasets(inputs, self.join)
        if not self.join and look_like_planes(each.source for each in datasets if not each.others):
            warn(Note("named_like_planes"))
        return plan_outputs(datasets, self.output, self.format, self.tag)

    @functools.cached_property
    def _helping(self) -> list[Path]:
        return [path for each in find_datasets(self.helpers) for path in each.files]

    @property
    def files(self) -> list[Path]:
        """Every file that the batch reads or is to write."""
        inputs = (path for dataset in self.outputs for path in dataset.files)
        return [*inputs, *self._helping, *self.outputs.values()]

    @property
    def names_a_file(self) -> bool:
        """Whether `output` is the name of a file, and not that of a folder."""
        return Path(self.output).suffix.lower() in WRITERS

    def run(
        self, work: Work, listen: Listener, adapt: Callable[[io.Series], io.Series] | None = None
    ) -> tuple[str, list[Failed]]:
        """Work on each series as `adapt` returns it. Return a closing line, and the failures."""
        start, kept, claimed = time.monotonic(), [], set()
        failed: list[Failed] = []
        # A folder that merely holds images is not kept from holding outputs.
        real = (each for each in self.outputs if each.source.is_file() or is_image(each.source))
        protected = Protected([*(path for each in real for path in each.files), *self._helping])

        @contextlib.contextmanager
        def going_on(label: str) -> Iterator[None]:
            try:
                yield
            except Exception as error:  # whatever is wrong with one file, the others may be fine
                prefix = "" if isinstance(error, io.FileError) else f"{label}: "
                failed.append(Failed(label, as_message(error, prefix)))
                listen(failed[-1])

        for number, (dataset, planned) in enumerate(self.outputs.items(), start=1):
            items = {}
            with going_on(str(dataset.source)):
                items = self._items(dataset, planned)
            for label, item in items.items():
                listen(Started(number, len(self.outputs), label, output := item.output))
                is_alone = len(self.outputs) == len(items) == 1
                with going_on(label), collecting([], file=None if is_alone else Path(label).name):
                    if str(output).casefold() in claimed:
                        raise ValueError(f"Another input has taken {output}. Rename one of them.")
                    claimed.add(str(output).casefold())
                    self._check(output, protected)
                    series = replace(item.series, name=without_folders(item.series.name))
                    series = accept(adapt(series) if adapt else series)
                    finished = work(replace(item, series=series))
                    kept.append(finished.kept)
                    listen(finished)
        counts = f"{kept.count(False)} written, "
        counts += f"{sum(kept)} done already, " if any(kept) else ""
        return f"{counts}{len(failed)} failed, in {time.monotonic() - start:.1f} s.", failed

    def write(self, item: Item, data: Any, provenance: str, **fields: Any) -> None:
        """Write an image that was made from an input, and is no restoration of it."""
        item.input.check()
        fields |= {"data": data, "provenance": provenance, "recipe": None, "result_notes": ()}
        series = replace(item.series, **fields)
        options: dict[str, Any] = {"overwrite": self.overwrite, "format": self.format}
        io.write(item.output, series, **options, **vars(self.storage))

    def _check(self, output: Path, protected: Protected) -> None:
        protected.check(output)
        check_output(output, [], overwrite=True)
        if output.exists() and not (self.overwrite or self.resume):
            remedies = "Add {overwrite} to replace it.", "Or add {resume} to skip it."
            raise io.FileError(Message(f"{output} exists already.", *remedies))

    def _items(self, dataset: Dataset, output: Path) -> dict[str, Item]:
        """Open a dataset, and return its chosen series by their labels."""
        path = dataset.source
        if path.is_dir() and not is_image(path):
            raise io.FileError(f"{path} holds no images. For subfolders, give '{path}/**/*'.")
        found = read_dataset(dataset, self.axes, self.spacing, self.join)
        chosen = list(dict.fromkeys(self.series or range(len(found))))
        if not all(type(index) is int and 0 <= index < len(found) for index in chosen):
            remedy = f"{{series}} runs from 0 to {len(found) - 1}."
            raise io.FileError(Message(f"{path} has {len(found)} series.", remedy))
        # The series of a file share it, while each field of a plate has its own folder.
        watch, items = functools.cache(Watch), {}
        named = len(chosen) == 1 and output == reachable(Path(self.output).expanduser())
        is_single = len(found) == 1 or named
        for index in chosen:
            series, own = found[index], output if is_single else series_output(output, index)
            label = str(path) if is_single else f"{path}, series {index}"
            items[label] = Item(
                dataset, series, index, own, watch((series.source, *series.members))
            )
        return items

    def _is_earlier_result(self, path: Path) -> bool:
        """Tell our own outputs from inputs, for when the output folder holds inputs too."""
        inside = canonical(path).is_relative_to(canonical(Path(self.output)))
        try:
            return inside and f"_{self.tag}" in path.name and bool(io.read(path)[0].provenance)
        except io.FileError:
            return False
