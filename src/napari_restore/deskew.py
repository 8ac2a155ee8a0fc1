"""Set a skewed stack upright, with no restoration."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from .inputs.axes import Layout, as_image, name_axes
from .inputs.skewed import shear_of, with_direction
from .inputs.source import working_dtype
from .messages import warn
from .recipe.settings import as_spacing
from .skew import Skew
from .skew.upright import deskewed


def deskew(image: Any, skew: Skew, spacing: Sequence[float], *, axes: str | None = None) -> Any:
    """Set a skewed stack upright by linear interpolation, to compare a restoration with.

    Do not restore what this gives. Give the raw stack and its `skew` to `restore`.

    Parameters
    ----------
    image : NumPy, CuPy or Dask array
        The raw stack. A Dask array gives a lazy result.
    skew : Skew
        Its angle is taken as given, unless its `direction` is "find".
    spacing : sequence of float
        The size in µm of the planes' pixels, along Y and X. A Z step is not used.
    axes : str, optional
        As for `restore`.

    Returns
    -------
    array
        On the grid of `restore`'s result. Where no plane saw, it has the level of the darkest
        parts of the image.

    Examples
    --------
    >>> import numpy as np, napari_restore as nr
    >>> nr.deskew(np.ones((11, 8, 20)), nr.Skew(60, 0.4), spacing=(0.1, 0.1)).shape
    (11, 8, 40)
    """
    if not isinstance(skew, Skew):
        raise TypeError(f"skew is {skew!r}, but must be such as Skew(31.5, 0.3).")
    image = as_image(image)
    layout = Layout(name_axes(image.shape, axes), image.shape)
    if skew.direction == "find":
        skew = settled_skew(image, skew, spacing, layout.axes)
    stacks = layout.to_canonical(image).astype(working_dtype(image))
    return layout.from_canonical(deskewed(stacks, shear_of(layout, skew, as_spacing(spacing))))


def settled_skew(image: Any, skew: Skew, spacing: Sequence[float], axes: str) -> Skew:
    """Find or check the direction as `restore` does, and return a skew that trusts it."""
    layout = Layout(axes, image.shape)
    shear = with_direction(shear_of(layout, skew, as_spacing(spacing)), layout, image, warn)
    return replace(shear.skew, direction="trust")
