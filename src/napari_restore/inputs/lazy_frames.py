"""Pick frames from a Dask array, at a cost that does not grow with their number."""

from __future__ import annotations

import bisect
import functools
import itertools
from typing import Any

import numpy as np


class LazyFrames:
    """Indexes the leading axes of a Dask `array`, whose own indexing walks all of its chunks."""

    def __init__(self, array: Any) -> None:
        self._array = array

    def __reduce__(self) -> tuple[Any, ...]:
        # Each task of a cluster takes this along, and the spelled-out graph is large.
        return type(self), (self._array,)

    @functools.cached_property
    def _graph(self) -> dict[Any, Any]:
        return dict(self._array.__dask_graph__())

    @functools.cached_property
    def _edges(self) -> list[list[int]]:
        return [[0, *itertools.accumulate(lengths)] for lengths in self._array.chunks]

    def __getitem__(self, frame: tuple[int, ...]) -> Any:
        import dask.array
        from dask.optimization import cull

        array, first, chunks, within = self._array, [], list(self._array.chunks), []
        for axis, (place, edges) in enumerate(zip(frame, self._edges, strict=False)):
            first.append(number := bisect.bisect_right(edges, place) - 1)
            chunks[axis] = (chunks[axis][number],)
            within.append(place - edges[number])
        name = f"frame-{first}-{array.name}"
        aliases = {
            (name, *index): (array.name, *first, *index[len(frame) :])
            for index in np.ndindex(*map(len, chunks))
        }
        graph = cull(self._graph, list(aliases.values()))[0] | aliases
        return dask.array.Array(graph, name, chunks, dtype=array.dtype)[tuple(within)]
