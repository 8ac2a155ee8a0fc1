"""From the user's PSFs to kernels on the image's axes and voxel size."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..messages import Note
from ..operators.kernel import Kernel
from ..psf.checks import prepare
from ..psf.cone import cone_in
from ..psf.kernel import PSF, Blurs, CrossChannelPSF
from ..psf.peak import full_widths
from ..recipe.settings import Settings
from .axes import Layout


def _by_pair(blurs: Blurs, channels: int) -> dict[tuple[int, int], tuple[PSF, float]]:
    if isinstance(blurs, CrossChannelPSF):
        count = len(blurs.weights)
        pairs = itertools.product(range(count), repeat=2)
        found = {(i, j): (blurs.kernels[i][j], float(blurs.weights[i][j])) for i, j in pairs}
    else:
        each = blurs if isinstance(blurs, tuple) else (blurs,) * channels
        count = len(each)
        found = {(i, i): (psf, 1.0) for i, psf in enumerate(each) if psf is not None}
    if count != channels:
        raise ValueError(
            f"The PSF is for {count} channels, but the image has {channels}. Give one PSF for each "
            "channel, and name the channel axis with C or S in axes."
        )
    return {pair: entry for pair, entry in found.items() if entry[1]}


def lay_out(
    axes: str, shape: tuple[int, ...], settings: Settings, note: Callable[[str], None]
) -> tuple[Layout, dict[tuple[int, int], Kernel]]:
    """Decide which axes are space, and return the kernels on them in the canonical order."""
    layout, spacing = Layout(axes, shape), settings.spacing
    layout.spacing_of(spacing)
    entries = _by_pair(settings.psf, layout.channels)
    if entries and len(layout.space) == 3 and all(psf.ndim == 2 for psf, _ in entries.values()):
        layout = Layout(axes, shape, by_plane=True)
        note(Note("psf_flat"))
    # One PSF often serves all channels, and need be prepared only once.
    distinct = {id(psf): psf for psf, _ in entries.values()}
    prepared = {key: _kernel(psf, layout, spacing, note) for key, psf in distinct.items()}
    for key, kernel in prepared.items():
        sizes = kernel.cone and layout.spacing_of(spacing or distinct[key].spacing)
        prepared[key] = _with_unit(kernel, sizes[0] if sizes else None, settings.section_um)
    return layout, {
        pair: prepared[id(psf)].scaled(weight) for pair, (psf, weight) in entries.items()
    }


def _with_unit(kernel: Kernel, step_um: float | None, section_um: float | None) -> Kernel:
    """Give a hazy kernel the unit that takes the depth of its array out of the result."""
    if not kernel.cone:
        return kernel
    if kernel.cone.share < 1:
        # A spinning disk makes optical sections, whose light is what stands above the haze.
        sectioned = kernel.array.sum() - len(kernel.array) * kernel.plane_light
        return replace(kernel, unit=float(sectioned)) if section_um else kernel
    if not section_um:
        return replace(kernel, unit_name="counts per depth of the PSF's array")
    planes, depth = full_widths(kernel.array)[0], "depth of focus"
    if step_um:
        planes = section_um / step_um
        depth = "µm of depth" if section_um == 1 else f"{section_um:g} µm of depth"
    return replace(kernel, unit=float(kernel.plane_light * planes), unit_name=f"counts per {depth}")


def _kernel(
    psf: PSF, layout: Layout, spacing: tuple[float, ...] | None, note: Callable[[str], None]
) -> Kernel:
    sizes = layout.spacing_of(spacing)
    if psf.optics and len(layout.space) == len(psf.optics.spacing):
        psf = _recomputed(psf, sizes, note)
    array = _array(psf, layout, spacing, note)
    if array.ndim < 3 or len(array) == 1:
        return Kernel(array, is_computed=bool(psf.optics))
    if psf.optics:
        from ..psf.render import kernel_for

        optics = psf.optics
        if sizes and not np.allclose(sizes, optics.spacing, 0.005, 0):
            optics = replace(optics, spacing=sizes, shape=array.shape)
        whole = kernel_for(optics, layout.length("Z"))
    else:
        whole = Kernel(array, cone_in(array, sizes or layout.spacing_of(psf.spacing)))
    is_certain = psf.extend is True or (psf.extend and psf.optics and psf.optics.shape is None)
    if is_certain or not whole.cone:
        return whole
    doubted = replace(whole, as_given=array)
    return doubted if psf.extend else doubted.without_extrapolation()


def _recomputed(psf: PSF, sizes: tuple[float, ...] | None, note: Callable[[str], None]) -> PSF:
    """Compute a PSF that sizes itself afresh for the image's voxels, if they are others."""
    assert psf.optics
    if not sizes or psf.optics.shape or np.allclose(sizes, psf.optics.spacing, 0.005, 0):
        return psf
    old, new = (" × ".join(f"{size:.4g}" for size in each) for each in (psf.optics.spacing, sizes))
    note(Note("psf_resampled", old=old, new=new))
    return PSF._from_optics(replace(psf.optics, spacing=sizes))._changed(extend=psf.extend)


def _array(
    psf: PSF, layout: Layout, spacing: tuple[float, ...] | None, note: Callable[[str], None]
) -> np.ndarray:
    letters = layout.given_space
    sizes = dict(zip(letters, spacing or (), strict=False))
    if psf.ndim == 3 and len(letters) == 2 and psf.shape[0] == 1:
        psf = PSF(psf.array[0], psf.spacing and psf.spacing[1:], psf.centre, psf.pedestal)
    if not 2 <= psf.ndim <= len(letters):
        raise ValueError(
            f"The PSF has {psf.ndim} dimensions, but the image's spatial axes are {letters!r}. "
            "Give a PSF with those axes, or a list with one for each channel."
        )
    if psf.ndim < len(letters):
        letters = letters.replace("Z", "")
    if psf.axes and set(psf.axes) == set(letters):
        letters = psf.axes
    elif len(letters) == 3 and sizes and psf.spacing:
        # An array is in the image's order, unless its voxel size says that it is ZYX.
        orders = [
            order
            for order in (letters, "ZYX")
            if np.allclose(psf.spacing, [sizes[a] for a in order], 0.005, 0)
        ]
        letters = orders[0] if orders else letters
    kernel, notes = prepare(psf, tuple(sizes[letter] for letter in letters) if sizes else None)
    for text in notes:
        note(text)
    if "Z" in letters and "Z" not in layout.space:
        if kernel.shape[letters.index("Z")] > 1:
            note(Note("psf_middle_plane"))
        kernel = kernel.take(kernel.shape[letters.index("Z")] // 2, letters.index("Z"))
        if not kernel.sum() > 0:
            raise ValueError("The PSF's middle plane is empty. Give a 2-D PSF for a single plane.")
        kernel, letters = kernel / kernel.sum(), letters.replace("Z", "")
    if len(letters) < len(layout.space):
        kernel, letters = kernel[None], "Z" + letters
    return kernel.transpose([letters.index(letter) for letter in layout.space])
