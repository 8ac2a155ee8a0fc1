"""The one entry point to restoration."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..backend.arrays import namespace, to_host
from ..backend.devices import choose_device, device_namespace, is_compiled
from ..noise import Noise
from ..priors import Prior
from ..solvers.base import Solver
from .assembly import Assembly, Reporter, unrestored
from .axes import as_image, colour_part, name_axes
from .blurs import lay_out
from .job import Job
from .recipe import Recipe
from .resolve import Group, Resolver, draft_groups, freeze
from .result import Progress, Result
from .source import Source, fit_to_image
from .tiles import Tiler, core_sizes, memory_budget

_UNTRUSTED = {
    "saturated": "{} saturated voxels were not trusted as measurements. Intensities there are estimates.",
    "poisson": "{} hot or dead pixels were found and masked.",
    "speckle": "{} voxels are zero, which speckle cannot give, and were masked.",
}


def restore(
    image: Any,
    psf: Any = None,
    *,
    noise: str | Noise | Sequence[Noise] = "poisson",
    prior: str | Prior | Sequence[Prior] = "auto",
    strength: float | str | Sequence[float] = "auto",
    axes: str | None = None,
    spacing: Sequence[float] | None = None,
    mask: Any = None,
    saturation: float | str | Sequence[float | None] | None = "auto",
    boundary: str = "open",
    bounds: tuple[float | None, float | None] | str | None = "auto",
    solver: str | Solver = "auto",
    initial: Any = None,
    max_iterations: int | None = None,
    tolerance: float | None = None,
    device: str = "auto",
    memory: str | int | None = None,
    callback: Callable[[Progress], object] | None = None,
) -> Result:
    """Remove blur and noise from an image, by minimising ``data + strength * prior``.

    Parameters
    ----------
    image : NumPy, CuPy or Dask array
        Of any real dtype. It is never modified. A Dask array gives a lazy result.
    psf : array, PSF, list or CrossChannelPSF, optional
        The blur, with the image's spatial axes in the same order, or a list of one a channel.
        None only denoises.
    noise : {"poisson", "gaussian", "impulse", "speckle"}, noise object or list of them
        Whatever an object leaves at "auto" is estimated for each channel.
    prior : {"auto", "tv", "hessian", "hybrid", "tgv", "tvq"}, prior object or list of them
        "auto" is chosen along with an automatic strength. With any other strength it is
        ``Hessian(adaptive=True)`` under Poisson noise, and ``TV()`` otherwise.
    strength : float, list of float, "auto" or "discrepancy"
        Larger is smoother. "auto" aims at the least error. "discrepancy" smooths until the data
        term is at the level of the noise.
    axes : str, optional
        A letter for each axis. Z, Y and X are space, C is channel, S is RGB, and any other is
        looped over. It can be left out for YX and ZYX.
    spacing : sequence of float, optional
        The voxel size in µm along each spatial axis, in the order of `axes`.
    mask : array, optional
        True where a voxel is not to be trusted. It has the image's shape, or that of its space.
    saturation : float, list, "auto" or None
        Voxels at or above this level are masked. "auto" looks for a pile-up at the maximum, under
        Poisson noise only.
    boundary : {"open", "periodic", "reflect", "zero"}
        What lies beyond the frame. "open" means more of the specimen, which is unknown.
    bounds : (low, high), "auto" or None
        Limits on the result in input units; either may be None. "auto" is a floor at the offset
        plus the background under Poisson noise, and otherwise none.
    solver : {"auto", "admm", "ladmm", "ppm", "pladmm", "irpamc"} or solver object
        "auto" is ADMM, which takes every problem and is the fastest.
    initial : array, optional
        An image to start from.
    max_iterations : int, optional
        The default is the solver's own: 500 for ADMM.
    tolerance : float, optional
        Stop when iterations change the image by less than this fraction of its contrast. The
        default is the solver's own. 0 runs exactly `max_iterations`.
    device : {"auto", "cpu", "gpu"}
        "auto" takes a GPU if CuPy finds one that works.
    memory : str or int, optional
        The working memory allowed, such as "2GB"; by default half of what is free. A larger job
        is cut into tiles.
    callback : callable, optional
        Called with a progress object that has `stage`, `iteration`, `fraction` and `image()`.
        Returning True stops the run and keeps the result so far.

    Returns
    -------
    Result
        Its `image` has the input's shape and units, offset and background included.

    Raises
    ------
    ValueError, TypeError
        For bad input, before any long work.

    Examples
    --------
    >>> import numpy as np, napari_restore as nr
    >>> truth = np.pad(np.full((24, 24), 200.0), 20, constant_values=10)
    >>> psf = nr.psf.gaussian(9, 1.5)
    >>> image = nr.degrade(truth, psf, noise="poisson", seed=0)
    >>> result = nr.restore(image, psf)
    >>> bool(np.std(result.image - truth) < np.std(image - truth) / 2)
    True
    """
    settings: dict[str, Any] = {
        "noise": noise,
        "prior": prior,
        "strength": strength,
        "axes": axes,
        "spacing": spacing,
        "saturation": saturation,
        "boundary": boundary,
        "bounds": bounds,
        "solver": solver,
        "max_iterations": max_iterations,
        "tolerance": tolerance,
    }
    return execute(
        image,
        Recipe(psf, **settings),
        mask=mask,
        initial=initial,
        device=device,
        memory=memory,
        callback=callback,
    )


class Notes(list[str]):
    """Warns of each thing once, at the caller's line, and keeps it for the result."""

    def __call__(self, text: str) -> None:
        if text not in self:
            self.append(text)
            warnings.warn(text, UserWarning, stacklevel=_depth_of_caller())


def _depth_of_caller() -> int:
    import inspect

    package, frame, depth = str(Path(__file__).parent), inspect.currentframe(), 0
    while frame and frame.f_code.co_filename.startswith(package):
        frame, depth = frame.f_back, depth + 1
    return depth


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
    if np.ma.isMaskedArray(image) and mask is None:
        mask = np.ma.getmaskarray(image)
    image = as_image(image)
    axes = name_axes(image.shape, recipe.axes)
    colours = colour_part(axes, image.shape)
    layout, kernels = lay_out(axes, image[colours].shape, recipe.psf, recipe.spacing, notes)
    arrays = [image[colours]]
    for name, array in (("mask", mask), ("start image", initial)):
        colour_only = array is not None and np.shape(array) == layout.shape
        fitted = (
            array
            if array is None
            else fit_to_image(array, name, axes, layout.shape if colour_only else image.shape)
        )
        arrays.append(fitted if fitted is None else fitted[colours])
    source = Source(
        layout, *(array if array is None else layout.to_canonical(array) for array in arrays)
    )
    if recipe.masked and mask is None:
        notes("The recipe was made with a mask, which it does not hold. Pass mask= to use one.")
    groups = draft_groups(recipe, source, kernels)
    device = choose_device(device)
    budget = memory_budget(memory, device)
    if not source.lazy:
        _check_values(source, groups, notes)
    _plan(source, groups, budget, device)

    report = Reporter(callback, image)
    if not is_compiled(device):
        report("compiling", 0.0)
    # Choosing takes about as long as restoring a few blocks of the size that it works on.
    searched = isinstance(groups[0].model.strengths[0], str)
    start = (
        0.0
        if not searched
        else 1.0
        if source.lazy
        else 1 / (1 + source.image.size / layout.channels / 2e6)
    )
    for number, group in enumerate(groups):

        def watch(stage: str, fraction: float, number: int = number) -> bool:
            return report(stage, start * (number + fraction) / len(groups))

        groups[number] = Resolver(
            recipe, source, group, device_namespace(device), watch, notes
        ).resolve()
    job = _plan(source, groups, budget, device)

    if source.lazy:
        result = unrestored(image)
        if not report.cancelled:
            result = _with_alpha(layout.from_canonical(job.lazy_image()), result, axes)
        reason = "cancelled" if report.cancelled else "lazy"
        return Result(result, freeze(recipe, source, groups), None, {}, reason, device, list(notes))

    assembly = Assembly(job, image, colours, with_evidence)
    assembly.run(report, start)
    longest = assembly.longest
    if longest.strength is not None and len(groups) == 1:
        model = groups[0].model
        groups = [
            replace(
                groups[0], model=replace(model, strengths=(longest.strength,) * len(model.noises))
            )
        ]
    for cause, text in _UNTRUSTED.items():
        if assembly.untrusted[cause]:
            notes(text.format(assembly.untrusted[cause]))
    if report.cancelled and len(job.tasks()) > 1:
        notes("The run was cancelled. Channels, frames and tiles not yet reached hold the input.")
    return Result(
        assembly.image,
        freeze(recipe, source, groups),
        longest.iterations,
        longest.history,
        assembly.stop_reason,
        device,
        list(notes),
        assembly.evidence,
        assembly.residuals,
    )


def _plan(source: Source, groups: list[Group], budget: int, device: str) -> Job:
    tilers = [Tiler(group.model, source.shape, source.dtype.itemsize) for group in groups]
    return Job(source, groups, tilers, core_sizes(tilers, source.shape, budget), device)


def _with_alpha(colours: Any, whole: Any, axes: str) -> Any:
    if colours.shape == whole.shape:
        return colours
    axis = axes.index("S")
    return np.concatenate([colours, whole[(slice(None),) * axis + (slice(3, None),)]], axis)


def _check_values(source: Source, groups: list[Group], note: Callable[[str], None]) -> None:
    """Count the voxels that are not finite, and refuse an image of which nothing is known."""
    xp, broken, trusted = namespace(source.image), 0, False
    for index in np.ndindex(source.image.shape[:-2]):
        known = xp.isfinite(source.image[index])
        broken += known.size - int(to_host(known.sum()))
        if not trusted:
            usable = to_host(known)
            trusted = bool(
                (
                    usable if source.mask is None else usable & (to_host(source.mask[index]) == 0)
                ).any()
            )
    if not trusted:
        cause = "NaN or infinite" if broken == source.image.size else "masked"
        raise ValueError(
            f"Every voxel is {cause}, so there is nothing to restore from. A mask is True where a "
            "voxel is not to be trusted."
        )
    if broken:
        if groups[0].model.solver.name == "ppm":
            raise ValueError(
                "The solver 'ppm' cannot fill in NaN or infinite voxels. Use solver='auto'."
            )
        note(f"{broken} voxels are NaN or infinite, and were treated as masked.")
