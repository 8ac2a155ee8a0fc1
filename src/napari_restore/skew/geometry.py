"""Where the planes of a skewed stack lie: in µm as the user states it, and in pixels."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, MISSING, dataclass, replace
from typing import ClassVar

import numpy as np

from .._parameters import Declared, parameter
from ..backend.arrays import Array, namespace
from ..messages import Message

# In pixels: what rounding may add to a place that is meant to be whole.
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Skew(Declared):
    """The scan of a lattice or oblique-plane microscope, whose stage moves at an angle.

    Plane k lies at Z = k step sin(angle), with its first pixel at k step cos(angle) along `axis`.

    Parameters
    ----------
    angle_deg : float
        The angle between the stage's travel and the planes. Above 90, the planes move towards
        the start of `axis`: 148.5 is 31.5 scanned the other way.
    step_um : float
        How far the stage moves from one plane to the next.
    axis : {"X", "Y"}
        The axis of the image along which the planes are displaced.
    direction : {"check", "find", "trust"}
        What `restore` does if the planes plainly move the other way: refuse, follow the image, or
        go by the angle all the same.
    coverslip : bool
        Turn the result so that its planes are parallel to the stage's travel, with cubic voxels.

    Examples
    --------
    >>> round(Skew(30, 0.4).plane_step_um, 3)
    0.2
    """

    name: ClassVar[str] = "skew"

    angle_deg: float = parameter(
        MISSING, "Angle between the stage's travel and the planes.", unit="°", low=1, high=179
    )
    step_um: float = parameter(
        MISSING, "How far the stage moves between planes.", unit="µm", low=0, above_low=True
    )
    axis: str = parameter("X", "The axis along which the planes move.", None, choices=("X", "Y"))
    _: KW_ONLY
    direction: str = parameter(
        "check",
        "If the planes plainly move the other way: refuse, follow the image, or trust the angle.",
        None,
        choices=("check", "find", "trust"),
    )
    coverslip: bool = parameter(False, "Turn the result parallel to the coverslip.", bool)

    def __post_init__(self) -> None:
        if isinstance(self.axis, str):
            object.__setattr__(self, "axis", self.axis.upper())
        super().__post_init__()

    def agrees_with(self, z_step_um: float) -> bool:
        """Tell whether a file's Z step is the stage's or the planes'. Programs write either."""
        steps = self.step_um, self.plane_step_um
        return any(math.isclose(z_step_um, step, rel_tol=0.02) for step in steps)

    @property
    def plane_step_um(self) -> float:
        """The distance between planes, at right angles to them."""
        return self.step_um * math.sin(math.radians(self.angle_deg))

    @property
    def shift_um(self) -> float:
        """How far each plane is displaced from the last, along `axis`."""
        return self.step_um * math.cos(math.radians(self.angle_deg))

    def reversed(self) -> Skew:
        """Return the skew whose planes move the other way."""
        return replace(self, angle_deg=round(180 - self.angle_deg, 12))

    def voxel_size(self, spacing: Sequence[float] | None, space: str) -> tuple[float, ...]:
        """Return the upright voxel's size along the axes `space`. `spacing` may leave Z out."""
        if sorted(space) != ["X", "Y", "Z"]:
            cause = f"A skew is for a stack, but the image's spatial axes are {space}."
            raise ValueError(Message(cause, "Name Z, Y and X with {axes}."))
        if spacing is None or len(spacing) not in (2, 3):
            cause = "A skew is in µm, so it needs the size of the pixels along Y and X."
            raise ValueError(Message(cause, "Give {spacing}."))
        sizes = dict(zip(space if len(spacing) == 3 else space.replace("Z", ""), spacing))  # noqa: B905
        return tuple(self.plane_step_um if axis == "Z" else sizes[axis] for axis in space)


@dataclass(frozen=True)
class Shear:
    """A `skew` on a stack of this `shape` and upright `voxel` size, both in the order Z, Y, X."""

    skew: Skew
    shape: tuple[int, ...]
    voxel: tuple[float, ...]

    def __post_init__(self) -> None:
        if len(self.shape) < 3 or self.shape[0] < 2:
            cause = "A skew is for a stack, but the image has one plane."
            raise ValueError(Message(cause, "Leave {skew} out."))
        if abs(self.step) >= self.shape[self.axis]:
            cause = (
                f"Each plane would be displaced by {abs(self.step):.4g} pixels, which is more than "
                f"the {self.shape[self.axis]} that it has along {self.skew.axis}."
            )
            raise ValueError(Message(cause, "Give {skew} and {spacing} in µm."))

    @property
    def axis(self) -> int:
        """The axis along which the planes move, counted from the end."""
        return -1 if self.skew.axis == "X" else -2

    @property
    def step(self) -> float:
        """How far each plane is displaced from the last, in pixels."""
        return self.skew.shift_um / self.voxel[self.axis]

    @property
    def upright_shape(self) -> tuple[int, ...]:
        """The shape of the least box that holds every plane."""
        shape = list(self.shape)
        shape[self.axis] += math.ceil(abs(self.step) * (shape[0] - 1) - _ROUNDING)
        return tuple(shape)

    def places(self, first: int, count: int) -> np.ndarray:
        """Return where `count` planes from the `first` on start in the upright box, in pixels."""
        places = self.step * (first + np.arange(count)) - min(self.step * (self.shape[0] - 1), 0)
        return np.where(np.abs(places - places.round()) < _ROUNDING, places.round(), places)

    def whole(self, first: int, count: int) -> np.ndarray:
        """Return the `places` to the nearest pixel."""
        return self.places(first, count).round().astype(int)

    def remainders(self, first: int, count: int) -> np.ndarray:
        """Return how far each plane's light is moved along Y and X, once it is at its `whole`."""
        shifts = np.zeros((count, 2))
        shifts[:, self.axis] = self.whole(first, count) - self.places(first, count)
        return shifts

    def room(self, voxels: np.ndarray) -> np.ndarray:
        """Return how far inside the slanted sides each upright (..., 3) place lies, in pixels."""
        columns = voxels[..., self.axis] - self.places(0, 1)[0] - self.step * voxels[..., 0]
        return np.minimum(columns, self.shape[self.axis] - 1 - columns)

    def as_recorded(self, kernel: np.ndarray) -> np.ndarray:
        """Return an upright kernel as the skewed stack shows it, to the nearest pixel."""
        shifts = np.round(self.step * (len(kernel) // 2 - np.arange(len(kernel)))).astype(int)
        widths = [(0, 0)] * 3
        widths[self.axis] = (np.abs(shifts).max(),) * 2
        return self.rolled(np.pad(kernel, widths)[None], shifts)[0]

    def in_line(self, block: np.ndarray) -> np.ndarray:
        """Roll a (Z, Y, X) block's planes into line, with NaN at the seam.

        The specimen is then as smooth along Z as in an upright stack, and the noise is unchanged.
        """
        block = block.copy()
        block.swapaxes(self.axis, -1)[..., 0] = np.nan
        return self.rolled(block[None], self.whole(0, len(block)))[0]

    def rolled(self, values: Array, shifts: np.ndarray) -> Array:
        """Return (channel, plane, ..., Y, X) `values` with each plane rolled by its shift."""
        out = namespace(values).empty_like(values)
        source, target = (each.swapaxes(self.axis, -1) for each in (values, out))
        length = source.shape[-1]
        for plane, shift in enumerate((shifts % length).tolist()):
            target[:, plane, ..., shift:] = source[:, plane, ..., : length - shift]
            target[:, plane, ..., :shift] = source[:, plane, ..., length - shift :]
        return out
