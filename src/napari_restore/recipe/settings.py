"""All the settings of a run, as one checked value."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from .._parameters import Auto, Spec, parameter, specs
from ..noise import Camera, Noise, Poisson, Speckle
from ..noise.maps import on_camera
from ..priors import Prior
from ..psf.kernel import Blurs, as_blurs
from ..skew import Skew
from ..solvers.base import Solver
from .acquisition import Acquisition
from .choices import named

# Settings that may hold one value a channel.
PER_CHANNEL = ("noise", "prior", "strength", "saturation", "temporal")
CORRECTIONS = ("stripes", "scan_lines", "bleaching", "flicker", "shake", "dark_planes")
_TEMPORAL_WEIGHT = Spec("", low=0, high=100)
_CHANNEL = Spec("", int, low=0)


@dataclass(frozen=True)
class Settings:
    """The arguments of `restore` that are not tied to one image, checked. Any may be "auto"."""

    psf: Blurs = None
    noise: Noise | tuple[Noise, ...] = Poisson()
    prior: Prior | Auto | tuple[Prior, ...] = "auto"
    strength: float | Literal["auto", "discrepancy"] | tuple[float, ...] = parameter(
        "auto",
        "How much to smooth; larger is smoother.",
        choices=("discrepancy",),
        low=0,
        above_low=True,
    )
    axes: str | None = None
    spacing: tuple[float, ...] | None = None
    saturation: float | Auto | tuple[float | Auto | None, ...] | None = parameter(
        "auto", "Voxels at or above this level are not trusted.", choices=(None,), unit="counts"
    )
    boundary: Literal["open", "periodic", "reflect", "zero"] = parameter(
        "open", "What lies beyond the frame.", None, choices=("open", "periodic", "reflect", "zero")
    )
    bounds: tuple[float | None, float | None] | Auto | None = parameter(
        "auto", "Lowest and highest value of the result.", tuple, choices=(None,), unit="counts"
    )
    solver: Solver | Auto = "auto"
    max_iterations: int | None = parameter(None, "Stop after this many iterations.", int, low=1)
    tolerance: float | None = parameter(
        None, "Stop when an iteration changes the image by less than this fraction.", low=0
    )
    masked: bool = parameter(False, "The run had a mask, which is not stored.", bool)
    padding: Auto | None = parameter(
        "auto", "Look for zeros padded round the image, and mask them.", None, choices=(None,)
    )
    correct: Auto | tuple[str, ...] | None = parameter(
        "auto",
        "The faults of the microscope to allow for, where the image plainly shows them.",
        list,
        choices=(None,),
        names=CORRECTIONS,
    )
    steady: bool = parameter(
        False, "Allow for planes that flicker or shake sideways, even on slight evidence.", bool
    )
    temporal: float | tuple[float, ...] = parameter(
        False, "Let the frames of a series inform each other, as far as the data supports.", bool
    )
    psf_error: float | Auto = parameter(
        "auto", "Share by which the PSF may be wrong; 0 takes it as exact.", low=0, high=2
    )
    local: bool = parameter(
        True, "Judge convergence and lost light in each region by its own brightness.", bool
    )
    section_um: float | None = parameter(
        1.0,
        "A widefield result gives the counts from a layer of the specimen this thick.",
        choices=(None,),
        unit="µm",
        low=0,
        above_low=True,
    )

    skip: tuple[int, ...] = field(default=(), kw_only=True)
    camera: Camera | None = field(default=None, kw_only=True)
    skew: Skew | None = field(default=None, kw_only=True)
    # It describes an image and changes no result, so recipes that differ only here are equal.
    acquisition: Acquisition | None = field(default=None, kw_only=True, compare=False)

    def __post_init__(self) -> None:
        declared = specs(self)

        def check(name: str, value: Any) -> Any:
            if name == "temporal" and not isinstance(value, bool | np.bool_):
                return _TEMPORAL_WEIGHT.check("temporal, if not True or False,", value)
            return declared[name].check(name, value) if name in declared else named(name, value)

        for name in dict.fromkeys((*PER_CHANNEL, *declared, "solver")):
            value = getattr(self, name)
            if name in PER_CHANNEL and (isinstance(value, list | tuple) or np.ndim(value) == 1):
                value = tuple(check(name, each) for each in value)
            else:
                value = check(name, value)
            object.__setattr__(self, name, value)
        noises = self.noise if isinstance(self.noise, tuple) else (self.noise,)
        if not isinstance(self.camera, Camera | None):
            raise TypeError("camera must be a Camera, from calibrate_camera or Camera.load.")
        for each in noises if self.camera else ():
            on_camera(each, self.camera)  # type: ignore[arg-type]
        high = self.bounds[1] if isinstance(self.bounds, tuple) else None
        if high is not None and high <= 0 and any(isinstance(each, Speckle) for each in noises):
            raise ValueError(
                f"bounds is {self.bounds}, but an image under speckle is positive. Raise them."
            )
        object.__setattr__(self, "skip", _as_skip(self.skip))
        object.__setattr__(self, "psf", as_blurs(self.psf))
        object.__setattr__(self, "spacing", as_spacing(self.spacing))
        if not isinstance(self.skew, Skew | None):
            raise TypeError(f"skew is {self.skew!r}, but must be such as Skew(31.5, 0.3).")
        if not isinstance(self.axes, str | None):
            raise TypeError(f"axes is {self.axes!r}, but must be a string such as 'ZYX'.")

    @property
    def has_prior(self) -> bool:
        """Whether the solver uses `prior`, `strength` and `temporal`."""
        return self.solver == "auto" or self.solver.takes_prior


def _as_skip(skip: Any) -> tuple[int, ...]:
    listed = skip if np.iterable(skip) and not isinstance(skip, str) else [skip]
    numbers = [] if skip is None else listed
    return tuple(sorted({_CHANNEL.check("A channel in skip", each) for each in numbers}))


def as_spacing(spacing: Any) -> tuple[float, ...] | None:
    """Check a voxel size, and return it as a tuple."""
    if spacing is None:
        return None
    try:
        sizes = () if isinstance(spacing, str) else tuple(float(size) for size in spacing)
    except (TypeError, ValueError):
        sizes = ()
    if not sizes or not all(0 < size < math.inf for size in sizes):
        raise ValueError(
            f"spacing is {spacing!r}, but must be a positive voxel size in µm for each spatial "
            "axis, such as (0.3, 0.1, 0.1)."
        )
    return sizes


def per_channel(name: str, value: Any, channels: int) -> tuple[Any, ...]:
    """Spread a setting over the channels."""
    if not isinstance(value, tuple):
        return (value,) * channels
    if len(value) != channels:
        raise ValueError(
            f"{name} has {len(value)} values, but the image has {channels} channel(s). Give one "
            "value, or one for each channel, and name the channel axis with C or S in axes."
        )
    return value
