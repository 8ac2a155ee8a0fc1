"""What the detector, the scanner, the lamp and the stage did to one channel of one frame."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..backend.arrays import Array, namespace
from ..messages import Finding

_NOTES = {
    "row_offsets": "The rows have offsets of {:.2g} counts RMS, which were subtracted.",
    "column_offsets": "The columns have offsets of {:.2g} counts RMS, which were subtracted.",
    "row_gains": "The rows differ in brightness by {:.1%}. That was allowed for.",
    "column_gains": "The columns differ in brightness by {:.1%}. That was allowed for.",
    "line_shift": "Every other scan line is shifted by {:.2f} pixels. That was allowed for.",
    "dark_planes": "{} plane(s) had no light at all, and were filled in from their neighbours.",
    "flicker": "The planes flicker by {:.1%}. That was allowed for.",
    "shake": "The planes shake sideways by {:.2f} pixels. That was allowed for.",
    "bleaching": "The stack bleaches by {:.0%} along Z. The result is as bright as its start.",
}


@dataclass(frozen=True, eq=False)
class Faults:
    """The data is `dark + gains * (moved light) + offsets`, with noise.

    Each of the `offsets` and `gains` broadcasts over the frame, and a gain of NaN marks a plane
    that had no light. `plane_shifts` has each plane's shift in pixels along Y and X. `line_shifts`
    has the shift of the even columns along Y and of the even rows along X; the odd ones move the
    other way. `sizes` says how large each fault is, by its key in `_NOTES`.
    """

    dark: float = 0.0
    offsets: tuple[np.ndarray, ...] = ()
    gains: tuple[np.ndarray, ...] = ()
    plane_shifts: np.ndarray | None = None
    line_shifts: tuple[float, float] = (0.0, 0.0)
    sizes: Mapping[str, float] = field(default_factory=dict)

    @property
    def moves_light(self) -> bool:
        return self.plane_shifts is not None or any(self.line_shifts)

    def correct(self, values: Array, corner: Sequence[int]) -> None:
        """Undo the offsets and gains in place, on a block that starts at `corner` of the frame.

        This is the only place where measured values are changed. Shifts are left to the blur.
        """

        def part(whole: np.ndarray) -> Array:
            # A tile's overlap may come from the frame's other end.
            for axis, (first, length) in enumerate(zip(corner, values.shape, strict=True)):
                if whole.shape[axis] > 1:
                    whole = whole.take(first + np.arange(length), axis, mode="wrap")
            return namespace(values).asarray(whole, values.dtype)

        for offsets in self.offsets:
            values -= part(offsets)
        for gains in self.gains:
            values -= self.dark
            values /= part(gains)
            values += self.dark


def largest(faults: Iterable[Faults]) -> Counter[str]:
    """Return the largest size of each fault, over channels or frames."""
    sizes: Counter[str] = Counter()
    for each in faults:
        sizes |= Counter(each.sizes)
    return sizes


def corrections_made(sizes: Mapping[str, float]) -> list[Finding]:
    """Word a note for each fault."""
    return [
        Finding(text.format(sizes[name]), "To leave it in, use {correct}.", correct=None)
        for name, text in _NOTES.items()
        if name in sizes
    ]
