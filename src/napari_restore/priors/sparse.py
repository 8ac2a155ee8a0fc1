"""A prior for spots."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

from .._parameters import Auto, parameter
from ..backend.arrays import Array, scipy_module
from ..backend.filters import box_taps, filter_axes
from ..operators.stencil import hessian, value
from ..terms.problem import Regulariser
from .base import Context, ConvexPrior, Part, smoothed_brightness

_SCHEDULE = (3, 6, 10, 15, 20, 25, 30)
# In units of `scale`, the brightness that eases the penalty on light: a voxel's own, and that of
# a smooth body beneath it. These were set on the quality benchmark's spots.
_BRIGHT, _BODY = 1.5, 1.0
_SIDE_WEIGHT, _BODY_RADIUS, _SOFTENING = 0.25, 3, 0.2


@dataclass(frozen=True)
class Sparse(ConvexPrior):
    """A reweighted penalty on light itself: for spots, in the dark or on a smooth cell body.

    Faint light is driven to the background, and bright light is left alone. Where a body fills a
    voxel's surroundings, a Hessian that is eased under the spots takes over.

    Parameters
    ----------
    sparsity : float or "auto"
        The weight of the penalty on light, over that of the Hessian. "auto" is 1, or 0.25 in a
        widefield stack, where more would take a dim body for haze.
    relief : float or "auto"
        The power of the brightness by which the Hessian is eased. More draws spots tighter. "auto"
        is 1 for dim spots and those smaller than a voxel, and falls to 0.35 for others.
    grain, axial_grain : float or "auto"
        The spots' own size in the plane and along Z: twice their variance, in square voxels.
        "auto" reads it from the image's spectrum.
    adaptive : bool
        Let the weights follow the brightness. Without it this is a plain L1 norm and a Hessian.
    coupled, axial, thin, scale
        As for `Hessian`, but planes are thin by default: a PSF too wide for a spot leaves rings.
    """

    name: ClassVar[str] = "sparse"

    sparsity: float | Auto = parameter(
        "auto", "How hard faint light is driven out.", low=0, above_low=True
    )
    relief: float | Auto = parameter("auto", "How far spots are spared smoothing.", low=0, high=1)
    _: KW_ONLY
    adaptive: bool = parameter(True, "Leave bright spots alone.", bool)
    grain: float | Auto = parameter(  # type: ignore[assignment]
        "auto", "The spots' own size: twice their variance.", low=0, high=8
    )
    axial_grain: float | Auto = parameter(  # type: ignore[assignment]
        "auto", "The same along Z.", low=0, high=8
    )
    thin: bool = parameter(True, "Voxels are thin planes, not slabs as thick as the Z step.", bool)

    def grains(self, sampling: Sequence[float]) -> tuple[float, ...]:
        return tuple(0.0 if each == "auto" else each for each in super().grains(sampling))

    def components(self, ndim: int) -> int:
        return ndim**2 + 1

    def other_values(self, ndim: int) -> int:
        return 4

    def parts(self, context: Context) -> list[Part]:
        light = value(len(context.scales), context.boundary)
        return [Part(hessian(context.scales, context.boundary)), Part(light, float(self.sparsity))]

    def _adapt(self, regulariser: Regulariser, parts: list[Part], context: Context) -> None:
        terms, observed = regulariser.terms, context.observed()
        # Bodies are found in the data. In the estimate, a first hole would open others.
        window = (1, *(1 + 2 * round(_BODY_RADIUS * min(s, 1)) for s in context.scales))
        means = filter_axes(observed, box_taps(window), "reflect")
        body = smoothed_brightness(means, context, _SIDE_WEIGHT, self._ones(context))
        body = scipy_module("ndimage", body).minimum_filter(body, window)
        in_the_dark = (_BODY / (body + _BODY)) ** 2
        # Light from beyond the frame must cost the same for what it explains, or the rim makes up.
        in_the_dark *= context.visibility().mean(axis=0)

        def reweight(image: Array) -> None:
            held: list[Array] = [term.function.voxel_weights for term in terms]
            curvature, light = held
            brightness = smoothed_brightness(image, context, _SIDE_WEIGHT, out=curvature)
            light[...] = in_the_dark * _BRIGHT / (brightness + _BRIGHT)
            brightness += _SOFTENING
            brightness **= -float(self.relief)

        regulariser.schedule, regulariser.reweight = _SCHEDULE, reweight
        # A spot's weights are far below the typical ones, whose penalties would hold it back.
        regulariser.ease = max(1 - float(self.relief), 0.1)
