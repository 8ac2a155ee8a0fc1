"""Carry out a recipe: check, resolve, plan, and then restore now or lazily."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..backend.devices import choose_device, device_namespace, is_compiled
from ..solvers import ADMM, PPM
from .assembly import Assembly, Reporter, unrestored
from .groups import Group, draft_groups, freeze
from .intake import check_room, count_broken, take_in
from .job import Job
from .notes import Notes
from .recipe import Recipe
from .resolve import Resolver
from .result import Progress, Result
from .source import Source
from .tiles import Tiler, core_sizes, memory_budget

# Choosing a channel's strength takes about as long as restoring this many voxels.
_SEARCH_VOXELS = 2e6

_UNTRUSTED = {
    "saturated": (
        "{} saturated voxels were not trusted as measurements. Intensities there are estimates."
    ),
    "blind": "Nothing is trusted in {} channel(s), frame(s) or tile(s), which were left empty.",
    "poisson": "{} hot or dead pixels were found and masked.",
    "speckle": "{} voxels are zero, which speckle cannot give, and were masked.",
}


def execute(
    image: Any,
    recipe: Recipe,
    *,
    mask: Any = None,
    initial: Any = None,
    device: str = "auto",
    memory: str | int | None = None,
    callback: Callable[[Progress], object] | None = None,
    with_evidence: bool = False,
) -> Result:
    """Restore `image` by `recipe`. `with_evidence` also gathers the residuals and their figures."""
    if callback is not None and not callable(callback):
        raise TypeError(f"callback is {callback!r}, but must be a function of one argument.")
    notes = Notes()
    image, source, kernels = take_in(image, recipe, mask, initial, notes)
    groups = draft_groups(recipe, source, kernels)
    device = choose_device(device)
    budget = memory_budget(memory, device)
    # Planned first on the draft, so that a budget too small is refused before any long work.
    draft = _plan(source, groups, budget, device)
    if not source.lazy:
        check_room(image)
        if broken := count_broken(source):
            if isinstance(recipe.solver, PPM):
                raise ValueError(
                    "The solver 'ppm' cannot fill in NaN or infinite voxels. Use solver='auto'."
                )
            notes(f"{broken} voxels are NaN or infinite, and were treated as masked.")

    report = Reporter(callback, image)
    if not is_compiled(device):
        report("compiling", 0.0)
    job = _plan(source, _resolve(draft, recipe, report, notes), budget, device)
    if source.lazy:
        return _lazy_result(job, image, recipe, report.cancelled, notes)
    assembly = Assembly(job, image, with_evidence)
    assembly.run(report, _search_share(draft))
    return _result(job, assembly, recipe, notes)


def _plan(source: Source, groups: list[Group], budget: int, device: str) -> Job:
    tilers = [Tiler(group.model, source.shape, source.dtype.itemsize) for group in groups]
    return Job(source, groups, tilers, core_sizes(tilers, source.shape, budget), device)


def _search_share(draft: Job) -> float:
    """Estimate the fraction of the work that goes into choosing strengths."""
    source = draft.source
    if not any(isinstance(group.model.strengths[0], str) for group in draft.groups):
        return 0.0
    voxels = 0 if source.lazy else source.image.size / source.layout.channels
    return _SEARCH_VOXELS / (_SEARCH_VOXELS + voxels)


def _resolve(draft: Job, recipe: Recipe, report: Reporter, notes: Notes) -> list[Group]:
    source, xp, share = draft.source, device_namespace(draft.device), _search_share(draft)
    # A constraint on the misfit needs the whole frame at once, and gives its strength only when
    # solved. Any other job must have the strength searched for, as it is for ADMM.
    at_once = draft.sizes == source.shape and not source.lazy
    groups = []
    for number, group in enumerate(draft.groups):

        def watch(stage: str, fraction: float, number: int = number) -> bool:
            return report(stage, share * (number + fraction) / len(draft.groups))

        solver = group.model.solver
        if solver.takes_budget and not at_once:
            group = _changed(group, solver=ADMM())
        group = Resolver(recipe, source, group, xp, watch, notes).resolve()
        groups.append(_changed(group, solver=solver))
    return groups


def _changed(group: Group, **changes: Any) -> Group:
    return replace(group, model=replace(group.model, **changes))


def _lazy_result(job: Job, image: Any, recipe: Recipe, cancelled: bool, notes: Notes) -> Result:
    layout, result = job.source.layout, unrestored(image)
    if not cancelled:
        colours = layout.from_canonical(job.lazy_image())
        if colours.shape != image.shape:
            axis = layout.axes.index("S")
            alpha = result[(slice(None),) * axis + (slice(3, None),)]
            colours = np.concatenate([colours, alpha], axis)
        result = colours
    frozen = freeze(recipe, job.source, job.groups)
    reason = "cancelled" if cancelled else "lazy"
    return Result(result, frozen, None, {}, reason, job.device, list(notes))


def _result(job: Job, assembly: Assembly, recipe: Recipe, notes: Notes) -> Result:
    groups = list(job.groups)
    for number, strength in assembly.strengths.items():
        groups[number] = replace(groups[number], model=groups[number].model.at_strength(strength))
    for cause, text in _UNTRUSTED.items():
        if assembly.untrusted[cause]:
            notes(text.format(assembly.untrusted[cause]))
    if assembly.stop_reason == "cancelled" and len(job.tasks()) > 1:
        notes("The run was cancelled. Channels, frames and tiles not yet reached hold the input.")
    return Result(
        assembly.image,
        freeze(recipe, job.source, groups),
        assembly.longest.iterations,
        assembly.longest.history,
        assembly.stop_reason,
        job.device,
        list(notes),
        assembly.evidence,
        assembly.residuals,
    )
