"""Look for impulse noise in layers."""

from __future__ import annotations

from typing import Any

from ..backend.arrays import is_lazy
from ..messages import Note
from ..noise import Gaussian
from ..workflow.impulses import middle_has_impulses
from ..workflow.values import each_of
from ._stack import Stack


def shows_impulses(stack: Stack) -> bool:
    """Look for impulses in the middle of the first layer's middle plane."""
    part, axes = stack.parts[0], stack.own_axes
    # Reading a lazy result would restore it.
    if not {*"YX"} <= {*axes} or (is_lazy(part.data) and part.record.role == "result"):
        return False
    return middle_has_impulses(part.data, axes)


def impulse_advice(stack: Stack, noise: Any) -> list[Note]:
    """Warn if Gaussian noise was chosen for an image with impulses."""
    return (
        [Note("impulses")]
        if isinstance(each_of(noise)[0], Gaussian) and shows_impulses(stack)
        else []
    )
