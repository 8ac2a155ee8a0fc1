"""Store values as 16-bit integers, and account for what that changes."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable

import numpy as np

from .._parameters import Declared, parameter
from ..messages import Message, Note

_TOP = np.iinfo(np.uint16).max
# Rounding adds 0.3 of a step to every voxel, which shows in an image with fewer steps than this.
_FEWEST_STEPS = 100


@dataclasses.dataclass(frozen=True)
class Storage(Declared):
    """How the values of an output are stored. These are arguments of `write`."""

    dtype: str = parameter(
        "auto",
        "The type of the stored values. auto keeps the result's, which is float32 as a rule. "
        "An image that is too bright for uint16 stays float32.",
        None,
        choices=("float32", "uint16"),
    )
    intensity_scale: float = parameter(
        1.0,
        "Multiplies the values before they are rounded to uint16, and is recorded in the file.",
        low=0,
        above_low=True,
    )
    compress: bool = parameter(
        False, "Compress OME-TIFF without loss. OME-Zarr always is, and ImageJ's TIFF never.", bool
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.intensity_scale != 1 and self.dtype != "uint16":
            cause = "An intensity scale is for whole numbers only."
            raise ValueError(Message(cause, "Give {dtype} with it.", dtype="uint16"))


@dataclasses.dataclass(frozen=True)
class Loss:
    """The voxels that uint16 would have `clipped`, the `peak`, and whether any is `rounded`."""

    clipped: int
    peak: float
    rounded: bool

    @property
    def overflows(self) -> bool:
        return round(self.peak) > _TOP


def loss_of(block: np.ndarray) -> Loss:
    """Find what `to_uint16` would do to a block."""
    finite, values = np.isfinite(block), np.rint(block)
    return Loss(
        clipped=int(block.size - np.count_nonzero((values >= 0) & (values <= _TOP))),
        peak=float(block.max(where=finite, initial=0)),
        rounded=bool(np.any(values != block, where=finite)),
    )


def total(losses: Iterable[Loss]) -> Loss:
    """Sum up the blocks of an image."""
    losses = list(losses)
    return Loss(
        clipped=sum(loss.clipped for loss in losses),
        peak=max((loss.peak for loss in losses), default=0.0),
        rounded=any(loss.rounded for loss in losses),
    )


def to_uint16(block: np.ndarray) -> np.ndarray:
    """Round and clip a block. NaN becomes 0."""
    return np.clip(np.nan_to_num(np.rint(block), copy=False), 0, _TOP).astype("<u2")


def warning_of(loss: Loss, scale: float) -> Note | None:
    """Say that an image was too bright, clipped or coarsely rounded, and what would serve."""
    # A power of two scales without error, and leaves room for a brighter image of the batch.
    fitting = scale * 2.0 ** math.floor(math.log2(_TOP / loss.peak)) if loss.peak else scale
    if loss.overflows:
        return Note("too_bright", peak=loss.peak, intensity_scale=fitting)
    if loss.clipped:
        return Note("clipped", count=loss.clipped, dtype="float32")
    if loss.peak < _FEWEST_STEPS and loss.rounded:
        return Note("rounded", peak=loss.peak, dtype="float32", intensity_scale=fitting)
    return None
