"""PSFs computed from the numbers on the objective."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TypedDict, Unpack

from ..messages import warn
from .kernel import PSF
from .optics import FITTED, Optics


class Aberrations(TypedDict, total=False):
    """The ways in which a real microscope departs from its data sheet."""

    effective_na: float | None
    spherical: float | Sequence[float]
    coma: Sequence[float]
    astigmatism: Sequence[float]
    plane_fill: float


def widefield(
    *,
    na: float,
    wavelength_nm: float,
    immersion_index: float,
    spacing: Sequence[float],
    shape: Sequence[int] | None = None,
    sample_index: float | None = None,
    depth_um: float | Sequence[float] = 0,
    towards_coverslip: bool = False,
    **aberrations: Unpack[Aberrations],
) -> PSF:
    """Compute a widefield PSF, integrated over each voxel.

    The model is that of Gibson and Lanni, "Experimental test of an analytical model of
    aberration in an oil-immersion objective lens used in three-dimensional light microscopy".
    The brightest plane lies at the origin.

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
        By default the array holds the light near focus, up to 65 x 257 x 257, and in use the PSF
        reaches from every plane of the stack to every other.
    sample_index : float, optional
        The refractive index of the sample. By default, that of the immersion.
    depth_um : float or (float, float)
        How far the specimen lies from the coverslip. It matters only if the indices differ. A pair
        is the depth of the stack's first and last plane, and the PSF varies between them.
    towards_coverslip : bool
        The stack was recorded towards the coverslip, which mirrors the PSF along Z. Two different
        depths say this by their order.
    **aberrations
        What `refine_psf` fits. `effective_na` is the aperture that is really filled. `spherical`,
        `coma` (along Y and X) and `astigmatism` (along the axes and the diagonals) are Zernike
        terms in radians RMS at `wavelength_nm`; a pair for `spherical` varies like `depth_um`.
        `plane_fill`, by default 1, is the share of the Z step that each plane is averaged over.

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
    return _computed("widefield", **locals())


def confocal(
    *,
    na: float,
    wavelength_nm: float,
    immersion_index: float,
    spacing: Sequence[float],
    shape: Sequence[int] | None = None,
    sample_index: float | None = None,
    depth_um: float | Sequence[float] = 0,
    towards_coverslip: bool = False,
    pinhole_au: float = 1.0,
    excitation_nm: float | None = None,
    **aberrations: Unpack[Aberrations],
) -> PSF:
    """Compute a confocal PSF: the excitation spot times the emission that passes the pinhole.

    Parameters
    ----------
    na, wavelength_nm, immersion_index, spacing, shape, sample_index, depth_um
        As for `widefield`.
    towards_coverslip, **aberrations
        As for `widefield`.
    pinhole_au : float
        The pinhole's diameter in Airy units of the emission, 1.22 wavelength / na.
    excitation_nm : float, optional
        The laser's wavelength. By default, 0.93 of the emission's.

    Returns
    -------
    PSF
    """
    return _computed("confocal", **locals())


def spinning_disk(
    *,
    na: float,
    wavelength_nm: float,
    immersion_index: float,
    spacing: Sequence[float],
    shape: Sequence[int] | None = None,
    sample_index: float | None = None,
    depth_um: float | Sequence[float] = 0,
    towards_coverslip: bool = False,
    pinhole_au: float = 1.0,
    excitation_nm: float | None = None,
    pinhole_spacing: float = 5.0,
    **aberrations: Unpack[Aberrations],
) -> PSF:
    """Compute a spinning-disk PSF: a confocal one, with the haze that crosses between pinholes.

    Like a widefield PSF, it reaches from every plane of a stack to every other.

    Parameters
    ----------
    na, wavelength_nm, immersion_index, spacing, shape, sample_index, depth_um
        As for `widefield`.
    towards_coverslip, **aberrations
        As for `widefield`.
    pinhole_au, excitation_nm
        As for `confocal`.
    pinhole_spacing : float
        The distance between pinholes, in pinhole diameters.

    Returns
    -------
    PSF
    """
    return _computed("spinning_disk", **locals())


def two_photon(
    *,
    na: float,
    wavelength_nm: float,
    immersion_index: float,
    spacing: Sequence[float],
    shape: Sequence[int] | None = None,
    sample_index: float | None = None,
    depth_um: float | Sequence[float] = 0,
    towards_coverslip: bool = False,
    excitation_nm: float | None = None,
    **aberrations: Unpack[Aberrations],
) -> PSF:
    """Compute a two-photon PSF: the square of the excitation spot, with no pinhole.

    Parameters
    ----------
    na, wavelength_nm, immersion_index, spacing, shape, sample_index, depth_um
        As for `widefield`.
    towards_coverslip, **aberrations
        As for `widefield`.
    excitation_nm : float, optional
        The laser's wavelength. By default it is 1.77 times `wavelength_nm`, or that itself if it
        is above 720.

    Returns
    -------
    PSF
    """
    return _computed("two_photon", **locals())


def sted(
    *,
    na: float,
    wavelength_nm: float,
    immersion_index: float,
    spacing: Sequence[float],
    shape: Sequence[int] | None = None,
    sample_index: float | None = None,
    depth_um: float | Sequence[float] = 0,
    towards_coverslip: bool = False,
    pinhole_au: float = 1.0,
    excitation_nm: float | None = None,
    depletion_nm: float | None = None,
    saturation_factor: float = 10.0,
    **aberrations: Unpack[Aberrations],
) -> PSF:
    """Compute a 2-D STED PSF: a confocal one, narrowed sideways by a ring of pulsed depletion.

    Parameters
    ----------
    na, wavelength_nm, immersion_index, spacing, shape, sample_index, depth_um
        As for `widefield`.
    towards_coverslip, **aberrations
        As for `widefield`.
    pinhole_au, excitation_nm
        As for `confocal`.
    depletion_nm : float, optional
        The depletion laser's wavelength. By default, 1.15 times the emission's.
    saturation_factor : float
        The ring's crest over the intensity that halves the fluorescence.

    Returns
    -------
    PSF
    """
    return _computed("sted", **locals())


def light_sheet(
    *,
    na: float,
    wavelength_nm: float,
    immersion_index: float,
    spacing: Sequence[float],
    shape: Sequence[int] | None = None,
    sample_index: float | None = None,
    depth_um: float | Sequence[float] = 0,
    towards_coverslip: bool = False,
    sheet_na: float | None = None,
    thickness_um: float | None = None,
    excitation_nm: float | None = None,
    **aberrations: Unpack[Aberrations],
) -> PSF:
    """Compute a light-sheet PSF: the detection PSF times a Gaussian sheet at its waist.

    Z is the axis of the detection objective. For a skewed stack, the Z `spacing` is the skew's
    `plane_step_um`.

    Parameters
    ----------
    na, wavelength_nm, immersion_index, spacing, shape, sample_index, depth_um
        As for `widefield`.
    towards_coverslip, **aberrations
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
    return _computed("light_sheet", **locals())


def _computed(kind: str, aberrations: Aberrations, **arguments: Any) -> PSF:
    from .render import undersampling

    if unknown := set(aberrations) - set(FITTED):
        raise TypeError(f"{kind}() got an unexpected keyword argument {min(unknown)!r}.")
    optics = Optics(kind=kind, **arguments, **aberrations)
    psf = PSF._from_optics(optics)
    psf.array  # noqa: B018 - optics that cannot be computed are refused here, and not later
    if note := undersampling(optics):
        warn(note)
    return psf
