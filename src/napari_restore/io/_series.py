"""One image of a file, with what the file says about it."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..messages import Note
from ..skew import Skew

SPACE = "ZYX"


def space_of(axes: str) -> str:
    """Pick out the spatial axes, in their order."""
    return "".join(axis for axis in axes if axis in SPACE)


def blank(shape: tuple[int, ...]) -> np.ndarray:
    """Return data of no size in memory, for a series that is wanted for its metadata."""
    return np.broadcast_to(np.uint8(0), shape)


class FileError(ValueError):
    """A file cannot be read or written as asked. The message names the file."""


@dataclasses.dataclass(frozen=True)
class Channel:
    """The name and optics of one channel. None stands for what the file does not say.

    Attributes
    ----------
    name : str or None
    modality : str or None
        "widefield", "confocal", or the OME name of another acquisition mode, such as
        "SpinningDiskConfocal", "MultiPhotonMicroscopy", "STED" or "SPIM". The name of a function
        of `napari_restore.psf`, such as "two_photon", is understood too.
    emission_nm, excitation_nm : float or None
        Wavelengths in nanometres.
    pinhole_au : float or None
        Pinhole diameter in Airy units.
    pinhole_um : float or None
        Physical pinhole diameter. Files do not store the magnification at the pinhole, so this
        cannot be turned into Airy units.
    """

    name: str | None = None
    modality: str | None = None
    emission_nm: float | None = None
    excitation_nm: float | None = None
    pinhole_au: float | None = None
    pinhole_um: float | None = None


@dataclasses.dataclass(frozen=True, eq=False)
class Series:
    """One image and its metadata. Use `dataclasses.replace` to give it other data.

    Attributes
    ----------
    data : array
        A lazy Dask array when read from a file. NumPy arrays can be written too.
    axes : str
        One letter per dimension, such as "TZCYX" or "YXS".
    voxel_size : mapping
        Micrometres by axis letter, for those of Z, Y and X that are known.
    origin : mapping
        Position of the first voxel in micrometres, by axis letter, where known.
    time_interval : float or None
        Seconds between frames.
    channels : tuple of Channel
        One per entry of the C axis (one if there is no C axis), or none at all.
    na, immersion_index : float or None
        Numerical aperture of the objective, and refractive index of its immersion medium.
    name : str or None
        The name of the series within its file.
    notes : tuple of str
        What was assumed in reading, as sentences to show to the user.
    recipe : str or None
        JSON text of the recipe that made the image.
    provenance : str or None
        A token for the input and the settings that made the image, compared when resuming.
    source : Path or None
        Where the data are read from. `write` never writes there.
    members : tuple of Path
        The other files of a dataset that has several. `write` spares them too.
    calibrated : bool
        If False, `voxel_size` has no unit, and only its proportions mean anything.
    intensity_scale : float
        What the values were multiplied by when they were stored as whole numbers.
    clipped : int
        How many voxels were negative or not finite then, and were stored as the nearest value.
    towards_coverslip : bool
        The focus position falls from plane to plane, which mirrors the PSF along Z.
    affine : nested tuple or None
        A 4 × 4 matrix on (Z, Y, X, 1) that flips, turns or shears the image for display, after
        `voxel_size` and `origin` have placed it.
    result_notes : tuple of Note
        The notes of the restoration that made the image. `write` adds those of a lazy result.
    colours : tuple of str
        A colour for each channel, such as "00FF00", or none at all. `write` then chooses them.
    skew : Skew or None
        The scan, if the planes are displaced from each other. The voxel size along Z is then the
        distance between the planes, and not the stage's step.
    as_stored : Series or None
        The series before its voxel size or its optics were overridden, if they were.
    """

    data: Any
    axes: str
    voxel_size: Mapping[str, float] = dataclasses.field(default_factory=dict)
    origin: Mapping[str, float] = dataclasses.field(default_factory=dict)
    time_interval: float | None = None
    channels: tuple[Channel, ...] = ()
    na: float | None = None
    immersion_index: float | None = None
    name: str | None = None
    notes: tuple[str, ...] = ()
    recipe: str | None = None
    provenance: str | None = None
    source: Path | None = None
    members: tuple[Path, ...] = ()
    calibrated: bool = True
    intensity_scale: float = 1.0
    clipped: int = 0
    towards_coverslip: bool = False
    affine: tuple[tuple[float, ...], ...] | None = None
    result_notes: tuple[Note, ...] = ()
    colours: tuple[str, ...] = dataclasses.field(default=(), kw_only=True)
    as_stored: Series | None = dataclasses.field(default=None, repr=False)
    skew: Skew | None = dataclasses.field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if len(self.axes) != self.data.ndim:
            raise ValueError(
                f"axes {self.axes!r} name {len(self.axes)} dimensions, but the image has shape "
                f"{self.data.shape}. Give one letter for each dimension."
            )

    def length(self, axis: str) -> int:
        """Return the length of an axis, which is 1 if the image lacks it."""
        return self.data.shape[self.axes.index(axis)] if axis in self.axes else 1

    @property
    def known_immersion(self) -> float | None:
        """The immersion index, if it can be true. Software often leaves it at 1."""
        return self.immersion_index if (self.immersion_index or 0) > (self.na or 0) else None

    @property
    def spacing(self) -> tuple[float, ...] | None:
        """Micrometres per spatial axis in the order of `axes`, or None unless all are known."""
        space = space_of(self.axes)
        known = [self.voxel_size[axis] for axis in space if axis in self.voxel_size]
        if not known or any(a not in self.voxel_size and self.length(a) > 1 for a in space):
            return None
        # The depth of a single plane has no effect, so it need not be known.
        return tuple(self.voxel_size.get(axis, max(known)) for axis in space)
