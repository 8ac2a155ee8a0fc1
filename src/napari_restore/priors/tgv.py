"""Second-order total generalised variation."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from .._parameters import parameter
from ..operators import gradient_less_field, symmetrised_gradient
from .base import Context, ConvexPrior, Part


@dataclass(frozen=True)
class TGV(ConvexPrior):
    """Second-order total generalised variation: sharp edges between smooth ramps.

    As in He, Hu and Li, "A Parallel Linearized ADMM with Application to Multichannel TGV-Based
    Image Restoration".

    Parameters
    ----------
    ratio : float
        The weight of the second-order term, the first-order one having 1.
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
        The reference intensity of the adaptive weights, in input units above the background.
    """

    name: ClassVar[str] = "tgv"

    ratio: float = parameter(6.0, "Second-order weight over first-order.", low=0, above_low=True)

    def components(self, ndim: int) -> int:
        return ndim * (ndim + 3) // 2

    def other_values(self, ndim: int) -> int:
        return 4 * ndim**2 + 10 * ndim + 8

    def parts(self, context: Context) -> list[Part]:
        return [
            Part(gradient_less_field(context.scales, context.boundary)),
            Part(symmetrised_gradient(context.scales, context.boundary), self.ratio),
        ]
