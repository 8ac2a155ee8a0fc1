"""What decides the result on a block: before the image is looked at, and after."""

from __future__ import annotations

import functools
from dataclasses import dataclass, field, replace
from typing import Self, cast

import numpy as np

from ..backend.arrays import Array, namespace
from ..inputs.source import Region
from ..noise import Noise, Poisson
from ..operators.blur import Kernels
from ..operators.kernel import Cone, Kernel
from ..priors import Prior
from ..psf.peak import full_widths
from ..skew import Shear
from ..solvers.base import Solver
from .faults import Faults, cut
from .grain import side_weights, smooth, widened
from .padding import open_grid, open_pads, spanning_grid

Interval = tuple[float | None, float | None]


@dataclass(frozen=True)
class Setup:
    """Channels that are solved together, and all that is never left to be chosen for them.

    `scales` multiplies each axis's differences. `given_bounds` is None for the noise's own. With
    `padded`, zeros may be padding. `corrections` names the faults to look for, and with `steady`
    less evidence is asked of flicker and shake. `temporal` multiplies the differences along time;
    True leaves that to be chosen, and so is in no `Model` that is solved. `camera` has the faults
    that a calibration measured, which every frame shares. `skipped` numbers those of these
    channels that come back untouched.
    """

    channels: slice
    kernels: dict[tuple[int, int], Kernel] | None
    scales: tuple[float, ...]
    boundary: str
    given_bounds: Interval | None
    padded: bool
    corrections: tuple[str, ...]
    steady: bool
    temporal: float
    solver: Solver
    max_iterations: int | None
    tolerance: float | None
    local: bool
    camera: Faults | None = field(default=None, kw_only=True)
    skipped: tuple[int, ...] = field(default=(), kw_only=True)
    shear: Shear | None = field(default=None, kw_only=True)

    @property
    def channel_count(self) -> int:
        return self.channels.stop - self.channels.start

    @property
    def is_unsolved(self) -> bool:
        """Whether this is a skipped channel that no other is solved with."""
        return self.channel_count == len(self.skipped) == 1

    @property
    def arrays(self) -> Kernels:
        return {pair: kernel.array for pair, kernel in (self.kernels or {}).items()}

    @property
    def cone(self) -> Cone | None:
        """The widest cone, if light reaches from every plane to every other, with open sides."""
        cones = [kernel.cone for kernel in (self.kernels or {}).values() if kernel.cone]
        widest = max(cones, key=lambda cone: cone.radius(1), default=None)
        return widest if self.boundary == "open" else None

    @property
    def keeps_levels(self) -> bool:
        """Whether the blur leaves a constant image as it is."""
        return not self.kernels or (
            self.boundary != "zero"
            and all(
                i == j and not (kernel.cone or kernel.layers) and abs(kernel.array.sum() - 1) < 1e-6
                for (i, j), kernel in self.kernels.items()
            )
        )

    def as_given(self) -> Self:
        """Return this without the cones that the image has yet to confirm."""
        kernels = {
            pair: each.without_extrapolation() for pair, each in (self.kernels or {}).items()
        }
        return replace(self, kernels=kernels or None)

    @property
    def own_kernels(self) -> list[Kernel]:
        """The kernel that carries each channel into itself, which is a point where none does."""
        point = Kernel(np.ones((1,) * len(self.scales)))
        return [(self.kernels or {}).get((c, c), point) for c in range(self.channel_count)]

    def own_kernel(self, channel: int) -> np.ndarray | None:
        """Return the kernel that carries a channel into itself."""
        return self.arrays.get((channel, channel))

    @property
    def kernel_norm(self) -> float:
        """The first kernel's Euclidean norm: the share of a voxel's noise that it passes."""
        kernel = self.own_kernel(0)
        return 1.0 if kernel is None else float(np.sqrt(np.sum(kernel**2)))

    def grid(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        """Return the grid on which a block of spatial `shape` is solved."""
        if self.boundary != "open" or not self.kernels:
            return shape
        if self.cone:
            return spanning_grid(shape, self._axial_width, self.cone)
        return open_grid(shape, self._pads)

    @functools.cached_property
    def _pads(self) -> tuple[tuple[int, int], ...]:
        kernels = (self.kernels or {}).values()
        arrays = (self.as_recorded(a) for each in kernels for a in (each.array, *each.layers))
        return open_pads(dict(enumerate(arrays)))  # type: ignore[arg-type]

    def as_recorded(self, kernel: np.ndarray) -> np.ndarray:
        """Return a kernel on the data's own grid, where a skew makes it lean."""
        return self.shear.as_recorded(kernel) if self.shear else kernel

    @functools.cached_property
    def _axial_width(self) -> float:
        return max(float(full_widths(array)[0]) for array in self.arrays.values())

    def bounds_for(self, noise: Noise) -> Interval:
        """Return the limits on a channel with this noise."""
        return self.given_bounds or (noise.lower_bound, None)


@dataclass(frozen=True)
class Model(Setup):
    """A setup with a number for every value. Tuples hold one entry a channel.

    With a `misfit_bound` the data term is a constraint: that is its most per trusted voxel.
    `extended` says whether the image confirmed the cones of PSFs that stop short.
    `corner` is the block's place in its frame, whose `faults` are by channel, if known. For a time
    series they are listed frame after frame.
    `psf_error` is the share by which each frequency of the blurred image may be wrong.
    A `fixed_grid` is for a crop whose rim is of no interest, so light may wrap round it.
    """

    noises: tuple[Noise, ...]
    prior: Prior
    strengths: tuple[float, ...]
    saturations: tuple[float | None, ...]
    misfit_bound: float | None = None
    extended: bool | None = None
    corner: tuple[int, ...] = (0, 0, 0)
    fixed_grid: tuple[int, ...] | None = None
    faults: tuple[Faults, ...] = ()
    psf_error: float = 0.0

    def __post_init__(self) -> None:
        assert all(noise.is_resolved for noise in self.noises), self.noises

    @property
    def bounds(self) -> list[Interval]:
        return [self.bounds_for(noise) for noise in self.noises]

    @property
    def counts_photons(self) -> bool:
        return isinstance(self.noises[0], Poisson)

    def grid(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return self.fixed_grid or super().grid(shape)

    def of_channel(self, channel: int) -> Model:
        """Return the model of one channel, as if no other reached it."""
        kernel, first = (self.kernels or {}).get((channel, channel)), self.channels.start + channel
        own = slice(channel, channel + 1)
        return replace(
            self,
            channels=slice(first, first + 1),
            kernels={(0, 0): kernel} if kernel else None,
            noises=self.noises[own],
            strengths=self.strengths[own],
            saturations=self.saturations[own],
            faults=self.faults[own],
        )

    def in_result_units(self, image: Array, inverse: bool = False) -> Array:
        """Scale the light above the background of a (channel, ...) image, in place."""
        for values, noise, kernel in zip(image, self.noises, self.own_kernels, strict=True):
            if (unit := kernel.unit) != 1:
                values -= noise.likelihood().origin
                values *= 1 / unit if inverse else unit
                values += noise.likelihood().origin
        return image

    def correct(self, data: Array, region: Region) -> Array:
        """Undo the offsets and gains of the faults in a (channel, *region) block, in place."""
        for values, faults in zip(data, self.faults, strict=False):
            faults.correct(values, [start for start, _ in region])
        return data

    def read_excess(self, block: Array) -> Array:
        """Return the light, in counts, whose variance is each pixel's excess of read variance.

        Added to a (channel, ...) block and to its prediction, it gives all pixels the noise of the
        model's `Poisson`. It broadcasts over the block, and is negative for quiet pixels.
        """
        if self.camera is None or self.camera.read_variance is None:
            return 0.0
        # In a time series of planes, time lies between Y and X.
        y_axis = 1 if len(self.scales) == 2 else block.ndim - 2
        shape = [1] * (block.ndim - 1)
        shape[y_axis - 1], shape[-1] = sides = block.shape[y_axis], block.shape[-1]
        variance = np.broadcast_to(cut(self.camera.read_variance, self.corner, sides), sides)
        noises = cast(tuple[Poisson, ...], self.noises)
        excess = [(variance - float(each.read_noise) ** 2) / float(each.gain) for each in noises]
        return namespace(block).asarray(np.reshape(excess, (-1, *shape)), block.dtype)

    def placed(self, region: Region) -> Model:
        """Return the model for a block that holds this `region` of the frame."""
        return replace(self, corner=tuple(start for start, _ in region))

    def at_strength(self, strength: float) -> Model:
        """Return this model with one strength for all its channels."""
        return replace(self, strengths=(strength,) * self.channel_count)

    @functools.cached_property
    def sides(self) -> tuple[float, ...]:
        """The side weights of the grain's smoothing along each axis, if there is any."""
        return side_weights(self.arrays, self.prior) if self.kernels else ()

    @property
    def blur_sides(self) -> tuple[float, ...]:
        """Those by which the PSF is widened. Thin planes take a Z step's own variance off it."""
        if not (self.prior.is_thin and len(self.scales) == 3):
            return self.sides
        axial, *lateral = self.sides or (0.0, 0.0, 0.0)
        return axial - 1 / 24, *lateral

    def effective(self, kernel: np.ndarray) -> np.ndarray:
        """Return the kernel that acts on the solver's image, which lacks the prior's grain."""
        return widened(kernel, self.blur_sides) if self.blur_sides else kernel

    def with_grain(self, image: Array) -> Array:
        """Turn the solver's image, on the whole grid, into the result."""
        if not self.sides:
            return image
        mode = "wrap" if self.boundary in ("open", "periodic") else "nearest"
        has_time = image.ndim - 1 > len(self.scales)
        sides = (self.sides[0], 0.0, *self.sides[1:]) if has_time else self.sides
        return smooth(image.copy(), sides, mode)
