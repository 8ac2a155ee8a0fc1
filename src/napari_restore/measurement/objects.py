"""The light of labelled objects, as a table."""

from __future__ import annotations

import itertools
import tempfile
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..backend.arrays import is_lazy, to_host
from ..inputs.axes import as_image, colour_part
from ..messages import Message, Note, warn
from ..model.model import Model
from ..progress import Monitor, Progress
from ..psf.peak import full_widths
from ..recipe.settings import Settings
from ..result import Result
from .labels import blocks, find_boxes, fit_labels, numbered
from .photometry import fit_objects
from .recording import Recording
from .shapes import reach
from .skewed import upright_layout
from .table import Table

_COLUMNS = {"label": int, "frame": int, "channel": int, "light": float, "error": float}


def measure(
    image: Any, labels: Any, result: Result, *, callback: Callable[[Progress], object] | None = None
) -> dict[str, np.ndarray]:
    """Measure each object's light above its local background, with a standard error.

    The restored image gives each object's shape. Its light is fitted to the raw image, through the
    PSF and the noise model, so the prior's smoothing does not bias it.

    Parameters
    ----------
    image : array
        The raw image that `result` was made from. A Dask array is read a block at a time.
    labels : array of int
        0 for the background, and a number for each object. It has the result's shape, with or
        without the channel axis, or that of its space alone, which then serves every frame. Light
        within about a PSF's width of a label counts as the object's.
    result : Result
        From `restore`. Voxels that it did not trust, its mask among them, are not used.
    callback : callable, optional
        As for `restore`. If it cancels, the table holds the objects measured so far.

    Returns
    -------
    dict of arrays
        A row for each object in each frame and channel, which `pandas.DataFrame` takes. "label",
        "frame" and "channel" name it. Frames count from 0 over all looped axes, the last fastest.
        "light" is summed over voxels, in the result's units. "error" is one standard error. Both
        are NaN for an object of which the data says nothing. A skipped channel has no rows.

    Raises
    ------
    ValueError, TypeError
        If the labels or the result do not fit the image, or the noise is impulses or speckle.

    Examples
    --------
    >>> import numpy as np, napari_restore as nr
    >>> truth, labels = np.full((48, 48), 10.0), np.zeros((48, 48), int)
    >>> truth[24, 24], labels[22:27, 22:27] = 3010, 1
    >>> psf = nr.psf.gaussian(13, 1.5)
    >>> image = nr.degrade(truth, psf, noise="poisson", seed=0)
    >>> table = nr.measure(image, labels, nr.restore(image, psf, strength=0.05))
    >>> bool(abs(table["light"][0] - 3000) < 3 * table["error"][0] < 400)
    True
    """
    if not isinstance(result, Result):
        raise TypeError(f"result is a {type(result).__name__}, but must be what restore returns.")
    made = result.image, result.recipe, result._mask
    return measure_restored(image, labels, *made, callback).columns


def measure_restored(
    image: Any,
    labels: Any,
    restored: Any,
    recipe: Settings,
    mask: Any = None,
    callback: Callable[[Progress], object] | None = None,
) -> Table:
    """Measure as `measure` does, from a stored result's image and recipe."""
    monitor = Monitor(callback, lambda _: restored, "measuring")
    if np.ndim(image) != np.ndim(restored):
        raise _misfit(np.shape(image), np.shape(restored))
    recording = Recording(image, recipe, mask)
    source, layout, restored = recording.source, recording.source.layout, as_image(restored)
    if source.shear:
        layout = upright_layout(layout, source.shear)
    if restored.shape != (layout.shape if source.shear else source.given.shape):
        raise _misfit(source.given.shape, restored.shape)
    if recipe.masked and source.mask is None:
        raise ValueError(Message("The result was made with a mask.", "Give the same {mask}."))
    restored = layout.to_canonical(restored[colour_part(layout.axes, restored.shape)])
    labels = fit_labels(labels, layout)
    rows: list[tuple[float, ...]] = []
    tasks = list(itertools.product(enumerate(source.frames), recording.models))
    for count, ((number, frame), model) in enumerate(tasks):
        step = monitor.step("", count / len(tasks), 1 / len(tasks))
        if step():
            break
        own = (*frame, model.channels)
        found = _measure_frame(recording, model, frame, labels[own], restored[own], step)
        rows += [(label, number, *rest) for label, *rest in found if rest[0] not in recipe.skip]
    rows.sort(key=lambda row: (row[1], row[2], row[0]))
    table: dict[str, np.ndarray] = {
        name: np.array([row[column] for row in rows], kind)
        for column, (name, kind) in enumerate(_COLUMNS.items())
    }
    if unseen := int(np.isnan(table["light"]).sum()):
        warn(Note("objects_unseen", count=unseen))
    return Table(table, recording.units())


def _misfit(raw: tuple[int, ...], restored: tuple[int, ...]) -> ValueError:
    return ValueError(
        f"The image has shape {raw}, but the result has {restored}. Give the raw image that the "
        "result was made from."
    )


def _measure_frame(
    recording: Recording,
    model: Model,
    frame: tuple[int, ...],
    labels: Any,
    restored: Any,
    monitor: Monitor,
) -> Iterator[tuple[int, int, float, float]]:
    """Yield the label, channel, light and error of each object, for one group of channels."""
    shape, cores = labels.shape[1:], blocks(labels.shape[1:])
    if is_lazy(restored) and len(cores) > 1:
        restored = _on_disk(restored)
    # Channels that are solved together share their objects.
    labels = labels.max(axis=0) if len(labels) > 1 else labels[0]
    names, starts, stops = find_boxes(labels)
    widths = [full_widths(kernel.array) for kernel in model.blur.own]
    # An object's window must hold its neighbours' light, which comes from as far again.
    margin = 3 * np.max([reach(each) for each in widths], axis=0)
    for count, core in enumerate(cores):
        low, high = np.transpose(core)
        mine = ((starts >= low) & (starts < high)).all(axis=1)
        if not mine.any() or monitor.cancelled:
            continue
        low, high = starts[mine].min(axis=0) - margin, stops[mine].max(axis=0) + margin
        region = tuple(zip(low.clip(0).tolist(), np.minimum(high, shape).tolist(), strict=True))
        if model.blur.has_haze:
            region = ((0, shape[0]), *region[1:])
        block = recording.block(model, frame, region)
        specimen = to_host(restored[(slice(None), *itertools.starmap(slice, region))])
        specimen = np.asarray(specimen, block.data.dtype) - block.background
        near, numbers = numbered(labels, region)
        wanted = np.searchsorted(near, names[mine])
        step = monitor.step("", count / len(cores), 1 / len(cores))
        lights, errors = fit_objects(block, specimen, numbers, wanted, widths, step)
        if not monitor.cancelled:
            for channel, *figures in zip(itertools.count(model.channels.start), lights, errors):
                yield from zip(names[mine].tolist(), itertools.repeat(channel), *figures)


def _on_disk(restored: Any) -> np.ndarray:
    """Compute a lazy result once. Blocks overlap, and each would restore its neighbours again."""
    with tempfile.TemporaryFile() as file:
        stored = np.memmap(file, restored.dtype, "w+", shape=restored.shape)
    restored.store(stored, scheduler="synchronous")
    return stored
