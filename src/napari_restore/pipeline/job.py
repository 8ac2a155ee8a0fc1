"""Restore any tile of an image whose settings are resolved."""

from __future__ import annotations

import itertools
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..backend.arrays import Array, namespace, on_gpu, to_host
from ..backend.devices import device_namespace, is_out_of_memory, release_gpu_memory
from .block import Outcome, Watch, restore_block
from .groups import Group
from .source import Region, Source
from .tiles import Tiler, spans

# Dask runs tasks side by side, but the budget is for the process, and one tile uses every core.
_ONE_TILE_AT_A_TIME = threading.RLock()


@dataclass(frozen=True, eq=False)
class Job:
    """An image, its groups of channels with a tiler each, and the size of the tiles' cores."""

    source: Source
    groups: list[Group]
    tilers: list[Tiler]
    sizes: tuple[int, ...]
    device: str

    @property
    def spans(self) -> list[list[tuple[int, int]]]:
        """The cores' ranges along each spatial axis."""
        return [spans(0, n, size) for n, size in zip(self.source.shape, self.sizes, strict=True)]

    def restore(
        self, frame: tuple[int, ...], group: int, core: Region, watch: Watch, with_prediction: bool
    ) -> list[tuple[Region, Outcome]]:
        """Restore `core`: in one piece, or in several if the GPU runs out of memory."""
        try:
            return [(core, self._restore(frame, group, core, watch, with_prediction))]
        except Exception as error:
            axis = int(np.argmax([stop - start for start, stop in core]))
            start, stop = core[axis]
            if self.device != "gpu" or not is_out_of_memory(error) or stop - start < 8:
                raise
        release_gpu_memory()
        pieces: list[tuple[Region, Outcome]] = []
        for span in spans(start, stop, (stop - start + 1) // 2):
            half = (*core[:axis], span, *core[axis + 1 :])
            pieces += self.restore(frame, group, half, watch, with_prediction)
            if pieces[-1][1].stop_reason == "cancelled":
                break
        return pieces

    def _restore(
        self, frame: tuple[int, ...], group: int, core: Region, watch: Watch, with_prediction: bool
    ) -> Outcome:
        source, channels, xp = (
            self.source,
            self.groups[group].channels,
            device_namespace(self.device),
        )
        tile = self.tilers[group].tile(core)
        kept = tile.within(core)

        def read() -> Array:
            data = source.read(frame, channels, tile.region, xp)
            if tile.trusted == tile.region:
                return data
            masked = xp.full_like(data, xp.nan)
            masked[tile.within(tile.trusted)] = data[tile.within(tile.trusted)]
            return masked

        def watch_core(
            stage: str, iteration: int, done: float, image: Callable[[], Array] | None
        ) -> bool:
            return watch(
                stage, iteration, done, image and (lambda: (core, self._home(image()[kept])))
            )

        initial = None
        if source.initial is not None:
            initial = xp.nan_to_num(source.cut(source.initial, frame, channels, tile.region, xp))
        outcome = restore_block(
            self.groups[group].model, read, initial, watch_core, with_prediction, kept[1:]
        )
        outcome.image = self._home(outcome.image[kept])
        if outcome.predicted is not None and outcome.data is not None:
            outcome.data, outcome.predicted = (
                to_host(outcome.data[kept]),
                to_host(outcome.predicted[kept]),
            )
        return outcome

    def _home(self, values: Array) -> Array:
        """Move values to where the input lives."""
        return (
            namespace(self.source.image).asarray(values)
            if on_gpu(self.source.image)
            else to_host(values)
        )

    def lazy_image(self) -> Any:
        """Return the canonical result as a Dask array, each of whose blocks is one tile's core."""
        import uuid

        import dask.array

        loops = self.source.image.shape[: len(self.source.layout.loops)]
        chunks = (
            *((1,) * length for length in loops),
            tuple(len(group.model.noises) for group in self.groups),
            *(tuple(stop - start for start, stop in each) for each in self.spans),
        )
        meta = np.empty((0,) * len(chunks), self.source.dtype)
        name = f"restore-{uuid.uuid4().hex}"
        return dask.array.map_blocks(self._block, chunks=chunks, meta=meta, name=name)

    def __dask_tokenize__(self) -> int:
        # Spares Dask from hashing the image: the graph's name is unique already.
        return id(self)

    def _block(self, block_id: tuple[int, ...]) -> np.ndarray:
        """Compute one block. It reads its own region, so no neighbour waits in memory."""
        loops = len(self.source.layout.loops)
        frame, group = block_id[:loops], block_id[loops]
        core = tuple(each[i] for each, i in zip(self.spans, block_id[loops + 1 :], strict=True))
        with _ONE_TILE_AT_A_TIME:
            pieces = self.restore(frame, group, core, lambda *progress: False, False)
        shape = (len(pieces[0][1].image), *(stop - start for start, stop in core))
        block = np.empty(shape, self.source.dtype)
        for part, outcome in pieces:
            index = (
                slice(a - origin, b - origin)
                for (a, b), (origin, _) in zip(part, core, strict=True)
            )
            block[(slice(None), *index)] = outcome.image
        return block[(None,) * loops]

    def tasks(self) -> list[tuple[tuple[int, ...], int, Region]]:
        """List every frame, group and core."""
        cores = list(itertools.product(*self.spans))
        return list(itertools.product(self.source.frames, range(len(self.groups)), cores))
