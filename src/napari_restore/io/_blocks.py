"""Compute the blocks of a Dask array one by one, here or on a cluster."""

from __future__ import annotations

import itertools
from collections.abc import Generator, Iterable, Iterator
from typing import Any

import numpy as np

BlockPlace = tuple[slice, ...]


def regions(chunks: tuple[tuple[int, ...], ...]) -> Iterator[BlockPlace]:
    """Yield where each block lies, in C order."""
    edges = ([0, *itertools.accumulate(lengths)] for lengths in chunks)
    spans = ([slice(*pair) for pair in itertools.pairwise(edge)] for edge in edges)
    return itertools.product(*spans)


def compute_blocks(
    data: Any, numbers: Iterable[int], client: Any = None
) -> Generator[tuple[int, np.ndarray] | None, None, None]:
    """Yield each wanted block with its number, and None now and then while a cluster works."""
    import dask
    from dask.core import flatten
    from dask.optimization import cull

    # Built once: going through data.blocks would walk the whole graph for every block.
    keys = list(flatten(data.__dask_keys__()))
    graph = dict(data.__dask_optimize__(data.__dask_graph__(), keys))
    jobs = ((number, cull(graph, [keys[number]])[0], keys[number]) for number in numbers)
    if client is None:
        # One at a time: a tile uses every core and the whole memory budget by itself.
        for number, tasks, key in jobs:
            yield number, dask.get(tasks, key)
        return

    from distributed import wait

    running: dict[Any, int] = {}
    try:
        while True:
            # Enough to keep every worker busy, and few enough that results do not pile up.
            room = sum(client.nthreads().values()) + 2 - len(running)
            for number, tasks, key in itertools.islice(jobs, max(room, 0)):
                running[client.get(tasks, key, sync=False)] = number
            if not running:
                return
            try:
                with client.as_current():
                    finished = wait(list(running), timeout=1, return_when="FIRST_COMPLETED").done
            except TimeoutError:
                yield None
                continue
            for future in finished:
                yield running.pop(future), future.result()
    finally:
        if running and client.status == "running":
            client.cancel(list(running))
