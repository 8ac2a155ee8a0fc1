"""Restore any tile of an image whose models are known."""

from __future__ import annotations

import functools
import itertools
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..backend.arrays import Array, namespace, on_gpu, to_host
from ..backend.devices import device_namespace
from ..backend.memory import is_out_of_memory, release_gpu_memory
from ..estimate.frames import for_frame
from ..estimate.haze import Surroundings
from ..inputs.screening import CAUSES, PADDING, SATURATED, read_screened
from ..inputs.source import Region, Source
from ..model.block import Outcome, Reading, restore_block, restore_window
from ..model.joined_frames import window
from ..model.model import Model
from ..progress import Monitor
from ..skew.upright import empty_level, set_upright
from .plan import Tiler, spans


class Task(NamedTuple):
    """The `core` of a tile, for the channels of the model with this `number`.

    It is for one `frame`, or for a window's core of frames from that one on.
    """

    frame: tuple[int, ...]
    number: int
    core: Region


@dataclass(frozen=True, eq=False)
class Job:
    """An image, its models with a tiler each, and the size of the tiles' cores.

    `outcomes` holds how each task that this process has done went. With `surroundings`, the
    image is a crop that takes its haze from them.
    """

    source: Source
    models: list[Model]
    tilers: list[Tiler]
    sizes: tuple[int, ...]
    device: str
    surroundings: Surroundings | None = None
    outcomes: dict[Task, Outcome] = field(default_factory=dict)

    @property
    def spans(self) -> list[list[tuple[int, int]]]:
        """The cores' ranges along each spatial axis."""
        return [spans(0, n, size) for n, size in zip(self.source.shape, self.sizes, strict=True)]

    @property
    def frame_steps(self) -> list[int]:
        """The frames in a task along each looped axis. Only along time may there be several."""
        core = window(len(self.sizes))[0] if any(each.temporal for each in self.models) else 1
        return [core if axis == "T" else 1 for axis in self.source.layout.loops]

    @property
    def frame_spans(self) -> list[list[tuple[int, int]]]:
        """The tasks' ranges along each looped axis. A single task must not list them all."""
        lengths = self.source.layout.lengths(self.source.layout.loops)
        return [spans(0, n, step) for n, step in zip(lengths, self.frame_steps, strict=True)]

    def frames_of(self, task: Task, with_overlap: bool = False) -> list[tuple[int, ...]]:
        """List the frames that a task restores, and perhaps those that it also looks at."""
        layout, ranges = self.source.layout, []
        for axis, first, step in zip(layout.loops, task.frame, self.frame_steps, strict=True):
            more = window(len(self.sizes))[1] if with_overlap and axis == "T" else 0
            last = min(first + step + more, layout.length(axis))
            ranges.append(range(max(first - more, 0), last))
        return list(itertools.product(*ranges))

    def tasks(self) -> list[Task]:
        """List every frame, model and core."""
        frames = itertools.product(*([first for first, _ in each] for each in self.frame_spans))
        parts = frames, range(len(self.models)), list(itertools.product(*self.spans))
        return list(itertools.starmap(Task, itertools.product(*parts)))

    def outcome_of(self, number: int | None = None) -> Outcome:
        """Sum up how the tasks done so far went: all, or those of the model with this number."""
        total = Outcome()
        for task, outcome in list(self.outcomes.items()):
            if number in (None, task.number):
                total.add(outcome)
        return total

    def upright(self, image: Array) -> Array:
        """Take a result from the data's grid to its own, which differs for a skewed stack."""
        layout, shear = self.source.layout, self.source.shear
        if not shear:
            return image
        stacks = set_upright(layout.to_canonical(image), shear, self._background, interpolate=False)
        return layout.from_canonical(stacks)

    def _background(self, index: tuple[int, ...]) -> float:
        """Return the level of empty space in one (*frame, channel)."""
        frame, channel = index[:-1], index[-1]
        model = next(each for each in self.models if channel < each.channels.stop)
        model = model.of_channel(channel - model.channels.start)
        (noise,) = for_frame(model, self.source, frame, np, Monitor()).noises
        level = noise.lower_bound
        level = empty_level(self.source.image[index]) if level is None else level
        return float(np.clip(level, *model.bounds_for(noise)))

    def restore(self, task: Task, monitor: Monitor) -> Iterator[tuple[Task, Array, np.ndarray]]:
        """Yield a task's image and residuals: in one piece, or several if the GPU runs short."""
        try:
            piece = self._restore(task, monitor)
        except Exception as error:
            axis = int(np.argmax([stop - start for start, stop in task.core]))
            start, stop = task.core[axis]
            if self.device != "gpu" or not is_out_of_memory(error) or stop - start < 8:
                raise
        else:
            yield task, *piece
            return
        release_gpu_memory()
        for span in spans(start, stop, (stop - start + 1) // 2):
            if not monitor.cancelled:
                half = (*task.core[:axis], span, *task.core[axis + 1 :])
                yield from self.restore(task._replace(core=half), monitor)

    def _restore(self, task: Task, monitor: Monitor) -> tuple[Array, np.ndarray]:
        source, model, xp = self.source, self.models[task.number], device_namespace(self.device)
        tile, core = self.tilers[task.number].tile(task.core), self.frames_of(task)
        kept, around = tile.within(task.core), self.frames_of(task, bool(model.temporal))
        reading, paddings = monitor.step("estimating noise", share=0), {}

        def read(frame: tuple[int, ...], haze: Array | None = None) -> Reading:
            place = (frame, model.channels, tile.region)
            data, causes = read_screened(source, *place, model.saturations, model.padded, xp)
            model_of(frame).correct(data, tile.region)
            counts = to_host(xp.stack([(causes[kept] == code).sum() for code in CAUSES.values()]))
            aside = Counter(dict(zip(CAUSES, counts.tolist(), strict=True)))
            if aside["padding"]:
                paddings[frame] = causes[kept] == PADDING
            data[causes == SATURATED] = math.inf
            if haze is not None:
                data = data - haze
            levels = source.saturations(model.channels, model.saturations)
            if tile.trusted == tile.region:
                return Reading(data, aside, levels)
            masked = xp.full_like(data, xp.nan)
            masked[tile.within(tile.trusted)] = data[tile.within(tile.trusted)]
            return Reading(masked, aside, levels)

        def model_of(frame: tuple[int, ...]) -> Model:
            return for_frame(model, source, frame, xp, reading).placed(tile.region)

        def start(frame: tuple[int, ...]) -> Array | None:
            if source.initial is None:
                return None
            values = source.cut(source.initial, frame, model.channels, tile.region, xp)
            return model_of(frame).in_result_units(xp.nan_to_num(values), inverse=True)

        def home(values: Array) -> Array:
            return (
                namespace(source.image).asarray(values) if on_gpu(source.image) else to_host(values)
            )

        def as_recorded(frame: tuple[int, ...]) -> Array:
            return source.cut(source.image, frame, model.channels, task.core, xp)

        outcome, frames = Outcome(), []
        if model.is_unsolved:
            frames = [(raw, np.zeros(raw.shape, np.float32)) for raw in map(as_recorded, core)]
        if model.temporal:
            first = around.index(core[0])
            starts = None if source.initial is None else xp.stack(list(map(start, around)), axis=2)
            image, residuals, outcome = restore_window(
                [model_of(frame) for frame in around],
                [functools.partial(read, frame) for frame in around],
                starts,
                (*kept[:2], slice(first, first + len(core)), *kept[2:]),
                monitor.showing(lambda values: (task, home(xp.moveaxis(values, 2, 0)))),
            )
            residuals = np.moveaxis(np.broadcast_to(residuals, image.shape), 2, 0)
            frames = list(zip(xp.moveaxis(image, 2, 0), residuals, strict=True))
        for count, frame in enumerate(core[len(frames) :]):
            step = monitor.step("", count / len(core), 1 / len(core))
            step = step.showing(lambda values: (task, home(values)) if len(core) == 1 else None)
            posed, haze = model_of(frame), None
            if self.surroundings:
                posed, haze = self.surroundings.narrowed(posed, frame, tile.region, xp, reading)
            reader = functools.partial(read, frame, haze)
            image, residuals, own = restore_block(posed, reader, start(frame), kept, step)
            frames.append((image, np.broadcast_to(residuals, image.shape)))
            outcome.add(own)
        # Padding is zero, within the bounds that the user gave.
        low, high = model.given_bounds or (None, None)
        for frame, (image, _) in zip(core, frames, strict=True):
            if frame in paddings:
                image[paddings[frame]] = min(
                    max(0.0, low or 0.0), math.inf if high is None else high
                )
            for channel in () if model.is_unsolved else model.skipped:
                image[channel] = as_recorded(frame)[channel]
                outcome.statistics.pop(model.channels.start + channel, None)
        self.outcomes[task] = outcome
        if len(frames) == 1:
            return home(frames[0][0]), frames[0][1]
        images, errors = zip(*frames, strict=True)
        return home(xp.stack(images)), np.stack(errors)
