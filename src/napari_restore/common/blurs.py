"""Changes to the PSFs of a run, in whichever form `restore` takes them."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..psf import PSF, CrossChannelPSF
from ..psf.kernel import SWITCH, Blurs

# The provenance of a PSF file that we wrote, which needs no repair.
FINISHED_PSF = "psf"


def of_channels(blurs: Blurs) -> tuple[PSF | None, ...]:
    """List each channel's own PSF, or the one that serves them all."""
    if isinstance(blurs, CrossChannelPSF):
        return tuple(row[number] for number, row in enumerate(blurs.kernels))
    return blurs if isinstance(blurs, tuple) else (blurs,)


def with_extend(blurs: Any, extend: bool | str | None) -> Any:
    """Say of every PSF whether it is continued beyond its array. None leaves each as it is."""
    if blurs is None or extend is None:
        return blurs
    if isinstance(blurs, tuple):
        return tuple(with_extend(each, extend) for each in blurs)
    if isinstance(blurs, CrossChannelPSF):
        return CrossChannelPSF(with_extend(blurs.kernels, extend), blurs.weights)
    return blurs._changed(extend=SWITCH.check("psf_extend", extend))


def mirrored(blurs: Any, depth: int) -> Any:
    """Turn PSFs over for a stack that was recorded the other way. `depth` is the arrays' Z axis."""
    if isinstance(blurs, tuple):
        return tuple(mirrored(each, depth) for each in blurs)
    if isinstance(blurs, CrossChannelPSF):
        return CrossChannelPSF(mirrored(blurs.kernels, depth), blurs.weights)
    if blurs is None or len(blurs.axes or blurs.shape) < 3:
        return blurs
    if optics := blurs.optics:
        ends = {name: getattr(optics, name) for name in ("depth_um", "spherical")}
        swapped: dict[str, Any] = {name: pair[::-1] for name, pair in ends.items() if np.ndim(pair)}
        optics = replace(optics, **swapped, towards_coverslip=not optics.towards_coverslip)
        return PSF._from_optics(optics, blurs.axes)._changed(extend=blurs.extend)
    # The origin is at size // 2, where flipping leaves it only for an odd size.
    padding = [(0, int(axis == depth and n % 2 == 0)) for axis, n in enumerate(blurs.shape)]
    array = np.flip(np.pad(blurs.array, padding, constant_values=blurs.array.min()), depth)
    return PSF(array, blurs.spacing, blurs.centre, blurs.pedestal, extend=blurs.extend)


def mixing(blurs: Blurs, weights: ArrayLike) -> CrossChannelPSF:
    """Combine each observed channel's PSF with the weights of the channels that reach it."""
    if isinstance(blurs, CrossChannelPSF):
        raise ValueError("A CrossChannelPSF has weights already. Give it, or weights, not both.")
    count = len(np.atleast_1d(weights))
    rows = blurs if isinstance(blurs, tuple) else (blurs,) * count
    if len(rows) != count:
        raise ValueError(f"weights has {count} rows, but there are {len(rows)} PSFs. Match them.")
    point = np.ones((1,) * max((psf.ndim for psf in rows if psf is not None), default=0) or (1, 1))
    return CrossChannelPSF([[point if psf is None else psf] * count for psf in rows], weights)
