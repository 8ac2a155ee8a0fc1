"""What sets each kind of microscope apart: how its beams combine, and how far its light reaches."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from .diffraction import Objective
from .optics import Optics
from .sampling import Sampling

# A typical dye is excited at these multiples of its emission wavelength, and depleted at the last.
_ONE_PHOTON, _TWO_PHOTONS, _DEPLETION = 0.93, 1.77, 1.15
# No common dye emits beyond this, so a longer wavelength is taken for a two-photon laser's.
_LONGEST_EMISSION_NM = 720
# Pinholes further away than this share of their spacing count as an even veil.
_VEIL_BEGINS = 0.75


@dataclasses.dataclass(frozen=True)
class Imaging:
    """`intensity` takes a sampling, stage positions and the position of best focus.

    `bands` are the highest axial and lateral frequencies, and `useful_bands` the highest with
    enough light to need sampling. Light matters out to `reach` µm either side of focus. `haze` is
    the light in each plane far from focus, in the unit of `intensity` times µm².
    """

    objective: Objective
    intensity: Callable[[Sampling, np.ndarray, float | None], np.ndarray]
    bands: tuple[float, float]
    useful_bands: tuple[float, float]
    reach: float
    haze: float = 0.0


def _beam(optics: Optics, wavelength_nm: float) -> Objective:
    """Return the objective at a wavelength. Aberrations are paths, so their phase scales."""
    scale = optics.wavelength_nm / wavelength_nm
    return Objective(
        optics.effective_na or optics.na,
        wavelength_nm / 1000,
        optics.immersion_index,
        optics.sample_index or optics.immersion_index,
        float(np.mean(optics.depth_um)),
        scale * float(np.mean(optics.spherical)),
        tuple(scale * part for part in (*optics.coma, *optics.astigmatism)),
    )


def _lens_and_laser(optics: Optics) -> tuple[Objective, Objective]:
    excitation = optics.excitation_nm or _ONE_PHOTON * optics.wavelength_nm
    return _beam(optics, optics.wavelength_nm), _beam(optics, excitation)


def _pinhole(optics: Optics) -> tuple[float, float]:
    """Return the pinhole's diameter in Airy units, and its radius in µm."""
    units = 1.0 if optics.pinhole_au is None else optics.pinhole_au
    return units, max(units, 1e-6) * 0.61e-3 * optics.wavelength_nm / optics.na


def _widefield(optics: Optics) -> Imaging:
    lens = _beam(optics, optics.wavelength_nm)
    bands = lens.axial_band, lens.lateral_band
    return Imaging(
        lens, lambda at, stage, focus: at.beam(lens, stage), bands, bands, 25 / bands[0], lens.power
    )


def _confocal(optics: Optics) -> Imaging:
    (lens, laser), (units, radius) = _lens_and_laser(optics), _pinhole(optics)

    def intensity(at: Sampling, stage: np.ndarray, focus: float | None) -> np.ndarray:
        return at.beam(laser, stage) * at.through(radius, lens, stage)

    def bands(share: float) -> tuple[float, float]:
        return (
            laser.axial_band + share * lens.axial_band,
            laser.lateral_band + share * lens.lateral_band,
        )

    # Only a pinhole below one Airy unit adds much resolution to that of the excitation.
    reach = min(4 + 4 * units, 25) / lens.axial_band
    return Imaging(lens, intensity, bands(1), bands(max(1 - units, 0)), reach)


def _spinning_disk(optics: Optics) -> Imaging:
    (lens, laser), (_, radius) = _lens_and_laser(optics), _pinhole(optics)
    spacing = optics.pinhole_spacing or 5.0
    open_share = math.pi / (2 * math.sqrt(3) * spacing**2)

    def intensity(at: Sampling, stage: np.ndarray, focus: float | None) -> np.ndarray:
        others = 1 - at.through(_VEIL_BEGINS * 2 * radius * spacing, laser, stage)
        return at.beam(lens, stage) * (at.through(radius, laser, stage) + open_share * others)

    confocal = _confocal(optics)
    haze = open_share * lens.power
    return dataclasses.replace(confocal, intensity=intensity, reach=15 / lens.axial_band, haze=haze)


def _two_photon(optics: Optics) -> Imaging:
    given = optics.wavelength_nm
    laser = _beam(
        optics,
        optics.excitation_nm or given * (1 if given > _LONGEST_EMISSION_NM else _TWO_PHOTONS),
    )
    bands = 2 * laser.axial_band, 2 * laser.lateral_band
    useful = bands[0] / math.sqrt(2), bands[1] / math.sqrt(2)
    reach = 8 / laser.axial_band
    return Imaging(laser, lambda at, stage, focus: at.beam(laser, stage) ** 2, bands, useful, reach)


def _sted(optics: Optics) -> Imaging:
    confocal, factor = _confocal(optics), optics.saturation_factor or 10.0
    ring = dataclasses.replace(
        _beam(optics, optics.depletion_nm or _DEPLETION * optics.wavelength_nm), vortex=True
    )
    ideal = dataclasses.replace(ring, depth=0.0, spherical=0.0)
    crest = ideal.intensity(np.linspace(0, ring.airy_radius, 200), np.zeros(1)).max()

    def intensity(at: Sampling, stage: np.ndarray, focus: float | None) -> np.ndarray:
        return confocal.intensity(at, stage, focus) * 0.5 ** (factor / crest * at.beam(ring, stage))

    finer = math.sqrt(1 + factor)
    bands, useful = (
        (axial, finer * lateral) for axial, lateral in (confocal.bands, confocal.useful_bands)
    )
    return dataclasses.replace(confocal, intensity=intensity, bands=bands, useful_bands=useful)


def _light_sheet(optics: Optics) -> Imaging:
    lens, laser = _lens_and_laser(optics)
    waist = laser.wavelength / (math.pi * (optics.sheet_na or 0.1))
    if optics.thickness_um:
        waist = optics.thickness_um / math.sqrt(2 * math.log(2))

    def intensity(at: Sampling, stage: np.ndarray, focus: float | None) -> np.ndarray:
        sheet = 1 if focus is None else np.exp(-2 * ((stage - focus) / waist) ** 2)
        return at.beam(lens, stage) * sheet

    bands = lens.axial_band + 1.5 / waist, lens.lateral_band
    useful = lens.axial_band + 2 / (math.pi * waist), lens.lateral_band
    return Imaging(lens, intensity, bands, useful, min(2 * waist, 25 / lens.axial_band))


_KINDS = {
    "widefield": _widefield,
    "confocal": _confocal,
    "spinning_disk": _spinning_disk,
    "two_photon": _two_photon,
    "sted": _sted,
    "light_sheet": _light_sheet,
}


def microscope(optics: Optics) -> Imaging:
    """Return the model of these optics, at the middle of any range of depths."""
    return _KINDS[optics.kind](optics)
