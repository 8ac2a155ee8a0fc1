"""Put a job's tiles together: now into one array, or lazily as a Dask array."""

from __future__ import annotations

import math
import threading
import uuid
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..backend.arrays import Array
from ..backend.devices import choose_device
from ..backend.memory import working_on
from ..inputs.axes import colour_part
from ..messages import Note
from ..progress import Callback, Monitor
from .job import Job, Task
from .outcomes import Ledger

# Dask runs tasks side by side, but the budget is for the process, and one tile uses every core.
_ONE_TILE_AT_A_TIME = threading.RLock()


def restore_now(job: Job, monitor: Monitor, residuals: np.ndarray | None = None) -> Array:
    """Restore every tile, and fill in `residuals`. What a cancel leaves undone holds the input."""
    layout, tasks = job.source.layout, job.tasks()
    # Made when the first tile is done, so that it does not add to a lone tile's peak memory.
    image: Array | None = None

    def put(whole: Array, task: Task, values: Array) -> Array:
        canonical = layout.to_canonical(whole[colour_part(layout.axes, whole.shape)])
        core = (slice(*span) for span in task.core)
        frames = job.frames_of(task)
        index = (
            a if a == b else slice(a, b + 1) for a, b in zip(frames[0], frames[-1], strict=True)
        )
        canonical[(*index, job.models[task.number].channels, *core)] = values
        return whole

    def so_far(piece: tuple[Task, Array] | None) -> Array:
        whole = job.source.unrestored() if image is None else image.copy()
        return job.upright(put(whole, *piece) if piece else whole)

    for count, task in enumerate(tasks):
        if monitor.cancelled:
            break
        step = replace(monitor, show=so_far).step("restoring", count / len(tasks), 1 / len(tasks))
        # Tiles differ in shape, and each shape has its own FFT plans.
        with working_on(job.device):
            for part, values, unexplained in job.restore(task, step):
                image = put(job.source.unrestored() if image is None else image, part, values)
                if residuals is not None:
                    put(residuals, part, unexplained)
        del values, unexplained
    return job.upright(job.source.unrestored() if image is None else image)


def restore_lazily(job: Job, device: str, watch: Callback, review: Callable[[], list[Note]]) -> Any:
    """Return the result as a Dask array, each of whose blocks is one tile's core.

    `device` is what was asked for: whichever process computes a block resolves it for itself.
    `review` is called when every block has been computed here, or the result has been written.
    """
    import dask.array

    source, layout = job.source, job.source.layout
    chunks = (
        *(tuple(stop - start for start, stop in each) for each in job.frame_spans),
        tuple(model.channel_count for model in job.models),
        *(tuple(stop - start for start, stop in each) for each in job.spans),
    )
    meta, name = np.empty((0,) * len(chunks), source.dtype), f"restore-{uuid.uuid4().hex}"
    compute = _Blocks(job, device, watch, Ledger(name, job, review, math.prod(map(len, chunks))))
    blocks = dask.array.map_blocks(compute, chunks=chunks, meta=meta, name=name)
    colours = layout.from_canonical(blocks)
    if colours.shape == source.given.shape:
        return job.upright(colours)
    axis = layout.axes.index("S")
    alpha = source.unrestored()[(slice(None),) * axis + (slice(3, None),)]
    return np.concatenate([colours, alpha], axis)


class _Blocks:
    """Computes one block. It reads its own region, so no neighbour waits in memory."""

    # Not a dataclass: Dask would look inside, and compute the whole input for every block.
    def __init__(self, job: Job, device: str, watch: Callback, ledger: Ledger) -> None:
        self.job, self.device, self.watch, self.ledger = job, device, watch, ledger

    def __dask_tokenize__(self) -> int:
        # Spares Dask from hashing the image: the graph's name is unique already.
        return id(self)

    def __call__(self, block_id: tuple[int, ...]) -> np.ndarray:
        job = replace(self.job, device=choose_device(self.device))
        loops = len(job.source.layout.loops)
        core = tuple(each[i] for each, i in zip(job.spans, block_id[loops + 1 :], strict=True))
        first = tuple(step * i for step, i in zip(job.frame_steps, block_id, strict=False))
        task = Task(first, block_id[loops], core)
        frames = job.frames_of(task)
        with _ONE_TILE_AT_A_TIME, working_on(job.device):
            pieces = list(job.restore(task, Monitor(self.watch)))
            self.ledger.add(task, {part: job.outcomes[part] for part, _, _ in pieces})
        shape = (job.models[task.number].channel_count, *(stop - start for start, stop in core))
        block = np.empty((len(frames), *shape), job.source.dtype)
        for part, values, _ in pieces:
            spans = zip(part.core, core, strict=True)
            block[:, :, *(slice(a - at, b - at) for (a, b), (at, _) in spans)] = values
        return block.reshape(*(b + 1 - a for a, b in zip(first, frames[-1], strict=True)), *shape)
