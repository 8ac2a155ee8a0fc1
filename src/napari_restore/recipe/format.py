"""The JSON form of a recipe."""

from __future__ import annotations

import base64
import binascii
import dataclasses
import difflib
import itertools
import json
import math
import re
import zlib
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

from .._parameters import Declared, Estimated, specs
from .._version import __version__
from ..noise import Camera
from ..psf.kernel import PSF, SWITCH, CrossChannelPSF
from ..psf.optics import Optics
from ..skew import Skew
from .acquisition import Acquisition, RecordedChannel
from .choices import KINDS
from .migrations import migrated
from .settings import Settings

FORMAT, VERSION = "napari-restore recipe", 3
_HEADER = ("format", "version", "written_by")
_PSF_KEYS = ("spacing", "centre", "pedestal", "shape", "dtype", "mirrored", "data")
_OPTICS_KEYS = ("optics", "axes", "extend")
# Limits far above any real recipe, so that a damaged one is refused before it takes the machine.
MOST_CHARACTERS = 2**29
_MOST_VALUES, _MOST_NESTING = 200_000, 12
_MOST_PSF_AXES, _MOST_PSF_VOXELS, _MOST_VOXELS_IN_ALL, _MOST_OPTICS = 3, 2**26, 2**27, 256
_STRING = re.compile(r'"[^"\\]*+(?:\\.[^"\\]*+)*+"?')


def encode(recipe: Settings) -> str:
    """Write a recipe as JSON, with the long PSF last."""
    header = dict(zip(_HEADER, (FORMAT, VERSION, f"napari-restore {__version__}"), strict=True))
    names = sorted((field.name for field in dataclasses.fields(recipe)), key="psf".__eq__)
    settings = {name: _plain(getattr(recipe, name)) for name in names}
    for name in ("acquisition", "camera", "skip"):
        if not settings[name]:
            del settings[name]
    _check_psf_sizes(settings["psf"])
    return json.dumps(header | settings, indent=2, allow_nan=False) + "\n"


def psf_as_stored(psf: PSF | None) -> Any:
    """Give a PSF as the JSON data that a recipe holds."""
    _check_psf_sizes(stored := _plain(psf))
    return stored


def psf_from_stored(stored: Any) -> Any:
    """Read what `psf_as_stored` gave."""
    _check_psf_sizes(stored)
    return _blurs(stored)


def skew_from_stored(stored: Any) -> Skew:
    """Read the JSON data of a skew."""
    _check_keys(stored, ["name", *specs(Skew)], ["angle_deg", "step_um"], "a skew")
    return Skew(**{key: value for key, value in stored.items() if key != "name"})


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_plain(each) for each in value]
    if isinstance(value, Estimated):
        return {"estimated": float(value)}
    if isinstance(value, Acquisition | RecordedChannel):
        return {name: _plain(item) for name, item in vars(value).items() if item is not None}
    if isinstance(value, Camera):
        return value.as_stored
    if isinstance(value, Declared):
        return {"name": value.name, **{name: _plain(getattr(value, name)) for name in specs(value)}}
    if isinstance(value, CrossChannelPSF):
        return {"weights": value.weights.tolist(), "kernels": _plain(value.kernels)}
    if not isinstance(value, PSF):
        return value
    if value.optics:
        known = {name: item for name, item in vars(value.optics).items() if item is not None}
        return dict(zip(_OPTICS_KEYS, (known, value.axes, value.extend), strict=True))
    # A large PSF is often symmetric, and one half of each such axis is enough.
    array = value.array
    mirrored = [axis for axis in range(array.ndim) if np.array_equal(array, np.flip(array, axis))]
    array = array[tuple(slice(length) for length in _stored_shape(array.shape, mirrored))]
    array = array.astype(array.dtype.newbyteorder("<"))
    data = base64.b64encode(zlib.compress(array.tobytes())).decode()
    values = (
        value.spacing,
        value.centre,
        value.pedestal,
        value.shape,
        array.dtype.name,
        mirrored,
        data,
    )
    return dict(zip(_PSF_KEYS, values, strict=True), extend=value.extend)


def _stored_shape(shape: Iterable[int], mirrored: list[int]) -> list[int]:
    return [(length + 1) // 2 if axis in mirrored else length for axis, length in enumerate(shape)]


def decode(text: str) -> dict[str, Any]:
    """Read JSON into the arguments of a recipe."""
    _check_size(text)
    try:
        stored = json.loads(text.removeprefix("\ufeff"), object_pairs_hook=_as_object)
    except json.JSONDecodeError as error:
        raise ValueError(f"It is not valid JSON ({error}). Save the recipe again.") from None
    if not isinstance(stored, dict):
        raise ValueError("It is JSON, but not a recipe. Choose a file saved as a recipe.")
    version = stored.get("version")
    if (
        stored.get("format") == FORMAT
        and "version" in stored
        and not (type(version) is int and 1 <= version <= VERSION)
    ):
        if type(version) is not int:
            raise ValueError(
                f"Its version is {version!r}, but must be a whole number with no quotes, such as "
                f"{VERSION}."
            )
        raise ValueError(
            f"It has format version {version!r}, and this release reads up to version {VERSION}. "
            "Upgrade napari-restore."
        )
    names = [field.name for field in dataclasses.fields(Settings)]
    _check_keys(stored, [*_HEADER, *names], _HEADER[:2], "a recipe")
    if stored["format"] != FORMAT:
        raise ValueError(f"Its format is {stored['format']!r}, but must be {FORMAT!r}.")
    stored = migrated(stored)
    settings = {name: stored[name] for name in names if name in stored}
    for name in settings.keys() & KINDS.keys():
        settings[name] = _declared(name, settings[name])
    if (skew := settings.get("skew")) is not None:
        settings["skew"] = skew_from_stored(skew)
    if settings.get("acquisition") is not None:
        settings["acquisition"] = _acquisition(settings["acquisition"])
    if settings.get("camera") is not None:
        settings["camera"] = Camera.from_stored(settings["camera"])
    _check_psf_sizes(settings.get("psf"))
    settings["psf"] = _blurs(settings.get("psf"))
    return settings


def _check_size(text: str) -> None:
    """Refuse text beyond the limits, without building anything from it."""
    if len(text) > MOST_CHARACTERS:
        raise _too_large(f"is longer than {MOST_CHARACTERS:,} characters")
    bare = _STRING.sub("", text, 2 * _MOST_VALUES)
    if sum(map(bare.count, ',"[{')) > _MOST_VALUES:
        raise _too_large(f"holds more than {_MOST_VALUES:,} values")
    steps = (1 if bracket in "[{" else -1 for bracket in re.findall(r"[][{}]", bare[: 2**24]))
    if max(itertools.accumulate(steps), default=0) > _MOST_NESTING or len(bare) > 2**24:
        raise _too_large(f"is nested more than {_MOST_NESTING} deep")


def _check_psf_sizes(stored: Any) -> None:
    """Refuse PSFs beyond the limits, before any is unpacked or computed."""
    waiting, voxels, optics = [stored], 0, set()
    while waiting:
        item = waiting.pop()
        if isinstance(item, list):
            waiting += item
        elif isinstance(item, dict):
            waiting.append(item.get("kernels"))
            described = item.get("optics", item)
            optics |= {repr(described)} if "optics" in item else set()
            shape = described.get("shape") or () if isinstance(described, dict) else ()
            if not isinstance(shape, list | tuple) or not all(
                type(n) is int and n > 0 for n in shape
            ):
                raise ValueError("The PSF's data is damaged (its shape). Save the recipe again.")
            if len(shape) > _MOST_PSF_AXES or math.prod(shape) > _MOST_PSF_VOXELS:
                raise _too_large(
                    f"has a PSF of more than {_MOST_PSF_AXES} axes or {_MOST_PSF_VOXELS:,} voxels"
                )
            voxels += math.prod(shape)
    if voxels > _MOST_VOXELS_IN_ALL or len(optics) > _MOST_OPTICS:
        raise _too_large(
            f"has PSFs of over {_MOST_VOXELS_IN_ALL:,} voxels, or {_MOST_OPTICS} sets of optics"
        )


def _too_large(fault: str) -> ValueError:
    return ValueError(
        f"The recipe {fault}, which is beyond the limit. Crop a PSF that large; otherwise "
        "save the recipe again."
    )


def _as_object(pairs: list[tuple[str, Any]]) -> Any:
    stored = dict(pairs)
    if len(stored) < len(pairs):
        repeated = Counter(key for key, _ in pairs).most_common(1)[0][0]
        raise ValueError(f"The key {repeated[:40]!r} is given twice. Remove one.")
    is_estimate = list(stored) == ["estimated"] and type(stored["estimated"]) in (int, float)
    return Estimated(stored["estimated"]) if is_estimate else stored


def _check_keys(stored: Any, known: Iterable[str], required: Iterable[str], what: str) -> None:
    if not isinstance(stored, dict):
        raise ValueError(f"{str(stored)[:40]!r} is not {what}. Save the recipe again.")
    for key in stored:
        if key not in known:
            close = difflib.get_close_matches(key[:40], known, 1)
            remedy = f"Did you mean {close[0]!r}?" if close else "Remove it."
            raise ValueError(f"{key[:40]!r} is not a key of {what}. {remedy}")
    for key in required:
        if key not in stored:
            raise ValueError(f"The key {key!r} of {what} is missing. Save the recipe again.")


def _declared(setting: str, stored: Any) -> Any:
    if isinstance(stored, list):
        return [_declared(setting, each) for each in stored]
    if not isinstance(stored, dict):
        return stored
    kinds = KINDS[setting]
    _check_keys(
        stored,
        ["name", *(key for kind in kinds.values() for key in specs(kind))],
        ["name"],
        f"a {setting}",
    )
    name = str(stored["name"])
    if name not in kinds:
        raise ValueError(f"The {setting} is named {name!r}, but must be one of {list(kinds)}.")
    _check_keys(stored, ["name", *specs(kinds[name])], [], f"the {setting} {name!r}")
    return kinds[name](**{key: value for key, value in stored.items() if key != "name"})


def _acquisition(stored: Any) -> Acquisition:
    _check_keys(stored, vars(Acquisition()), [], "an acquisition")
    channels = stored.get("channels", [])
    if not isinstance(channels, list):
        raise ValueError("The acquisition's channels must be a list. Save the recipe again.")
    for channel in channels:
        _check_keys(channel, vars(RecordedChannel()), [], "a channel")
    return Acquisition(**stored | {"channels": tuple(RecordedChannel(**c) for c in channels)})


def _blurs(stored: Any) -> Any:
    if stored is None:
        return None
    if isinstance(stored, list):
        return [_blurs(each) for each in stored]
    if isinstance(stored, dict) and stored.keys() & {"kernels", "weights"}:
        _check_keys(stored, ("kernels", "weights"), ("kernels", "weights"), "a cross-channel PSF")
        return CrossChannelPSF(_blurs(stored["kernels"]), stored["weights"])
    if isinstance(stored, dict) and "optics" in stored:
        _check_keys(stored, _OPTICS_KEYS, (), "a computed PSF")
        fields = dataclasses.fields(Optics)
        needed = [field.name for field in fields if field.default is dataclasses.MISSING]
        _check_keys(stored["optics"], [field.name for field in fields], needed, "the optics")
        psf = PSF._from_optics(Optics(**stored["optics"]), stored.get("axes"))
        return psf._changed(extend=SWITCH.check("extend", stored.get("extend", "auto")))
    _check_keys(stored, (*_PSF_KEYS, "extend"), _PSF_KEYS, "a PSF")
    try:
        shape, dtype = stored["shape"], np.dtype(stored["dtype"]).newbyteorder("<")
        mirrored = stored["mirrored"]
        if dtype.kind not in "biuf" or sorted(set(mirrored) & set(range(len(shape)))) != sorted(
            mirrored
        ):
            raise ValueError("its dtype or its mirrored axes are not those of a PSF")
        most = math.prod(shape) * dtype.itemsize + 1
        content = zlib.decompressobj().decompress(base64.b64decode(stored["data"]), most)
        array = np.frombuffer(content, dtype).reshape(_stored_shape(shape, stored["mirrored"]))
        for axis in stored["mirrored"]:
            half = array.take(range(shape[axis] // 2), axis)
            array = np.concatenate([array, np.flip(half, axis)], axis)
    except (ValueError, TypeError, IndexError, binascii.Error, zlib.error) as error:
        raise ValueError(f"The PSF's data is damaged ({error}). Save the recipe again.") from None
    return PSF(
        array,
        stored["spacing"],
        stored["centre"],
        stored["pedestal"],
        extend=stored.get("extend", "auto"),
    )
