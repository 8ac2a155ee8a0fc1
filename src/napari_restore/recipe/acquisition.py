"""What a recipe knows of the image that it was made on."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from .._parameters import Declared, parameter

_POSITIVE: dict[str, Any] = {"low": 0, "above_low": True}


@dataclass(frozen=True)
class RecordedChannel(Declared):
    """One channel, as its file describes it. None stands for what the file does not say."""

    label: str | None = None
    microscope: str | None = None
    emission_nm: float | None = parameter(None, "Emission wavelength.", **_POSITIVE)
    excitation_nm: float | None = parameter(None, "Excitation wavelength.", **_POSITIVE)
    pinhole_au: float | None = parameter(None, "Pinhole diameter in Airy units.", **_POSITIVE)

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("label", "microscope"):
            if not isinstance(text := getattr(self, name), str | None):
                raise TypeError(f"A channel's {name} is {text!r}, but must be text.")


@dataclass(frozen=True)
class Acquisition(Declared):
    """The objective, the voxel size in µm and the channels, as the image's file records them.

    They are kept without the user's corrections, so that other files with the same mistake are
    recognised, and get the same corrections.
    """

    na: float | None = parameter(None, "Numerical aperture.", **_POSITIVE)
    immersion_index: float | None = parameter(None, "Of the immersion medium.", **_POSITIVE)
    voxel_z: float | None = parameter(None, "Z step.", **_POSITIVE)
    voxel_y: float | None = parameter(None, "Pixel height.", **_POSITIVE)
    voxel_x: float | None = parameter(None, "Pixel width.", **_POSITIVE)
    channels: tuple[RecordedChannel, ...] = ()
    towards_coverslip: bool = parameter(False, "Each plane is nearer the coverslip.", bool)

    def voxel_size(self, axis: str) -> float | None:
        """Return the size along Z, Y or X."""
        return {"Z": self.voxel_z, "Y": self.voxel_y, "X": self.voxel_x}[axis]
