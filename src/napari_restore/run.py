"""The steps of a run, in their one order: check, estimate, tile, solve, assemble."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Generic

import numpy as np

from .backend.devices import choose_device, device_namespace, is_compiled
from .backend.limits import memory_below_cap
from .backend.memory import release_host_memory, working_on
from .diagnostics import review
from .estimate.choose import Chooser
from .estimate.haze import Surroundings
from .inputs.checks import check_values, open_source
from .messages import Message, Note
from .model.block import Outcome
from .model.groups import Stored, freeze, group_channels
from .model.model import Model
from .progress import Callback, Monitor, Progress
from .tiling.assembly import restore_lazily, restore_now
from .tiling.job import Job
from .tiling.memory import memory_budget
from .tiling.plan import Tiler, core_sizes, waste_warning

# Choosing a channel's strength takes about as long as restoring this many voxels.
_SEARCH_VOXELS = 2e6


class Restorer(Generic[Stored]):
    """One image with its settings. Making it checks them, before any long work.

    Beyond the arguments of `restore`, `tile` fixes the size of the tiles' cores in Z, Y and X, to
    carry on a run that was begun with them.
    `watch` is told how each tile of a lazy result goes, and can stop one only by raising.
    `remote` says that a cluster does those tiles, so this process's memory cap does not bind them.
    A crop may be given its `surroundings`, to take its haze from.
    """

    def __init__(
        self,
        image: Any,
        settings: Stored,
        *,
        mask: Any = None,
        initial: Any = None,
        device: str = "auto",
        memory: str | int | None = None,
        callback: Callback = None,
        tile: tuple[int, ...] = (),
        watch: Callable[[Progress], None] | None = None,
        remote: bool = False,
        surroundings: Surroundings | None = None,
    ) -> None:
        self.monitor = Monitor(callback, lambda block: self.source.in_result_shape())
        self.source = source = open_source(image, settings, mask, initial, self.monitor.note)
        self._settings, self._groups = settings, group_channels(settings, source)
        self._surroundings, self.mask, self.asked = surroundings, mask, settings
        self.device, self._asked_device = choose_device(device), device
        self._budget = memory_budget(memory, self.device, remote)
        self._watch = watch
        self._tile = tile[-len(source.shape) :]
        # Planning has a GPU compile its kernels, to learn whether they work.
        if self.device == "gpu" and not is_compiled("gpu"):
            self.monitor.step("compiling", share=0)()
        drafts = [
            Tiler(
                replace(g, blur=g.blur.settled(None)), g.noises[0], g.priors[0], source, self.device
            )
            for g in self._groups
        ]
        if tile and self.device == "cpu" and not remote:
            needed = max(each.cost(self._tile) for each in drafts)
            if needed > memory_below_cap():
                cause = f"The tiles that were begun need {needed / 1e6:,.0f} MB of memory"
                remedy = "Raise its cap, or start again with {overwrite} alone."
                raise ValueError(Message(f"{cause}, which this process may not take.", remedy))
        check_values(source, settings)
        self._is_whole = self._sizes(drafts) == source.shape and not source.lazy

    def _sizes(self, tilers: Sequence[Tiler]) -> tuple[int, ...]:
        return self._tile or core_sizes(tilers, self.source.shape, self._budget)

    def estimate(self) -> Stored:
        """Make every automatic choice, and restore nothing."""
        return freeze(self._settings, self.source, self._choose(self.monitor, constrain=False))

    def _choose(self, monitor: Monitor, constrain: bool) -> list[Model]:
        if self.device == "cpu" and not is_compiled("cpu"):
            monitor.step("compiling", share=0)()
        xp, share = device_namespace(self.device), 1 / len(self._groups)
        steps = (monitor.step("", number * share, share) for number in range(len(self._groups)))
        with working_on(self.device):
            return [
                Chooser(group, self.source, xp, self._about(group.channels, step)).model(constrain)
                for group, step in zip(self._groups, steps, strict=True)
            ]

    def _about(self, channels: slice, monitor: Monitor) -> Monitor:
        """Have notes name their channel, if it is one of several and is solved by itself."""
        is_one = channels.stop - channels.start == 1 < self.source.layout.channels
        return replace(monitor, channel=channels.start if is_one else None)

    @functools.cached_property
    def _search_share(self) -> float:
        """The fraction of the work that goes into choosing strengths, roughly."""
        source, searches = self.source, any(group.rule for group in self._groups)
        voxels = 0 if source.lazy else source.image.size / source.layout.channels
        return searches * _SEARCH_VOXELS / (_SEARCH_VOXELS + voxels)

    @functools.cached_property
    def job(self) -> Job:
        """The models and their tiles. The first use makes the automatic choices."""
        source, device = self.source, self.device
        # A constraint on the misfit needs the whole frame at once.
        models = self._choose(self.monitor.step(share=self._search_share), self._is_whole)
        release_host_memory()
        tilers = [Tiler(each, each.noises[0], each.prior, source, device) for each in models]
        sizes = self._sizes(tilers)
        if not self._tile and (warning := waste_warning(tilers, source, sizes, device)):
            self.monitor.note(warning)
        return Job(source, models, tilers, sizes, device, self._surroundings)

    def restore(self, residuals: np.ndarray | None = None) -> Any:
        """Return the restored image, which is lazy if the input is, and fill in `residuals`."""
        job, monitor, start = self.job, self.monitor, self._search_share
        if self.source.lazy:
            return (
                self.source.in_result_shape()
                if monitor.cancelled
                else restore_lazily(job, self._asked_device, self._watch, self._notes)
            )
        with working_on(self.device):
            image = restore_now(job, monitor.step("", start, 1 - start), residuals)
        if monitor.cancelled and len(job.tasks()) > 1:
            monitor.note(Note("cancelled"))
        return image

    def review(self) -> Outcome:
        """Warn of what speaks against the tiles restored so far, and return how they went."""
        job, several = self.job, self.source.layout.channels > 1
        stopped: dict[str, Any] = {"stop_reason": "cancelled"} if self.monitor.cancelled else {}
        for number, model in enumerate(job.models):
            for note in review(replace(job.outcome_of(number), **stopped), self._settings, several):
                self._about(model.channels, self.monitor).note(note)
        return replace(job.outcome_of(), **stopped)

    def _notes(self) -> list[Note]:
        self.review()
        return self.monitor.notes

    def units(self) -> tuple[str, ...]:
        """Say what each channel's values mean."""
        names = (kernel.unit_name for model in self.job.models for kernel in model.blur.own)
        return tuple("counts" if n in self._settings.skip else name for n, name in enumerate(names))

    def frozen(self) -> Stored:
        """Return the settings that repeat this run with no search."""
        implied = self.job.outcome_of().strengths
        models = [
            each.at_strength(implied[first]) if (first := each.channels.start) in implied else each
            for each in self.job.models
        ]
        if not self.source.lazy:
            found = self.source.saturations
            models = [replace(m, saturations=found(m.channels, m.saturations)) for m in models]
        return freeze(self._settings, self.source, models)
