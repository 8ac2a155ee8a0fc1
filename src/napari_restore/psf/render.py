"""From the optics to arrays: a microscope's intensity, integrated over the voxels."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Sequence

import numpy as np

from ..messages import Note
from ..operators.kernel import Kernel
from .cone import cone_of
from .diffraction import check_work, voxel_nodes
from .kinds import Imaging, microscope
from .optics import Optics
from .repair import trimmed
from .sampling import Cartesian, Radial

# The automatic shape reaches at most this many voxels from the origin.
_MOST_PLANES, _MOST_PIXELS = 32, 128
# Coma and astigmatism matter within this many axial widths of focus.
_ASYMMETRIC_REACH = 4
# A PSF that varies is computed at depths that differ by at most this many radians RMS. Blending
# two such PSFs misses the one between them by about 2% of its peak.
_LAYER_STEP, _MOST_LAYERS = 0.45, 9
# Most stacks are recorded at up to three times the Nyquist limit, and restore well. At this many
# times it, the PSF's core fits in a voxel and is not sharpened at all.
_COARSE = 4.0


def nyquist_limits(optics: Optics) -> tuple[float, float]:
    """Return the largest voxel that records all that the optics resolve: along Z, and across."""
    axial, lateral = microscope(optics).useful_bands
    return 1 / (2 * axial), 1 / (2 * lateral)


def undersampling(optics: Optics) -> Note | None:
    """Say by how much the voxels exceed the Nyquist limit, if they do."""
    voxel, (axial, lateral) = optics.spacing, nyquist_limits(optics)
    sides = [(max(voxel[-2:]) / lateral, "X and Y", lateral), (voxel[0] / axial, "Z", axial)]
    ratio, along, limit = max(sides[: len(voxel) - 1])
    code = "coarse_voxels" if ratio > _COARSE else "undersampled"
    return Note(code, ratio=ratio, along=along, limit=limit) if ratio > 1.02 else None


def render(optics: Optics) -> np.ndarray:
    """Return the PSF's array, for the middle of any range of depths. It sums to 1."""
    values = _own_array(optics)
    kernel = values / values.sum()
    kernel.flags.writeable = False
    return kernel


def _own_array(optics: Optics) -> np.ndarray:
    values = _integrated(optics.at(0.5), tuple(optics.shape or fitting_shape(optics)))
    return values if optics.shape or microscope(optics).haze else trimmed(values, 0.003)


def kernel_for(optics: Optics, depth: int, size: Sequence[int] | None = None) -> Kernel:
    """Return the kernel for a stack of `depth` planes, on the scale of the PSF's own array.

    A small `size` gives a quick and rougher one, on a scale of its own.
    """
    model, voxel, middle = microscope(optics), tuple(optics.spacing), optics.at(0.5)
    own = _integrated(middle, tuple(size)) if size else _own_array(optics)
    total, count = own.sum(), _layer_count(optics)
    if model.haze and not size:
        # Where planes are close together, the array ends before rays describe the light well.
        size = fitting_shape(optics, max(depth, _MOST_PLANES))
    elif count > 1 and not (size or optics.shape):
        size = np.max([_own_array(optics.at(end)).shape for end in (0, 1)], axis=0).tolist()
    size = tuple(size or own.shape)
    array = own if size == own.shape else _integrated(middle, size)
    places = np.linspace(0, 1, count) if count > 1 else ()
    layers = tuple(_integrated(optics.at(place), size) / total for place in places)
    cone = None
    if model.haze:
        lens = model.objective
        aperture = min(lens.na, lens.sample_index) if lens.depth else lens.na
        cone = cone_of(aperture / lens.immersion_index, voxel)
        if optics.kind != "widefield":
            fullest = array.sum(axis=(1, 2)).max() * voxel[1] * voxel[2]
            cone = dataclasses.replace(cone, share=model.haze / fullest)
    return Kernel(array / total, cone, layers=layers, depth=depth, is_computed=True)


def _layer_count(optics: Optics) -> int:
    first, last = (microscope(optics.at(end)).objective for end in (0, 1))
    change = abs(last.mismatch - first.mismatch) + abs(last.spherical - first.spherical)
    return min(1 + math.ceil(change / _LAYER_STEP - 0.05), _MOST_LAYERS)


def _integrated(optics: Optics, size: tuple[int, ...]) -> np.ndarray:
    """Return the mean intensity in each voxel."""
    symmetric = dataclasses.replace(optics, coma=(0, 0), astigmatism=(0, 0), shape=None)
    values = _round(symmetric, size)
    if not any((*optics.coma, *optics.astigmatism)):
        return values
    # Far from focus they change next to nothing, so they are a correction to the core.
    model, voxel = microscope(optics), optics.spacing
    lens = model.objective
    reach = _ASYMMETRIC_REACH / lens.axial_band
    radius = (0.6 if model.haze else 0.25) * reach * lens.cone_slope + 3 * lens.airy_radius
    wanted = (reach, radius, radius)[-len(size) :]
    core = tuple(
        min(2 * math.ceil(far / step) + 1, n)
        for far, step, n in zip(wanted, voxel, size, strict=True)
    )
    change = _asymmetric(optics, core) - _asymmetric(symmetric, core)
    values = values.copy()
    values[
        tuple(slice(n // 2 - m // 2, n // 2 - m // 2 + m) for n, m in zip(size, core, strict=True))
    ] += change
    return np.maximum(values, 0)


@functools.lru_cache(maxsize=4)
def _round(optics: Optics, size: tuple[int, ...]) -> np.ndarray:
    check_work(math.prod(size))
    model, pixel = microscope(optics), optics.spacing[-2:]
    lens, (stage, weights, focus) = model.objective, _stage(optics, size)
    blur = np.abs(stage - focus).max() + np.ptp(lens.focal_range)
    lit = 2 * blur * lens.cone_slope + 100 * lens.airy_radius
    corner = math.hypot(*((n // 2 + 1) * step for n, step in zip(size[-2:], pixel, strict=True)))
    line = Radial(min(corner, lit), model.useful_bands[1])
    check_work(len(line.radii) * stage.size)
    profiles = model.intensity(line, stage.ravel(), focus).reshape(-1, *stage.shape) @ weights
    return np.ascontiguousarray(line.pixels(profiles, size[-2:], pixel, model.bands[1])).reshape(
        size
    )


@functools.lru_cache(maxsize=4)
def _asymmetric(optics: Optics, size: tuple[int, ...]) -> np.ndarray:
    model, (stage, weights, focus) = microscope(optics), _stage(optics, size)
    field = Cartesian(size[-2:], optics.spacing[-2:], model.useful_bands[1])
    planes = sum(
        weight * model.intensity(field, nodes, focus)
        for weight, nodes in zip(weights.tolist(), stage.T, strict=True)
    )
    return field.pixels(np.asarray(planes)).reshape(size)


def _stage(optics: Optics, size: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray, float]:
    """Return the stage positions to average for each plane, their weights, and the focus."""
    planes: np.ndarray = np.zeros(1)
    nodes, weights = np.zeros(1), np.ones(1)
    if len(size) == 3:
        planes = (np.arange(size[0]) - size[0] // 2) * optics.spacing[0]
        planes = -planes if optics.towards_coverslip else planes
        if thickness := optics.plane_fill * optics.spacing[0]:
            nodes, weights = voxel_nodes(thickness, microscope(optics).bands[0])
    # Zernike terms are balanced about the focus, and so leave it where it is.
    plain = dataclasses.replace(optics, spherical=0.0, coma=(0, 0), astigmatism=(0, 0))
    focus = _best_focus(microscope(plain), optics.spacing[-2:], nodes, weights)
    return focus + planes[:, None] + nodes, weights, focus


def _best_focus(
    model: Imaging, pixel: Sequence[float], nodes: np.ndarray, weights: np.ndarray
) -> float:
    """Find the stage position that puts the most light into the central voxel."""
    lens = model.objective
    if lens.depth == 0 or lens.sample_index == lens.immersion_index:
        return lens.depth
    low, high = lens.focal_range
    width = 1 / lens.axial_band
    stage = np.arange(low - width, high + width, width / 40)
    line = Radial(math.hypot(*pixel) / 2, model.useful_bands[1])
    check_work(len(line.radii) * len(stage))
    light = line.pixels(model.intensity(line, stage, None), (1, 1), pixel, model.bands[1]).ravel()
    return stage[np.argmax(np.interp(stage[:, None] + nodes, stage, light, 0, 0) @ weights)]


def fitting_shape(optics: Optics, most_planes: int = _MOST_PLANES) -> tuple[int, ...]:
    """Choose a depth whose defocus cone mostly fits the widest array allowed, and its width."""
    model, voxel = microscope(optics), optics.spacing
    smear = 3 * abs(model.objective.spherical) / model.objective.axial_band
    if model.haze:
        # The strength is relative to the array's light, which a fit must leave as it is.
        model, smear = microscope(optics.nominal), 0.0
    lens = model.objective
    slope = 0.85 * lens.cone_slope
    smear += np.ptp(lens.focal_range) / 2
    if len(voxel) == 2:
        planes, radius = [], 12 * lens.airy_radius + slope * smear
    else:
        fitting = max(_MOST_PIXELS * min(voxel[1:]) / slope, 3 / lens.axial_band + smear)
        planes = [min(math.ceil(min(model.reach + smear, fitting) / voxel[0]), most_planes)]
        radius = slope * planes[0] * voxel[0] + 5 * lens.airy_radius
    pixels = [min(math.ceil(radius / step), _MOST_PIXELS) for step in voxel[-2:]]
    return tuple(2 * reach + 1 for reach in planes + pixels)
