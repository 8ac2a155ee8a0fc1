"""One layer, or several channel layers, as one image; and the way back to layers."""

from __future__ import annotations

import collections
import weakref
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from napari.layers import Image

from .. import io
from ..backend.arrays import is_lazy, to_host
from ..deskew import deskew
from ..inputs.axes import Layout, name_axes
from ..inputs.skewed import shear_of
from ..io import GUESSED_AXES, GUESSED_SIZE, blank, missing_size, space_of, without
from ..messages import Note, as_note, warn
from ..recipe.settings import as_spacing
from ..result import Recipe
from ..skew import Skew
from ..skew.upright import result_grid
from ..workflow.skews import GivenSkew, merged_skew
from ..workflow.volumes import load_volumes
from . import _geometry as geometry
from ._record import KEY, Record, new_family
from ._skews import shown_skew, upright_place

LayerDataTuple = tuple[Any, dict[str, Any], str]
Images: TypeAlias = Image | Sequence[Image]

_LOOKS = ("colormap", "gamma", "opacity", "blending", "rendering", "rgb", "contrast_limits")
_LOOKS_IN_3D = ("interpolation2d", "interpolation3d", "depiction", "projection_mode")
# What describes one run, and so must not be handed down to a layer made from its result.
_OF_ONE_RUN = (KEY, "recipe", "summary", "history", "warnings", "units", "snr", "psnr", "ssim")
# napari replaces a layer when a function returns another of its name, so names are not reused.
_NAMES_GIVEN: weakref.WeakKeyDictionary[Image, collections.Counter[str]]
_NAMES_GIVEN = weakref.WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class LayerState:
    """What one layer held when it was read, so that a thread need not touch the layer again."""

    layer: Image
    name: str
    data: Any
    place: dict[str, Any]
    looks: dict[str, Any]
    metadata: dict[str, Any]
    record: Record

    @classmethod
    def of(cls, layer: Image) -> LayerState:
        looks = {name: getattr(layer, name) for name in (*_LOOKS, *_LOOKS_IN_3D)}
        metadata = {key: item for key, item in layer.metadata.items() if key not in _OF_ONE_RUN}
        record = Record.of(layer)
        if record.role is None and (file := geometry.original_file(layer)):
            names = ("na", "immersion_index", "channels", "intensity_scale", "towards_coverslip")
            # What a file lacks of its axes and voxel size is said of the layer itself.
            notes = without(file, *GUESSED_AXES, *GUESSED_SIZE).notes
            members = tuple(map(str, filter(None, (file.source, *file.members))))
            members = members if file.members else ()
            facts = {name: getattr(file, name) for name in names}
            record = Record(members=members, notes=notes, skew=file.skew, **facts)
        data, place = geometry.finest(layer), geometry.placement(layer)
        # What is made from the layer names the sliders, where napari has only numbered them.
        if place["axis_labels"][0] == str(-layer.ndim) and (axes := geometry.stated_axes(layer)):
            place["axis_labels"] = tuple(axes.removesuffix("S"))
        return cls(layer, layer.name, data, place, looks, metadata, record)

    def new_name(self, suffix: str) -> str:
        """Return a name that no earlier output of this layer was given."""
        given = _NAMES_GIVEN.setdefault(self.layer, collections.Counter())
        given[suffix] += 1
        return f"{self.name} {suffix}" + (f" {given[suffix]}" if given[suffix] > 1 else "")


@dataclass(frozen=True, eq=False)
class Stack:
    """Layers seen as one image, in which several layers make a leading channel axis.

    Attributes
    ----------
    parts : tuple of LayerState
    own_axes : str
        The axes of each layer's data.
    spacing : tuple of float or None
        In µm if `calibrated`. If not, only its proportions mean anything.
    guessed : bool
        Nothing but the shape told the axes.
    as_stored : Stack or None
        The layers with their own voxel size, if the user gave one.
    file_notes : tuple of Note
        What was noted in reading the layers' file, other than what the user has since settled.
    skew : Skew or None
        From the layers' transform or their file, or as given. It sets `spacing` along Z.
    """

    parts: tuple[LayerState, ...]
    own_axes: str
    spacing: tuple[float, ...] | None
    calibrated: bool
    guessed: bool
    notes: tuple[Note, ...]
    as_stored: Stack | None = None
    file_notes: tuple[Note, ...] = ()
    skew: Skew | None = None

    @classmethod
    def of(
        cls,
        image: Images,
        axes: str | None = None,
        spacing: Sequence[float] | None = None,
        channels: int | None = None,
        skew: GivenSkew | None = None,
    ) -> Stack:
        """Read layers. `channels` steers a guess at the axes, as for `guess_axes`."""
        layers = _as_layers(image)
        first, several = layers[0], len(layers) > 1
        shape = geometry.finest(first).shape
        notes: list[Note] = []
        own = geometry.stated_axes(first) if axes is None else _given_axes(axes, first, several)
        guessed = own is None
        own = name_axes(shape, own or geometry.guess_axes(first, 0 if several else channels))
        if guessed and own != "ZYX":
            notes.append(Note("layer_axes_guessed", owner="layer", shape=shape, taken=own))
        if several and "C" in own:
            raise ValueError(
                f"Each of the layers has a channel axis of its own ({own}). Give one at a time."
            )
        sizes, calibrated = as_spacing(spacing), True
        if skew and sizes and len(sizes) == 2 and "Z" in own:
            # The skew sets the Z step.
            sizes = tuple(np.insert(sizes, space_of(own).index("Z"), 1.0).tolist())
        if sizes is None:
            sizes, calibrated = _voxel_size(first, own, notes)
        elif len(sizes) != len(space_of(own)):
            raise ValueError(
                f"The voxel size (spacing) has {len(sizes)} values, but needs one for each of "
                f"{', '.join(space_of(own))}."
            )
        parts = tuple(map(LayerState.of, layers))
        stored = None if spacing is None else cls.of(image, axes, None, channels)
        settled = (*(GUESSED_AXES if axes else ()), *(GUESSED_SIZE if stored else ()))
        noted = dict.fromkeys(as_note(note) for part in parts for note in part.record.notes)
        of_file = tuple(note for note in noted if note.code not in settled)
        stack = cls(parts, own, sizes, calibrated, guessed, tuple(notes), stored, of_file)
        stack = stack._with_own_skew()
        return stack.with_skew(merged_skew(stack.skew, skew or {}))

    def _with_own_skew(self) -> Stack:
        """Take the skew that the layers' transform undoes, or else that of their file."""
        first, space, notes = self.parts[0], space_of(self.axes), list(self.notes)
        if len(space) < 3 or "S" in self.axes or self.series().length("Z") < 2:
            return self
        pixels = dict(zip(space, self.spacing or (1.0,) * 3, strict=True))
        if skew := shown_skew(first.place, self.own_axes, pixels, notes):
            return replace(self, skew=skew, spacing=skew.voxel_size([*pixels.values()], space))
        return replace(self, notes=tuple(notes)).with_skew(first.record.skew)

    def with_skew(self, skew: Skew | None) -> Stack:
        """Take a skew in µm, with the Z step that follows from it."""
        if skew is None or skew == self.skew:
            return self
        known = self.spacing if self.calibrated or self.skew else None
        return replace(self, skew=skew, spacing=skew.voxel_size(known, space_of(self.axes)))

    def upright(self, skew: Skew | None, spacing: Sequence[float] | None) -> Stack:
        """Describe the grid of a result with this skew and voxel size. Its data is blank."""
        if skew is None:
            return self
        shape = self.parts[0].data.shape
        shear = shear_of(Layout(self.own_axes, shape), skew, spacing)
        grid = result_grid(shear)
        parts = tuple(
            replace(
                part,
                data=blank(grid.shape_of(self.own_axes, shape)),
                place=upright_place(part.place, self.own_axes, shear),
                record=replace(part.record, skew=None),
            )
            for part in self.parts
        )
        voxel = tuple(grid.spacing["ZYX".index(axis)] for axis in space_of(self.axes))
        return replace(self, parts=parts, spacing=voxel, skew=None)

    def deskewed(self, recipe: Recipe) -> Stack:
        """Interpolate the layers on to the grid of the result that has this recipe."""
        if not (recipe.skew and recipe.spacing):
            return self
        stack, skew = (
            self.upright(recipe.skew, recipe.spacing),
            replace(recipe.skew, direction="trust"),
        )
        parts = (
            replace(new, data=deskew(old.data, skew, recipe.spacing, axes=self.own_axes))
            for old, new in zip(self.parts, stack.parts, strict=True)
        )
        return replace(stack, parts=tuple(parts))

    @property
    def several(self) -> bool:
        return len(self.parts) > 1

    @property
    def axes(self) -> str:
        return ("C" if self.several else "") + self.own_axes

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.parts),) * self.several + self.parts[0].data.shape

    @property
    def lazy(self) -> bool:
        return any(is_lazy(part.data) for part in self.parts)

    @property
    def title(self) -> str:
        family = self.parts[0].record.family
        return family[1] if family and self.several else self.parts[0].name

    @property
    def channel_names(self) -> list[str]:
        """Name each channel that is restored by itself, or with the others."""
        if self.several:
            return [part.name for part in self.parts]
        series = self.series()
        if series.length("C") == 1:
            return ["red", "green", "blue"] if "S" in self.axes else [self.title]
        names = [channel.name for channel in series.channels] or [None] * series.length("C")
        return [name or f"channel {number}" for number, name in enumerate(names)]

    @property
    def channel_titles(self) -> list[str]:
        """Name the channels briefly, without the name of their image."""
        return [name.replace(f" ({self.title})", "") for name in self.channel_names]

    def named(self, channels: Sequence[io.Channel]) -> Stack:
        """Give the names of `channels` to those layers of a file that have none but a number."""
        parts = list(self.parts)
        for number, (part, channel) in enumerate(zip(parts, channels, strict=False)):
            if self.several and channel.name and [x.name for x in part.record.channels] == [None]:
                own = replace(part.record.channels[0], name=channel.name)
                name = part.name.replace(f"channel {part.record.channel}", channel.name, 1)
                parts[number] = replace(
                    part, name=name, record=replace(part.record, channels=(own,))
                )
        return replace(self, parts=tuple(parts))

    def warn(self) -> None:
        """Tell the user what was assumed."""
        for note in self.notes:
            warn(note)

    def read(self) -> Any:
        """Return the whole image, which is lazy if any layer is."""
        return join([part.data for part in self.parts])

    def volumes(self) -> tuple[list[np.ndarray], list[float] | None]:
        """Load each channel of a PSF or of an image of beads, and give its voxel size in µm."""
        named = replace(self.series(self.read()), name=repr(self.title), source=None)
        return load_volumes(named, space_of(self.axes))

    def split(self, data: Any) -> list[Any]:
        """Cut an array that is laid out like the image into one for each layer."""
        data = data if is_lazy(data) else to_host(data)
        return [data[index] for index in range(len(self.parts))] if self.several else [data]

    def cropped(self, region: tuple[slice, ...]) -> Stack:
        """Cut the same region out of every layer, keeping it in its place."""
        corner = tuple(span.start or 0 for span in region)
        parts = (
            replace(part, data=part.data[region], place=geometry.moved(part.place, corner))
            for part in self.parts
        )
        return replace(self, parts=tuple(parts))

    def series(self, data: Any = None) -> io.Series:
        """Describe the image as a file would, holding `data` if given."""
        first, axes = self.parts[0], self.own_axes
        space = space_of(axes)
        count = self.shape[self.axes.index("C")] if "C" in self.axes else 1
        channels = tuple(
            channel
            for part in self.parts
            for channel in part.record.channels or [io.Channel(part.name)] * self.several
        )
        origin = geometry.in_units(first.place["translate"], first.layer, axes, "micrometer")
        path = first.record.source or first.layer.source.path
        series = io.Series(
            blank(self.shape) if data is None else data,
            self.axes,
            dict(zip(space, self.spacing or (), strict=False)) if self.calibrated else {},
            {letter: origin[letter] for letter in space if origin.get(letter)},
            geometry.in_units(first.place["scale"], first.layer, axes, "second").get("T"),
            channels if len(channels) == count else (),
            first.record.na,
            first.record.immersion_index,
            source=Path(path) if path else None,
            members=tuple(map(Path, first.record.members)),
            intensity_scale=first.record.intensity_scale,
            towards_coverslip=first.record.towards_coverslip,
            as_stored=self.as_stored.series() if self.as_stored else None,
        )
        return io.with_skew(series, self.skew) if self.calibrated else series

    def to_save(self, data: Any) -> io.Series:
        """Describe `data` as `series` does, with all that places and colours the layers."""
        ends = (np.round(255 * part.looks["colormap"].colors[-1][:3]) for part in self.parts)
        colours = tuple(bytes(end.astype(np.uint8)).hex().upper() for end in ends)
        # A skew that the transform shows is saved as that transform, with the layer's own scale.
        first = self.parts[0]
        sizes = _voxel_size(first.layer, self.own_axes, [])[0]
        own = replace(self, skew=first.record.skew, spacing=sizes) if self.skew else self
        series = replace(own.series(data), colours=colours if len(set(colours)) > 1 else ())
        return geometry.placed(series, first.place, self.own_axes)

    def outputs(
        self, data: Any, suffix: str, *, numbered: bool = True, **record: Any
    ) -> list[LayerDataTuple]:
        """Make an image layer on top of each layer and like it. `record` updates its record."""
        family = new_family(f"{self.title} {suffix}") if self.several else None
        outputs: list[LayerDataTuple] = []
        for number, (part, values) in enumerate(zip(self.parts, self.split(data), strict=True)):
            facts = replace(
                part.record,
                family=family,
                channel=number if family else part.record.channel,
                axes=self.own_axes,
                made_for=part.name,
                made_from=str(part.layer.unique_id),
                siblings=len(self.parts),
                source=part.record.source or part.layer.source.path,
                recipe=None,
                notes=(),
                result_notes=(),
            )
            facts = replace(facts, **record)
            attributes = {
                "name": part.new_name(suffix) if numbered else f"{part.name} {suffix}",
                "metadata": part.metadata | facts.as_metadata(),
                "multiscale": False,
            }
            outputs.append((values, part.place | part.looks | attributes, "image"))
        return outputs


def join(arrays: Sequence[Any]) -> Any:
    """Put the arrays of several layers along a leading axis. That of one layer stays as it is."""
    if len(arrays) == 1:
        return arrays[0]
    if any(map(is_lazy, arrays)):
        import dask.array

        return dask.array.stack(arrays)
    return np.stack(arrays)


def contrast_limits(data: Any) -> tuple[float, float]:
    """Find display limits that spare the few brightest voxels, from a sample of `data`."""
    if is_lazy(data):
        # The middle of the middle plane: reading more of it could take minutes.
        middle = [slice(max(n // 2 - 256, 0), n // 2 + 256) for n in data.shape[-2:]]
        data = data[(*(n // 2 for n in data.shape[:-2]), *middle)]
    data = to_host(data)
    picks = np.linspace(0, data.size - 1, min(data.size, 500_009)).astype(np.intp)
    sample = data[np.unravel_index(picks, data.shape)].astype(float)
    sample = sample[np.isfinite(sample)]
    if not sample.size:
        return 0.0, 1.0
    low, high = np.quantile(sample, [0.0001, 0.9998])
    high = high if high > low else sample.max()
    return float(low), float(high if high > low else low + max(abs(low), 1))


def _as_layers(image: Images) -> list[Image]:
    layers = list(image) if isinstance(image, Sequence | set) else [image]
    if not layers or not all(isinstance(layer, Image) for layer in layers):
        kind = next((type(each).__name__ for each in layers if not isinstance(each, Image)), None)
        raise TypeError(
            f"The image is {kind or 'empty'}, but must be an Image layer or a list of them. "
            "For arrays, use the functions of napari_restore itself."
        )
    for layer in layers[1:]:
        if reason := mismatch(layers[0], layer):
            raise ValueError(f"{reason}, so they are not channels of one image. Give one of them.")
    return layers


def mismatch(first: Image, second: Image) -> str | None:
    """Say why two layers are not on one grid, or return None if they are."""
    shapes = [geometry.finest(layer).shape for layer in (first, second)]
    names = f"{first.name!r} and {second.name!r}"
    if shapes[0] != shapes[1] or first.rgb != second.rgb:
        return f"{names} have the shapes {shapes[0]} and {shapes[1]}"
    if first.units != second.units or not np.allclose(first.scale, second.scale, 1e-3, 0):
        return f"{names} differ in scale or units"
    return None


def _given_axes(axes: str, layer: Image, several: bool) -> str:
    """Take axes with or without the letters that the layers imply."""
    if not isinstance(axes, str):
        raise TypeError(f"axes is {axes!r}, but must be a string of letters such as 'ZYX'.")
    axes = axes.upper()
    if several and axes.startswith("C") and len(axes.removesuffix("S")) > layer.ndim:
        axes = axes[1:]
    return axes + "S" if layer.rgb and len(axes) == layer.ndim and "S" not in axes else axes


def _voxel_size(
    layer: Image, axes: str, notes: list[Note]
) -> tuple[tuple[float, ...] | None, bool]:
    """Return a layer's voxel size, and whether that is in µm."""
    lengths = dict(zip(axes, geometry.finest(layer).shape, strict=True))
    space = space_of(axes)
    known = geometry.in_units(np.abs(layer.scale), layer, axes, "micrometer")
    known = {letter: known[letter] for letter in space if letter in known}
    if known:
        series = io.Series(blank(tuple(lengths.values())), axes, known)
        if series.spacing is None:
            missing = "".join(letter for letter in space if letter not in known)
            notes.append(missing_size(missing, owner="layer"))
        return series.spacing, series.spacing is not None
    scales = dict(zip(axes, np.abs(layer.scale).tolist(), strict=False))
    sizes = tuple(scales.get(letter, 1.0) for letter in space)
    file = geometry.original_file(layer)
    if set(sizes) == {1.0} and file and file.axes == axes and file.spacing and file.calibrated:
        text = " × ".join(f"{size:.4g}" for size in file.spacing)
        notes.append(Note("size_from_file", size=text))
        return file.spacing, True
    return (sizes if len(set(sizes)) > 1 else None), False
