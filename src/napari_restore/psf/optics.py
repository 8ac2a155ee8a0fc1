"""The numbers that a PSF is computed from."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._parameters import Declared, Spec, parameter
from .arguments import COUNT, NOT_NEGATIVE, per_axis

KINDS = ("widefield", "confocal", "spinning_disk", "two_photon", "sted", "light_sheet")
FITTED = ("effective_na", "spherical", "coma", "astigmatism", "plane_fill")
_RADIANS = Spec("", low=-10, high=10)
_REQUIRED: Any = dataclasses.MISSING
_POSITIVE: dict[str, Any] = {"low": 0, "above_low": True}
_WAVELENGTH: dict[str, Any] = {"unit": "nm", "low": 150, "high": 3000}
_INDEX: dict[str, Any] = {"low": 1, "high": 2.5}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Optics(Declared):
    """What a computed PSF was made from: the `kind` of microscope, and its function's arguments.

    None stands for an argument that was left at its default, or that this kind does not have.
    """

    kind: str = parameter(_REQUIRED, "How the image was taken.", None, choices=KINDS)
    na: float = parameter(
        _REQUIRED, "The numerical aperture, after the / on the objective.", **_POSITIVE
    )
    wavelength_nm: float = parameter(_REQUIRED, "The emission wavelength.", **_WAVELENGTH)
    immersion_index: float = parameter(_REQUIRED, "Air is 1, water 1.33 and oil 1.515.", **_INDEX)
    spacing: Sequence[float]
    shape: Sequence[int] | None = None
    sample_index: float | None = parameter(None, "Of the mounting medium.", **_INDEX)
    depth_um: float | Sequence[float] = 0.0
    towards_coverslip: bool = parameter(False, "Each plane is nearer the coverslip.", bool)
    excitation_nm: float | None = parameter(None, "The laser line.", **_WAVELENGTH)
    pinhole_au: float | None = parameter(
        None, "The pinhole's diameter in Airy units.", low=0, high=20
    )
    sheet_na: float | None = parameter(None, "The aperture of a light sheet's beam.", **_POSITIVE)
    thickness_um: float | None = parameter(
        None, "A light sheet's width at half maximum.", **_POSITIVE
    )
    pinhole_spacing: float | None = parameter(
        None, "Of a spinning disk, in pinhole diameters.", low=2, high=50
    )
    depletion_nm: float | None = parameter(None, "The STED laser's line.", **_WAVELENGTH)
    saturation_factor: float | None = parameter(
        None,
        "The STED ring's crest over the intensity that halves the light.",
        high=500,
        **_POSITIVE,
    )
    effective_na: float | None = parameter(None, "The aperture that is really filled.", **_POSITIVE)
    spherical: float | Sequence[float] = 0.0
    coma: Sequence[float] = (0.0, 0.0)
    astigmatism: Sequence[float] = (0.0, 0.0)
    plane_fill: float = parameter(1.0, "Share of the Z step that a plane spans.", low=0, high=1)

    def at(self, place: float) -> Optics:
        """Return the optics at one depth: 0 is the first plane's, and 1 the last's."""
        ends = {name: np.broadcast_to(getattr(self, name), 2) for name in ("depth_um", "spherical")}
        values: dict[str, Any] = {name: a + place * (b - a) for name, (a, b) in ends.items()}
        first, last = ends["depth_um"]
        towards = self.towards_coverslip if first == last else first > last
        return dataclasses.replace(self, **values, towards_coverslip=towards)

    @property
    def nominal(self) -> Optics:
        """These optics without what `refine_psf` fits."""
        defaults = {field.name: field.default for field in dataclasses.fields(self)}
        plain: dict[str, Any] = {name: defaults[name] for name in FITTED}
        return dataclasses.replace(self, **plain)

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, spec in (("depth_um", NOT_NEGATIVE), ("spherical", _RADIANS)):
            value = getattr(self, name)
            object.__setattr__(
                self, name, _pair(name, value, spec) if np.ndim(value) else spec.check(name, value)
            )
        for name in ("coma", "astigmatism"):
            object.__setattr__(self, name, _pair(name, getattr(self, name), _RADIANS))
        for name in ("na", "sheet_na", "effective_na"):
            if (aperture := getattr(self, name) or 0) >= self.immersion_index:
                raise ValueError(
                    f"{name} is {aperture:g}, but must be below immersion_index, which is "
                    f"{self.immersion_index:g}. The index is 1.0 for air, 1.33 for water and 1.515 "
                    "for oil."
                )
        if self.sheet_na and self.thickness_um:
            raise ValueError("sheet_na and thickness_um say the same thing. Give only one of them.")
        spacing = self.spacing
        if np.ndim(spacing) != 1 or len(spacing) not in (2, 3):
            raise ValueError(f"spacing is {spacing!r}, but must be (Z, Y, X) or (Y, X), in µm.")
        voxel = per_axis("spacing", spacing, len(spacing))
        if min(voxel) < 1e-4:
            raise ValueError(
                f"spacing is {voxel}, which is smaller than an atom. Give micrometres."
            )
        object.__setattr__(self, "spacing", voxel)
        if self.shape is not None:
            object.__setattr__(self, "shape", per_axis("shape", self.shape, len(voxel), COUNT))


def _pair(name: str, value: Any, spec: Spec) -> tuple[float, ...]:
    if np.shape(value) != (2,):
        raise ValueError(f"{name} is {value!r}, but must be a pair of numbers.")
    return tuple(spec.check(name, each) for each in value)
