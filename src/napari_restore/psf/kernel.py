"""The objects that describe a blur."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from .._parameters import Spec
from .arguments import host_array, per_axis
from .optics import Optics
from .peak import full_widths

SWITCH = Spec("", bool, ("auto",))
_LEVEL = Spec("", float, ("auto",))


@dataclasses.dataclass(frozen=True, init=False, repr=False, eq=False)
class PSF:
    """A point spread function: the image of a point, with its origin at index ``size // 2``.

    The array is kept as given. It is scaled to sum 1, repaired and resampled when it is used.

    Parameters
    ----------
    array : array_like
        The kernel, of any real type and scale. It is copied.
    spacing : float or sequence of float, optional
        Its voxel size in µm. Without it, the kernel is taken to have the image's.
    centre : bool or "auto"
        Whether to move the peak to the origin. "auto" does so only for what is clearly a
        measured bead, or a kernel stored with its origin in the corner.
    pedestal : bool, float or "auto"
        Whether to remove a flat background, or its level in the array's units. "auto" removes
        it only from what is clearly a measured bead.
    extend : bool or "auto"
        Whether to continue a widefield PSF beyond its array, so that it reaches from every plane
        of a stack to every other. "auto" does so unless the image clearly speaks against it.

    Attributes
    ----------
    optics : object or None
        What a computed PSF was made from: its `kind`, and an attribute for each argument of its
        function. None for any other PSF.
    axes : str or None
        The axes of a computed PSF, which is turned to match the image. None stands for the
        image's own order.
    beads : ndarray or None
        From `from_beads`, a row for each bead that was used, with its position in voxels. A recipe
        does not keep them.
    bead_widths : ndarray or None
        Each of those beads' full widths at half maximum, in the units of `widths`.

    Examples
    --------
    >>> PSF([[0, 1, 0], [1, 2, 1], [0, 1, 0]], spacing=0.1).widths
    (0.2, 0.2)
    """

    spacing: tuple[float, ...] | None
    centre: bool | Literal["auto"]
    pedestal: bool | float | Literal["auto"]
    extend: bool | Literal["auto"]
    optics: Optics | None = None
    axes: str | None = None
    beads: np.ndarray | None = None
    bead_widths: np.ndarray | None = None

    def __init__(
        self,
        array: Any,
        spacing: float | Sequence[float] | None = None,
        centre: bool | Literal["auto"] = "auto",
        pedestal: bool | float | Literal["auto"] = "auto",
        *,
        extend: bool | Literal["auto"] = "auto",
    ) -> None:
        values = _frozen(host_array("The PSF", array))
        _check_light(values)
        is_switch = isinstance(pedestal, bool | np.bool_)
        level = (SWITCH if is_switch else _LEVEL).check("pedestal", pedestal)
        if isinstance(level, float) and level >= float(values.max()):
            raise ValueError(
                f"pedestal is {level:g}, but the PSF's peak is only {float(values.max()):g}. "
                "Give the background level in the PSF's own units."
            )
        voxel = None if spacing is None else per_axis("The PSF's spacing", spacing, values.ndim)
        centre, extend = SWITCH.check("centre", centre), SWITCH.check("extend", extend)
        vars(self).update(array=values, spacing=voxel, centre=centre, pedestal=level, extend=extend)

    @classmethod
    def _from_optics(cls, optics: Optics, axes: str | None = None) -> PSF:
        """Make a PSF whose array is computed when it is needed. `axes` may add a Z of one plane."""
        own = "ZYX"[-len(optics.spacing) :]
        if (axes and set(axes) not in (set(own), set("ZYX"))) or len(set(axes or "")) < len(
            axes or ""
        ):
            raise ValueError(f"The PSF's axes are {axes!r}, but must be an order of {own}.")
        sizes = dict(zip(own, optics.spacing, strict=True))
        spacing = tuple(sizes.get(letter, max(optics.spacing)) for letter in axes or own)
        facts = {"spacing": spacing, "centre": False, "pedestal": False, "extend": "auto"}
        return object.__new__(cls)._changed(**facts, optics=optics, axes=axes or own)

    def _changed(self, **changes: Any) -> PSF:
        made = object.__new__(PSF)
        vars(made).update(vars(self), **changes)
        return made

    @functools.cached_property
    def array(self) -> np.ndarray:
        """The values, which are read-only."""
        from .render import render

        assert self.optics
        assert self.axes
        values = render(self.optics)
        values = values[None] if values.ndim < len(self.axes) else values
        return values.transpose(["ZYX"[-values.ndim :].index(letter) for letter in self.axes])

    @property
    def shape(self) -> tuple[int, ...]:
        """The array's shape."""
        return self.array.shape

    @property
    def ndim(self) -> int:
        """The array's number of axes."""
        return self.array.ndim

    @property
    def dtype(self) -> np.dtype:
        """The array's type."""
        return self.array.dtype

    @property
    def widths(self) -> tuple[float, ...]:
        """Full width at half maximum along each axis: in µm, or in voxels with no spacing."""
        from .repair import repair

        kernel, _ = repair(self.array, self.centre, self.pedestal)
        return tuple((full_widths(kernel) * (self.spacing or 1.0)).tolist())

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.array, dtype=dtype, copy=copy)

    def __getitem__(self, index: Any) -> Any:
        return self.array[index]

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, PSF):
            return NotImplemented
        same = self._summary() == other._summary()
        return same and (self.optics is not None or np.array_equal(self.array, other.array))

    def __hash__(self) -> int:
        return hash(self._summary())

    def _summary(self) -> tuple[Any, ...]:
        # As text, because True and a level of 1.0 would compare equal.
        repairs = self.centre, repr(self.pedestal), self.extend
        return self.optics or self.shape, self.axes, self.spacing, *repairs

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "array" in state:
            self.array.flags.writeable = False

    def __repr__(self) -> str:
        return (
            f"PSF(shape={self.shape}, spacing={self.spacing}, centre={self.centre!r}, "
            f"pedestal={self.pedestal!r})"
        )


@dataclasses.dataclass(frozen=True, init=False, eq=False)
class CrossChannelPSF:
    """A blur that also mixes channels.

    ``weights[i][j] * kernels[i][j]`` carries true channel j into observed channel i.

    Parameters
    ----------
    kernels : C x C nested sequence of PSF or array_like
        Each is scaled to sum 1 when it is used. Their shapes may differ.
    weights : C x C array_like
        Used as given.
    """

    kernels: tuple[tuple[PSF, ...], ...]
    weights: np.ndarray

    def __init__(self, kernels: Any, weights: Any) -> None:
        mixing = _frozen(host_array("weights", weights).astype(np.float64))
        count = len(mixing)
        if mixing.shape != (count, count):
            raise ValueError(
                f"weights has shape {mixing.shape}, but must be square, with one row and one "
                "column for each channel."
            )
        if not mixing.any():
            raise ValueError("weights is all zero, so no light would reach any channel.")
        try:
            rows = [list(row) for row in kernels]
        except TypeError:
            rows = []
        if [len(row) for row in rows] != [count] * count:
            raise ValueError(f"kernels must be {count} rows of {count} kernels, to match weights.")
        table = tuple(
            tuple(kernel if isinstance(kernel, PSF) else PSF(kernel) for kernel in row)
            for row in rows
        )
        if len({kernel.ndim for row in table for kernel in row}) > 1:
            raise ValueError("kernels differ in their number of axes. Make them all 2-D or 3-D.")
        object.__setattr__(self, "kernels", table)
        object.__setattr__(self, "weights", mixing)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, CrossChannelPSF):
            return NotImplemented
        return self.kernels == other.kernels and np.array_equal(self.weights, other.weights)

    def __hash__(self) -> int:
        return hash(self.kernels)

    def __reduce__(self) -> tuple[Any, ...]:
        return CrossChannelPSF, (self.kernels, self.weights)


Blurs = PSF | tuple[PSF | None, ...] | CrossChannelPSF | None


def as_blurs(psf: Any) -> Blurs:
    """Wrap bare arrays as PSFs. A list of arrays is one PSF a channel."""
    if psf is None or isinstance(psf, PSF | CrossChannelPSF):
        return psf
    listed = psf if isinstance(psf, list | tuple) else ()
    if listed and all(each is None or getattr(each, "ndim", 0) >= 2 for each in listed):
        return tuple(each if each is None or isinstance(each, PSF) else PSF(each) for each in psf)
    return PSF(psf)


def finished(array: np.ndarray, spacing: Sequence[float] | None = None) -> PSF:
    """Wrap a kernel that was made here, so needs no repair, scaled to sum 1."""
    return PSF(array / array.sum(), spacing, centre=False, pedestal=False)


def _frozen(array: np.ndarray) -> np.ndarray:
    copy = np.array(array, order="C")
    copy.flags.writeable = False
    return copy


def _check_light(array: np.ndarray) -> None:
    if not array.any():
        raise ValueError("The PSF is all zero. Give the image of a point, or no PSF for no blur.")
    total = array.sum(dtype=np.float64)
    negative = array[array < 0]
    # Noise about a subtracted background makes half the voxels negative, which is fine.
    if total <= 0 or (negative.size > 0.6 * array.size and -negative.sum(dtype=float) > total):
        raise ValueError(
            "The PSF is mostly negative, but must be a bright spot on a dark ground. Check that "
            "it is not inverted, and that too much background was not subtracted."
        )
