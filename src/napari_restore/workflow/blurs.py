"""Changes to the PSFs of a run, in whichever form `restore` takes them."""

from __future__ import annotations

from collections.abc import Callable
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


def map_psfs(blurs: Any, change: Callable[[PSF], PSF]) -> Any:
    """Change each PSF, and keep their arrangement."""
    if isinstance(blurs, tuple):
        return tuple(map_psfs(each, change) for each in blurs)
    if isinstance(blurs, CrossChannelPSF):
        return CrossChannelPSF(map_psfs(blurs.kernels, change), blurs.weights)
    return None if blurs is None else change(blurs)


def with_extend(blurs: Blurs, extend: bool | str | None) -> Blurs:
    """Say of every PSF whether it is continued beyond its array. None leaves each as it is."""
    if extend is None:
        return blurs
    return map_psfs(blurs, lambda psf: psf._changed(extend=SWITCH.check("psf_extend", extend)))


def mirrored(psf: PSF, depth: int) -> PSF:
    """Turn a PSF over for a stack that was recorded the other way. `depth` is its Z axis."""
    if len(psf.axes or psf.shape) < 3:
        return psf
    if optics := psf.optics:
        ends = {name: getattr(optics, name) for name in ("depth_um", "spherical")}
        swapped: dict[str, Any] = {name: pair[::-1] for name, pair in ends.items() if np.ndim(pair)}
        optics = replace(optics, **swapped, towards_coverslip=not optics.towards_coverslip)
        return PSF._from_optics(optics, psf.axes)._changed(extend=psf.extend)
    # The origin is at size // 2, where flipping leaves it only for an odd size.
    padding = [(0, int(axis == depth and n % 2 == 0)) for axis, n in enumerate(psf.shape)]
    array = np.flip(np.pad(psf.array, padding, constant_values=psf.array.min()), depth)
    return PSF(array, psf.spacing, psf.centre, psf.pedestal, extend=psf.extend)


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
