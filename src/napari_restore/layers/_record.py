"""What a layer's metadata says about where it came from, and what it is for."""

from __future__ import annotations

import dataclasses
import uuid
from typing import Any, Literal

from napari.layers import Layer

from ..io import Channel
from ..messages import Note
from ..psf.kernel import Blurs
from ..result import Recipe
from ..skew import Skew

KEY = "napari-restore"
_VERSION = 1


@dataclasses.dataclass(frozen=True)
class Record:
    """Facts for which a napari layer has no attribute.

    Attributes
    ----------
    role : str or None
        An "image" is something to restore. None stands for a layer that was made elsewhere.
    family : (str, str) or None
        A token and a title, shared by the layers that are channels of one image.
    channel : int
        The layer's place in its family, which the order of the layer list need not keep.
    axes : str or None
        A letter for each dimension of the data.
    na, immersion_index, channels, towards_coverslip, skew
        The optics, as in a file.
    made_for : str or None
        The name of the layer that a PSF, a mask or a result belongs to.
    made_from : str or None
        The `unique_id` of the layer that this one is a version of, which outlasts its name.
    psf_spacing : tuple of float or None
        A PSF's voxel size, for when its layer is in pixels to match its image's.
    blur
        The PSF that an image was degraded with, or the one that a PSF layer shows.
    recipe, siblings
        The recipe of a whole family of results, and the number of its layers.
    source : str or None
        The file that the data were read from, which no result may replace.
    by_colour : bool
        A mask's labels stand for sets of an RGB image's colours.
    intensity_scale, members, notes, result_notes
        As in a file's series.
    """

    role: Literal["image", "psf", "mask", "truth", "result", "aid"] | None = None
    family: tuple[str, str] | None = None
    channel: int = 0
    axes: str | None = None
    na: float | None = None
    immersion_index: float | None = None
    channels: tuple[Channel, ...] = ()
    made_for: str | None = None
    made_from: str | None = None
    psf_spacing: tuple[float, ...] | None = None
    blur: Blurs = None
    recipe: Recipe | None = None
    siblings: int = 1
    source: str | None = None
    by_colour: bool = False
    intensity_scale: float = 1.0
    members: tuple[str, ...] = ()
    towards_coverslip: bool = False
    notes: tuple[str, ...] = ()
    result_notes: tuple[Note, ...] = ()
    skew: Skew | None = None

    @classmethod
    def of(cls, layer: Layer) -> Record:
        """Read a layer's record, which is empty if it has none that this version wrote."""
        stored = layer.metadata.get(KEY)
        if not isinstance(stored, dict) or stored.get("version") != _VERSION:
            return cls()
        values = {name: value for name, value in stored.items() if name != "version"}
        channels = tuple(Channel(**channel) for channel in values.pop("channels", ()))
        return cls(**values, channels=channels)

    def as_metadata(self) -> dict[str, Any]:
        """Return the entry for a layer's metadata."""
        channels = [dataclasses.asdict(channel) for channel in self.channels]
        return {KEY: {**vars(self), "channels": channels, "version": _VERSION}}


def new_family(title: str) -> tuple[str, str]:
    """Return what marks layers as the channels of one image."""
    return uuid.uuid4().hex, title
