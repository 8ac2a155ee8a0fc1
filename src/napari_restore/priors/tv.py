"""Total variation."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from .._parameters import parameter
from ..operators import Stencil, gradient
from .base import Context, ConvexPrior, Part


@dataclass(frozen=True)
class TV(ConvexPrior):
    """Total variation: keeps edges sharp, and favours flat regions.

    Parameters
    ----------
    isotropic : bool
        Penalise the gradient's length. False penalises each axis's difference by itself.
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

    name: ClassVar[str] = "tv"

    isotropic: bool = parameter(True, "Treat all directions alike.", bool)

    def parts(self, context: Context) -> list[Part]:
        slopes = gradient(context.scales, context.boundary)
        if self.isotropic:
            return [Part(slopes)]
        return [Part(Stencil((taps,), context.boundary)) for taps in slopes.components]
