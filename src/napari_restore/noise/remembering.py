"""Measure the same blocks once, though the PSF's fit and the run that follows both ask."""

from __future__ import annotations

import functools
import hashlib
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

import numpy as np

Measure = TypeVar("Measure", bound=Callable[..., Any])


@functools.lru_cache(maxsize=64, typed=True)
def _answers(*key: Any, **options: Any) -> list[Any]:
    """Return a list that holds the answer, once it is known. The key holds no image."""
    return []


def remembered(measure: Measure) -> Measure:
    """Cache a pure function of blocks and numbers by the blocks' values. Never alter its result."""

    @functools.wraps(measure)
    def cached(blocks: Sequence[np.ndarray], *numbers: Any, **options: Any) -> Any:
        contents = tuple(
            (each.shape, each.dtype, hashlib.sha256(np.ascontiguousarray(each).data).digest())
            for each in blocks
        )
        if not (found := _answers(measure, contents, *numbers, **options)):
            found.append(measure(blocks, *numbers, **options))
        return found[0]

    return cast(Measure, cached)
