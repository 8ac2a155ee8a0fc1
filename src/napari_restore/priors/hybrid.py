"""Shi, Pang and Yang's blend of total variation and the Hessian."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar, Literal

from .._parameters import parameter
from ..backend.arrays import Array, scipy_module
from ..operators import gradient, hessian
from ..terms.functions import Norm
from .base import Context, ConvexPrior, Part

_EDGE_SENSITIVITY = 50.0


@dataclass(frozen=True)
class Hybrid(ConvexPrior):
    """Total variation at edges, and the Hessian in between.

    From Shi, Pang and Yang, "Image Restoration Based on the Hybrid Total-Variation-Type Model".

    Parameters
    ----------
    blend : float or "edges"
        The Hessian's share, from 0 (total variation alone) to 1. "edges" lowers it wherever the
        input has an edge.
    coupled : bool
        Take one norm across channels, so that they share their edges and one strength.
    adaptive : bool
        Smooth dim regions more than bright ones, as suits photon noise.
    grain, axial_grain : float
        How far to round off fine detail, across and along Z: twice the variance of a smoothing, in
        square voxels. With no `axial_grain`, `grain` acts along each axis that the PSF spans.
    axial : float
        A factor on differences along Z, on top of what the voxel size gives.
    thin : bool
        Take voxels for thin planes: the PSF loses the width that averaging over a Z step gave it.
    scale : float or "auto"
        The reference intensity of the edge detector and the adaptive weights, in input units.
    """

    name: ClassVar[str] = "hybrid"

    blend: float | Literal["edges"] = parameter(
        "edges",
        "The Hessian's share; edges sets it from the image.",
        choices=("edges",),
        low=0,
        high=1,
    )

    @property
    def needs_scale(self) -> bool:
        return self.adaptive or self.blend == "edges"

    def components(self, ndim: int) -> int:
        return ndim**2 + ndim

    def parts(self, context: Context) -> list[Part]:
        first, second = (make(context.scales, context.boundary) for make in (gradient, hessian))
        if self.blend != "edges":
            return [Part(first, 1 - self.blend), Part(second, self.blend)]
        observed = context.observed() / context.scale
        mode = "wrap" if context.boundary == "periodic" else "reflect"
        smooth = scipy_module("ndimage", observed).gaussian_filter
        slopes = first.apply(smooth(observed, (0, *context.scales), mode=mode)[None])
        steepness: Array = Norm(1.0, coupled=self.coupled).lengths(slopes)
        share = 1 / (1 + _EDGE_SENSITIVITY * steepness)
        return [Part(first, voxel_weights=1 - share), Part(second, voxel_weights=share)]
