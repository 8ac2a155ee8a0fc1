"""Simulate an acquisition, and find impulses: the two steps that come before restoring."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .backend.arrays import is_lazy, namespace, to_host
from .inputs.axes import Layout, as_image, colour_part, name_axes
from .inputs.kernels import lay_out
from .inputs.source import working_dtype
from .model.blur import layered
from .noise import Impulse, Noise
from .operators import Convolution
from .operators.kernel import Kernel
from .progress import Monitor
from .psf import CrossChannelPSF
from .recipe.settings import Settings, per_channel


def degrade(
    image: Any,
    psf: Any = None,
    *,
    noise: str | Noise | Sequence[Noise] | None = None,
    axes: str | None = None,
    spacing: Sequence[float] | None = None,
    boundary: str = "reflect",
    seed: int | None = None,
) -> Any:
    """Blur an image and add noise to it.

    Parameters
    ----------
    image : array
        The clean image. It is never modified. A Dask array is loaded whole.
    psf, axes, spacing
        As for `restore`.
    noise : str, noise object or list of them, optional
        Under Poisson noise the image is light in input units, to which the background and then
        the offset are added, and "auto" means gain 1 and none of the rest. The other models need
        their sigma, density or looks.
    boundary : {"reflect", "periodic", "zero", "open"}
        What the blur finds beyond the frame. "open" has nothing to go on here, and reflects.
    seed : int, optional
        The same seed gives the same noise.

    Returns
    -------
    array
        float32, or float64 for float64 input. It is neither rounded nor clipped.
    """
    settings: dict[str, Any] = {"axes": axes, "spacing": spacing, "boundary": boundary}
    if noise is not None:
        settings["noise"] = noise
    recipe = Settings(psf, **settings)
    try:
        random = np.random.default_rng(seed)
    except (ValueError, TypeError):
        raise ValueError(f"seed is {seed!r}, but must be a whole number from 0, or None.") from None
    image = as_image(image)
    axes = name_axes(image.shape, axes)
    colours = colour_part(axes, image.shape)
    layout, laid = lay_out(axes, image[colours].shape, recipe, Monitor().note)
    noises = () if noise is None else per_channel("noise", recipe.noise, layout.channels)
    result = np.array(to_host(image), np.float64)
    if not np.isfinite(result).all():
        raise ValueError("The image has NaN or infinite voxels. Replace them before degrading it.")
    noises = tuple(_with_range(each, result[colours], image.dtype) for each in noises)
    shape = layout.lengths(layout.space)
    if laid and not isinstance(recipe.psf, CrossChannelPSF):
        laid = {(c, c): Kernel(np.ones((1,) * len(shape))) for c in range(layout.channels)} | laid

    def uniform(kernels: Mapping[tuple[int, int], Kernel]) -> Convolution:
        arrays = {pair: each.spanning(shape[0]) / each.unit for pair, each in kernels.items()}
        return Convolution(arrays, shape, boundary.replace("open", "reflect"), result)

    laid = {pair: each.without_extrapolation() for pair, each in laid.items()}
    blur = layered(laid, uniform, np.arange(shape[0]), result) if laid else None
    canonical = layout.to_canonical(result[colours])
    for frame in np.ndindex(layout.lengths(layout.loops)):
        values = canonical[frame]
        if blur:
            # Rounding must not make darkness negative.
            least = (
                0 if values.min() >= 0 and all(k.array.min() >= 0 for k in laid.values()) else None
            )
            values[...] = np.clip(blur.apply(values[None])[0], least, np.inf)
        for channel, model in enumerate(noises):
            values[channel] = model.corrupt(values[channel], random)
    return _like(image, result.astype(working_dtype(image)))


def _with_range(noise: Noise, values: np.ndarray, dtype: np.dtype) -> Noise:
    if not isinstance(noise, Impulse) or noise.range != "auto":
        return noise
    low, high = float(values.min()), float(values.max())
    if dtype == np.uint8:
        low, high = 0.0, 255.0
    elif low >= 0 and high <= 1:
        low, high = 0.0, 1.0
    return replace(noise, range=(low, high) if low < high else (min(low, 0), max(high, 0)))


def _like(image: Any, values: np.ndarray) -> Any:
    """Return `values` as the kind of array that `image` is."""
    if not is_lazy(image):
        return namespace(image).asarray(values)
    import dask.array

    return dask.array.from_array(values, chunks=image.chunks)


def detect_impulses(image: Any, kind: str = "auto", *, axes: str | None = None) -> Any:
    """Find the voxels that impulse noise has replaced.

    Parameters
    ----------
    image : array
        It is never modified. A Dask array is loaded whole.
    kind : {"auto", "salt-and-pepper", "random-valued"}
        Salt and pepper is found at the ends of the image's range, and random-valued noise by
        comparing each voxel with its neighbours in the plane.
    axes : str, optional
        As for `restore`.

    Returns
    -------
    array of bool
        True where a voxel is corrupted, or not finite. Pass it to `restore` as `mask`.
    """
    chosen: Any = kind
    noise = Impulse(chosen)
    image = as_image(image)
    axes = name_axes(image.shape, axes)
    colours = colour_part(axes, image.shape)
    layout = Layout(axes, image[colours].shape)
    values = (to_host(image) if is_lazy(image) else image).astype(working_dtype(image))
    xp = namespace(values)
    found = ~xp.isfinite(values)
    values[found] = xp.nan
    canonical, marks = (layout.to_canonical(array[colours]) for array in (values, found))
    for channel in range(layout.channels):
        index = (slice(None),) * len(layout.loops) + (channel,)
        known = to_host(canonical[index])
        if np.isfinite(known).any() and np.nanmin(known) < np.nanmax(known):
            marks[index] |= noise.estimate([known], None).outliers(canonical[index], None)
    return _like(image, found) if is_lazy(image) else found
