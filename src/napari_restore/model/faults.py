"""What the detector, the scanner, the lamp and the stage did to one channel of one frame."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..backend.arrays import Array, namespace
from ..messages import Note
from ..noise import Camera


@dataclass(frozen=True, eq=False)
class Faults:
    """The data is `dark + gains * (moved light) + offsets`, with noise.

    Each of the `offsets` and `gains` broadcasts over the frame, and a gain of NaN marks a dead
    pixel or a dark plane. `plane_shifts` has each plane's shift in pixels along Y and X.
    `line_shifts` has the shift of the even columns along Y and of the even rows along X; the odd
    ones move the other way. `sizes` says how large each fault is, by the code of its note.
    `read_variance` is that of each pixel of a calibrated camera, once corrected.
    """

    dark: float = 0.0
    offsets: tuple[np.ndarray, ...] = ()
    gains: tuple[np.ndarray, ...] = ()
    plane_shifts: np.ndarray | None = None
    line_shifts: tuple[float, float] = (0.0, 0.0)
    sizes: Mapping[str, float] = field(default_factory=dict)
    read_variance: np.ndarray | None = None

    @classmethod
    def of_camera(cls, camera: Camera) -> Faults:
        """Return how each pixel differs from the camera's typical one."""
        dark = camera.typical.dark_level
        offsets = (camera.offset - np.float32(dark),)
        if camera.gain is None:
            return cls(dark, offsets, read_variance=camera.variance)
        gains = np.where(camera.gain, camera.gain, np.nan) / np.float32(camera.typical.gain)
        return cls(dark, offsets, (gains,), read_variance=np.nan_to_num(camera.variance / gains**2))

    @property
    def moves_light(self) -> bool:
        return self.plane_shifts is not None or any(self.line_shifts)

    def correct(self, values: Array, corner: Sequence[int]) -> None:
        """Undo the offsets and gains in place, on a block that starts at `corner` of the frame.

        This is the only place where measured values are changed. Shifts are left to the blur.
        """

        def part(whole: np.ndarray) -> Array:
            return namespace(values).asarray(cut(whole, corner, values.shape), values.dtype)

        for offsets in self.offsets:
            values -= part(offsets)
        for gains in self.gains:
            values -= self.dark
            values /= part(gains)
            values += self.dark


def cut(whole: np.ndarray, corner: Sequence[int], shape: Sequence[int]) -> np.ndarray:
    """Return the part of an array that broadcasts over the frame, for a block of this `shape`."""
    for axis in range(-whole.ndim, 0):
        if whole.shape[axis] > 1:
            # A tile's overlap may come from the frame's other end.
            whole = whole.take(corner[axis] + np.arange(shape[axis]), axis, mode="wrap")
    return whole


def largest(faults: Iterable[Faults]) -> Counter[str]:
    """Return the largest size of each fault, over channels or frames."""
    sizes: Counter[str] = Counter()
    for each in faults:
        sizes |= Counter(each.sizes)
    return sizes


def corrections_made(sizes: Mapping[str, float]) -> list[Note]:
    """Word a note for each fault."""
    return [Note(name, size=size) for name, size in sorted(sizes.items())]
