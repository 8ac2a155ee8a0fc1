"""The norm of the Hessian."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from ..operators import hessian
from .base import Context, ConvexPrior, Part


@dataclass(frozen=True)
class Hessian(ConvexPrior):
    """The Frobenius norm of the second differences: smooth shading, and no staircases.

    Parameters
    ----------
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

    name: ClassVar[str] = "hessian"

    def components(self, ndim: int) -> int:
        return ndim**2

    def other_values(self, ndim: int) -> int:
        return 0

    def parts(self, context: Context) -> list[Part]:
        return [Part(hessian(context.scales, context.boundary))]
