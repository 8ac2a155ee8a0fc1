"""PSFs from layers, and layers from PSFs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
from napari.layers import Image, Layer
from numpy.typing import ArrayLike

from ..inputs.axes import Layout
from ..inputs.skewed import shear_of
from ..psf import PSF, CrossChannelPSF
from ..psf.kernel import Blurs, as_blurs
from ..workflow.values import one_or_each
from ..workflow.volumes import bead_psfs
from ._record import Record, new_family
from ._stack import LayerDataTuple, Stack

Psfs: TypeAlias = (
    Image | ArrayLike | PSF | CrossChannelPSF | Sequence[Image | ArrayLike | PSF | None] | None
)


def read_psfs(psf: Psfs) -> Blurs:
    """Turn the layers among `psf` into PSFs. A layer with channels gives one for each."""
    given = list(psf) if isinstance(psf, list | tuple) else [psf]
    if not any(isinstance(each, Layer) for each in given):
        return as_blurs(psf)
    found = [
        kernel for each in given for kernel in (_read(each) if isinstance(each, Layer) else [each])
    ]
    return as_blurs(one_or_each(found))


def _read(layer: Layer) -> list[PSF]:
    if not isinstance(layer, Image) or layer.rgb:
        raise TypeError(f"The PSF {layer.name!r} must be an Image layer of grey values.")
    record = Record.of(layer)
    stack = Stack.of(layer)
    if stack.skew and stack.calibrated:
        return bead_psfs(stack.series(stack.read()))
    volumes, spacing = stack.volumes()
    # A layer that nobody has changed stands for the whole PSF, with any optics it was made from.
    made = record.blur if record.role == "psf" else None
    if isinstance(made, PSF) and np.array_equal(volumes, [_middle(made, volumes[0].shape)]):
        same_grid = tuple(spacing or made.spacing or ()) == (made.spacing or ())
        return [made if same_grid else PSF(made.array, spacing, False, False)]
    repair: Any = False if record.role == "psf" else "auto"
    return [PSF(volume, spacing or record.psf_spacing, repair, repair) for volume in volumes]


def _middle(psf: PSF, most: Sequence[int]) -> np.ndarray:
    """Cut out the middle of a PSF, keeping its origin at size // 2."""
    pairs = zip(psf.shape, map(min, psf.shape, most), strict=False)
    return psf.array[tuple(slice(n // 2 - m // 2, n // 2 - m // 2 + m) for n, m in pairs)]


def channel_count(blurs: Blurs) -> int | None:
    """Count the channels that PSFs are for, or return None if they would serve any number."""
    if isinstance(blurs, CrossChannelPSF):
        return len(blurs.weights)
    return len(blurs) if isinstance(blurs, tuple) and len(blurs) > 1 else None


def psf_layers(
    psfs: Sequence[PSF], stack: Stack | None, for_stack: bool = True
) -> list[LayerDataTuple]:
    """Make a hidden layer of each PSF, in the units and at the middle of an image.

    That is the image which they are for, or else the one that they were measured from. A layer
    shows only what lies within that image, so that the viewer's sliders keep their ranges.
    """
    title = f"PSF of {stack.title}" if stack else "PSF"
    family = new_family(stack.title if stack else "these optics") if len(psfs) > 1 else None
    owners = stack.channel_names if stack and len(stack.channel_names) == len(psfs) else None
    layers: list[LayerDataTuple] = []
    for number, psf in enumerate(psfs):
        owner = owners[number] if owners else None
        record = Record(
            "psf", family, number, made_for=owner if for_stack else None, psf_spacing=psf.spacing
        )
        record = replace(record, blur=psf)
        attributes = {
            "name": f"PSF of {owner}" if owner else title,
            "metadata": record.as_metadata(),
            "colormap": "inferno",
            "gamma": 0.5,
            "contrast_limits": (0.0, float(psf.array.max())),
            "rgb": False,
            "visible": False,
        }
        values, place = _placed(psf, stack)
        layers.append((np.array(values), attributes | place, "image"))
    return layers


def bead_layers(psfs: Sequence[PSF], stack: Stack) -> list[LayerDataTuple]:
    """Ring the beads that the PSFs were measured from, in a Points layer on each image layer.

    On the two last axes alone, the rings stay in sight on every plane. Their features hold the
    position along each axis.
    """
    layers: list[LayerDataTuple] = []
    axes, each = stack.own_axes.removesuffix("S"), len(psfs) // len(stack.parts)
    space = [axis for axis, letter in enumerate(axes) if letter in "ZYX"]
    for number, part in enumerate(stack.parts):
        points, own = np.zeros((0, len(axes))), psfs[number * each : (number + 1) * each]
        for channel, psf in enumerate(own):
            assert psf.beads is not None
            places = np.outer(np.ones(len(psf.beads)), [channel * (a == "C") for a in axes])
            places[:, space] = psf.beads
            if stack.skew:
                shear = shear_of(Layout(axes, part.data.shape), stack.skew, stack.spacing)
                planes = places[:, axes.index("Z")]
                places[:, axes.index(stack.skew.axis)] -= shear.places(0, 1) + shear.step * planes
            points = np.concatenate([points, places])
        place = {name: part.place[name][-2:] for name in ("scale", "translate", "units")}
        attributes = {
            "name": part.new_name("used"),
            "metadata": Record("aid", made_for=part.name).as_metadata(),
            "features": dict(zip(axes, points.T, strict=True)),
            "size": 4 * own[0].widths[-1] / (own[0].spacing or (1,))[-1],
            "face_color": "transparent",
            "border_color": "yellow",
            "blending": "translucent_no_depth",
        }
        layers.append((points[:, -2:], place | attributes, "points"))
    return layers


def _placed(psf: PSF, stack: Stack | None) -> tuple[np.ndarray, dict[str, Any]]:
    if stack is not None:
        space = [axis for axis, letter in enumerate(stack.own_axes) if letter in "ZYX"]
        space, first = space[-psf.ndim :], stack.parts[0]
        sizes = stack.spacing[-psf.ndim :] if stack.spacing and stack.calibrated else None
        if len(space) == psf.ndim and (psf.spacing is None or sizes in (None, psf.spacing)):
            scale, corner = (np.take(first.place[name], space) for name in ("scale", "translate"))
            lengths = np.take(first.data.shape, space)
            values = _middle(psf, lengths.tolist())
            shift = lengths // 2 - np.array(values.shape) // 2
            return values, {
                "scale": scale,
                "translate": corner + scale * shift,
                "units": [first.place["units"][axis] for axis in space],
                "axis_labels": [first.place["axis_labels"][axis] for axis in space],
            }
    return psf.array, {"scale": psf.spacing, "units": ("um",) * psf.ndim} if psf.spacing else {}
