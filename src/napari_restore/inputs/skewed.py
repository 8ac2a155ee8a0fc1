"""Check a skewed stack against its settings, and find its geometry."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from ..messages import Message, Note
from ..operators.kernel import Kernel
from ..recipe.settings import Settings
from ..skew import Shear, Skew
from ..skew.direction import settle_direction
from .axes import Layout
from .kernels import lay_out


def lay_out_skewed(
    axes: str, image: Any, settings: Settings, note: Callable[[str], None]
) -> tuple[Layout, dict[tuple[int, int], Kernel], Shear, tuple[float, ...]]:
    """Return the layout, the upright kernels, the shear, and the voxel size in the user's order."""
    skew, layout = settings.skew, Layout(axes, image.shape)
    assert skew
    if settings.boundary != "open":
        cause = "A skewed stack's slanted sides cut through the specimen, so its boundary is open."
        raise ValueError(Message(cause, "Use {boundary}.", boundary="open"))
    if "S" in axes:
        raise ValueError("A skewed stack cannot be RGB. Name its channels with C in axes.")
    spacing = skew.voxel_size(settings.spacing, layout.given_space)
    stated = dict(zip(layout.given_space, settings.spacing or (), strict=False))
    if len(stated) == 3 and not skew.agrees_with(stated["Z"]):
        note(Note("skew_step", stated=stated["Z"], used=skew.plane_step_um))
    shear = shear_of(layout, skew, spacing)
    _, kernels = lay_out(axes, image.shape, replace(settings, spacing=spacing), note)
    shear = with_direction(shear, layout, image, note)
    return layout, {pair: _sectioned(each) for pair, each in kernels.items()}, shear, spacing


def shear_of(layout: Layout, skew: Skew, spacing: Sequence[float] | None) -> Shear:
    """Lay a skew on an image, whose `spacing` may leave Z out."""
    voxel = layout.spacing_of(skew.voxel_size(spacing, layout.given_space))
    return Shear(skew, layout.lengths(layout.space), voxel or ())


def with_direction(shear: Shear, layout: Layout, image: Any, note: Callable[[Note], None]) -> Shear:
    """Settle the direction on the image's middle frame."""
    middle = tuple(length // 2 for length in layout.lengths(layout.loops))
    return settle_direction(shear, layout.to_canonical(image)[middle], note)


def _sectioned(kernel: Kernel) -> Kernel:
    """Return the kernel's array alone, in three axes: a light sheet leaves no widefield haze."""
    own = kernel.without_extrapolation()
    array = own.array.reshape(-1, *own.array.shape[-2:])
    return Kernel(array, layers=own.layers, depth=own.depth)
