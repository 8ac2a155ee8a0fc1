"""PSFs computed from the numbers on the objective."""

from __future__ import annotations

import dataclasses
import math
import warnings
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from napari_restore._parameters import Spec
from napari_restore.psf.arguments import COUNT, NOT_NEGATIVE, POSITIVE, per_axis
from napari_restore.psf.kernel import PSF, finished

if TYPE_CHECKING:
    from napari_restore.psf.diffraction import Objective

_WAVELENGTH = Spec("", low=150, high=3000)
_INDEX = Spec("", low=1, high=2.5)
# A typical dye is excited at this share of its emission wavelength.
_STOKES_RATIO = 0.93
# The automatic shape reaches at most this many voxels from the origin.
_MOST_PLANES, _MOST_PIXELS = 32, 128


@dataclasses.dataclass(frozen=True)
class _Microscope:
    """What sets one kind of microscope apart.

    `intensity` takes evenly spaced radii from zero, stage positions and the position of best
    focus. `bands` are the highest axial and lateral frequencies, and `useful_bands` the highest
    with enough light to need sampling. Light matters out to `reach` µm either side of focus.
    """

    objective: Objective
    intensity: Callable[[np.ndarray, np.ndarray, float | None], np.ndarray]
    bands: tuple[float, float]
    useful_bands: tuple[float, float]
    reach: float
    sections: bool


def widefield(
    *,
    na: float,
    wavelength_nm: float,
    immersion_index: float,
    spacing: Sequence[float],
    shape: Sequence[int] | None = None,
    sample_index: float | None = None,
    depth_um: float = 0,
) -> PSF:
    """Compute a widefield PSF, integrated over each voxel.

    The model is that of Gibson and Lanni, "Experimental test of an analytical model of
    aberration in an oil-immersion objective lens used in three-dimensional light microscopy".
    The brightest plane lies at the origin, and Z increases into the sample.

    Parameters
    ----------
    na : float
        The objective's numerical aperture.
    wavelength_nm : float
        The emission wavelength.
    immersion_index : float
        The refractive index of the immersion: 1.0 for air, 1.33 for water, 1.515 for oil.
    spacing : sequence of float
        The voxel size in µm: (Z, Y, X), or (Y, X) for the plane of focus alone.
    shape : sequence of int, optional
        By default, large enough to hold the light, up to 65 x 257 x 257.
    sample_index : float, optional
        The refractive index of the sample. By default, that of the immersion.
    depth_um : float
        How far the specimen lies from the coverslip. It matters only if the indices differ.

    Returns
    -------
    PSF

    Warns
    -----
    UserWarning
        If the voxels are too large to record all that the optics resolve.

    Examples
    --------
    >>> widefield(na=1.4, wavelength_nm=520, immersion_index=1.515, spacing=(0.06, 0.06)).ndim
    2
    """
    lens = _objective(na, wavelength_nm, immersion_index, sample_index, depth_um)
    bands = lens.axial_band, lens.lateral_band

    def intensity(radii: np.ndarray, stage: np.ndarray, focus: float | None) -> np.ndarray:
        return lens.intensity(radii, stage)

    model = _Microscope(lens, intensity, bands, bands, 25 / lens.axial_band, sections=False)
    return _render(model, spacing, shape)


def confocal(
    *,
    na: float,
    wavelength_nm: float,
    immersion_index: float,
    spacing: Sequence[float],
    shape: Sequence[int] | None = None,
    sample_index: float | None = None,
    depth_um: float = 0,
    pinhole_au: float = 1.0,
    excitation_nm: float | None = None,
) -> PSF:
    """Compute a confocal PSF: the excitation spot times the emission that passes the pinhole.

    Parameters
    ----------
    na, wavelength_nm, immersion_index, spacing, shape, sample_index, depth_um
        As for `widefield`.
    pinhole_au : float
        The pinhole's diameter in Airy units of the emission, 1.22 wavelength / na.
    excitation_nm : float, optional
        The laser's wavelength. By default, 0.93 of the emission's.

    Returns
    -------
    PSF
    """
    from napari_restore.psf.diffraction import disc_means

    lens = _objective(na, wavelength_nm, immersion_index, sample_index, depth_um)
    laser = dataclasses.replace(lens, wavelength=_excitation(excitation_nm, lens))
    pinhole_au = Spec("", low=0, high=20).check("pinhole_au", pinhole_au)
    pinhole = max(pinhole_au, 1e-6) * lens.airy_radius

    def intensity(radii: np.ndarray, stage: np.ndarray, focus: float | None) -> np.ndarray:
        wider = np.arange(len(radii) + math.ceil(pinhole / radii[1]) + 1) * radii[1]
        passed = disc_means(radii, pinhole, lens.lateral_band, wider) @ lens.intensity(wider, stage)
        return laser.intensity(radii, stage) * passed

    def bands(share: float) -> tuple[float, float]:
        return (
            laser.axial_band + share * lens.axial_band,
            laser.lateral_band + share * lens.lateral_band,
        )

    # Only a pinhole below one Airy unit adds much resolution to that of the excitation.
    useful = bands(max(1 - pinhole_au, 0))
    reach = min(4 + 4 * pinhole_au, 25) / lens.axial_band
    model = _Microscope(lens, intensity, bands(1), useful, reach, sections=True)
    return _render(model, spacing, shape)


def light_sheet(
    *,
    na: float,
    wavelength_nm: float,
    immersion_index: float,
    spacing: Sequence[float],
    shape: Sequence[int] | None = None,
    sample_index: float | None = None,
    depth_um: float = 0,
    sheet_na: float | None = None,
    thickness_um: float | None = None,
    excitation_nm: float | None = None,
) -> PSF:
    """Compute a light-sheet PSF: the detection PSF times a Gaussian sheet at its waist.

    Z is the axis of the detection objective, so deskew a stage-scanned stack first.

    Parameters
    ----------
    na, wavelength_nm, immersion_index, spacing, shape, sample_index, depth_um
        Those of the detection objective, as for `widefield`.
    sheet_na : float, optional
        The numerical aperture of the sheet's Gaussian beam. By default 0.1.
    thickness_um : float, optional
        The sheet's full width at half maximum, in place of `sheet_na`.
    excitation_nm : float, optional
        The laser's wavelength. By default, 0.93 of the emission's.

    Returns
    -------
    PSF
    """
    lens = _objective(na, wavelength_nm, immersion_index, sample_index, depth_um)
    excitation = _excitation(excitation_nm, lens)
    if thickness_um is None:
        aperture = Spec("", low=0, above_low=True, high=lens.immersion_index)
        sheet_na = aperture.check("sheet_na", 0.1 if sheet_na is None else sheet_na)
        waist = excitation / (math.pi * sheet_na)
    elif sheet_na is None:
        waist = POSITIVE.check("thickness_um", thickness_um) / math.sqrt(2 * math.log(2))
    else:
        raise ValueError("sheet_na and thickness_um say the same thing. Give only one of them.")

    def intensity(radii: np.ndarray, stage: np.ndarray, focus: float | None) -> np.ndarray:
        sheet = 1 if focus is None else np.exp(-2 * ((stage - focus) / waist) ** 2)
        return lens.intensity(radii, stage) * sheet

    bands = lens.axial_band + 1.5 / waist, lens.lateral_band
    useful = lens.axial_band + 2 / (math.pi * waist), lens.lateral_band
    reach = min(2 * waist, 25 / lens.axial_band)
    model = _Microscope(lens, intensity, bands, useful, reach, sections=True)
    return _render(model, spacing, shape)


def _objective(
    na: float, wavelength_nm: float, immersion: float, sample: float | None, depth_um: float
) -> Objective:
    from napari_restore.psf.diffraction import Objective

    na = POSITIVE.check("na", na)
    immersion = _INDEX.check("immersion_index", immersion)
    if na >= immersion:
        raise ValueError(
            f"na is {na:g}, but must be below immersion_index, which is {immersion:g}. The index "
            "is 1.0 for air, 1.33 for water and 1.515 for oil."
        )
    return Objective(
        na,
        _WAVELENGTH.check("wavelength_nm", wavelength_nm) / 1000,
        immersion,
        immersion if sample is None else _INDEX.check("sample_index", sample),
        NOT_NEGATIVE.check("depth_um", depth_um),
    )


def _excitation(excitation_nm: float | None, lens: Objective) -> float:
    if excitation_nm is None:
        return _STOKES_RATIO * lens.wavelength
    return _WAVELENGTH.check("excitation_nm", excitation_nm) / 1000


def _render(model: _Microscope, spacing: Sequence[float], shape: Sequence[int] | None) -> PSF:
    """Integrate a microscope's intensity over each voxel."""
    from napari_restore.psf.diffraction import check_work, pixel_means, voxel_nodes
    from napari_restore.psf.repair import trimmed

    if np.ndim(spacing) != 1 or len(spacing) not in (2, 3):
        raise ValueError(f"spacing is {spacing!r}, but must be (Z, Y, X) or (Y, X), in µm.")
    voxel = per_axis("spacing", spacing, len(spacing))
    if min(voxel) < 1e-4:
        raise ValueError(f"spacing is {voxel}, which is smaller than an atom. Give micrometres.")
    size = _fitting_shape(model, voxel) if shape is None else shape
    size = per_axis("shape", size, len(voxel), COUNT)
    check_work(math.prod(size))
    offsets = [np.arange(length) - length // 2 for length in size]
    if len(voxel) == 3:
        planes = offsets[0] * voxel[0]
        nodes, weights = voxel_nodes(voxel[0], model.bands[0])
    else:
        planes, nodes, weights = np.zeros(1), np.zeros(1), np.ones(1)
    defocus = (planes[:, None] + nodes).ravel()

    lens = model.objective
    rows, columns = size[-2] // 2 + 1, size[-1] // 2 + 1
    blur = np.abs(defocus).max() + np.ptp(lens.focal_range)
    lit = 2 * blur * lens.cone_slope + 100 * lens.airy_radius
    radii = _radii(model, min(math.hypot(rows * voxel[-2], columns * voxel[-1]), lit))
    check_work(len(radii) * len(defocus))
    focus = _best_focus(model, voxel, nodes, weights)
    profiles = model.intensity(radii, focus + defocus, focus)
    profiles = profiles.reshape(len(radii), len(planes), -1) @ weights
    quadrant = pixel_means(rows, columns, voxel[-2:], model.bands[1], radii) @ profiles
    quadrant = quadrant.T.reshape(-1, rows, columns)
    kernel = quadrant[:, np.abs(offsets[-2])[:, None], np.abs(offsets[-1])].reshape(size)
    if shape is None and model.sections:
        kernel = trimmed(kernel, 0.003)
    _warn_if_undersampled(model, voxel)
    return finished(kernel, voxel)


def _radii(model: _Microscope, farthest: float) -> np.ndarray:
    step = 1 / (24 * model.useful_bands[1])
    return np.arange(math.ceil(farthest / step) + 2) * step


def _best_focus(
    model: _Microscope, voxel: tuple[float, ...], nodes: np.ndarray, weights: np.ndarray
) -> float:
    """Find the stage position that puts the most light into the central voxel."""
    from napari_restore.psf.diffraction import check_work, pixel_means

    lens = model.objective
    if lens.depth == 0 or lens.sample_index == lens.immersion_index:
        return lens.depth
    low, high = lens.focal_range
    width = 1 / lens.axial_band
    stage = np.arange(low - width, high + width, width / 40)
    radii = _radii(model, math.hypot(*voxel[-2:]) / 2)
    check_work(len(radii) * len(stage))
    central = pixel_means(1, 1, voxel[-2:], model.bands[1], radii)
    light = (central @ model.intensity(radii, stage, None))[0]
    return stage[np.argmax(np.interp(stage[:, None] + nodes, stage, light, 0, 0) @ weights)]


def _fitting_shape(model: _Microscope, voxel: tuple[float, ...]) -> tuple[int, ...]:
    """Choose a depth whose defocus cone mostly fits the widest array allowed, and its width."""
    lens = model.objective
    slope = 0.85 * lens.cone_slope
    smear = np.ptp(lens.focal_range) / 2
    if len(voxel) == 2:
        planes, radius = [], 12 * lens.airy_radius + slope * smear
    else:
        fitting = max(_MOST_PIXELS * min(voxel[1:]) / slope, 3 / lens.axial_band + smear)
        planes = [min(math.ceil(min(model.reach + smear, fitting) / voxel[0]), _MOST_PLANES)]
        radius = slope * planes[0] * voxel[0] + 5 * lens.airy_radius
    pixels = [min(math.ceil(radius / step), _MOST_PIXELS) for step in voxel[-2:]]
    return tuple(2 * reach + 1 for reach in planes + pixels)


def _warn_if_undersampled(model: _Microscope, voxel: tuple[float, ...]) -> None:
    axial, lateral = (1 / (2 * band) for band in model.useful_bands)
    sizes = [("X and Y", max(voxel[-2:]), lateral)]
    if len(voxel) == 3:
        sizes.append(("Z", voxel[0], axial))
    faults = [
        f"{size:.3g} µm in {axes}, where the Nyquist limit is {limit:.3g} µm"
        for axes, size, limit in sizes
        if size > 1.02 * limit
    ]
    if faults:
        warnings.warn(
            f"The image is undersampled: its voxels measure {', and '.join(faults)}. Haze and "
            "noise can still be removed, but the finest detail needs smaller voxels.",
            UserWarning,
            stacklevel=4,
        )
