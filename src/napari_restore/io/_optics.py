"""PSFs from the optics that a file stores."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import psf
from ..messages import Message, Note, listening, warn, warn_of_channels
from ..psf.optics import KINDS
from ._series import SPACE, Channel, Series, space_of
from ._units import BRIGHT_FIELD, MODES, SHORTEST_TWO_PHOTON_NM

# The arguments that only some kinds of microscope take.
TAKEN_BY = {
    "excitation_nm": tuple(kind for kind in KINDS if kind != "widefield"),
    "pinhole_au": ("confocal", "spinning_disk", "sted"),
    "pinhole_spacing": ("spinning_disk",),
    "depletion_nm": ("sted",),
    "saturation_factor": ("sted",),
    "sheet_na": ("light_sheet",),
    "thickness_um": ("light_sheet",),
}
_DEFAULTS = {
    ("pinhole_au",): "assumed_pinhole",
    ("pinhole_spacing",): "assumed_disk",
    ("saturation_factor",): "assumed_depletion",
    ("sheet_na", "thickness_um"): "assumed_sheet",
}
_BY_MODE = {mode: kind for kind, mode in MODES.items()}
# The most that an objective is built for in air, water and oil, with each medium's index.
_MEDIA = ((0.96, 1.0), (1.28, 1.333), (np.inf, 1.518))
_STOKES_SHIFT = 1.07
_WORDS = {"na": "numerical aperture", "wavelength_nm": "wavelength", "spacing": "voxel size"}


def psfs_from_optics(
    series: Series,
    *,
    shape: Sequence[int] | None = None,
    sample_index: float | None = None,
    depth_um: float | Sequence[float] = 0,
    pinhole_spacing: float | None = None,
    depletion_nm: float | None = None,
    saturation_factor: float | None = None,
    sheet_na: float | None = None,
    thickness_um: float | None = None,
) -> list[psf.PSF]:
    """Compute one PSF per channel from the aperture, wavelengths and voxel size of a series.

    Parameters
    ----------
    series : Series
        Use `dataclasses.replace` to complete or correct what the file says.
    shape, sample_index, depth_um
        As for `napari_restore.psf.widefield`. Files do not store them. Two different depths
        override `series.towards_coverslip`.
    pinhole_spacing, depletion_nm, saturation_factor, sheet_na, thickness_um
        As for `spinning_disk`, `sted` and `light_sheet`, for the channels of that kind.

    Returns
    -------
    list of PSF
        A channel of transmitted light, or one with no wavelength or no model, gets no blur.

    Raises
    ------
    ValueError
        If something needed is not known. The message says what.

    Warns
    -----
    UserWarning
        For each value that had to be assumed.
    """
    given = locals()
    special = {name: given[name] for name in TAKEN_BY if name in given}
    light = any(c.emission_nm or c.excitation_nm for c in series.channels)
    known = {
        "na": series.na,
        "wavelength_nm": light,
        "spacing": series.calibrated and series.spacing,
    }
    if missing := [name for name, value in known.items() if not value]:
        cause = f"No PSF can be computed, because no {' or '.join(_WORDS[n] for n in missing)}"
        remedy = "Give {" + "} and {".join(missing) + "}."
        raise ValueError(Message(f"{cause} is known.", remedy, "Or give another {psf}."))
    na, voxel = series.na or 0.0, series.spacing or ()
    space = list(space_of(series.axes))
    sizes = dict(zip(space, voxel, strict=True))
    order = [axis for axis in SPACE if axis in space and (axis != "Z" or series.length("Z") > 1)]
    spacing = [sizes[axis] for axis in order]

    if (index := series.known_immersion) is None:
        index = next(medium for limit, medium in _MEDIA if na <= limit)
        warn(Note("assumed_immersion", index=index))
    lens = {
        "na": na,
        "immersion_index": index,
        "spacing": spacing,
        "shape": shape,
        "sample_index": sample_index,
        "depth_um": depth_um,
        "towards_coverslip": series.towards_coverslip and "Z" in order,
    }
    for name, value in special.items():
        if value is not None and not set(TAKEN_BY[name]) & set(map(kind_of, series.channels)):
            warn(Note("unused_optics", name=name, modality=TAKEN_BY[name][0]))
    excuses = [_excuse(channel) for channel in series.channels]
    if all(excuses):
        cause = f"No PSF can be computed for an image that {excuses[0]}."
        raise ValueError(Message(cause, "Give a {psf} that was measured."))
    kernels, notes = [], [list[Note]() for _ in excuses]
    for channel, excuse, own in zip(series.channels, excuses, notes, strict=True):
        if excuse:
            own.append(Note("no_blur", reason=excuse))
            kernels.append(psf.PSF(np.ones((1,) * len(space)), voxel, centre=False, pedestal=False))
            continue
        with listening(own.append):
            kernel = _kernel(channel, lens | special)
        if kernel.optics and order != space:  # a single plane, or axes in an unusual order
            kernel = psf.PSF._from_optics(kernel.optics, "".join(space))
        kernels.append(kernel)
    warn_of_channels(notes)
    return kernels


def kind_of(channel: Channel) -> str | None:
    """Name the model that a channel gets. Where the file is silent, a pinhole means a confocal."""
    if channel.modality is None:
        return "confocal" if channel.pinhole_au or channel.pinhole_um else "widefield"
    return channel.modality if channel.modality in KINDS else _BY_MODE.get(channel.modality)


def _excuse(channel: Channel) -> str | None:
    """Say why a channel can have no computed PSF, or return None if it can."""
    if channel.modality == BRIGHT_FIELD:
        return "is of transmitted light"
    if not (channel.emission_nm or channel.excitation_nm):
        return "has no wavelength"
    return None if kind_of(channel) else f"was taken by {channel.modality}"


def _kernel(channel: Channel, given: dict[str, Any]) -> psf.PSF:
    kind, emission, laser = str(kind_of(channel)), channel.emission_nm, channel.excitation_nm
    if channel.modality is None:
        warn(Note("assumed_modality", kind=kind))
    if kind == "two_photon":
        # Only the laser shapes this PSF, and files often store the dye's one-photon line for it.
        emission = emission or laser
        laser = laser if laser and laser > SHORTEST_TWO_PHOTON_NM else None
    elif emission is None:
        emission = (laser or 0) * _STOKES_SHIFT
        warn(Note("assumed_emission", emission=emission))
    known = given | {"excitation_nm": laser, "pinhole_au": channel.pinhole_au}
    own = {
        name: value
        for name, value in known.items()
        if value is not None and kind in TAKEN_BY.get(name, KINDS)
    }
    for names, code in _DEFAULTS.items():
        if kind in TAKEN_BY[names[0]] and not own.keys() & names:
            warn(Note(code))
    if kind == "two_photon" and not laser:
        warn(Note("assumed_laser"))
    return getattr(psf, kind)(wavelength_nm=emission, **own)
