"""The blur of channels that are solved together, which answers for its grid, halo and operator."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..backend.arrays import Array
from ..operators import Convolution, Identity, Operator
from ..operators.convolution import Kernels
from ..operators.kernel import Cone, Kernel, blend
from ..operators.spanning import SpanningBlur, plane_places
from ..operators.varying import VaryingBlur
from ..psf.peak import full_widths
from ..skew import Shear
from .grain import widened
from .padding import confine, haze_reach, open_grid, open_pads, reach, spanning_grid

Table = Mapping[tuple[int, int], Kernel]

# The shares of the PSF's light that may come from beyond a tile's halo, and from beyond its rim.
_HALO_TAIL, _RIM_TAIL = 0.04, 0.005


@dataclass(frozen=True)
class Blur:
    """`kernels` by the channel that is observed and the true one. With none, a blur is false.

    `shear` is that of a skewed stack. `extended` says whether the image confirmed the cones of
    PSFs that stop short. A `fixed_grid` is for a crop whose rim is of no interest, so light may
    wrap round it.
    """

    kernels: Table
    channel_count: int
    ndim: int
    boundary: str
    shear: Shear | None = None
    extended: bool | None = None
    fixed_grid: tuple[int, ...] | None = None

    def __bool__(self) -> bool:
        return bool(self.kernels)

    @property
    def arrays(self) -> Kernels:
        return {pair: kernel.array for pair, kernel in self.kernels.items()}

    @property
    def own(self) -> list[Kernel]:
        """The kernel that carries each channel into itself, which is a point where none does."""
        point = Kernel(np.ones((1,) * self.ndim))
        return [self.kernels.get((c, c), point) for c in range(self.channel_count)]

    def own_array(self, channel: int = 0) -> np.ndarray | None:
        """Return the array that carries a channel into itself, if there is one."""
        return self.arrays.get((channel, channel))

    @property
    def norm(self) -> float:
        """The first kernel's Euclidean norm: the share of a voxel's noise that it passes."""
        return float(np.linalg.norm(self.own[0].array))

    @property
    def _cone(self) -> Cone | None:
        cones = [kernel.cone for kernel in self.kernels.values() if kernel.cone]
        widest = max(cones, key=lambda cone: cone.radius(1), default=None)
        return widest if self.boundary == "open" else None

    @property
    def has_haze(self) -> bool:
        """Whether light reaches from every plane to every other, and from beyond the frame."""
        return self._cone is not None

    @property
    def is_widefield(self) -> bool:
        """Whether the haze in each distant plane holds as much light as the focus does."""
        return self._cone is not None and self._cone.share == 1

    def haze_radius(self, planes: float) -> float:
        """Return the radius, in pixels, that holds half of the haze so far from focus."""
        return self._cone.radius(planes) if self._cone else 0.0

    @property
    def is_closed(self) -> bool:
        """Whether the blur ends at the frame, in a mirror or in darkness."""
        return bool(self) and self.boundary in ("reflect", "zero")

    @property
    def keeps_levels(self) -> bool:
        """Whether a constant image stays as it is."""
        return all(
            self.boundary != "zero"
            and i == j
            and not (kernel.cone or kernel.layers)
            and abs(kernel.array.sum() - 1) < 1e-6
            for (i, j), kernel in self.kernels.items()
        )

    def of_channel(self, channel: int) -> Blur:
        """Return the blur of one channel, as if no other reached it."""
        kernel = self.kernels.get((channel, channel))
        return replace(self, kernels={(0, 0): kernel} if kernel else {}, channel_count=1)

    def settled(self, extended: bool | None) -> Blur:
        """Keep the cones that the image had yet to confirm if they are `extended`, or drop them."""
        kernels = {
            pair: replace(each, as_given=None) if extended else each.without_extrapolation()
            for pair, each in self.kernels.items()
        }
        return replace(self, kernels=kernels, extended=extended)

    def grid(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        """Return the grid on which a block of spatial `shape` is solved."""
        if self.fixed_grid or self.boundary != "open" or not self:
            return self.fixed_grid or shape
        if self._cone:
            return spanning_grid(shape, self._axial_width, self._cone)
        return open_grid(shape, self._pads)

    def working_grid(self, shape: Sequence[int]) -> tuple[int, ...]:
        """Return the largest grid that is transformed. A closed blur adds margins of its own."""
        if not self.is_closed:
            return self.grid(tuple(shape))
        padded = [length + margin for length, margin in zip(shape, self._margins, strict=True)]
        spans = any(kernel.cone for kernel in self.kernels.values())
        return (max(padded[0], 3 * shape[0]) if spans else padded[0], *padded[1:])

    def halo(self, axis: int, depth: int) -> int:
        """Return how far a block of a stack of this `depth` must see beyond itself."""
        if not self._cone:
            return self._reach(axis, _HALO_TAIL)
        # Every plane sees every other, so such a stack is never cut along Z.
        return haze_reach(depth, self._cone) if axis else depth

    def rim(self, axis: int) -> int:
        """Return the width of the masked rim that makes a cut an open boundary."""
        return self._reach(axis, _RIM_TAIL) + 1 if self and self.boundary != "open" else 0

    def _reach(self, axis: int, tail: float) -> int:
        return reach(self._recorded, axis, tail)

    @functools.cached_property
    def _recorded(self) -> list[np.ndarray]:
        """The arrays of all depths on the data's own grid, where a skew makes them lean."""
        arrays = [a for each in self.kernels.values() for a in (each.array, *each.layers)]
        return [*map(self.shear.as_recorded, arrays)] if self.shear else arrays

    @functools.cached_property
    def _pads(self) -> tuple[tuple[int, int], ...]:
        return open_pads(self._recorded)

    @functools.cached_property
    def _margins(self) -> list[int]:
        return [2 * reach([*self.arrays.values()], axis, 0) for axis in range(self.ndim)]

    @functools.cached_property
    def _axial_width(self) -> float:
        return max(float(full_widths(array)[0]) for array in self.arrays.values())

    def operator(
        self,
        shape: tuple[int, ...],
        first_plane: int,
        gains: Sequence[float],
        sides: tuple[float, ...],
        like: Array,
        frames: int | None,
    ) -> Operator:
        """Return the operator for a block of spatial `shape`, or for so many `frames` of it.

        Each channel is in photons, of its `gains`. The image is first smoothed by these `sides`.
        `like` has the block's number of axes, and lends its device and precision.
        """
        if not self:
            return Identity()
        grid, is_open = self.grid(shape), self.boundary == "open"

        def uniform(kernels: Table) -> Operator:
            if self._cone:
                blur = SpanningBlur(kernels, grid, shape[0], sides, like)
                return blur.repeated(frames) if frames else blur
            arrays = {at: widened(each.spanning(shape[0]), sides) for at, each in kernels.items()}
            if is_open and not self.fixed_grid:
                arrays = {pair: confine(each, shape, grid) for pair, each in arrays.items()}
            if frames:
                arrays = {pair: each[:, None] for pair, each in arrays.items()}
            whole = (grid[0], frames, *grid[1:]) if frames else grid
            return Convolution(arrays, whole, "periodic" if is_open else self.boundary, like)

        # The weights between channels are for the result's units.
        kernels = {
            (i, j): each.scaled(gains[j] / gains[i] * self.own[j].unit / each.unit)
            for (i, j), each in self.kernels.items()
        }
        places = first_plane + plane_places(grid[0], shape[0])
        if self.boundary == "periodic":
            # A tile's overlap may come from the stack's other end.
            places %= max(each.depth for each in kernels.values())
        return layered(kernels, uniform, places, like)


def layered(
    kernels: Table, uniform: Callable[[Table], Operator], planes: np.ndarray, like: Array
) -> Operator:
    """Blend `uniform` blurs for a grid that holds these `planes` of the stack, if kernels vary."""
    finest = max(kernels.values(), key=lambda kernel: len(kernel.layers))
    if (count := len(finest.layers)) < 2:
        return uniform(kernels)
    weights = blend(planes / max(finest.depth - 1, 1), count)
    used = np.flatnonzero(weights.any(axis=1))
    parts = [
        uniform({pair: each.layer(n / (count - 1)) for pair, each in kernels.items()}) for n in used
    ]
    return VaryingBlur(parts, weights[used], like)
