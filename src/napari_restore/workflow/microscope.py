"""A saved microscope: its optics, channels, camera and measured PSFs, in one file."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from .. import io
from .._atomic import check_unused, write_atomically
from ..io import BRIGHT_FIELD, kind_of
from ..messages import Message, Note, warn
from ..noise import Camera
from ..psf import PSF
from ..recipe.acquisition import RecordedChannel
from ..recipe.format import psf_as_stored, psf_from_stored, skew_from_stored
from ..skew import Skew
from .channels import SavedChannel, describe_channel, pair_channels
from .matching import acquisition_of, contrasted
from .optics import OF_CHANNEL, OPTICS, GivenOptics, checked, with_optics
from .skews import GivenSkew
from .skipping import channel_numbers, transmitted

_FORMAT, _VERSION = "napari-restore microscope", 1
_OF_LENS = ("na", "immersion_index")


@dataclass(frozen=True)
class MicroscopeChannel:
    """One channel of a saved microscope. None leaves a value to the microscope, or to the file.

    Parameters
    ----------
    name : str or None
        As the acquisition program writes it, such as "DAPI".
    modality : str or None
        The name of a function of `napari_restore.psf`, such as "confocal".
    wavelength_nm, excitation_nm, pinhole_au : float or None
        The emission, the laser line, and the pinhole in Airy units.
    skip : bool
        Leave the channel as it was recorded.
    psf : PSF or None
        A measured PSF, with the axes ZYX or YX, in place of one from the optics.
    """

    name: str | None = None
    modality: str | None = None
    wavelength_nm: float | None = None
    excitation_nm: float | None = None
    pinhole_au: float | None = None
    skip: bool = False
    psf: PSF | None = None

    def __post_init__(self) -> None:
        for name, kind in (("name", str | None), ("skip", bool), ("psf", PSF | None)):
            if not isinstance(value := getattr(self, name), kind):
                raise TypeError(f"A channel's {name} cannot be {str(value)[:40]!r}.")
        for name in OF_CHANNEL:
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, _one(name, value))


@dataclass(frozen=True)
class Microscope:
    """One objective of a microscope with its channels and camera, for a facility to hand out.

    Parameters
    ----------
    name : str
    optics : mapping
        What the channels share, by the names of the command line's options: "modality", "na",
        "immersion_index", "sample_index" and so on.
    channels : sequence of MicroscopeChannel
        An image may have any of them, in any order.
    camera : Camera or None
    skew : Skew or None
        The scan of a light sheet, for stacks that do not record their own.

    Examples
    --------
    >>> dyes = [MicroscopeChannel("GFP", wavelength_nm=510), MicroscopeChannel("DIC", skip=True)]
    >>> Microscope("Room 2, 60x", {"modality": "widefield", "na": 1.4}, dyes).channels[1].skip
    True
    """

    name: str
    optics: GivenOptics = field(default_factory=dict, hash=False)
    channels: Sequence[MicroscopeChannel] = ()
    camera: Camera | None = None
    skew: Skew | None = None

    def __post_init__(self) -> None:
        if not (isinstance(self.name, str) and self.name.strip()):
            raise ValueError("A microscope needs a name, such as 'Room 2, 60x oil'.")
        names = (self.name, *(each.name or "" for each in self.channels))
        if odd := [name for name in names if re.search(r"[\x00-\x1f\x7f-\x9f]", name)]:
            raise ValueError(f"The name {odd[0]!r} holds a control character. Remove it.")
        if unknown := sorted(self.optics.keys() - OPTICS.keys()):
            raise ValueError(f"{unknown[0]!r} is not one of the optics: {', '.join(OPTICS)}.")
        optics = {name: _one(name, item) for name, item in self.optics.items() if item is not None}
        if optics.get("immersion_index", np.inf) <= optics.get("na", 0):
            raise ValueError("The immersion index must be above the NA.")
        object.__setattr__(self, "optics", optics)
        object.__setattr__(self, "channels", tuple(self.channels))

    @classmethod
    def like(
        cls,
        name: str,
        series: io.Series,
        optics: GivenOptics | None = None,
        *,
        psfs: Sequence[PSF | None] = (),
        skip: Iterable[int | str] | None = None,
        camera: Camera | None = None,
        skew: Skew | None = None,
    ) -> Microscope:
        """Describe the microscope that an image was taken on.

        Parameters
        ----------
        name : str
        series : napari_restore.io.Series
            Only its metadata is read.
        optics : mapping, optional
            Values that complete or correct the file's. A channel's may be a list.
        psfs : sequence of PSF or None
            Measured PSFs: one for all channels, one for each, or one for each that is restored.
        skip : channels' numbers or names, optional
            By default, those of transmitted light.
        camera : Camera, optional
        skew : Skew, optional

        Returns
        -------
        Microscope
        """
        series, count = with_optics(series, optics or {}), series.length("C")
        skipped = transmitted(series) if skip is None else channel_numbers(series, skip)
        restored = [number for number in range(count) if number not in skipped]
        if len(psfs) not in (0, 1, count, len(restored)):
            raise ValueError(f"There are {len(psfs)} PSFs for {count} channel(s). Give one each.")
        places = range(count) if len(psfs) == count else restored
        measured = dict(zip(places, list(psfs) * count, strict=False))
        channels = [
            MicroscopeChannel(
                each.name,
                each.modality and kind_of(each),
                each.emission_nm,
                each.excitation_nm,
                each.pinhole_au,
                number in skipped,
                measured.get(number),
            )
            for number, each in enumerate(series.channels or (io.Channel(),) * count)
        ]
        shared = {key: item for key, item in (optics or {}).items() if key not in OF_CHANNEL}
        lens = {"na": series.na, "immersion_index": series.known_immersion}
        return cls(name, shared | lens, channels, camera, skew)

    def save(self, path: str | os.PathLike[str] | None = None, *, overwrite: bool = False) -> Path:
        """Write it to a JSON file, whole or not at all.

        Parameters
        ----------
        path : str or path, optional
            By default it goes among the user's saved microscopes, under its name.
        overwrite : bool
            Replace a file that exists. By default that is a `FileExistsError`.

        Returns
        -------
        Path
        """
        target = _place_of(self.name) if path is None else Path(path)
        if not overwrite:
            check_unused(target)
        target.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(target, json.dumps(self.as_stored, indent=2).encode() + b"\n")
        return target

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Microscope:
        """Read what `save` wrote. The file is data, and never runs code.

        Parameters
        ----------
        path : str or path
            A file, or the name of one of the user's saved microscopes.

        Returns
        -------
        Microscope
        """
        if not (source := microscope_file(path)).is_file():
            saved = ", ".join(saved_microscopes()) or "none"
            raise ValueError(f"{path} is no file, and no saved microscope. Saved ones: {saved}.")
        try:
            return cls._from_stored(json.loads(source.read_bytes()))
        except (json.JSONDecodeError, UnicodeDecodeError, RecursionError, AttributeError, KeyError):
            raise ValueError(f"{source} is damaged, or no microscope. Save it again.") from None
        except (ValueError, TypeError, OverflowError) as error:
            raise ValueError(f"Cannot read the microscope {source}: {error}") from None

    @property
    def as_stored(self) -> dict[str, Any]:
        """The JSON data of its file."""
        channels = (vars(each) | {"psf": psf_as_stored(each.psf)} for each in self.channels)
        return {
            "format": _FORMAT,
            "version": _VERSION,
            "name": self.name,
            "optics": self.optics,
            "channels": [{k: item for k, item in each.items() if item} for each in channels],
            "camera": self.camera and self.camera.as_stored,
            "skew": self.skew and asdict(self.skew),
        }

    @classmethod
    def _from_stored(cls, stored: dict[str, Any]) -> Microscope:
        if stored.pop("format", None) != _FORMAT:
            raise ValueError("It holds no microscope. Give a file that was saved as one.")
        if (version := stored.pop("version")) != _VERSION:
            raise ValueError(
                f"It has format version {version!r}, and this release reads version {_VERSION}. "
                "Upgrade napari-restore."
            )
        channels = [
            _built(MicroscopeChannel, each | {"psf": psf_from_stored(each.get("psf"))})
            for each in stored.get("channels", ())
        ]
        camera = Camera.from_stored(stored["camera"]) if stored.get("camera") else None
        skew = skew_from_stored(stored["skew"]) if stored.get("skew") else None
        stored.setdefault("name", None)
        return _built(cls, stored | {"channels": channels, "camera": camera, "skew": skew})

    @property
    def gives_psf(self) -> bool:
        """Whether it says anything of the blur."""
        return bool(self.optics) or any(c.psf or c.wavelength_nm for c in self.channels)

    @property
    def unrecorded_optics(self) -> dict[str, Any]:
        """Those of its optics that a `Series` has no place for."""
        return {k: item for k, item in self.optics.items() if k not in (*OF_CHANNEL, *_OF_LENS)}

    def skew_for(self, series: io.Series) -> GivenSkew:
        """Return its skew for a raw stack that records none, less a step that the file denies."""
        if not self.skew or series.skew or series.recipe or series.length("Z") < 2:
            return {}
        values, stated = asdict(self.skew), series.calibrated and series.voxel_size.get("Z")
        if stated and not self.skew.agrees_with(stated):
            del values["step_um"]
        return values

    def channels_for(self, series: io.Series, force: bool = False) -> list[MicroscopeChannel]:
        """Find its channel for each of an image's, by name and wavelength, or else by place."""
        count, shared = series.length("C"), self.optics.keys() & OF_CHANNEL.keys()
        own = [
            replace(each, **{name: getattr(each, name) or self.optics[name] for name in shared})
            for each in self.channels or [MicroscopeChannel()]
        ]
        saved = [SavedChannel(_as_recorded(each), None) for each in own]
        found = _recorded_channels(series)
        ours, theirs = "; ".join(map(str, saved)), "; ".join(map(describe_channel, found))
        # A name that the microscope lacks may be the stain's, which says nothing of the light.
        names = {each.name.strip().casefold() for each in own if each.name}
        known = [
            each if (each.label or "").strip().casefold() in names else replace(each, label=None)
            for each in found
        ]
        order = pair_channels(saved, found)
        is_guess = order is None or not all(c.label or c.emission_nm for c in known)
        order = order or pair_channels(saved, known)
        if order is None and force and len(own) in (1, count):
            order, is_guess = [number % len(own) for number in range(count)], False
            warn(Note("microscope_forced", name=self.name, saved=ours, image=theirs))
        if order is None or (len(own) == 1 < count and own[0].name):
            cause = f"The channels of {self.name} are {ours}. The image's are {theirs}."
            remedies = ["Save a microscope with the image's channels."]
            if len(own) == count:
                remedies.append("Or use {force_microscope} to take them in this order.")
            raise ValueError(
                Message(f"{cause} They cannot be matched.", *remedies, force_microscope=True)
            )
        if is_guess and len(own) > 1:
            taken = "; ".join(str(saved[number]) for number in order)
            warn(Note("microscope_by_place", name=self.name, image=theirs, taken=taken))
        return [own[number] for number in order]

    def applied_to(
        self, series: io.Series, force: bool = False, settled: Iterable[str] = ()
    ) -> tuple[io.Series, list[MicroscopeChannel]]:
        """Describe an image by this microscope, and list the channels that match the image's.

        A file that records other optics is refused, unless `force` is given. The optics whose
        names are `settled` are not compared, since the user has given them.
        """
        channels, stored = self.channels_for(series, force), series.as_stored or series
        lens = acquisition_of(series)
        values = [(name, self.optics.get(name), getattr(lens, name)) for name in _OF_LENS]
        for own, found in zip(channels, _recorded_channels(series), strict=True):
            if not own.skip:
                values.append(("microscope", own.modality, found.microscope))
                values.append(("pinhole_au", own.pinhole_au, found.pinhole_au))
        given = {"microscope" if name == "modality" else name for name in settled}
        compared = [(n, [ours], theirs) for n, ours, theirs in values if ours and n not in given]
        if words := contrasted(compared):
            cause = (
                f"{self.name} has other optics ({words[0]}) than the image records ({words[1]})."
            )
            remedies = (
                "Choose its own microscope.",
                "If its record is wrong, use {force_microscope}.",
            )
            if not force:
                raise ValueError(Message(cause, *remedies, force_microscope=True))
            warn(Note("microscope_forced", name=self.name, saved=words[0], image=words[1]))
        described = map(_described, series.channels or (io.Channel(),) * len(channels), channels)
        of_lens = {name: self.optics[name] for name in _OF_LENS if name in self.optics}
        return replace(series, channels=tuple(described), as_stored=stored, **of_lens), channels


def microscope_folder() -> Path:
    """Return the folder of the user's saved microscopes."""
    import platformdirs

    usual = platformdirs.user_config_path("napari-restore", appauthor=False) / "microscopes"
    return Path(os.environ.get("NAPARI_RESTORE_MICROSCOPES") or usual)


def saved_microscopes() -> dict[str, Path]:
    """List the files of the user's saved microscopes by name, without reading them."""
    paths = sorted(microscope_folder().glob("[!.]*.json"), key=lambda path: path.stem.casefold())
    return {path.stem: path for path in paths}


def microscope_file(name: str | os.PathLike[str]) -> Path:
    """Return the file that a path, or the name of a saved microscope, stands for."""
    return Path(name) if os.path.isfile(name) else _place_of(str(name))


def _place_of(name: str) -> Path:
    stem = re.sub(r'^\.|[\x00-\x1f<>:"/\\|?*]', "_", name.strip())
    return microscope_folder() / f"{stem}.json"


def _one(name: str, value: Any) -> Any:
    if name in OF_CHANNEL and isinstance(value, list | tuple):
        raise ValueError(f"{name} has several values. Give each to its own channel.")
    return checked(name, value)


def _built(kind: Any, stored: dict[str, Any]) -> Any:
    known = [each.name for each in fields(kind)]
    if unknown := sorted(stored.keys() - set(known)):
        raise ValueError(f"{unknown[0][:40]!r} is not one of the keys {', '.join(known)}.")
    return kind(**stored)


def _recorded_channels(series: io.Series) -> Sequence[RecordedChannel]:
    found = acquisition_of(series).channels
    return found if len(found) == series.length("C") else [RecordedChannel()] * series.length("C")


def _as_recorded(channel: MicroscopeChannel) -> RecordedChannel:
    return RecordedChannel(channel.name, *(getattr(channel, name) for name in OF_CHANNEL))


def _described(channel: io.Channel, own: MicroscopeChannel) -> io.Channel:
    """Put a microscope's values in place of a file's. The file's name for the channel stays."""
    values = {to: item for name, to in OF_CHANNEL.items() if (item := getattr(own, name))}
    if own.skip or channel.modality == BRIGHT_FIELD:
        values.pop("modality", None)
    return replace(channel, name=channel.name or own.name, **values)
