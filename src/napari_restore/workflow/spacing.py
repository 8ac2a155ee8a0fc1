"""Voxel sizes that come from a saved recipe, or that have no unit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..io import SPACE, Series, space_of
from ..messages import Note, warn
from ..psf import PSF
from ..recipe.acquisition import Acquisition
from ..result import Recipe
from .blurs import map_psfs, of_channels

Spacing = tuple[float, ...] | None


def saved_spacing(recipe: Recipe, axes: str) -> Spacing:
    """Return the recipe's voxel size in the order of `axes`, if it covers them."""
    spacing, space = recipe.spacing or (), space_of(axes)
    letters = space_of((recipe.axes or "").upper()) or SPACE[-len(spacing) :]
    sizes = dict(zip(letters, spacing, strict=False))
    return tuple(sizes[axis] for axis in space) if set(space) <= set(sizes) else None


def with_voxel_size(recipe: Recipe, series: Series, given: bool = False) -> Recipe:
    """Give a recipe the voxel size of an image, on which its PSF is then made.

    The recipe's own stays if the image has none, or records what the recipe's image did and so
    needs the same correction. Neither holds for a size that the user has `given`.
    """
    saved, own = saved_spacing(recipe, series.axes), series.spacing
    if own is None or not series.calibrated:
        return replace(recipe, spacing=recipe.spacing and (saved or own))
    space, known = space_of(series.axes), recipe.acquisition or Acquisition()
    given = given or (series.as_stored or series).voxel_size != series.voxel_size
    if not given and recipe.spacing is None and recipe.axes:
        # Its strength was chosen without a voxel size, so it gets one only for the PSF's sake.
        sizes = [psf.spacing for psf in of_channels(recipe.psf) if psf and psf.spacing]
        if all(_same(size, own[-len(size) :]) for size in sizes):
            warn(Note("recipe_in_voxels", spacing=own))
            return recipe
    if saved is None:
        return replace(recipe, spacing=own)
    if not given:
        recorded = map(known.voxel_size, space)
        triples = zip(saved, recorded, own, strict=True)
        own = tuple(old if _same([then or old], [now]) else now for old, then, now in triples)
    if own == saved:
        return replace(recipe, spacing=saved)
    old, new = (" × ".join(f"{size:.4g}" for size in each) for each in (saved, own))
    warn(Note("recipe_resized", old=old, new=new))
    # A pixel of exactly 1 that no file recorded has no unit.
    if known.voxel_x or saved[-1] != 1:
        recipe = replace(recipe, psf=map_psfs(recipe.psf, lambda psf: _sized(psf, saved)))
    return replace(recipe, spacing=own)


def _same(first: Sequence[float], second: Sequence[float]) -> bool:
    return len(first) == len(second) and np.allclose(first, second, 0.005, 0)


def _sized(psf: PSF, spacing: tuple[float, ...]) -> PSF:
    """Say of a PSF without a voxel size that it has `spacing`, so that it is resampled."""
    if psf.optics or psf.ndim > len(spacing):
        return psf
    # One voxel stands for no blur, on any grid.
    return psf._changed(
        spacing=None if psf.array.size == 1 else psf.spacing or spacing[-psf.ndim :]
    )


def without_resampling(blurs: Any, proportions: Spacing) -> Any:
    """Take the voxel size off PSFs, for an image of which only the `proportions` are known."""

    def unsized(psf: PSF) -> PSF:
        if proportions is None or psf.spacing in (None, proportions[-psf.ndim :]):
            return psf
        warn(Note("psf_not_resampled"))
        return PSF(psf.array, None, psf.centre, psf.pedestal, extend=psf.extend)

    return map_psfs(blurs, unsized)
