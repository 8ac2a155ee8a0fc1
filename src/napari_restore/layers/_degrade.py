"""Degrade layers, and find their impulses."""

from __future__ import annotations

from collections.abc import Sequence

from ..degrade import degrade as degrade_array
from ..degrade import detect_impulses as detect_in_array
from ..noise import Noise
from ..workflow.spacing import without_resampling
from ._masks import mask_layers
from ._psfs import Psfs, channel_count, read_psfs
from ._stack import Images, LayerDataTuple, Stack


def degrade(
    image: Images,
    psf: Psfs = None,
    *,
    noise: str | Noise | Sequence[Noise] | None = None,
    axes: str | None = None,
    spacing: Sequence[float] | None = None,
    boundary: str = "reflect",
    seed: int | None = None,
) -> list[LayerDataTuple]:
    """Blur an image and add noise to it.

    Parameters
    ----------
    image, psf
        As for `deconvolve`, except that a lazy layer is loaded.
    noise, axes, spacing, boundary, seed
        As for `napari_restore.degrade`.

    Returns
    -------
    list of LayerDataTuple
        One for each layer, lying exactly on it.
    """
    blurs = read_psfs(psf)
    stack = Stack.of(image, axes, spacing, channel_count(blurs))
    stack.warn()
    blurs = blurs if stack.calibrated else without_resampling(blurs, stack.spacing)
    data = degrade_array(
        stack.read(),
        blurs,
        noise=noise,
        axes=stack.axes,
        spacing=stack.spacing,
        boundary=boundary,
        seed=seed,
    )
    return stack.outputs(data, "degraded", role="image", blur=blurs)


def detect_impulses(
    image: Images, kind: str = "auto", *, axes: str | None = None
) -> list[LayerDataTuple]:
    """Mark the pixels that impulse noise has replaced.

    Parameters
    ----------
    image
        As for `deconvolve`, except that a lazy layer is loaded.
    kind, axes
        As for `napari_restore.detect_impulses`.

    Returns
    -------
    list of LayerDataTuple
        A Labels layer for each layer, to paint on and to pass as `mask`. Label 1 marks a
        corrupted pixel. Labels 2 to 7 mark a pixel of an RGB image in only some of its colours.
    """
    stack = Stack.of(image, axes)
    stack.warn()
    marks = detect_in_array(stack.read(), kind, axes=stack.axes)
    return mask_layers(marks, stack, "impulses")
