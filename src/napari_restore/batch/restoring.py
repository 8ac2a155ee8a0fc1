"""Restore every file of a batch: in memory, or tile by tile so that it can be resumed."""

from __future__ import annotations

import errno
import functools
import math
import shutil
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from .. import io
from ..backend.arrays import to_host
from ..backend.devices import choose_device
from ..io import Staging, Watch, check_writable, unwritable
from ..messages import Message, Note, as_note, collecting, listening, warn
from ..progress import Progress
from ..result import Recipe, Result
from ..run import Restorer
from ..tiling.memory import memory_budget
from ..workflow.impulses import middle_has_impulses
from ..workflow.report import Report
from ..workflow.request import Request
from ..workflow.skews import as_upright
from ..workflow.values import each_of
from ..workflow.volumes import aligned, read_single
from .companions import Companions, recipe_beside
from .events import Advanced, Failed, Finished, Listener
from .files import Batch, Item
from .fits import Fits
from .names import Outputs
from .provenance import Earlier, Provenance, find_earlier, input_digest, place_digest
from .resuming import Continuation, recipe_to_finish

# An image is restored in memory if the budget holds this many bytes for each voxel.
_BYTES_PER_VOXEL = 128
# A time series beyond this size takes long enough to be worth resuming frame by frame.
_SHORT_SERIES = 2**24


class Runner:
    """Carries out a request. The device and the memory change how, but not what comes of it."""

    def __init__(
        self,
        batch: Batch,
        request: Request,
        listen: Listener,
        device: str = "auto",
        memory: Any = None,
    ) -> None:
        self._plan, self._batch, self._listen = Continuation(batch, request), batch, listen
        self._device, self._memory = device, memory
        self._helpers = Watch(batch.images.values())
        self._images = {name: read_single(path) for name, path in batch.images.items()}
        self._fits = Fits(each=request.refine == "each")

    def run(self, client: Any = None) -> tuple[str, list[Failed]]:
        """Restore the batch, on the cluster of `client` if there is one."""
        self._client, batch = client, self._batch
        self._budget = memory_budget(self._memory, choose_device(self._device), client is not None)
        self._companions = Companions(batch)
        if batch.resume:
            self._take_over()
        complete = functools.partial(self._plan.request.complete, axes_are_given=bool(batch.axes))
        line, failed = batch.run(self._work, self._listen, complete)
        self._companions.close(failed)
        return line, failed

    def _take_over(self) -> None:
        """Look at what earlier runs left, so that the files which they never reached match it."""
        left = map(Outputs().at, self._batch.outputs.values())
        for earlier in filter(None, (find_earlier(path) for paths in left for path in paths)):
            fault = self._plan.objection(earlier)
            if fault and earlier.request and not self._batch.overwrite:
                raise io.FileError(fault)
            if not fault:
                self._fits.recall(earlier)
                self._plan.join(earlier)

    def _work(self, item: Item) -> Finished:
        series, output = item.series, item.output
        assert series.source is not None
        source = f"{input_digest(series.source, series.members)}/{item.index}"
        earlier = self._to_keep(item, source)
        beside = recipe_beside(output)
        if earlier and earlier.finished:
            self._companions.catch_up(item, earlier)
            return Finished(kept=True)
        if beside.exists() and not (self._batch.overwrite or earlier):
            raise io.FileError(Message(f"{beside} exists already. Move it.", "Or add {overwrite}."))
        check_writable(output)
        # What another run puts there from now on is not this one's to replace.
        replaces = bool(earlier) or (self._batch.overwrite and _is_taken(output))
        start, notes = time.monotonic(), list(map(as_note, series.notes))
        names = tuple(channel.name or "" for channel in series.channels if series.length("C") > 1)
        with collecting(notes, channel_names=names):
            result = self._restore(item, source, earlier, replaces, notes)
            summary = Report(result, notes, time.monotonic() - start, names).summary
        notes = [note.about(channel_names=names) for note in notes]
        # Authors edit the methods, so those go only with the output that they describe.
        mode = "w" if self._batch.overwrite or earlier else "x"
        self._companions.write(item, summary, notes, result.methods, mode)
        return Finished(summary)

    def _to_keep(self, item: Item, source: str) -> Earlier | None:
        """Return what an earlier run left that this one builds on, or raise if it is in the way."""
        overwrite, resume, output = self._batch.overwrite, self._batch.resume, item.output
        if not (earlier := find_earlier(output)):
            return None
        if earlier.place and not (self._batch.names_a_file or earlier.is_from(item.dataset)):
            raise io.FileError(
                f"Another run has made {output} from another input. Run this again, and it gets "
                "an output of its own."
            )
        if overwrite and not resume:
            return None
        if not resume:
            remedy = "Add {resume} to finish it, or {overwrite} to start again."
            raise io.FileError(Message(f"{output} is unfinished.", remedy))
        objection = self._plan.objection(earlier, source)
        if objection and not overwrite:
            raise io.FileError(objection)
        return None if objection else earlier

    def _restore(
        self, item: Item, source: str, earlier: Earlier | None, replaces: bool, notes: list[Note]
    ) -> Result:
        series, output, tiles = item.series, item.output, [0, 1]
        beside = recipe_beside(output)
        recipe = recipe_to_finish(earlier, series) if earlier and earlier.memory else None
        begun = earlier if recipe else None
        memory = begun.memory if begun else None if self._fits_in_memory(series) else self._budget

        if not begun:
            _check_room(output, as_upright(series, series.skew))

        def choosing(progress: Progress) -> None:
            self._listen(Advanced(progress.stage, progress.fraction))

        def restoring(progress: Progress) -> None:
            self._listen(Advanced("restoring", (tiles[0] + progress.fraction) / tiles[1]))

        def writing(*done_of_all: int) -> None:
            # `io.write` watches the input only from its own start, and knows of no mask.
            if tiles[0] == 0 or tiles[0] < done_of_all[0] == done_of_all[1]:
                item.input.check()
                self._helpers.check()
            tiles[:] = done_of_all
            self._listen(Advanced("restoring" if memory else "writing", tiles[0] / tiles[1]))

        if begun:
            for note in dict.fromkeys((*begun.notes, Note("resumed"))):
                warn(note)
        elif earlier and earlier.memory:
            warn(Note("begun_again"))
        # Not np.asarray: Dask's pool of threads would hang a process that is forked later.
        load: Any = (lambda data: data) if memory else to_host
        images = {name: load(aligned(image, series)) for name, image in self._images.items()}
        restorer: Callable[..., Restorer[Recipe]] = functools.partial(
            Restorer, **images, device=self._device, memory=self._budget, remote=bool(self._client)
        )

        def check_budget() -> None:
            with listening(lambda note: None):
                unfitted = replace(self._plan.request, refine=False)
                restorer(series.data, unfitted.recipe_for(series))

        self._fits.origin, self._fits.check = None, check_budget
        if recipe is None:
            of_fit = (choosing, images.get("mask"), self._device, self._fits.fitted)
            recipe = self._plan.request.recipe_for(series, *of_fit)
            is_gaussian = each_of(recipe.noise)[0].name == "gaussian"
            if is_gaussian and middle_has_impulses(series.data, series.axes):
                warn(Note("impulses"))
        run = restorer(
            load(series.data),
            recipe,
            callback=choosing if memory else restoring,
            tile=begun.tile if begun else (),
            watch=None if self._client else restoring,
        )
        result = Result._of(run)
        frozen = Recipe.from_json(begun.recipe) if begun else result.recipe
        if beside.exists() and any(map(beside.samefile, self._batch.helpers)):
            frozen.save(beside)  # refuses to replace the user's recipe by another
        text = begun.recipe if begun else frozen.to_json()
        made_from = Provenance(
            request=self._plan.stored,
            input=source,
            place=place_digest(item.dataset.source, output),
            inode=item.dataset.source.stat().st_ino,
            memory=memory,
            fitted_to=self._fits.origin,
            device=result.device,
            units=result.units,
            cores=run.job.sizes if frozen.skew else (),
        )
        provenance = begun.provenance if begun else made_from.to_json()
        series = as_upright(series, frozen.skew)
        series = replace(series, recipe=text, provenance=provenance, result_notes=tuple(notes))
        io.write(
            output,
            replace(series, data=result.image),
            overwrite=replaces,
            resume=bool(begun),
            progress=writing,
            client=self._client,
            format=self._batch.format,
            **vars(self._batch.storage),
        )
        frozen.save(beside, overwrite=True)
        return result

    def _fits_in_memory(self, series: io.Series) -> bool:
        voxels = math.prod(series.data.shape)
        short = series.length("T") == 1 or voxels <= _SHORT_SERIES
        corners = math.prod(as_upright(series, series.skew).data.shape) - voxels
        needed = voxels * _BYTES_PER_VOXEL + 4 * max(corners, 0)
        return self._client is None and short and needed <= self._budget


def _is_taken(output: Path) -> bool:
    return output.is_symlink() or output.exists() or Staging(output).folder.exists()


def _check_room(output: Path, series: io.Series) -> None:
    """Refuse an image whose result, which is built in floats, the disk cannot hold."""
    folder = next(each for each in output.absolute().parents if each.exists())
    needed, free = 4 * math.prod(series.data.shape), shutil.disk_usage(folder).free
    if needed > free:
        cause = f"it needs {needed / 1e6:,.0f} MB and {free / 1e6:,.0f} are free"
        raise unwritable(output, OSError(errno.ENOSPC, cause))
