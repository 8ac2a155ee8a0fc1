"""Check the user's arrays, and bring them into the canonical order."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..backend.arrays import namespace, on_gpu, to_host
from ..backend.devices import free_memory
from ..messages import Message, Note
from ..recipe.settings import Settings
from ..skew.upright import result_grid
from ..solvers import PPM
from .axes import Layout, as_image, colour_part, name_axes
from .kernels import lay_out
from .skewed import lay_out_skewed
from .source import Source
from .voxels import doubt_voxels


def open_source(
    image: Any, recipe: Settings, mask: Any, initial: Any, note: Callable[[str], None]
) -> Source:
    """Lay out the image, with its mask, its start image and its kernels."""
    own_mask = np.ma.getmaskarray(image) if np.ma.is_masked(image) else None
    image = as_image(image)
    axes = name_axes(image.shape, recipe.axes)
    colours = colour_part(axes, image.shape)
    spacing, shear = recipe.spacing, None
    if recipe.skew:
        layout, kernels, shear, spacing = lay_out_skewed(axes, image, recipe, note)
    else:
        layout, kernels = lay_out(axes, image[colours].shape, recipe, note)

    if spacing and layout.spacing_of(spacing):
        planes = layout.length("Z") if "Z" in axes else 1
        if doubt := doubt_voxels(layout.given_space, spacing, planes):
            note(doubt)

    if recipe.camera:
        _check_camera(recipe.camera.shape, layout)

    def fitted(array: Any, name: str) -> Any:
        return None if array is None else layout.to_canonical(fit_to_image(array, name, layout))

    mask = fitted(mask, "mask")
    if own_mask is not None:
        own_mask = fitted(own_mask, "mask")
        mask = own_mask if mask is None else own_mask | (mask != 0)
    if recipe.masked and mask is None:
        note(Note("recipe_masked"))
    canonical = layout.to_canonical(image[colours])
    start = fitted(initial, "start image")
    return Source(image, kernels, spacing, layout, canonical, mask, start, shear=shear)


def _check_camera(shape: tuple[int, ...], layout: Layout) -> None:
    if not layout.space.endswith("YX"):
        cause = f"The image's axes are {layout.axes}, but a camera's maps need both Y and X."
        raise ValueError(Message(cause, "Name them with {axes}.", "Or leave {camera} out."))
    if shape != (frame := layout.lengths("YX")):
        raise ValueError(
            f"The camera's maps have shape {shape}, which does not fit the image's planes of shape "
            f"{frame}. Crop the maps to the image's region, or calibrate with that region."
        )


def fit_to_image(array: Any, name: str, layout: Layout) -> Any:
    """Broadcast a mask or start image, given whole or over space alone, to the image's shape."""
    array, axes, shape = as_image(array, name), layout.axes, layout.shape
    given = array.shape

    def lengths(letters: str) -> tuple[int, ...]:
        return tuple(n for letter, n in zip(axes, shape, strict=True) if letter in letters)

    if array.ndim == len(shape):
        array = array[colour_part(axes, given)]
    else:
        for letters in (axes.replace("C", "").replace("S", ""), "ZYX", "YX"):
            if given == lengths(letters):
                array = array[tuple(slice(None) if letter in letters else None for letter in axes)]
                break
    if array.ndim != len(shape) or any(
        n not in (1, m) for n, m in zip(array.shape, shape, strict=True)
    ):
        raise ValueError(
            f"The {name} has shape {given}, but must have the image's shape {shape}, or that of "
            f"its spatial axes, {lengths('ZYX')}."
        )
    return np.broadcast_to(to_host(array) if on_gpu(array) else array, shape)


def check_values(source: Source, recipe: Settings) -> None:
    """Refuse an image in memory, or a mapped file, that cannot be restored."""
    if source.lazy:
        return
    needed = source.given.size * source.dtype.itemsize
    if source.shear:
        needed += needed // math.prod(source.shape) * math.prod(result_grid(source.shear).shape)
    free = free_memory("gpu" if on_gpu(source.given) else "cpu")
    if needed > free:
        raise ValueError(
            f"The result needs {needed / 1e9:.3g} GB of memory, and {free / 1e9:.3g} GB is free. "
            "Pass a Dask array, whose result is made tile by tile as it is written."
        )
    if _count_broken(source) and isinstance(recipe.solver, PPM):
        cause = "The solver 'ppm' cannot fill in NaN or infinite voxels."
        raise ValueError(Message(cause, "Use {solver}.", solver="auto"))


def _count_broken(source: Source) -> int:
    """Count the voxels that are not finite, and refuse an image of which nothing is known."""
    xp, broken, trusted = namespace(source.image), 0, False
    for index in np.ndindex(source.image.shape[:-2]):
        known = xp.isfinite(source.image[index])
        broken += known.size - int(to_host(known.sum()))
        if not trusted:
            unmasked = source.mask is None or to_host(source.mask[index]) == 0
            trusted = bool((to_host(known) & unmasked).any())
    if not trusted and broken == source.image.size:
        raise ValueError(
            "Every voxel is NaN or infinite, so all are masked and there is nothing to restore "
            "from. Check how the image was made."
        )
    if not trusted:
        raise ValueError(
            "Every voxel is masked, so there is nothing to restore from. A mask is True where a "
            "voxel is not to be trusted."
        )
    return broken
