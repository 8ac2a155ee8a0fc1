"""What every prior offers, and the weights that let a prior follow the brightness."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import NamedTuple

import numpy as np

from .._parameters import Auto, Declared, parameter
from ..backend.arrays import Array, namespace
from ..backend.filters import filter_axes
from ..operators import Stencil
from ..terms.functions import Norm
from ..terms.problem import PriorTerm, Regulariser

# The adaptive weights are (smoothed brightness / scale + softening) ** -power. They follow the
# estimate at these early iterations, and are then frozen, which leaves a convex problem.
_SCHEDULE = (3, 6, 10, 15)
_SIDE_WEIGHT, _SOFTENING, _POWER = 0.12, 0.03, 0.4


@dataclass(frozen=True)
class Context:
    """What a prior needs to know of a problem, in the problem's units.

    `scales` multiplies each axis's differences. The strength of a channel is `strength` times its
    entry in `relative_strengths`. `baseline`, the level of no signal, and `scale`, the prior's
    reference intensity, hold one number a channel. `observed` makes the data with its holes filled,
    `start` the start image, and `visibility` the share of each voxel's light that is recorded. With
    `has_depth`, the first axis is Z.
    """

    scales: tuple[float, ...]
    boundary: str
    strength: float
    relative_strengths: Array | None
    baseline: Array
    scale: Array
    observed: Callable[[], Array]
    start: Callable[[], Array]
    visibility: Callable[[], Array]
    shape: tuple[int, ...]
    penalty: float
    has_depth: bool = False


class Part(NamedTuple):
    """One term of a prior: the norm of `stencil`, times `weight` and any `voxel_weights`."""

    stencil: Stencil
    weight: float = 1.0
    voxel_weights: Array | None = None


@dataclass(frozen=True)
class Prior(Declared):
    """A penalty on roughness."""

    _: KW_ONLY
    coupled: bool = parameter(False, "Take one norm across channels, so they share edges.", bool)
    scale: float | Auto = parameter(
        "auto", "Reference intensity of the prior's weights.", unit="counts", low=0, above_low=True
    )
    second_pass: float = parameter(
        0.0, "Share of a Wiener filter's result, when denoising with no PSF.", low=0, high=1
    )

    @property
    def is_adaptive(self) -> bool:
        """Whether the weights follow the brightness."""
        return False

    @property
    def is_thin(self) -> bool:
        """The `thin` of a prior that has it."""
        return False

    @property
    def needs_scale(self) -> bool:
        """Whether `scale` has any effect."""
        return self.is_adaptive

    def grains(self, sampling: Sequence[float]) -> tuple[float, ...]:
        """Return the grain along each axis, given how well it samples the PSF, from 0 to 1."""
        return (0.0,) * len(sampling)

    def components(self, ndim: int) -> int:
        """Count the differences at each voxel, for planning memory."""
        return ndim

    def other_values(self, ndim: int) -> int:
        """Bound the numbers at each voxel that further terms and fields take."""
        return 2 * ndim

    def regulariser(self, context: Context) -> Regulariser:
        """Return the terms that this prior adds to the objective."""
        raise NotImplementedError

    def _term(self, part: Part, context: Context) -> PriorTerm:
        weight = context.strength * part.weight
        norm = Norm(weight, context.relative_strengths, part.voxel_weights, self.coupled)
        return PriorTerm(part.stencil, norm, weight * context.penalty)

    def _ones(self, context: Context) -> Array:
        """Make a weight of one for each voxel's norm."""
        shape = (1 if self.coupled else context.shape[0], *context.shape[1:])
        return namespace(context.scale).ones(shape, context.scale.dtype)


@dataclass(frozen=True)
class ConvexPrior(Prior):
    """A sum of weighted norms, which may be eased where the image is bright."""

    _: KW_ONLY
    adaptive: bool = parameter(False, "Smooth dim regions more than bright ones.", bool)
    grain: float = parameter(0.0, "How far to round off the finest detail.", low=0, high=8)
    axial_grain: float | None = parameter(None, "The same along Z, if it differs.", low=0, high=8)
    axial: float = parameter(1.0, "Further factor on differences along Z.", low=0, above_low=True)
    thin: bool = parameter(False, "Voxels are thin planes, not slabs as thick as the Z step.", bool)

    @property
    def is_adaptive(self) -> bool:
        return self.adaptive

    @property
    def is_thin(self) -> bool:
        return self.thin

    def grains(self, sampling: Sequence[float]) -> tuple[float, ...]:
        if self.axial_grain is None:
            return tuple(self.grain * each for each in sampling)
        return (self.axial_grain, self.grain, self.grain)[-len(sampling) :]

    def parts(self, context: Context) -> list[Part]:
        """List the norms that this prior sums. A subclass may also name this method `_parts`."""
        return self._parts(context)  # type: ignore[attr-defined]

    def regulariser(self, context: Context) -> Regulariser:
        if context.has_depth:
            context = replace(context, scales=(self.axial * context.scales[0], *context.scales[1:]))
        parts = [part for part in self.parts(context) if part.weight]
        fields = 1 + max(
            t.field for part in parts for taps in part.stencil.components for t in taps
        )
        if not self.adaptive:
            return Regulariser([self._term(part, context) for part in parts], fields)
        terms = [
            self._term(part._replace(voxel_weights=self._ones(context)), context) for part in parts
        ]
        regulariser = Regulariser(terms, fields)
        self._adapt(regulariser, parts, context)
        regulariser.reweight(context.start())
        return regulariser

    def _adapt(self, regulariser: Regulariser, parts: list[Part], context: Context) -> None:
        """Weigh each voxel by about the reciprocal of the photon noise at its brightness."""
        terms = regulariser.terms

        def reweight(image: Array) -> None:
            held: list[Array] = [term.function.voxel_weights for term in terms]
            first, *others = held
            smoothed_brightness(image, context, _SIDE_WEIGHT, out=first)
            first += _SOFTENING
            first **= -_POWER
            for weights in others:
                weights[...] = first
            for term, part in zip(terms, parts, strict=True):
                if part.voxel_weights is not None:
                    term.function.voxel_weights *= part.voxel_weights

        regulariser.schedule, regulariser.reweight = _SCHEDULE, reweight


def smoothed_brightness(image: Array, context: Context, side: float, out: Array) -> Array:
    """Write the brightness over the prior's scale into `out`, smoothed by three taps."""
    xp = namespace(image)
    if len(out) == len(image):
        xp.subtract(image, context.baseline, out=out)
        out /= context.scale
    else:
        out[...] = ((image - context.baseline) / context.scale).mean(axis=0)
    mode = "wrap" if context.boundary == "periodic" else "nearest"
    sides = (side * min(scale, 1) for scale in context.scales)
    filter_axes(out, [np.array([own, 1 - 2 * own, own]) for own in sides], mode)
    return xp.maximum(out, 0, out=out)
